/* A growable byte buffer that owns its bytes. A zeroed Buf is empty; growth moves the bytes. */
#ifndef PROTO_BUF_H
#define PROTO_BUF_H

#include "proto/mem.h"
#include "proto/text.h"

typedef struct {
    char *data;
    size_t len;
    size_t cap;
} Buf;

void buf_grow(Buf *buf, size_t extra);
void buf_free(Buf *buf);

/* Empties the buffer, and gives its memory back if it holds more than `keep` bytes. */
void buf_reset(Buf *buf, size_t keep);

/* Removes the first `count` bytes. */
void buf_drop(Buf *buf, size_t count);

__attribute__((format(printf, 2, 3))) void buf_printf(Buf *buf, const char *format, ...);

/* The bytes with a NUL after them, valid until the next change. */
const char *buf_string(Buf *buf);

/* Returns room for `extra` bytes at the end; the caller adds what it used to `len`. */
static inline char *buf_reserve(Buf *buf, size_t extra)
{
    if (buf->cap - buf->len <= extra) {
        buf_grow(buf, extra);
    }
    return buf->data + buf->len;
}

static inline void buf_add(Buf *buf, Text text)
{
    memcpy(buf_reserve(buf, text.len), text.data, text.len);
    buf->len += text.len;
}

static inline void buf_add_char(Buf *buf, char c)
{
    *buf_reserve(buf, 1) = c;
    buf->len++;
}

static inline Text buf_text(const Buf *buf)
{
    return (Text){buf->data ? buf->data : "", buf->len};
}

#endif
