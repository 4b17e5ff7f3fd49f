/* A sum of numbers without rounding, so terms can be taken out again and order does not matter.
 * A zeroed ExactSum is 0. It holds up to 2^31 terms at a time. */
#ifndef EXPR_EXACT_SUM_H
#define EXPR_EXACT_SUM_H

#include "server/store/value.h"

enum {
    EXACT_SUM_LIMBS = 68
};

typedef struct {
    __extension__ __int128 integers;
    int64_t reals; /* how many terms are in the limbs */
    /* Fixed point: limb i counts units of 2^(32i - 1074). Carries wait until the total is read. */
    int64_t limbs[EXACT_SUM_LIMBS];
} ExactSum;

/* `sign` is 1 to add the number, or -1 to take out one that was added. */
void exact_sum_add(ExactSum *sum, Value number, int sign);

/* The exact integer if all terms are integers and it fits int64, else the nearest double.
 * Missing if that is not finite. */
Value exact_sum_total(const ExactSum *sum);

#endif
