/* Exact sums, and lasting tallies against naive answers. */
#include "server/expr/exact_sum.h"
#include "server/expr/tally.h"
#include "server/store/compare.h"
#include "server/store/object.h"
#include "tests/unit/expect.h"

#include <math.h>

enum {
    TOP_COUNT = 3
};

TEST(sums_are_rounded_once)
{
    static const char *const cases[][2] = {
        {"[]", "0"},
        {"[0.1,0.1,0.1,0.1,0.1,0.1,0.1,0.1,0.1,0.1]", "1"},
        {"[1e100,1,-1e100]", "1"},
        {"[1e308,1e308,-1e308]", "1e+308"},
        {"[1e308,1e308]", "null"},
        {"[5e-324,5e-324,-1.5e-323]", "-5e-324"},
        {"[9223372036854775807,1,-2]", "9223372036854775806"},
        {"[9223372036854775807,9223372036854775807]", "1.8446744073709552e+19"},
        /* A tie goes to the even neighbour, unless anything at all lies beyond it. */
        {"[4503599627370496,0.5]", "4503599627370496"},
        {"[4503599627370497,0.5]", "4503599627370498"},
        {"[4503599627370496,0.5,5e-324]", "4503599627370497"},
        {"[-4503599627370497,-0.5,5e-324]", "-4503599627370497"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Value terms = expect_parse(cases[i][0]);
        ExactSum sum = {0};
        for (size_t at = 0; at < value_len(terms); at++) {
            exact_sum_add(&sum, array_get(terms, at), 1);
        }
        expect_json(exact_sum_total(&sum), cases[i][1]);
        value_release(terms);
    }
}

/* The processor rounds a sum of two correctly, whatever came and went before. */
TEST(terms_leave_no_trace)
{
    ExactSum sum = {0};
    for (size_t round = 0; round < 20000; round++) {
        double a = expect_random_real();
        int exponent;
        double b = ldexp(frexp(expect_random_real(), &exponent), ilogb(a) - (int)expect_below(60));
        Value terms[] = {value_number(a), value_number(b), value_number(expect_random_real())};
        /* Two integers have an exact sum instead. */
        if (value_is(terms[0], TAG_INTEGER) && value_is(terms[1], TAG_INTEGER)) {
            continue;
        }
        for (size_t i = 0; i < COUNT_OF(terms); i++) {
            exact_sum_add(&sum, terms[i], 1);
        }
        exact_sum_add(&sum, terms[2], -1);
        Value expected = isfinite(a + b) ? value_number(a + b) : VALUE_MISSING;
        assert_true(value_same(exact_sum_total(&sum), expected));
        exact_sum_add(&sum, terms[0], -1);
        exact_sum_add(&sum, terms[1], -1);
    }
}

/* Quarters, whose plain sums are exact, with many ties. */
static Value random_score(void)
{
    return expect_below(8) == 0 ? VALUE_NULL : value_number((double)expect_below(40) / 4 - 5);
}

/* Each member is its own score. Returns how many the tally asked for. */
static size_t supply_scores(Tally *tally, Value collection)
{
    size_t asked = 0;
    Value name;
    for (Value stored; tally_peek(tally, collection, &name, &stored); asked++) {
        assert_true(value_same(stored, value_member(collection, name)));
        tally_score(tally, stored, 1);
    }
    return asked;
}

static Value naive_result(LoopKind kind, Value collection)
{
    Value names = array_new(0);
    Value scores = array_new(0);
    double sum = 0;
    Value name;
    Value score;
    for (size_t at = 0; value_next(collection, &at, &name, &score);) {
        if (!value_is_nil(score)) {
            array_push(names, name);
            array_push(scores, score);
            sum += value_real(score);
        }
    }
    size_t count = value_len(scores);
    Value ranked = compare_sort(kind == LOOP_TOP ? names : scores, scores, kind != LOOP_MIN);
    Value result = value_or_null(array_get(ranked, 0));
    if (kind == LOOP_TOP) {
        result = array_slice(ranked, 0, count < TOP_COUNT ? count : TOP_COUNT);
    } else if (kind == LOOP_SUM || kind == LOOP_COUNT) {
        result = value_number(kind == LOOP_SUM ? sum : (double)count);
    } else if (kind == LOOP_AVG && count > 0) {
        result = value_number(sum / (double)count);
    }
    value_release(ranked);
    value_release(scores);
    value_release(names);
    return result;
}

/* These return how many members are new or changed. */
static size_t change_object(Tally *tally, Value object)
{
    Value name = value_from_index(expect_below(20));
    if (expect_below(3) == 0) {
        object_remove(object, name);
        tally_drop(tally, name);
        return 0;
    }
    object_put(object, name, random_score());
    tally_touch(tally, name);
    return 1;
}

static size_t change_array(Tally *tally, Value array)
{
    size_t len = value_len(array);
    size_t start = expect_below(len + 1);
    if (start < len && expect_below(3) == 0) {
        array_replace(array, start, random_score());
        tally_touch(tally, value_from_index(start));
        return 1;
    }
    Value items[] = {random_score(), random_score(), random_score()};
    size_t inserted = expect_below(COUNT_OF(items) + 1);
    size_t removed = expect_below(4) > 0 ? expect_below(2) : expect_below(len + 1);
    removed = removed < len - start ? removed : len - start;
    array_splice(array, start, removed, items, inserted);
    tally_splice(tally, start, removed, inserted);
    return inserted;
}

static void check_result(const Tally *tally, LoopKind kind, Value collection)
{
    Value expected = naive_result(kind, collection);
    Value result = tally_result(tally);
    assert_true(compare_equal(result, expected));
    value_release(result);
    value_release(expected);
}

/* Consumes the collection. */
static void follow(LoopKind kind, Value collection, size_t (*change)(Tally *, Value))
{
    Tally *tally = tally_new(kind, TOP_COUNT, true);
    supply_scores(tally, collection);
    for (size_t round = 0; round < 2000; round++) {
        size_t changed = 0;
        for (size_t count = 1 + expect_below(3); count > 0; count--) {
            changed += change(tally, collection);
        }
        if (round % 100 == 0) {
            tally_reset(tally);
            changed = value_len(collection);
        }
        assert_in_range(supply_scores(tally, collection), 0, changed);
        check_result(tally, kind, collection);

        Tally *fresh = tally_new(kind, TOP_COUNT, false);
        assert_int_equal(supply_scores(fresh, collection), value_len(collection));
        check_result(fresh, kind, collection);
        tally_free(fresh);
    }
    tally_free(tally);
    value_release(collection);
}

TEST(tallies_score_only_what_changed)
{
    for (LoopKind kind = LOOP_SUM; kind < LOOP_KINDS; kind++) {
        follow(kind, object_new(), change_object);
        follow(kind, array_new(0), change_array);
    }
}

TEST(a_mix_of_numbers_and_strings_heals)
{
    Value members = expect_parse("{\"a\":\"pear\",\"b\":1,\"c\":\"plum\"}");
    Tally *tally = tally_new(LOOP_MAX, 0, true);
    supply_scores(tally, members);
    assert_true(tally_is_mixed(tally));
    tally_drop(tally, value_string(TEXT("b")));
    assert_false(tally_is_mixed(tally));
    expect_json(tally_result(tally), "\"plum\"");
    tally_free(tally);
    value_release(members);
}

int main(void)
{
    const struct CMUnitTest tally[] = {
        TEST_ENTRY(sums_are_rounded_once),
        TEST_ENTRY(terms_leave_no_trace),
        TEST_ENTRY(tallies_score_only_what_changed),
        TEST_ENTRY(a_mix_of_numbers_and_strings_heals),
    };
    return cmocka_run_group_tests(tally, NULL, NULL);
}
