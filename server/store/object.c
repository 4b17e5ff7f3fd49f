#include "server/store/object.h"

#include <xxhash.h>

/* Up to this many members, a scan beats hashing and needs no index. */
enum {
    SCAN_MAX = 8
};

static uint64_t seeds[2] = {0x9E3779B97F4A7C15, 0xD1B54A32D192ED03};

void object_seed(uint64_t first, uint64_t second)
{
    seeds[0] ^= first;
    seeds[1] ^= second;
}

static inline uint64_t fold_product(uint64_t a, uint64_t b)
{
    __extension__ unsigned __int128 product = (unsigned __int128)a * b;
    return (uint64_t)product ^ (uint64_t)(product >> 64);
}

uint32_t object_hash(Value scalar)
{
    if (!value_is(scalar, TAG_STRING)) {
        uint64_t mixed =
            fold_product((uint64_t)scalar.as.integer ^ seeds[0], scalar.meta ^ seeds[1]);
        return (uint32_t)fold_product(mixed, 0x9FB21C651E98DF25);
    }
    String *string = scalar.as.string;
    if (string->hash == 0) {
        string->hash = (uint32_t)XXH3_64bits_withSeed(string->data, string->len, seeds[0]);
    }
    return string->hash;
}

static inline bool same_name(Value a, Value b)
{
    if (a.meta != b.meta) {
        return false;
    }
    return a.as.integer == b.as.integer ||
           (value_is(a, TAG_STRING) && text_equal(value_text(&a), value_text(&b)));
}

static void index_insert(Object *self, IndexSlot slot)
{
    uint32_t at = slot.hash & self->mask;
    while (self->index[at].position != 0) {
        at = (at + 1) & self->mask;
    }
    self->index[at] = slot;
}

/* Moves later slots of the same run back, so that the index needs no tombstones. */
static void index_remove(Object *self, uint32_t hash, uint32_t position)
{
    uint32_t gap = hash & self->mask;
    while (self->index[gap].position != position + 1) {
        gap = (gap + 1) & self->mask;
    }
    for (uint32_t at = (gap + 1) & self->mask; self->index[at].position != 0;
         at = (at + 1) & self->mask) {
        if (((at - self->index[at].hash) & self->mask) >= ((at - gap) & self->mask)) {
            self->index[gap] = self->index[at];
            gap = at;
        }
    }
    self->index[gap].position = 0;
}

static void index_allocate(Object *self)
{
    size_t size = 16;
    while (size / 4 * 3 <= self->box.len) {
        size *= 2;
    }
    self->index = mem_zalloc(size * sizeof(IndexSlot));
    self->mask = (uint32_t)(size - 1);
}

static void index_rebuild(Object *self)
{
    mem_free(self->index);
    self->index = NULL;
    if (self->used <= SCAN_MAX) {
        return;
    }
    index_allocate(self);
    for (uint32_t i = 0; i < self->used; i++) {
        if (value_exists(self->members[i].name)) {
            index_insert(self, (IndexSlot){object_hash(self->members[i].name), i + 1});
        }
    }
}

/* The slots hold their hashes, so growth reads and writes memory in order and skips the members. */
static void index_grow(Object *self)
{
    IndexSlot *old = self->index;
    size_t old_size = (size_t)self->mask + 1;
    index_allocate(self);
    for (size_t i = 0; i < old_size; i++) {
        if (old[i].position != 0) {
            index_insert(self, old[i]);
        }
    }
    mem_free(old);
}

Value object_new(void)
{
    Object *self = mem_alloc(sizeof(*self));
    *self = (Object){.box = {.refs = 1, .depth = 1, .tag = TAG_OBJECT, .weight = WEIGHT_CONTAINER}};
    return value_tagged(TAG_OBJECT, self);
}

static void *duplicate(const void *block, size_t size)
{
    return block ? memcpy(mem_alloc(size), block, size) : NULL;
}

Value object_copy(Value object)
{
    const Object *source = object.as.object;
    Object *self = mem_alloc(sizeof(*self));
    *self = *source;
    self->box.refs = 1;
    self->cap = self->used;
    self->members = duplicate(source->members, self->used * sizeof(Member));
    self->index = duplicate(source->index, ((size_t)self->mask + 1) * sizeof(IndexSlot));
    for (size_t i = 0; i < self->used; i++) {
        value_retain(source->members[i].name);
        value_retain(source->members[i].value);
    }
    return value_tagged(TAG_OBJECT, self);
}

Member *object_find(Value object, Value name)
{
    const Object *self = object.as.object;
    if (!self->index) {
        for (size_t i = 0; i < self->used; i++) {
            if (same_name(self->members[i].name, name)) {
                return &self->members[i];
            }
        }
        return NULL;
    }
    uint32_t hash = object_hash(name);
    for (uint32_t at = hash & self->mask; self->index[at].position != 0;
         at = (at + 1) & self->mask) {
        Member *member = &self->members[self->index[at].position - 1];
        if (self->index[at].hash == hash && same_name(member->name, name)) {
            return member;
        }
    }
    return NULL;
}

Value object_field(Value object, const char *name)
{
    Value key = value_string(text_of(name));
    Value value = object_get(object, key);
    value_release(key);
    return value;
}

static void fill(Object *self, uint32_t position, Value name, Value value)
{
    self->members[position].name = value_retain(name);
    self->members[position].value = value;
    self->box.len++;
    self->box.weight += WEIGHT_MEMBER + value_weight(name);
    value_count_in(&self->box, value);
    if (self->index) {
        if (self->box.len > self->mask / 4 * 3 + 3) {
            index_grow(self);
        }
        index_insert(self, (IndexSlot){object_hash(name), position + 1});
    } else if (self->used > SCAN_MAX) {
        index_rebuild(self);
    }
}

void object_add(Value object, Value name, Value value)
{
    Object *self = object.as.object;
    if (self->used == self->cap) {
        self->cap += self->cap < 4 ? 2 : self->cap / 2;
        self->members = mem_resize(self->members, self->cap * sizeof(Member));
    }
    self->members[self->used].order = self->next_order++;
    fill(self, self->used++, name, value);
}

void object_put(Value object, Value name, Value value)
{
    Member *member = object_find(object, name);
    if (member) {
        value_release(object_replace(object, member, value));
    } else {
        object_add(object, name, value);
    }
}

void object_put_field(Value object, const char *name, Value value)
{
    Value key = value_string(text_of(name));
    object_put(object, key, value);
    value_release(key);
}

Value object_replace(Value object, Member *member, Value value)
{
    Value old = member->value;
    value_count_out(object.as.box, old);
    value_count_in(object.as.box, value);
    member->value = value;
    return old;
}

Value object_take(Value object, Member *member)
{
    Object *self = object.as.object;
    if (self->index) {
        index_remove(self, object_hash(member->name), (uint32_t)(member - self->members));
    }
    self->box.len--;
    self->box.weight -= WEIGHT_MEMBER + value_weight(member->name);
    value_count_out(&self->box, member->value);
    value_assign(&member->name, VALUE_MISSING);
    return value_take(&member->value);
}

void object_restore(Value object, uint64_t order, Value name, Value value)
{
    fill(object.as.object, (uint32_t)object_seek(object, order), name, value);
}

Value object_pop(Value object)
{
    Object *self = object.as.object;
    Value value = object_take(object, &self->members[self->used - 1]);
    self->used--;
    return value;
}

void object_tidy(Value object)
{
    Object *self = object.as.object;
    if (self->used <= 2 * self->box.len + 2) {
        return;
    }
    uint32_t kept = 0;
    for (uint32_t i = 0; i < self->used; i++) {
        if (value_exists(self->members[i].name)) {
            self->members[kept++] = self->members[i];
        }
    }
    self->used = kept;
    self->cap = kept + kept / 2 + 2;
    self->members = mem_resize(self->members, self->cap * sizeof(Member));
    index_rebuild(self);
}

void object_remove(Value object, Value name)
{
    Member *member = object_find(object, name);
    if (member) {
        Value value = object_take(object, member);
        object_tidy(object);
        value_release(value);
    }
}

size_t object_seek(Value object, uint64_t order)
{
    size_t low = 0;
    size_t high = object.as.object->used;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (object.as.object->members[middle].order < order) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

void object_destroy(Object *object)
{
    for (size_t i = 0; i < object->used; i++) {
        value_release(object->members[i].name);
        value_release(object->members[i].value);
    }
    mem_free(object->members);
    mem_free(object->index);
    mem_free(object);
}
