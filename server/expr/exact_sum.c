#include "server/expr/exact_sum.h"

#include <math.h>

__extension__ typedef unsigned __int128 Wide;

enum {
    LIMB_BITS = 32,
    UNIT_EXPONENT = -1074,
    FRACTION_BITS = 52
};

/* Adds sign * magnitude * 2^position units. */
static void add_bits(int64_t *limbs, uint64_t magnitude, unsigned position, int64_t sign)
{
    Wide bits = (Wide)magnitude << position % LIMB_BITS;
    for (size_t i = position / LIMB_BITS; bits != 0; i++) {
        limbs[i] += sign * (int64_t)(uint32_t)bits;
        bits >>= LIMB_BITS;
    }
}

void exact_sum_add(ExactSum *sum, Value number, int sign)
{
    if (value_is(number, TAG_INTEGER)) {
        sum->integers += __extension__(__int128) number.as.integer * sign;
        return;
    }
    uint64_t bits = (uint64_t)number.as.integer;
    uint64_t magnitude = bits & (((uint64_t)1 << FRACTION_BITS) - 1);
    unsigned exponent = (bits >> FRACTION_BITS) & 0x7FF;
    if (exponent > 0) {
        magnitude |= (uint64_t)1 << FRACTION_BITS;
        exponent--;
    }
    sum->reals += sign;
    add_bits(sum->limbs, magnitude, exponent, number.as.real < 0 ? -sign : sign);
}

/* Leaves every limb in [0, 2^32) and returns whether the whole was negative. */
static bool carry(int64_t *limbs)
{
    int64_t over = 0;
    for (size_t i = 0; i < EXACT_SUM_LIMBS; i++) {
        int64_t limb = limbs[i] + over;
        limbs[i] = (uint32_t)limb;
        over = (limb - limbs[i]) / ((int64_t)1 << LIMB_BITS);
    }
    return over < 0;
}

static double round_limbs(const int64_t *limbs)
{
    size_t top = EXACT_SUM_LIMBS - 1;
    while (top > 2 && limbs[top] == 0) {
        top--;
    }
    Wide bits = (Wide)limbs[top] << 2 * LIMB_BITS | (Wide)limbs[top - 1] << LIMB_BITS;
    bits |= (Wide)limbs[top - 2];
    /* Anything lower can only break a tie, which one sticky bit does. */
    for (size_t i = 0; i + 2 < top; i++) {
        bits |= limbs[i] != 0;
    }
    return ldexp((double)bits, (int)(top - 2) * LIMB_BITS + UNIT_EXPONENT);
}

Value exact_sum_total(const ExactSum *sum)
{
    if (sum->reals == 0) {
        bool fits = sum->integers >= INT64_MIN && sum->integers <= INT64_MAX;
        return fits ? value_integer((int64_t)sum->integers) : value_number((double)sum->integers);
    }
    int64_t limbs[EXACT_SUM_LIMBS];
    memcpy(limbs, sum->limbs, sizeof(limbs));
    int64_t sign = sum->integers < 0 ? -1 : 1;
    Wide whole = (Wide)(sum->integers * sign);
    add_bits(limbs, (uint64_t)whole, -UNIT_EXPONENT, sign);
    add_bits(limbs, (uint64_t)(whole >> 64), 64 - UNIT_EXPONENT, sign);

    bool negative = carry(limbs);
    if (negative) {
        for (size_t i = 0; i < EXACT_SUM_LIMBS; i++) {
            limbs[i] = -limbs[i];
        }
        carry(limbs);
    }
    double total = round_limbs(limbs);
    return isfinite(total) ? value_number(negative ? -total : total) : VALUE_MISSING;
}
