/* The scanner and the writer against jansson and libc, and what is said of lines that are wrong. */
#include "proto/emit.h"
#include "proto/frame.h"
#include "server/commands/request.h"
#include "server/store/array.h"
#include "server/store/codec.h"
#include "tests/unit/expect.h"

#include <fenv.h>
#include <inttypes.h>
#include <jansson.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

static void add_space(Buf *out)
{
    static const char *const spaces[] = {"", "", "", " ", "\t", "\r\n "};
    buf_add(out, text_of(EXPECT_PICK(spaces)));
}

static void add_string(Buf *out)
{
    static const char *const pieces[] = {
        "a",    "seven b", "[{,:",    "\x7F",    "é",       "温",      "😀",
        "\\\"", "\\\\",    "\\/",     "\\b\\f",  "\\n\\r",  "\\t",     "\\ud83d\\uDE00",
        "#",    "\\u0000", "\\u001f", "\\u00E9", "\\uFFFF", "\\u2028", "\xF4\x8F\xBF\xBF",
    };
    buf_add_char(out, '"');
    for (size_t count = expect_below(7); count > 0; count--) {
        buf_add(out, text_of(EXPECT_PICK(pieces)));
    }
    buf_add_char(out, '"');
}

static void add_scalar(Buf *out)
{
    static const char *const edges[] = {
        "true",
        "false",
        "null",
        "-0",
        "-0.0",
        "1.0",
        "1E+2",
        "1e-400",
        "1e309",
        "5e-324",
        "9223372036854775807",
        "9223372036854775808",
        "-9223372036854775808",
        "-9223372036854775809",
        "18446744073709551617",
        "9007199254740993.0",
    };
    switch (expect_below(6)) {
    case 0:
        buf_add(out, text_of(EXPECT_PICK(edges)));
        break;
    case 1:
        buf_printf(out, "%" PRId64, (int64_t)expect_random() / ((int64_t)1 << expect_below(63)));
        break;
    case 2:
        buf_printf(out, "%.*e", (int)expect_below(20), expect_random_real());
        break;
    case 3:
        buf_printf(out, "%.*f", (int)expect_below(18), (double)(int32_t)expect_random() / 99991);
        break;
    default:
        add_string(out);
    }
}

static void add_document(Buf *out, size_t depth)
{
    add_space(out);
    if (depth == 0 || expect_below(3) == 0) {
        add_scalar(out);
    } else {
        bool object = expect_below(2);
        buf_add_char(out, object ? '{' : '[');
        for (size_t count = expect_below(4); count > 0; count--) {
            emit_comma(out);
            if (object) {
                add_string(out);
                add_space(out);
                buf_add_char(out, ':');
            }
            add_document(out, depth - 1);
        }
        buf_add_char(out, object ? '}' : ']');
    }
    add_space(out);
}

static void mutate(Buf *text)
{
    static const char bytes[] = "\"\\{}[],:.-+eEu0d8 \x01\x80\xA0\xC0\xED\xF4\xF5";
    size_t at = expect_below(text->len);
    if (expect_below(3) > 0) {
        text->data[at] = bytes[expect_below(sizeof(bytes) - 1)];
    } else if (expect_below(4) > 0) {
        memmove(text->data + at, text->data + at + 1, --text->len - at);
    } else {
        text->len = at;
    }
}

static bool agrees(Value value, json_t *json);

static bool members_agree(Value value, json_t *json)
{
    void *iterator = json_object_iter(json);
    Value name;
    Value member;
    for (size_t at = 0; value_next(value, &at, &name, &member);) {
        Text key = {json_object_iter_key(iterator), json_object_iter_key_len(iterator)};
        if (!text_equal(key, value_text(&name)) ||
            !agrees(member, json_object_iter_value(iterator))) {
            return false;
        }
        iterator = json_object_iter_next(json, iterator);
    }
    return true;
}

static bool agrees(Value value, json_t *json)
{
    switch (json_typeof(json)) {
    case JSON_OBJECT:
        return value_is(value, TAG_OBJECT) && value_len(value) == json_object_size(json) &&
               members_agree(value, json);
    case JSON_ARRAY: {
        bool same = value_is(value, TAG_ARRAY) && value_len(value) == json_array_size(json);
        for (size_t i = 0; same && i < value_len(value); i++) {
            same = agrees(array_get(value, i), json_array_get(json, i));
        }
        return same;
    }
    case JSON_STRING:
        return value_is_string(value) &&
               text_equal(value_text(&value),
                          (Text){json_string_value(json), json_string_length(json)});
    case JSON_INTEGER:
        return value_same(value, value_integer(json_integer_value(json)));
    case JSON_REAL:
        return value_same(value, value_number(json_real_value(json)));
    default:
        return value_same(value, json_is_null(json) ? VALUE_NULL : value_bool(json_is_true(json)));
    }
}

/* Returns whether the text is valid. Only the scanner accepts NUL in a name. */
static bool check_against_jansson(Text text)
{
    enum {
        FLAGS = JSON_DECODE_ANY | JSON_ALLOW_NUL
    };
    /* A block of the exact size lets a sanitizer see a read past the end. */
    char *exact = memcpy(mem_alloc(text.len), text.data, text.len);
    Value value;
    error_release(codec_parse((Text){exact, text.len}, 64, &value));
    mem_free(exact);
    json_error_t error;
    json_t *json = json_loadb(text.data, text.len, FLAGS, &error);
    if (json ? !agrees(value, json)
             : value_exists(value) && json_error_code(&error) != json_error_null_byte_in_key) {
        fail_msg("the scanner and jansson differ on %.*s", (int)text.len, text.data);
    }
    Buf written = {0};
    codec_encode(&written, value);
    json_t *again = json_loadb(written.data, written.len, FLAGS, NULL);
    if (json && (!again || !agrees(value, again) || memchr(written.data, '\n', written.len))) {
        fail_msg("jansson does not read back %s", buf_string(&written));
    }
    bool valid = json != NULL;
    json_decref(again);
    json_decref(json);
    buf_free(&written);
    value_release(value);
    return valid;
}

TEST(scanner_and_writer_agree_with_jansson)
{
    const size_t rounds = 20000;
    size_t valid = 0;
    size_t valid_mutants = 0;
    for (size_t round = 0; round < rounds; round++) {
        Buf text = {0};
        add_document(&text, 3);
        valid += check_against_jansson(buf_text(&text));
        mutate(&text);
        valid_mutants += check_against_jansson(buf_text(&text));
        buf_free(&text);
    }
    assert_in_range(valid, rounds / 2, rounds);
    assert_in_range(valid_mutants, rounds / 10, rounds / 2);
}

static int significant_digits(const char *number)
{
    int count = 0;
    int up_to_last_nonzero = 0;
    for (; *number && *number != 'e'; number++) {
        count += text_is_digit(*number) && (count > 0 || *number != '0');
        up_to_last_nonzero = *number >= '1' && *number <= '9' ? count : up_to_last_nonzero;
    }
    return up_to_last_nonzero;
}

static void check_shortest(double real)
{
    Buf text = {0};
    emit_real(&text, real);
    bool right = strtod(buf_string(&text), NULL) == real;
    /* If any shorter decimal reads back, one of the two around the number does. */
    int shorter = significant_digits(text.data) - 1;
    for (int side = 0; shorter > 0 && side < 2; side++) {
        char rival[40];
        fesetround(side ? FE_UPWARD : FE_DOWNWARD);
        snprintf(rival, sizeof(rival), "%.*e", shorter - 1, real);
        fesetround(FE_TONEAREST);
        right &= strtod(rival, NULL) != real;
    }
    if (!right) {
        fail_msg("%a is printed as %s", real, text.data);
    }
    buf_free(&text);
}

TEST(doubles_print_in_the_shortest_form_that_reads_back)
{
    for (int exponent = -1074; exponent <= 1023; exponent++) {
        double power = ldexp(1, exponent);
        check_shortest(power);
        check_shortest(nextafter(power, 0));
        check_shortest(nextafter(power, INFINITY));
    }
    for (size_t round = 0; round < 20000; round++) {
        int exponent;
        double real = expect_random_real();
        check_shortest(real);
        check_shortest(ldexp(frexp(real, &exponent), (int)expect_below(110) - 50));
        check_shortest((double)expect_below(100000000) / pow(10, (double)expect_below(20)));
    }
}

TEST(numbers_keep_their_layout)
{
    static const char *const same[] = {
        "[19.99,0.30000000000000004,-0.5,0.000001,1e-7,1.5e-7,5e-324,1.7976931348623157e+308]",
        "[0,9,10,99,100,-9223372036854775808,9223372036854775807,1e+19,1e+23]",
    };
    for (size_t i = 0; i < COUNT_OF(same); i++) {
        expect_json(expect_parse(same[i]), same[i]);
    }
    expect_json(expect_parse("[1.0,-0,1e3,2.50,2251799813685248.25,2251799813685247.75]"),
                "[1,0,1000,2.5,2251799813685248,2251799813685247.8]");
}

TEST(code_points_are_counted_at_every_alignment)
{
    static const char *const characters[] = {"a", "é", "温", "😀"};
    Buf text = {0};
    size_t offsets[100];
    for (size_t count = 0; count < COUNT_OF(offsets); count++) {
        offsets[count] = text.len;
        assert_int_equal(text_count(buf_text(&text)), count);
        assert_int_equal(text_offset(buf_text(&text), count + 9), text.len);
        for (size_t i = 0; i <= count; i++) {
            assert_int_equal(text_offset(buf_text(&text), i), offsets[i]);
        }
        buf_add(&text, text_of(EXPECT_PICK(characters)));
    }
    buf_free(&text);
}

TEST(wrong_lines_are_explained)
{
    const struct {
        Text line;
        const char *part;
    } cases[] = {
        {TEXT("{"), "pretty-printed"},
        {TEXT("  \"op\": \"get\","), "pretty-printed"},
        {TEXT("}"), "pretty-printed"},
        {TEXT("{'op':'get'}"), "column 2: JSON takes double quotes, not single quotes"},
        {TEXT("{“op”:1}"), "curly quotes"},
        {TEXT("\xFF\xFE{\0}\0"), "UTF-16"},
        {TEXT("\0{\0}"), "UTF-16"},
        {TEXT("{\"key\":\"caf\xE9\"}"),
         "byte 0xE9 at column 12 is not UTF-8; if the text is Latin-1"},
        {TEXT("{\"é\":True}"), "column 6: JSON spells it true"},
        {TEXT("{\"value\":-Infinity}"), "JSON has no Infinity"},
        {TEXT("{\"op\":\"get\",}"), "invalid JSON at column 13"},
        {TEXT("{}{}"), "invalid JSON at column 3"},
        {TEXT("{}\r{}"), "not CR alone"},
        {TEXT("get a"), "try {\"op\":\"help\"}"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Request request;
        expect_error(request_parse(&request, frame_trim(cases[i].line), 8), CODE_PARSE,
                     cases[i].part);
        request_free(&request);
    }
}

TEST(http_is_recognised)
{
    assert_true(frame_is_http(TEXT("POST / HTTP/1.1")));
    assert_true(frame_is_http(TEXT("POST /the-start-of-a-long-line")));
    assert_true(frame_is_http(TEXT("OPTIONS * HTTP/1.1")));
    assert_true(frame_is_http(TEXT("hOsT: localhost")));
    assert_false(frame_is_http(TEXT("GET key")));
    assert_false(frame_is_http(TEXT("{\"value\":\"GET / HTTP/1.1\"}")));
}

int main(void)
{
    const struct CMUnitTest wire[] = {
        TEST_ENTRY(scanner_and_writer_agree_with_jansson),
        TEST_ENTRY(doubles_print_in_the_shortest_form_that_reads_back),
        TEST_ENTRY(numbers_keep_their_layout),
        TEST_ENTRY(code_points_are_counted_at_every_alignment),
        TEST_ENTRY(wrong_lines_are_explained),
        TEST_ENTRY(http_is_recognised),
    };
    return cmocka_run_group_tests(wire, NULL, NULL);
}
