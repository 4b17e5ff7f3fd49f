/* Spells keys as the daemon reads them. */
#ifndef CLI_KEY_H
#define CLI_KEY_H

#include "proto/emit.h"

/* Extends a key by a member's name. Names with any byte of `special` are put in quotes too. */
static inline void key_add_member(Buf *key, Text name, const char *special)
{
    bool plain = name.len > 0;
    for (size_t i = 0; i < name.len; i++) {
        char c = name.data[i];
        plain &= (unsigned char)c >= ' ' && !strchr(".[]*", c) && !strchr(special, c);
    }
    if (plain) {
        buf_add(key, key->len > 0 ? TEXT(".") : TEXT(""));
        buf_add(key, name);
    } else {
        buf_add_char(key, '[');
        emit_string(key, name);
        buf_add_char(key, ']');
    }
}

#endif
