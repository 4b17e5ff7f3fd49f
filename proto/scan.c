#include "proto/scan.h"

#include <math.h>
#include <stdlib.h>

bool scan_word(Scanner *scanner, Text word)
{
    if (!text_starts((Text){scanner->at, (size_t)(scanner->end - scanner->at)}, word)) {
        return false;
    }
    scanner->at += word.len;
    return true;
}

/* The first quote, backslash, control byte or non-ASCII byte, sought eight bytes at a time. */
static inline const char *skip_plain(const char *at, const char *end)
{
    const uint64_t ones = 0x0101010101010101;
    for (; end - at >= 8; at += 8) {
        uint64_t word;
        memcpy(&word, at, 8);
        uint64_t quote = (word ^ ones * '"') - ones;
        uint64_t backslash = (word ^ ones * '\\') - ones;
        uint64_t special = (quote | backslash | (word - ones * ' ') | word) & ones * 0x80;
        if (special) {
            return at + __builtin_ctzll(special) / 8;
        }
    }
    while (at < end && (signed char)*at >= ' ' && *at != '"' && *at != '\\') {
        at++;
    }
    return at;
}

static bool scan_hex4(Scanner *scanner, uint32_t *unit)
{
    *unit = 0;
    for (int i = 0; i < 4; i++) {
        int digit = scanner->at < scanner->end ? text_hex_digit(*scanner->at) : -1;
        if (digit < 0) {
            return false;
        }
        *unit = *unit << 4 | (uint32_t)digit;
        scanner->at++;
    }
    return true;
}

bool scan_unicode_escape(Scanner *scanner, uint32_t *point)
{
    if (!scan_hex4(scanner, point)) {
        return false;
    }
    if (*point < 0xD800 || *point > 0xDFFF) {
        return true;
    }
    uint32_t low;
    if (*point > 0xDBFF || !scan_word(scanner, TEXT("\\u")) || !scan_hex4(scanner, &low) ||
        low < 0xDC00 || low > 0xDFFF) {
        return false;
    }
    *point = 0x10000 + ((*point - 0xD800) << 10) + (low - 0xDC00);
    return true;
}

static bool decode_escape(Scanner *scanner)
{
    static const char letters[] = "\"\\/bfnrt";
    static const char meanings[] = "\"\\/\b\f\n\r\t";
    if (scanner->at == scanner->end) {
        return false;
    }
    char letter = *scanner->at++;
    const char *known = memchr(letters, letter, sizeof(letters) - 1);
    if (known) {
        buf_add_char(&scanner->decoded, meanings[known - letters]);
        return true;
    }
    uint32_t point;
    if (letter != 'u' || !scan_unicode_escape(scanner, &point)) {
        return false;
    }
    char bytes[4];
    buf_add(&scanner->decoded, (Text){bytes, text_encode(point, bytes)});
    return true;
}

/* The rest of a string that holds escapes or non-ASCII text; `run` is its first byte. */
__attribute__((noinline)) static bool scan_string_rest(Scanner *scanner, const char *run, Text *out)
{
    scanner->decoded.len = 0;
    while (scanner->at < scanner->end) {
        Text plain = {run, (size_t)(scanner->at - run)};
        if (*scanner->at == '"') {
            scanner->at++;
            *out = plain;
            if (scanner->decoded.len > 0) {
                buf_add(&scanner->decoded, plain);
                *out = buf_text(&scanner->decoded);
            }
            return true;
        }
        if (*scanner->at == '\\') {
            buf_add(&scanner->decoded, plain);
            scanner->at++;
            if (!decode_escape(scanner)) {
                return false;
            }
            run = scanner->at;
        } else {
            uint32_t point;
            Text rest = {scanner->at, (size_t)(scanner->end - scanner->at)};
            size_t size = text_decode(rest, &point);
            if (size < 2) {
                return false;
            }
            scanner->at += size;
        }
        scanner->at = skip_plain(scanner->at, scanner->end);
    }
    return false;
}

bool scan_string(Scanner *scanner, Text *out)
{
    if (!scan_take(scanner, '"')) {
        return false;
    }
    const char *start = scanner->at;
    const char *stop = skip_plain(start, scanner->end);
    if (stop < scanner->end && *stop == '"') {
        *out = (Text){start, (size_t)(stop - start)};
        scanner->at = stop + 1;
        return true;
    }
    scanner->at = stop;
    return scan_string_rest(scanner, start, out);
}

double scan_decimal(Text text)
{
    Buf copy = {0};
    buf_add(&copy, text);
    double real = strtod(buf_string(&copy), NULL);
    buf_free(&copy);
    return real;
}

/* Takes digits, appending them to *value with wrap-around, and returns how many. */
static inline size_t take_digits(Scanner *scanner, uint64_t *value)
{
    const char *start = scanner->at;
    const char *at = start;
    uint64_t sum = *value;
    for (; at < scanner->end && text_is_digit(*at); at++) {
        sum = sum * 10 + (uint64_t)(*at - '0');
    }
    *value = sum;
    scanner->at = at;
    return (size_t)(at - start);
}

static inline bool take_either(Scanner *scanner, char a, char b)
{
    bool found = scanner->at < scanner->end && (*scanner->at == a || *scanner->at == b);
    scanner->at += found;
    return found;
}

ScanNumber scan_number(Scanner *scanner, int64_t *integer, double *real)
{
    static const double powers[] = {1,   1e1, 1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                    1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15};
    const char *start = scanner->at;
    bool negative = take_either(scanner, '-', '-');
    uint64_t digits = 0;
    size_t whole = take_digits(scanner, &digits);
    if (whole == 0 || (whole > 1 && start[negative] == '0')) {
        return SCAN_MALFORMED;
    }
    size_t fraction = 0;
    if (take_either(scanner, '.', '.')) {
        fraction = take_digits(scanner, &digits);
        if (fraction == 0) {
            return SCAN_MALFORMED;
        }
    }
    bool exponent = take_either(scanner, 'e', 'E');
    if (exponent) {
        uint64_t ignored = 0;
        take_either(scanner, '+', '-');
        if (take_digits(scanner, &ignored) == 0) {
            return SCAN_MALFORMED;
        }
    }
    if (!exponent && fraction == 0) {
        if (whole > 19 || digits > (uint64_t)INT64_MAX + negative) {
            return SCAN_HUGE_INTEGER;
        }
        *integer = (int64_t)(negative ? 0 - digits : digits);
        return SCAN_INTEGER;
    }
    if (!exponent && whole + fraction < COUNT_OF(powers)) {
        /* Both operands are exact, so the one division rounds correctly. */
        *real = (negative ? -(double)digits : (double)digits) / powers[fraction];
        return SCAN_REAL;
    }
    *real = scan_decimal((Text){start, (size_t)(scanner->at - start)});
    return isfinite(*real) ? SCAN_REAL : SCAN_HUGE_REAL;
}
