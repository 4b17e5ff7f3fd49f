/* The files of server/web, which the build embeds. */
#ifndef NET_ASSETS_H
#define NET_ASSETS_H

#include <stddef.h>

typedef struct {
    const char *path; /* such as "/index.html" */
    const unsigned char *data;
    size_t size;
} Asset;

/* Ends with an entry that has no path. */
extern const Asset assets_table[];

#endif
