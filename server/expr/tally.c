#include "server/expr/tally.h"

#include "server/base/heap.h"
#include "server/expr/exact_sum.h"
#include "server/store/compare.h"
#include "server/store/object.h"

#include <math.h>

typedef struct {
    HeapLink link;
    Value name; /* of an object's member */
    Value score;
    int64_t order;       /* breaks ties; in an array, the index plus `first_order` */
    uint32_t stale_slot; /* position in `stale` plus one, or 0 */
    uint32_t cost;
} Entry;

struct Tally {
    LoopKind kind;
    size_t top_count;
    bool lasting;

    bool scanning;
    size_t position; /* of the scan */
    size_t position_after;
    Entry *peeked; /* when not scanning */
    Value peeked_name;
    int64_t peeked_order;

    Value entries; /* shaped like the collection, with pointers for members */
    int64_t first_order;
    VEC(Entry *) stale;
    Heap ranking;

    size_t count;
    size_t strings;
    uint64_t cost; /* of all entries */
    Value best;    /* of min and max when nothing lasts */
    ExactSum sum;
};

static bool ranks_before(const HeapLink *a, const HeapLink *b, int direction)
{
    const Entry *left = (const Entry *)a;
    const Entry *right = (const Entry *)b;
    int sign = compare_order(left->score, right->score) * direction;
    return sign != 0 ? sign > 0 : left->order < right->order;
}

static bool higher_first(const HeapLink *a, const HeapLink *b)
{
    return ranks_before(a, b, 1);
}

static bool lower_first(const HeapLink *a, const HeapLink *b)
{
    return ranks_before(a, b, -1);
}

static bool is_ranked(const Tally *tally)
{
    return tally->kind == LOOP_MIN || tally->kind == LOOP_MAX || tally->kind == LOOP_TOP;
}

static void start(Tally *tally, LoopKind kind, size_t top_count, bool lasting)
{
    *tally = (Tally){
        .kind = kind,
        .top_count = top_count,
        .lasting = lasting || kind == LOOP_TOP,
        .scanning = true,
        .ranking.before = kind == LOOP_MIN ? lower_first : higher_first,
    };
}

Tally *tally_new(LoopKind kind, size_t top_count, bool lasting)
{
    Tally *tally = mem_alloc(sizeof(*tally));
    start(tally, kind, top_count, lasting);
    return tally;
}

static void free_entry(Entry *entry)
{
    value_release(entry->name);
    value_release(entry->score);
    mem_free(entry);
}

void tally_reset(Tally *tally)
{
    Value entry;
    for (size_t at = 0; value_next(tally->entries, &at, NULL, &entry);) {
        free_entry(entry.as.pointer);
    }
    value_release(tally->entries);
    value_release(tally->best);
    VEC_FREE(tally->stale);
    VEC_FREE(tally->ranking.items);
    start(tally, tally->kind, tally->top_count, tally->lasting);
}

void tally_free(Tally *tally)
{
    tally_reset(tally);
    mem_free(tally);
}

bool tally_is_scanning(const Tally *tally)
{
    return tally->scanning;
}

static void count_score(Tally *tally, Value score, int sign)
{
    if (value_is_nil(score)) {
        return;
    }
    tally->count += (size_t)sign;
    tally->strings += value_is_string(score) ? (size_t)sign : 0;
    if (tally->kind == LOOP_SUM || tally->kind == LOOP_AVG) {
        exact_sum_add(&tally->sum, score, sign);
    }
}

static void mark_stale(Tally *tally, Entry *entry)
{
    if (entry->stale_slot == 0) {
        VEC_PUSH(tally->stale, entry);
        entry->stale_slot = (uint32_t)tally->stale.len;
    }
}

static void rescore(Tally *tally, Entry *entry, Value score, uint64_t cost)
{
    tally->cost -= entry->cost;
    entry->cost = cost < UINT32_MAX ? (uint32_t)cost : UINT32_MAX;
    tally->cost += entry->cost;
    count_score(tally, entry->score, -1);
    count_score(tally, score, 1);
    value_assign(&entry->score, value_retain(score));
    if (value_is_nil(score)) {
        heap_remove(&tally->ranking, &entry->link);
    } else if (is_ranked(tally)) {
        heap_put(&tally->ranking, &entry->link);
    }
    if (entry->stale_slot != 0) {
        Entry *last = tally->stale.at[--tally->stale.len];
        tally->stale.at[entry->stale_slot - 1] = last;
        last->stale_slot = entry->stale_slot;
        entry->stale_slot = 0;
    }
}

static Entry *add_entry(Tally *tally, Value name)
{
    Entry *entry = mem_zalloc(sizeof(*entry));
    if (value_is(tally->entries, TAG_ARRAY)) {
        array_push(tally->entries, value_pointer(entry));
    } else {
        entry->name = value_retain(name);
        object_add(tally->entries, name, value_pointer(entry));
    }
    return entry;
}

void tally_touch(Tally *tally, Value name)
{
    if (!tally->scanning) {
        Entry *entry = value_member(tally->entries, name).as.pointer;
        mark_stale(tally, entry ? entry : add_entry(tally, name));
    }
}

void tally_drop(Tally *tally, Value name)
{
    Entry *entry = tally->scanning ? NULL : object_get(tally->entries, name).as.pointer;
    if (entry) {
        rescore(tally, entry, VALUE_NULL, 0);
        object_remove(tally->entries, name);
        free_entry(entry);
    }
}

static Entry *entry_at(const Tally *tally, size_t index)
{
    return array_items(tally->entries)[index].as.pointer;
}

void tally_splice(Tally *tally, size_t start, size_t removed, size_t inserted)
{
    if (tally->scanning) {
        return;
    }
    for (size_t i = start; i < start + removed; i++) {
        rescore(tally, entry_at(tally, i), VALUE_NULL, 0);
        free_entry(entry_at(tally, i));
    }
    Value fresh = array_new(inserted);
    for (size_t i = 0; i < inserted; i++) {
        Entry *entry = mem_zalloc(sizeof(*entry));
        mark_stale(tally, entry);
        array_push(fresh, value_pointer(entry));
    }
    array_splice(tally->entries, start, removed, array_items(fresh), inserted);
    value_release(fresh);

    /* Renumber the shorter side. Relative order stays, so the ranking does too. */
    size_t from = start;
    size_t to = removed == inserted ? start + inserted : value_len(tally->entries);
    if (start + inserted < to - from) {
        tally->first_order += (int64_t)removed - (int64_t)inserted;
        from = 0;
        to = start + inserted;
    }
    for (size_t i = from; i < to; i++) {
        entry_at(tally, i)->order = tally->first_order + (int64_t)i;
    }
}

static bool peek_scan(Tally *tally, Value collection, Value *name, Value *stored)
{
    bool array = value_is(collection, TAG_ARRAY);
    if (tally->lasting && !value_exists(tally->entries)) {
        tally->entries = array ? array_new(value_len(collection)) : object_new();
    }
    size_t after = tally->position;
    if (!value_next(collection, &after, name, stored)) {
        tally->scanning = false;
        return false;
    }
    tally->position_after = after;
    tally->peeked_name = *name;
    tally->peeked_order =
        (int64_t)(array ? after - 1 : collection.as.object->members[after - 1].order);
    return true;
}

bool tally_peek(Tally *tally, Value collection, Value *name, Value *stored)
{
    if (tally->scanning) {
        return peek_scan(tally, collection, name, stored);
    }
    if (tally->stale.len == 0) {
        return false;
    }
    Entry *entry = tally->stale.at[tally->stale.len - 1];
    tally->peeked = entry;
    if (value_is(collection, TAG_ARRAY)) {
        size_t index = (size_t)(entry->order - tally->first_order);
        *name = value_from_index(index);
        *stored = array_items(collection)[index];
        tally->peeked_order = entry->order;
    } else {
        const Member *member = object_find(collection, entry->name);
        *name = member->name;
        *stored = member->value;
        tally->peeked_order = (int64_t)member->order;
    }
    return true;
}

void tally_score(Tally *tally, Value score, uint64_t cost)
{
    tally->position = tally->position_after;
    if (tally->lasting) {
        Entry *entry = tally->scanning ? add_entry(tally, tally->peeked_name) : tally->peeked;
        entry->order = tally->peeked_order;
        rescore(tally, entry, score, cost);
        return;
    }
    count_score(tally, score, 1);
    if (is_ranked(tally) && !value_is_nil(score)) {
        int sign = compare_order(score, tally->best);
        if (tally->count == 1 || (tally->kind == LOOP_MIN ? sign < 0 : sign > 0)) {
            value_assign(&tally->best, value_retain(score));
        }
    }
}

uint64_t tally_scoring_cost(const Tally *tally)
{
    return tally->cost;
}

bool tally_is_mixed(const Tally *tally)
{
    return tally->strings > 0 && tally->strings < tally->count;
}

/* A position in the ranking that may hold the next best member. */
typedef struct {
    HeapLink link;
    const HeapLink *ranked;
} Candidate;

static bool candidate_first(const HeapLink *a, const HeapLink *b)
{
    return higher_first(((const Candidate *)a)->ranked, ((const Candidate *)b)->ranked);
}

static size_t top_len(const Tally *tally)
{
    size_t total = tally->ranking.items.len;
    return tally->top_count < total ? tally->top_count : total;
}

/* The next best is always a child of one already taken, so k members cost O(k log k). */
static Value best_names(const Tally *tally)
{
    size_t total = tally->ranking.items.len;
    size_t wanted = top_len(tally);
    Value names = array_new(wanted);
    Candidate *candidates = mem_zalloc((2 * wanted + 1) * sizeof(*candidates));
    Heap frontier = {.before = candidate_first};
    size_t used = 0;
    size_t from = 0;
    size_t to = 1;
    while (value_len(names) < wanted) {
        for (size_t i = from; i < to && i < total; i++) {
            candidates[used].ranked = tally->ranking.items.at[i];
            heap_put(&frontier, &candidates[used++].link);
        }
        Candidate *best = (Candidate *)heap_first(&frontier);
        heap_remove(&frontier, &best->link);
        const Entry *entry = (const Entry *)best->ranked;
        size_t index = (size_t)(entry->order - tally->first_order);
        array_push(names,
                   value_exists(entry->name) ? value_retain(entry->name) : value_from_index(index));
        from = 2 * entry->link.slot - 1;
        to = from + 2;
    }
    VEC_FREE(frontier.items);
    mem_free(candidates);
    return names;
}

uint64_t tally_result_cost(const Tally *tally)
{
    if (tally->kind == LOOP_TOP) {
        return 2 * top_len(tally) * (uint64_t)log2((double)top_len(tally) + 1);
    }
    return tally->sum.reals > 0 ? EXACT_SUM_LIMBS / 4 : 0;
}

Value tally_result(const Tally *tally)
{
    if (tally->kind == LOOP_COUNT) {
        return value_integer((int64_t)tally->count);
    }
    if (tally->kind == LOOP_TOP) {
        return best_names(tally);
    }
    if (tally->kind == LOOP_SUM) {
        return exact_sum_total(&tally->sum);
    }
    if (tally->count == 0) {
        return VALUE_NULL;
    }
    if (tally->kind == LOOP_AVG) {
        Value total = exact_sum_total(&tally->sum);
        return value_exists(total) ? value_number(value_real(total) / (double)tally->count) : total;
    }
    const Entry *first = (const Entry *)heap_first(&tally->ranking);
    return value_retain(first ? first->score : tally->best);
}
