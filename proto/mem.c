#include "proto/mem.h"

#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

_Thread_local size_t mem_count;

static void *counted(void *block, size_t size)
{
    if (!block) {
        fprintf(stderr, "out of memory allocating %zu bytes; see the max-memory setting\n", size);
        abort();
    }
    mem_count += malloc_usable_size(block);
    return block;
}

void *mem_alloc(size_t size)
{
    return counted(malloc(size ? size : 1), size);
}

void *mem_zalloc(size_t size)
{
    return counted(calloc(1, size ? size : 1), size);
}

void *mem_resize(void *block, size_t size)
{
    mem_count -= malloc_usable_size(block);
    return counted(realloc(block, size ? size : 1), size);
}

char *mem_strdup(const char *text)
{
    size_t size = strlen(text) + 1;
    return memcpy(mem_alloc(size), text, size);
}

void mem_free(void *block)
{
    if (block) {
        mem_count -= malloc_usable_size(block);
        free(block);
    }
}

void *mem_grow(void *block, size_t *cap, size_t need, size_t item_size)
{
    size_t grown = *cap ? *cap * 2 : 4;
    *cap = grown < need ? need : grown;
    return mem_resize(block, *cap * item_size);
}
