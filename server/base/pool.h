/* Blocks of one size, packed into slabs. The graph is walked by pointer, so its speed is that of
 * the processor's caches, and malloc would scatter its nodes among everything else.
 * A Pool needs only `block_size` set, and must not move once it is used. */
#ifndef BASE_POOL_H
#define BASE_POOL_H

#include <stddef.h>
#include <sys/queue.h>

typedef struct Slab Slab;

typedef struct {
    size_t block_size; /* a multiple of 8, up to 1024 */
    LIST_HEAD(, Slab) with_room;
} Pool;

/* A block size with which every block starts a cache line. */
#define POOL_WHOLE_LINES(size) (((size) + 63) / 64 * 64)

/* The block is not zeroed. */
__attribute__((returns_nonnull)) void *pool_take(Pool *pool);
void pool_give(Pool *pool, void *block);

/* Frees the empty slab that is kept to serve the next block. */
void pool_trim(Pool *pool);

#endif
