/* Objects, arrays and the heap against naive models, with undo; and paths. */
#include "server/base/heap.h"
#include "server/store/compare.h"
#include "server/store/object.h"
#include "server/store/store.h"
#include "tests/unit/expect.h"

#include <stdio.h>

enum {
    MOST = 200,
    ROUNDS = 20000
};

/* An array's items, or an object's members in order, by their numbers. */
typedef struct {
    size_t len;
    size_t names[MOST];
    size_t values[MOST];
} Model;

/* Inline strings and allocated ones. */
static Value text_numbered(size_t number)
{
    char text[48];
    snprintf(text, sizeof(text), number % 3 ? "%zu" : "a string too long to be inline, %zu",
             number);
    return value_string(text_of(text));
}

/* Leaves the new places for the caller to fill. */
static void model_splice(Model *model, size_t start, size_t removed, size_t inserted)
{
    size_t tail = (model->len - start - removed) * sizeof(size_t);
    memmove(model->names + start + inserted, model->names + start + removed, tail);
    memmove(model->values + start + inserted, model->values + start + removed, tail);
    model->len += inserted - removed;
}

/* Building it afresh also gives the weight that it must have. */
static void check_matches(Value container, const Model *model)
{
    bool object = value_is(container, TAG_OBJECT);
    Value fresh = object ? object_new() : array_new(0);
    for (size_t i = 0; i < model->len; i++) {
        Value name = object ? text_numbered(model->names[i]) : value_from_index(i);
        Value value = text_numbered(model->values[i]);
        assert_true(compare_equal(value_member(container, name), value));
        if (object) {
            object_add(fresh, name, value);
        } else {
            array_push(fresh, value);
        }
        value_release(name);
    }
    assert_int_equal(value_weight(container), value_weight(fresh));
    assert_true(compare_identical(container, fresh));
    value_release(fresh);
}

static void change_object(Store *store, Value key, Model *model, bool growing)
{
    size_t name = expect_below(MOST);
    size_t at = 0;
    while (at < model->len && model->names[at] != name) {
        at++;
    }
    if (!growing && model->len > 0) {
        at = expect_below(model->len);
        name = model->names[at];
    }
    Value segments[] = {key, text_numbered(name)};
    assert_int_equal(value_exists(store_get(store->root, (Path){segments, 2})), at < model->len);
    if (!growing && at < model->len) {
        store_put(store, (Path){segments, 2}, VALUE_MISSING);
        model_splice(model, at, 1, 0);
    } else {
        model->len += at == model->len;
        model->names[at] = name;
        model->values[at] = expect_below(1000);
        store_put(store, (Path){segments, 2}, text_numbered(model->values[at]));
    }
    value_release(segments[1]);
}

static void change_array(Store *store, Value key, Model *model, bool growing)
{
    size_t starts[] = {0, model->len, model->len - (model->len > 0), expect_below(model->len + 1)};
    size_t start = EXPECT_PICK(starts);
    if (start < model->len && expect_below(4) == 0) {
        model->values[start] = expect_below(1000);
        store_put(store, (Path){(Value[]){key, value_from_index(start)}, 2},
                  text_numbered(model->values[start]));
        return;
    }
    size_t removed = expect_below(growing ? 2 : 6);
    removed = removed < model->len - start ? removed : model->len - start;
    size_t inserted = growing && model->len + 4 < MOST ? expect_below(4) : 0;
    model_splice(model, start, removed, inserted);
    Value items = array_new(0);
    for (size_t i = start; i < start + inserted; i++) {
        model->values[i] = expect_below(1000);
        array_push(items, text_numbered(model->values[i]));
    }
    store_splice(store, (Path){&key, 1}, start, removed, items);
    value_release(items);
}

static void ignore_change(void *context, const Change *change)
{
    (void)context;
    (void)change;
}

/* Grows and shrinks by turns. Now and then it undoes changes, or keeps an old version. */
static void follow_model(Value empty, void (*change)(Store *, Value, Model *, bool))
{
    Store store;
    store_init(&store, ignore_change, NULL);
    Value key = value_string(TEXT("it"));
    Value shared = value_retain(empty);
    store_put(&store, (Path){&key, 1}, empty);
    Model model = {0};
    Model at_mark = model;
    Model when_shared = model;
    size_t mark = store_mark(&store);
    for (size_t round = 0; round < ROUNDS; round++) {
        change(&store, key, &model, expect_below(8) < (round / 500 % 2 ? 1U : 7U));
        size_t choice = expect_below(40);
        if (choice == 0) {
            store_rollback(&store, mark);
            model = at_mark;
        } else if (choice < 3) {
            store_commit(&store);
        } else if (choice == 5) {
            check_matches(shared, &when_shared);
            value_assign(&shared, value_retain(object_get(store.root, key)));
            when_shared = model;
        }
        if (choice < 5) {
            mark = store_mark(&store);
            at_mark = model;
            check_matches(object_get(store.root, key), &model);
        }
    }
    value_release(shared);
    store_commit(&store);
    store_free(&store);
}

TEST(objects_follow_their_model)
{
    follow_model(object_new(), change_object);
}

TEST(arrays_follow_their_model)
{
    follow_model(array_new(0), change_array);
}

TEST(equality_ignores_order_and_spelling)
{
    Value a = expect_parse("{\"x\":1,\"y\":[2,{\"p\":null,\"q\":\"\"}]}");
    Value b = expect_parse("{\"y\":[2.0,{\"q\":\"\",\"p\":null}],\"x\":1e0}");
    Value c = expect_parse("{\"x\":1,\"y\":[2,{\"r\":null,\"q\":\"\"}]}");
    assert_true(compare_equal(a, b));
    assert_false(compare_identical(a, b));
    assert_false(compare_equal(a, c));
    value_release(a);
    value_release(b);
    value_release(c);
}

typedef struct {
    HeapLink link;
    size_t key;
} Item;

static bool smaller_first(const HeapLink *a, const HeapLink *b)
{
    return ((const Item *)a)->key < ((const Item *)b)->key;
}

TEST(the_heap_keeps_its_least_item_first)
{
    Item items[64] = {0};
    bool inside[COUNT_OF(items)] = {0};
    Heap heap = {.before = smaller_first};
    for (size_t round = 0; round < ROUNDS; round++) {
        bool takes_first = heap_first(&heap) && expect_below(4) == 0;
        Item *item = takes_first ? (Item *)heap_first(&heap) : &EXPECT_PICK(items);
        inside[item - items] = expect_below(3) > 0;
        if (inside[item - items]) {
            item->key = expect_below(100);
            heap_put(&heap, &item->link);
        } else {
            heap_remove(&heap, &item->link);
        }
        size_t count = 0;
        for (size_t i = 0; i < COUNT_OF(items); i++) {
            count += inside[i];
            assert_false(inside[i] && smaller_first(&items[i].link, heap_first(&heap)));
        }
        assert_int_equal(heap.items.len, count);
    }
    VEC_FREE(heap.items);
}

/* Keys are given as JSON. Four segments are allowed. */
static Error *parse_key(PathBuf *path, const char *json)
{
    Value key = expect_parse(json);
    path->len = 0;
    Error *error = path_parse(path, key, 4, false);
    value_release(key);
    return error;
}

TEST(keys_parse_and_format)
{
    /* the key, its segments, and how it is formatted */
    static const char *const cases[][3] = {
        {"\"\"", "[]", "\"\""},
        {"\"users.ada.score\"", "[\"users\",\"ada\",\"score\"]", "\"users.ada.score\""},
        {"\"items.0.name\"", "[\"items\",\"0\",\"name\"]", "\"items[0].name\""},
        {"\"other[0]\"", "[\"other\",\"0\"]", "\"other.0\""},
        {"[\"items\",0]", "[\"items\",\"0\"]", "\"items[0]\""},
        {"\"h['a.b'].up\"", "[\"h\",\"a.b\",\"up\"]", "\"h[\\\"a.b\\\"].up\""},
        {"\"cpu-load.user:42.温度\"", "[\"cpu-load\",\"user:42\",\"温度\"]",
         "\"cpu-load.user:42.温度\""},
        {"[\"\",\"*\"]", "[\"\",\"*\"]", "\"[\\\"\\\"][\\\"*\\\"]\""},
    };
    Value root = expect_parse("{\"items\":[{}]}");
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        PathBuf path;
        assert_null(parse_key(&path, cases[i][0]));
        expect_json(array_of(path.at, path.len), cases[i][1]);
        expect_json(path_to_string(path_of(&path), root), cases[i][2]);
        path_clear(&path);
    }
    value_release(root);
}

TEST(wrong_keys_name_the_place)
{
    static const struct {
        const char *key;
        Code code;
        const char *part;
    } cases[] = {
        {"\"a..b\"", CODE_SYNTAX, "expected a name at column 3"},
        {"\"温度.\"", CODE_SYNTAX, "expected a name at column 4"},
        {"\"a[-1]\"", CODE_SYNTAX, "an index from 0 or a quoted name at column 3"},
        {"\"a[0\"", CODE_SYNTAX, "expected \"]\" at column 4"},
        {"\"a[0]b\"", CODE_SYNTAX, "at column 5"},
        {"[\"a\",1.5]", CODE_BAD_REQUEST, "key[1]"},
        {"\"a.b.c.d.e\"", CODE_LIMIT, "max-depth"},
        {"[1,2,3,4,5]", CODE_LIMIT, "max-depth"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        PathBuf path;
        expect_error(parse_key(&path, cases[i].key), cases[i].code, cases[i].part);
        path_clear(&path);
    }
}

TEST(pointers_and_patterns_parse)
{
    PathBuf path;
    path.len = 0;
    assert_null(path_parse_pointer(&path, TEXT("/a~1b/~01//0"), 4));
    expect_json(array_of(path.at, path.len), "[\"a/b\",\"~1\",\"\",\"0\"]");
    path_clear(&path);
    expect_error(path_parse_pointer(&path, TEXT("/a~2"), 4), CODE_BAD_REQUEST, "~0 or ~1");

    assert_null(path_parse(&path, value_string(TEXT("a['*'].*.b")), 4, true));
    assert_int_equal(path.len, 4);
    assert_int_equal(path_literal_len(path_of(&path)), 2);
    path_clear(&path);
}

int main(void)
{
    const struct CMUnitTest store[] = {
        TEST_ENTRY(objects_follow_their_model),
        TEST_ENTRY(arrays_follow_their_model),
        TEST_ENTRY(equality_ignores_order_and_spelling),
        TEST_ENTRY(the_heap_keeps_its_least_item_first),
        TEST_ENTRY(keys_parse_and_format),
        TEST_ENTRY(wrong_keys_name_the_place),
        TEST_ENTRY(pointers_and_patterns_parse),
    };
    return cmocka_run_group_tests(store, NULL, NULL);
}
