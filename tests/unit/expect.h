/* cmocka, seeded choices, and assertions about values. */
#ifndef UNIT_EXPECT_H
#define UNIT_EXPECT_H

#include "server/store/value.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

#define TEST(name) static void name(__attribute__((unused)) void **state)

/* The test gets the same choices on every run, and must give back all the memory that it takes. */
#define TEST_ENTRY(name) cmocka_unit_test_setup_teardown(name, expect_begin, expect_end)

int expect_begin(void **state);
int expect_end(void **state);

uint64_t expect_random(void);

static inline size_t expect_below(size_t count)
{
    return (size_t)(expect_random() % count);
}

#define EXPECT_PICK(choices) ((choices)[expect_below(COUNT_OF(choices))])

/* Any finite double, with every exponent as likely as any other. */
double expect_random_real(void);

/* The value of a text that must be JSON. */
Value expect_parse(const char *json);

/* Asserts that the value is written exactly so. Consumes it. */
void expect_json(Value value, const char *json);

/* Asserts the code, and that the message holds `part`. Consumes the error. */
void expect_error(Error *error, Code code, const char *part);

#endif
