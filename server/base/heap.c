#include "server/base/heap.h"

static void seat(Heap *heap, HeapLink *link, size_t position)
{
    heap->items.at[position] = link;
    link->slot = position + 1;
}

static void sift(Heap *heap, HeapLink *link, size_t position)
{
    HeapLink **items = heap->items.at;
    while (position > 0 && heap->before(link, items[(position - 1) / 2])) {
        seat(heap, items[(position - 1) / 2], position);
        position = (position - 1) / 2;
    }
    for (size_t child; (child = 2 * position + 1) < heap->items.len; position = child) {
        if (child + 1 < heap->items.len && heap->before(items[child + 1], items[child])) {
            child++;
        }
        if (!heap->before(items[child], link)) {
            break;
        }
        seat(heap, items[child], position);
    }
    seat(heap, link, position);
}

void heap_put(Heap *heap, HeapLink *link)
{
    if (link->slot == 0) {
        VEC_PUSH(heap->items, link);
        link->slot = heap->items.len;
    }
    sift(heap, link, link->slot - 1);
}

void heap_remove(Heap *heap, HeapLink *link)
{
    if (link->slot == 0) {
        return;
    }
    HeapLink *last = heap->items.at[--heap->items.len];
    if (last != link) {
        sift(heap, last, link->slot - 1);
    }
    link->slot = 0;
}
