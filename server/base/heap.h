/* An intrusive binary heap. It owns its array but not its items, which embed a HeapLink. */
#ifndef BASE_HEAP_H
#define BASE_HEAP_H

#include "proto/mem.h"

#include <stdbool.h>

typedef struct {
    size_t slot; /* position plus one; 0 outside a heap */
} HeapLink;

typedef struct {
    VEC(HeapLink *) items; /* the children of i are 2i + 1 and 2i + 2 */
    bool (*before)(const HeapLink *a, const HeapLink *b);
} Heap;

/* Inserts the item, or moves it to its place after its key changed. */
void heap_put(Heap *heap, HeapLink *link);

/* Does nothing if the item is in no heap. */
void heap_remove(Heap *heap, HeapLink *link);

static inline HeapLink *heap_first(const Heap *heap)
{
    return heap->items.len > 0 ? heap->items.at[0] : NULL;
}

#endif
