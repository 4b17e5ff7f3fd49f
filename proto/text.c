#include "proto/text.h"

#include <ctype.h>

int text_compare(Text a, Text b)
{
    int order = memcmp(a.data, b.data, a.len < b.len ? a.len : b.len);
    return order ? order : (a.len > b.len) - (a.len < b.len);
}

int text_hex_digit(char c)
{
    if (text_is_digit(c)) {
        return c - '0';
    }
    int lower = c | 0x20;
    return lower >= 'a' && lower <= 'f' ? lower - 'a' + 10 : -1;
}

static bool is_continuation(char c)
{
    return ((unsigned char)c & 0xC0) == 0x80;
}

size_t text_decode(Text text, uint32_t *point)
{
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    if (text.len == 0) {
        return 0;
    }
    unsigned char lead = (unsigned char)text.data[0];
    if (lead < 0x80) {
        *point = lead;
        return 1;
    }
    size_t size = 2 + (size_t)(lead >= 0xE0) + (size_t)(lead >= 0xF0);
    if (lead < 0xC0 || lead > 0xF4 || size > text.len) {
        return 0;
    }
    uint32_t value = lead & (0x7FU >> size);
    for (size_t i = 1; i < size; i++) {
        if (!is_continuation(text.data[i])) {
            return 0;
        }
        value = value << 6 | ((unsigned char)text.data[i] & 0x3F);
    }
    if (value < smallest[size] || value > 0x10FFFF || (value >= 0xD800 && value <= 0xDFFF)) {
        return 0;
    }
    *point = value;
    return size;
}

size_t text_encode(uint32_t point, char out[4])
{
    if (point < 0x80) {
        out[0] = (char)point;
        return 1;
    }
    size_t size = 2 + (size_t)(point >= 0x800) + (size_t)(point >= 0x10000);
    for (size_t i = size - 1; i > 0; i--) {
        out[i] = (char)(0x80 | (point & 0x3F));
        point >>= 6;
    }
    out[0] = (char)((0xF00U >> size) | point);
    return size;
}

size_t text_valid_len(Text text)
{
    size_t at = 0;
    uint32_t point;
    for (size_t size; (size = text_decode(text_from(text, at), &point)) != 0;) {
        at += size;
    }
    return at;
}

/* How many of eight bytes begin a code point. */
static inline size_t count_in_word(const char *bytes)
{
    const uint64_t ones = 0x0101010101010101;
    uint64_t word;
    memcpy(&word, bytes, 8);
    return ((~word >> 7 | word >> 6) & ones) * ones >> 56;
}

size_t text_count(Text text)
{
    size_t count = 0;
    size_t i = 0;
    for (; i + 8 <= text.len; i += 8) {
        count += count_in_word(text.data + i);
    }
    for (; i < text.len; i++) {
        count += !is_continuation(text.data[i]);
    }
    return count;
}

size_t text_offset(Text text, size_t index)
{
    size_t i = 0;
    for (; index >= 8 && i + 8 <= text.len; i += 8) {
        index -= count_in_word(text.data + i);
    }
    for (; i < text.len; i++) {
        if (!is_continuation(text.data[i]) && index-- == 0) {
            return i;
        }
    }
    return text.len;
}

enum {
    NAME_MAX_LEN = 32
};

static size_t smaller(size_t a, size_t b)
{
    return a < b ? a : b;
}

static bool same_letter(char a, char b)
{
    return tolower((unsigned char)a) == tolower((unsigned char)b);
}

/* Edits that turn a into b, where swapping two neighbours is one edit. */
static size_t edit_distance(Text a, Text b)
{
    size_t cost[NAME_MAX_LEN + 1][NAME_MAX_LEN + 1];
    a.len = smaller(a.len, NAME_MAX_LEN);
    b.len = smaller(b.len, NAME_MAX_LEN);
    for (size_t i = 0; i <= a.len; i++) {
        for (size_t j = 0; j <= b.len; j++) {
            if (i == 0 || j == 0) {
                cost[i][j] = i + j;
                continue;
            }
            size_t best = cost[i - 1][j - 1] + !same_letter(a.data[i - 1], b.data[j - 1]);
            best = smaller(best, smaller(cost[i - 1][j], cost[i][j - 1]) + 1);
            if (i > 1 && j > 1 && same_letter(a.data[i - 1], b.data[j - 2]) &&
                same_letter(a.data[i - 2], b.data[j - 1])) {
                best = smaller(best, cost[i - 2][j - 2] + 1);
            }
            cost[i][j] = best;
        }
    }
    return cost[a.len][b.len];
}

void text_offer(Nearest *nearest, const char *candidate)
{
    Text name = text_of(candidate);
    size_t distance = 2 * edit_distance(nearest->typed, name);
    /* "delete" for "del" and "ttl" for "ttl_ms" are many edits, yet plainly meant. */
    bool stem = text_starts(name, nearest->typed) || text_starts(nearest->typed, name);
    if (stem && smaller(name.len, nearest->typed.len) >= 3) {
        distance = smaller(distance, 3);
    }
    if (!nearest->best || distance < nearest->distance) {
        nearest->best = candidate;
        nearest->distance = distance;
    }
}
