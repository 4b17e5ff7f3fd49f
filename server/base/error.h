/* An immutable, reference-counted failure. Functions that can fail return an Error that the
 * caller owns, or NULL for success. */
#ifndef BASE_ERROR_H
#define BASE_ERROR_H

#include "proto/code.h"
#include "proto/text.h"

typedef struct {
    uint32_t refs;
    Code code;
    bool guarded;       /* the message may name keys that only `author` can read */
    bool fate_unknown;  /* the write that it answers may have been applied all the same */
    const void *author; /* a Principal */
    char message[];     /* valid UTF-8 */
} Error;

/* Cuts a long message, and replaces bytes that are not UTF-8. */
__attribute__((format(printf, 2, 3), returns_nonnull)) Error *error_new(Code code,
                                                                        const char *format, ...);

/* Consumes `cause` and returns it with "context: " before its message. */
__attribute__((format(printf, 2, 3), returns_nonnull)) Error *error_wrap(Error *cause,
                                                                         const char *format, ...);

Error *error_retain(Error *error);

/* Accepts NULL. */
void error_release(Error *error);

#endif
