/* Short arithmetic over keys and numbers, such as `price * qty + 1`, packed into one word.
 *
 * Such an expression reads the same keys in the same order every time, so whoever holds their
 * values can work it out with no run, no frame and no look at its program. Anything out of the
 * ordinary, such as a string or a division by zero, is left to the VM. */
#ifndef EXPR_FORMULA_H
#define EXPR_FORMULA_H

#include "server/expr/operator.h"

#include <math.h>

/* Steps in postfix order from the low bits up; 0 if there is no formula. The nth step that pushes
 * a value belongs to the program's nth constant: the key's path, or the number. */
typedef uint64_t Formula;

typedef enum {
    FORMULA_KEY = 1,
    FORMULA_NUMBER,
    FORMULA_ADD,
    FORMULA_SUBTRACT,
    FORMULA_MULTIPLY,
    FORMULA_DIVIDE,
} FormulaStep;

enum {
    FORMULA_STEP_BITS = 4,
    FORMULA_STEP_MASK = 15,
    FORMULA_STEPS_MAX = 16
};

Formula formula_of(const Program *program);

/* Whether doubles give the VM's result for this operand. */
static inline bool formula_takes(Value value, double *out)
{
    *out = value_real(value);
    return value_is(value, TAG_INTEGER) ? operator_is_safe(value.as.integer)
                                        : value_is(value, TAG_REAL);
}

/* Leaves the result in *right. False if that is no safe number, so that the VM would fail or go on
 * exactly. */
static inline bool formula_apply(FormulaStep step, double left, double *right)
{
    if (step == FORMULA_ADD) {
        *right = left + *right;
    } else if (step == FORMULA_SUBTRACT) {
        *right = left - *right;
    } else if (step == FORMULA_MULTIPLY) {
        *right = left * *right;
    } else {
        *right = left / *right;
    }
    return fabs(*right) <= (double)SAFE_INTEGER;
}

#endif
