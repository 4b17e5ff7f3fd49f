/* Reads JSON tokens from a range of bytes. It allocates only to decode escapes, and does not word
 * errors: frame_explain does that. After a failure, `at` is near the fault. */
#ifndef PROTO_SCAN_H
#define PROTO_SCAN_H

#include "proto/buf.h"

typedef struct {
    const char *at;
    const char *end;
    Buf decoded; /* the last string that had escapes; freed by scan_end */
} Scanner;

typedef enum {
    SCAN_MALFORMED,
    SCAN_INTEGER,
    SCAN_REAL,
    SCAN_HUGE_INTEGER, /* well formed but past int64 */
    SCAN_HUGE_REAL,    /* well formed but past a double */
} ScanNumber;

static inline Scanner scan_start(Text text)
{
    return (Scanner){.at = text.data, .end = text.data + text.len};
}

static inline void scan_end(Scanner *scanner)
{
    if (scanner->decoded.data) {
        buf_free(&scanner->decoded);
    }
}

/* Skips white space and returns the next byte without taking it, or -1 at the end. */
static inline int scan_peek(Scanner *scanner)
{
    for (; scanner->at < scanner->end; scanner->at++) {
        unsigned char c = (unsigned char)*scanner->at;
        if (c > ' ' || (c != ' ' && c != '\t' && c != '\r' && c != '\n')) {
            return c;
        }
    }
    return -1;
}

/* Takes the next byte if it is `expected`. */
static inline bool scan_take(Scanner *scanner, char expected)
{
    if (scan_peek(scanner) != expected) {
        return false;
    }
    scanner->at++;
    return true;
}

/* Takes `word` if it comes next. */
bool scan_word(Scanner *scanner, Text word);

/* Reads a string of valid UTF-8. *out is valid until the next string or scan_end. */
bool scan_string(Scanner *scanner, Text *out);

/* Reads the digits that follow "\u", and a second escape if they are half of a surrogate pair. */
bool scan_unicode_escape(Scanner *scanner, uint32_t *point);

/* Reads the number at `at` into the output that the result names. */
ScanNumber scan_number(Scanner *scanner, int64_t *integer, double *real);

/* The double nearest to a decimal number that strtod accepts whole. */
double scan_decimal(Text text);

#endif
