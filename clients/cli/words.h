/* Splits a line of the prompt at spaces outside quotes and brackets, so that JSON needs no quoting
 * of its own. Single quotes around a whole word are removed, as in a shell. */
#ifndef CLI_WORDS_H
#define CLI_WORDS_H

#include "proto/buf.h"

typedef struct {
    char *text;
    Text typed; /* borrowed from the line */
} Word;

typedef VEC(Word) Words;

/* Appends to `words`. False if a quote or bracket is left open; the last word then has the rest. */
bool words_split(Words *words, const char *line);

/* For a word that a shell has split already. */
void words_add(Words *words, const char *text);

void words_free(Words *words);

#endif
