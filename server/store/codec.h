/* Values from and to JSON text. */
#ifndef STORE_CODEC_H
#define STORE_CODEC_H

#include "proto/scan.h"
#include "server/store/value.h"

typedef struct {
    Scanner scanner;
    const char *start;
    /* The first number out of range or nesting too deep. The text is still JSON, so decoding goes
     * on with null there and can find the request's id. The caller releases it. */
    Error *refusal;
} Decoder;

static inline Decoder codec_start(Text text)
{
    return (Decoder){.scanner = scan_start(text), .start = text.data};
}

/* Decodes the next value, with at most `depth` levels of nesting. Missing if it is malformed. */
Value codec_decode(Decoder *decoder, size_t depth);

/* Decodes a text that holds one value and nothing else. */
Error *codec_parse(Text text, size_t depth, Value *out);

/* Appends JSON. The value must hold no cells or refs; missing is written as null. */
void codec_encode(Buf *out, Value value);

#endif
