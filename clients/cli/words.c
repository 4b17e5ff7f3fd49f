#include "clients/cli/words.h"

#include <ctype.h>

static const char spaces[] = " \t\r\n";

/* The closing quote, or NULL. */
static const char *skip_quoted(const char *open)
{
    for (const char *at = open + 1; *at; at++) {
        if (*at == *open) {
            return at;
        }
        at += *at == '\\' && at[1] != '\0';
    }
    return NULL;
}

/* The end of the word, or NULL if something in it is left open. */
static const char *skip_word(const char *start)
{
    int depth = 0;
    const char *at = start;
    for (; *at && (depth > 0 || !strchr(spaces, *at)); at++) {
        bool apostrophe = *at == '\'' && at > start && isalnum((unsigned char)at[-1]);
        if (strchr("\"'`", *at) && !apostrophe) {
            at = skip_quoted(at);
            if (!at) {
                return NULL;
            }
        } else if (strchr("([{", *at)) {
            depth++;
        } else if (strchr(")]}", *at) && depth > 0) {
            depth--;
        }
    }
    return depth == 0 ? at : NULL;
}

static void add(Words *words, Text text, Text typed)
{
    char *copy = memcpy(mem_zalloc(text.len + 1), text.data, text.len);
    VEC_PUSH(*words, ((Word){copy, typed}));
}

bool words_split(Words *words, const char *line)
{
    for (line += strspn(line, spaces); *line; line += strspn(line, spaces)) {
        const char *end = skip_word(line);
        if (!end) {
            words_add(words, line);
            return false;
        }
        Text typed = {line, (size_t)(end - line)};
        bool quoted = *line == '\'' && skip_quoted(line) == end - 1;
        add(words, quoted ? (Text){line + 1, typed.len - 2} : typed, typed);
        line = end;
    }
    return true;
}

void words_add(Words *words, const char *text)
{
    add(words, text_of(text), text_of(text));
}

void words_free(Words *words)
{
    for (size_t i = 0; i < words->len; i++) {
        mem_free(words->at[i].text);
    }
    VEC_FREE(*words);
}
