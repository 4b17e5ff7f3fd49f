#include "server/base/pool.h"

#include "proto/mem.h"

#include <stdbool.h>
#include <stdint.h>

/* AddressSanitizer finds a misused block only if each is an allocation of its own. */
#if defined(__SANITIZE_ADDRESS__)
#define POOLED false
#elif defined(__has_feature)
#define POOLED (!__has_feature(address_sanitizer))
#else
#define POOLED true
#endif

enum {
    SLAB_SIZE = 32 << 10,
    SLAB_HEADER = 64
};

/* A slab is aligned to its size, so a block leads to its header. */
struct Slab {
    LIST_ENTRY(Slab) link;
    void *given_back; /* each holds the next */
    size_t fresh;     /* the offset of the first block that was never taken */
    size_t taken;
};

static bool is_full(const Pool *pool, const Slab *slab)
{
    return !slab->given_back && slab->fresh + pool->block_size > SLAB_SIZE;
}

void *pool_take(Pool *pool)
{
    if (!POOLED) {
        return mem_alloc(pool->block_size);
    }
    Slab *slab = LIST_FIRST(&pool->with_room);
    if (!slab) {
        slab = mem_aligned(SLAB_SIZE);
        *slab = (Slab){.fresh = SLAB_HEADER};
        LIST_INSERT_HEAD(&pool->with_room, slab, link);
    }
    void *block = slab->given_back;
    if (block) {
        slab->given_back = *(void **)block;
    } else {
        block = (char *)slab + slab->fresh;
        slab->fresh += pool->block_size;
    }
    slab->taken++;
    if (is_full(pool, slab)) {
        LIST_REMOVE(slab, link);
    }
    return block;
}

void pool_give(Pool *pool, void *block)
{
    if (!POOLED) {
        mem_free(block);
        return;
    }
    Slab *slab = (Slab *)((char *)block - (uintptr_t)block % SLAB_SIZE);
    if (is_full(pool, slab)) {
        LIST_INSERT_HEAD(&pool->with_room, slab, link);
    }
    *(void **)block = slab->given_back;
    slab->given_back = block;
    /* The only slab with room stays, or one block coming and going would cost a slab each time. */
    bool only = LIST_FIRST(&pool->with_room) == slab && !LIST_NEXT(slab, link);
    if (--slab->taken == 0 && !only) {
        LIST_REMOVE(slab, link);
        mem_free(slab);
    }
}

void pool_trim(Pool *pool)
{
    for (Slab *slab = LIST_FIRST(&pool->with_room), *next; slab; slab = next) {
        next = LIST_NEXT(slab, link);
        if (slab->taken == 0) {
            LIST_REMOVE(slab, link);
            mem_free(slab);
        }
    }
}
