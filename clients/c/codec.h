/* jansson values with the daemon's rules, where jansson's own differ: member names may hold NUL,
 * reals print in their shortest form, and 1 equals 1.0. Every argument is borrowed. */
#ifndef LIBREACTD_CODEC_H
#define LIBREACTD_CODEC_H

#include "clients/c/bytes.h"
#include "clients/c/error.h"

/* Appends to a buffer of bytes.h, which holds a part of the text after a failure. */
bool codec_encode(Buf *out, const json_t *value, reactd_error *error);

/* Either may be NULL, which equals only itself. */
bool codec_equal(const json_t *a, const json_t *b);

/* A deep copy, or NULL if memory runs out. */
json_t *codec_copy(json_t *value);

/* Empty unless the value is a string. */
static inline Text codec_text(const json_t *string)
{
    return json_is_string(string) ? (Text){json_string_value(string), json_string_length(string)}
                                  : TEXT("");
}

static inline bool codec_has_true(const json_t *object, const char *name)
{
    return json_is_true(json_object_get(object, name));
}

/* Whether a reply or event is about a missing key. */
static inline bool codec_says_missing(const json_t *reading)
{
    return json_is_false(json_object_get(reading, "exists"));
}

#endif
