#include "proto/buf.h"

#include <stdarg.h>
#include <stdio.h>

enum {
    SMALLEST = 120
};

void buf_grow(Buf *buf, size_t extra)
{
    size_t need = buf->len + extra + 1;
    buf->data = mem_grow(buf->data, &buf->cap, need < SMALLEST ? SMALLEST : need, 1);
}

void buf_free(Buf *buf)
{
    mem_free(buf->data);
    *buf = (Buf){0};
}

void buf_reset(Buf *buf, size_t keep)
{
    buf->len = 0;
    if (buf->cap > keep) {
        buf_free(buf);
    }
}

void buf_drop(Buf *buf, size_t count)
{
    if (count > 0) {
        memmove(buf->data, buf->data + count, buf->len - count);
        buf->len -= count;
    }
}

void buf_printf(Buf *buf, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    size_t size = (size_t)vsnprintf(NULL, 0, format, args);
    va_end(args);

    va_start(args, format);
    vsnprintf(buf_reserve(buf, size + 1), size + 1, format, args);
    va_end(args);
    buf->len += size;
}

const char *buf_string(Buf *buf)
{
    *buf_reserve(buf, 1) = '\0';
    return buf->data;
}
