#include "server/commands/lookahead.h"

#include "server/store/object.h"

enum {
    LINES = 16,
    KEY_WITHIN = 64,     /* bytes from the start of a line */
    LARGE_OBJECT = 4096, /* members; a smaller one stays in the caches by itself */
    LARGE_STORE = 256 << 10,
};

typedef struct {
    Value object;
    uint32_t hash;
} Guess;

/* What follows the opening quote of the key's string, or nothing. */
static Text find_key(Text line)
{
    size_t end = line.len < KEY_WITHIN ? line.len : KEY_WITHIN;
    const char *letter = memchr(line.data, 'k', end);
    Text rest = letter ? text_from(line, (size_t)(letter - line.data)) : TEXT("");
    if (text_starts(rest, TEXT("key\":\""))) {
        return text_from(rest, TEXT("key\":\"").len);
    }
    return text_starts(rest, TEXT("key\": \"")) ? text_from(rest, TEXT("key\": \"").len) : TEXT("");
}

/* Follows the key to the first large object on its way. */
static bool guess_member(Value object, Text key, Guess *guess)
{
    while (value_is(object, TAG_OBJECT)) {
        size_t len = 0;
        while (len < key.len && key.data[len] != '.' && key.data[len] != '"') {
            len++;
        }
        if (len == key.len) {
            return false;
        }
        Value name = value_string((Text){key.data, len});
        bool large = value_len(object) >= LARGE_OBJECT;
        *guess = (Guess){object, large ? object_hash(name) : 0};
        object = large || key.data[len] == '"' ? VALUE_MISSING : object_get(object, name);
        value_release(name);
        if (large) {
            return true;
        }
        key = text_from(key, len + 1);
    }
    return false;
}

size_t lookahead_run(Value root, Text lines)
{
    enum {
        LONGEST_LOOK = 16 << 10,
        KEY_MAX = 256
    };
    if (value_weight(root) < LARGE_STORE) {
        return lines.len;
    }
    Guess guesses[LINES];
    size_t count = 0;
    Text rest = {lines.data, lines.len < LONGEST_LOOK ? lines.len : LONGEST_LOOK};
    Text line;
    for (size_t i = 0; i < LINES && text_next_line(&rest, &line); i++) {
        line.len = line.len < KEY_MAX ? line.len : KEY_MAX;
        if (guess_member(root, find_key(line), &guesses[count])) {
            object_prefetch_slot(guesses[count].object, guesses[count].hash);
            count++;
        }
    }
    for (size_t i = 0; i < count; i++) {
        object_prefetch_member(guesses[i].object, guesses[i].hash);
    }
    return (size_t)(rest.data - lines.data);
}
