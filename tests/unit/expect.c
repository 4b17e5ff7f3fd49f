#include "tests/unit/expect.h"

#include "server/store/codec.h"

#include <math.h>

static uint64_t random_state;
static size_t memory_at_start;

int expect_begin(void **state)
{
    (void)state;
    random_state = 0x2545F4914F6CDD1D;
    memory_at_start = mem_used();
    return 0;
}

int expect_end(void **state)
{
    (void)state;
    return mem_used() == memory_at_start ? 0 : -1;
}

/* Marsaglia's xorshift. */
uint64_t expect_random(void)
{
    random_state ^= random_state << 13;
    random_state ^= random_state >> 7;
    random_state ^= random_state << 17;
    return random_state;
}

double expect_random_real(void)
{
    double real;
    do {
        uint64_t bits = expect_random();
        memcpy(&real, &bits, sizeof(real));
    } while (!isfinite(real));
    return real;
}

Value expect_parse(const char *json)
{
    Value value;
    assert_null(codec_parse(text_of(json), 64, &value));
    return value;
}

void expect_json(Value value, const char *json)
{
    Buf text = {0};
    codec_encode(&text, value);
    assert_string_equal(buf_string(&text), json);
    buf_free(&text);
    value_release(value);
}

void expect_error(Error *error, Code code, const char *part)
{
    if (!error || error->code != code || !strstr(error->message, part)) {
        fail_msg("expected %s with %s, not: %s", code_name(code), part,
                 error ? error->message : "success");
    }
    error_release(error);
}
