#include "proto/emit.h"

#include <float.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

static void emit_escape(Buf *out, unsigned char c)
{
    static const char meanings[] = "\"\\\b\f\n\r\t";
    static const char letters[] = "\"\\bfnrt";
    static const char hex[] = "0123456789abcdef";
    const char *known = memchr(meanings, c, sizeof(meanings) - 1);
    if (known) {
        buf_add(out, (Text){(char[]){'\\', letters[known - meanings]}, 2});
    } else {
        buf_add(out, (Text){(char[]){'\\', 'u', '0', '0', hex[c >> 4], hex[c & 15]}, 6});
    }
}

void emit_string(Buf *out, Text text)
{
    char *to = buf_reserve(out, text.len + 2);
    *to++ = '"';
    for (size_t i = 0; i < text.len; i++) {
        unsigned char c = (unsigned char)text.data[i];
        if (c >= ' ' && c != '"' && c != '\\') {
            *to++ = (char)c;
            continue;
        }
        out->len = (size_t)(to - out->data);
        emit_escape(out, c);
        to = buf_reserve(out, text.len - i);
    }
    *to++ = '"';
    out->len = (size_t)(to - out->data);
}

enum {
    INTEGER_SIZE = 24
};

/* Writes the digits so that they end at `end`, and returns their start. */
static inline char *format_digits(uint64_t value, char *end)
{
    while (value >= 100) {
        unsigned pair = (unsigned)(value % 100);
        value /= 100;
        *--end = (char)('0' + pair % 10);
        *--end = (char)('0' + pair / 10);
    }
    *--end = (char)('0' + value % 10);
    if (value >= 10) {
        *--end = (char)('0' + value / 10);
    }
    return end;
}

void emit_integer(Buf *out, int64_t integer)
{
    uint64_t size = integer < 0 ? 0 - (uint64_t)integer : (uint64_t)integer;
    size_t len = 1 + (size_t)(integer < 0);
    for (uint64_t bound = 10; size >= bound; bound *= 10) {
        len++;
    }
    char *to = buf_reserve(out, INTEGER_SIZE);
    *to = '-';
    format_digits(size, to + len);
    out->len += len;
}

/* digits * 10^exponent */
typedef struct {
    uint64_t digits;
    int exponent;
} Decimal;

/* Prices and readings have few decimals, and an exact division proves them at once. */
static bool find_short_decimal(double real, Decimal *out)
{
    double scale = 1;
    for (int places = 0; places <= 3 && real * scale < 1e15; places++) {
        uint64_t digits = (uint64_t)(real * scale + 0.5);
        if ((double)digits / scale == real) {
            *out = (Decimal){digits, -places};
            return true;
        }
        scale *= 10;
    }
    return false;
}

__extension__ typedef unsigned __int128 Wide;

bool emit_real_is_quick(double real)
{
    return fabs(real) >= 0x1p-44 && fabs(real) < 0x1p52;
}

/* Scales the number, and the bounds of all that round to it, to 18 or 19 digits, which for a quick
 * number is exact in 128 bits. Then it drops digits while a number between the bounds is left. */
static Decimal narrow_decimal(double real)
{
    int exponent;
    uint64_t quarters = (uint64_t)(frexp(real, &exponent) * 0x1p55);
    int places = 17 - (int)floor((exponent - 1) * (M_LN2 / M_LN10));
    int shift = 55 - exponent - places;
    Wide scale = 1;
    for (int i = 0; i < places; i++) {
        scale *= 5;
    }
    /* Below a power of two the gap is half as wide. A bound itself has too many digits to win. */
    uint64_t gap_below = quarters == (uint64_t)1 << 54 ? 1 : 2;
    uint64_t below = (uint64_t)((quarters - gap_below) * scale >> shift);
    uint64_t highest = (uint64_t)(((quarters + 2) * scale - 1) >> shift);
    Wide exact = quarters * scale;
    Decimal decimal = {(uint64_t)(exact >> shift), -places};

    bool more_dropped = (Wide)decimal.digits << shift != exact;
    uint64_t dropped = 0;
    for (; below / 10 < highest / 10; below /= 10, highest /= 10) {
        more_dropped |= dropped != 0;
        dropped = decimal.digits % 10;
        decimal.digits /= 10;
        decimal.exponent++;
    }
    bool nearer_up = dropped > 5 || (dropped == 5 && (more_dropped || decimal.digits % 2 == 1));
    decimal.digits += decimal.digits == below || (nearer_up && decimal.digits < highest);
    return decimal;
}

static Decimal round_to_digits(double real, int count)
{
    char text[40];
    snprintf(text, sizeof(text), "%.*e", count - 1, real);
    Decimal decimal = {0};
    const char *at = text;
    for (; *at != 'e'; at++) {
        if (text_is_digit(*at)) {
            decimal.digits = decimal.digits * 10 + (uint64_t)(*at - '0');
        }
    }
    decimal.exponent = (int)strtol(at + 1, NULL, 10) - (count - 1);
    return decimal;
}

static bool reads_back(Decimal decimal, double real)
{
    char text[40];
    snprintf(text, sizeof(text), "%" PRIu64 "e%d", decimal.digits, decimal.exponent);
    return strtod(text, NULL) == real;
}

static bool fits_digits(double real, int count, Decimal *out)
{
    *out = round_to_digits(real, count);
    if (reads_back(*out, real)) {
        return true;
    }
    /* Above a power of two the gap is twice as wide, so the farther neighbour may fit. */
    int exponent;
    out->digits++;
    return frexp(real, &exponent) == 0.5 && reads_back(*out, real);
}

/* Bisects on the number of digits. Up to DBL_DIG of them, spare ones are trailing zeros, except in
 * a subnormal number. */
static Decimal search_decimal(double real)
{
    int fewest = real < DBL_MIN ? 1 : DBL_DIG;
    int enough = DBL_DECIMAL_DIG;
    Decimal best = {0};
    while (fewest < enough) {
        int count = (fewest + enough) / 2;
        Decimal decimal;
        if (fits_digits(real, count, &decimal)) {
            best = decimal;
            enough = count;
        } else {
            fewest = count + 1;
        }
    }
    return enough < DBL_DECIMAL_DIG ? best : round_to_digits(real, DBL_DECIMAL_DIG);
}

static Decimal shortest_decimal(double real)
{
    Decimal decimal;
    if (find_short_decimal(real, &decimal)) {
        return decimal;
    }
    return emit_real_is_quick(real) ? narrow_decimal(real) : search_decimal(real);
}

static void emit_zeros(Buf *out, int count)
{
    for (int i = 0; i < count; i++) {
        buf_add_char(out, '0');
    }
}

static void emit_decimal(Buf *out, double real, double exponent_from)
{
    if (real < 0) {
        buf_add_char(out, '-');
    }
    real = fabs(real);
    Decimal decimal = shortest_decimal(real);
    while (decimal.digits >= 10 && decimal.digits % 10 == 0) {
        decimal.digits /= 10;
        decimal.exponent++;
    }
    char room[INTEGER_SIZE];
    Text digits = {format_digits(decimal.digits, room + sizeof(room)), 0};
    digits.len = (size_t)(room + sizeof(room) - digits.data);
    int point = (int)digits.len + decimal.exponent;

    if (real >= exponent_from || point <= -6) {
        buf_add_char(out, digits.data[0]);
        if (digits.len > 1) {
            buf_add_char(out, '.');
            buf_add(out, text_from(digits, 1));
        }
        buf_printf(out, "e%+d", point - 1);
    } else if (decimal.exponent >= 0) {
        buf_add(out, digits);
        emit_zeros(out, decimal.exponent);
    } else if (point > 0) {
        buf_add(out, (Text){digits.data, (size_t)point});
        buf_add_char(out, '.');
        buf_add(out, text_from(digits, (size_t)point));
    } else {
        buf_add(out, TEXT("0."));
        emit_zeros(out, -point);
        buf_add(out, digits);
    }
}

void emit_real(Buf *out, double real)
{
    emit_decimal(out, real, 0x1p63);
}

void emit_real_as_javascript(Buf *out, double real)
{
    emit_decimal(out, real, 1e21);
}
