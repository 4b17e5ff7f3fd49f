/* Growth of a Buf that can fail. proto's own aborts, which a library must not do to its host, so
 * room is reserved here before any buf_ or emit_ function runs, and bytes_free releases it. */
#ifndef LIBREACTD_BYTES_H
#define LIBREACTD_BYTES_H

#include "proto/buf.h"

#include <stdlib.h>

static inline bool bytes_reserve(Buf *buf, size_t extra)
{
    if (buf->cap - buf->len > extra) {
        return true;
    }
    size_t need = buf->len + extra + 1;
    size_t cap = need > 2 * buf->cap ? need : 2 * buf->cap;
    char *data = cap > extra ? realloc(buf->data, cap) : NULL;
    if (!data) {
        return false;
    }
    buf->data = data;
    buf->cap = cap;
    return true;
}

static inline bool bytes_add(Buf *buf, Text text)
{
    if (!bytes_reserve(buf, text.len)) {
        return false;
    }
    buf_add(buf, text);
    return true;
}

static inline void bytes_free(Buf *buf)
{
    free(buf->data);
    *buf = (Buf){0};
}

/* Gives back the memory of an empty buffer that one huge line has grown. */
static inline void bytes_trim(Buf *buf)
{
    if (buf->len == 0 && buf->cap > 1 << 20) {
        bytes_free(buf);
    }
}

#endif
