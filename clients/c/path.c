#include "clients/c/path.h"

#include "clients/c/codec.h"

/* Takes what stands between brackets, and the closing one. */
static json_t *take_bracketed(const char **at, const char *end)
{
    const char *start = *at + strspn(*at, " \t\r\n");
    json_t *segment;
    size_t size;
    if (*start == '"') {
        segment = reactd_parse(start, (size_t)(end - start), &size, NULL);
    } else {
        bool quoted = *start == '\'';
        start += quoted;
        size = strcspn(start, quoted ? "'" : "]");
        segment = json_stringn(start, size);
    }
    const char *close = strchr(start + size, ']');
    *at = close ? close + 1 : end;
    return segment;
}

static json_t *take_segment(const char **at, const char *end)
{
    if (**at == '[') {
        (*at)++;
        return take_bracketed(at, end);
    }
    const char *start = *at + (**at == '.');
    *at = start;
    while (*at < end && **at != '.' && **at != '[') {
        (*at)++;
    }
    return json_stringn(start, (size_t)(*at - start));
}

json_t *path_from_key(const json_t *key)
{
    json_t *path = json_is_string(key) || json_is_array(key) ? json_array() : NULL;
    Text text = codec_text(key);
    int failed = 0;
    for (const char *at = text.data; !failed && at < text.data + text.len;) {
        failed = json_array_append_new(path, take_segment(&at, text.data + text.len));
    }
    for (size_t i = 0; !failed && i < json_array_size(key); i++) {
        json_t *segment = json_array_get(key, i);
        segment = json_is_string(segment) ? json_incref(segment)
                                          : json_sprintf("%lld", json_integer_value(segment));
        failed = json_array_append_new(path, segment);
    }
    if (failed) {
        json_decref(path);
        return NULL;
    }
    return path;
}

/* Moves the first token of a pointer, unescaped, to `name`, which has room for it. */
static void take_token(Text *pointer, Buf *name)
{
    name->len = 0;
    size_t at = 1;
    for (; at < pointer->len && pointer->data[at] != '/'; at++) {
        char c = pointer->data[at];
        if (c == '~' && at + 1 < pointer->len) {
            c = pointer->data[++at] == '1' ? '/' : '~';
        }
        buf_add_char(name, c);
    }
    *pointer = text_from(*pointer, at);
}

static size_t index_in(const json_t *array, Buf *name)
{
    const char *digits = buf_string(name);
    if (strcmp(digits, "-") == 0) {
        return json_array_size(array);
    }
    return text_is_digit(digits[0]) ? strtoull(digits, NULL, 10) : SIZE_MAX;
}

/* Steals `value`, which is NULL for a removal. */
static bool change_member(json_t *parent, Buf *name, bool inserts, json_t *value)
{
    if (!json_is_array(parent)) {
        return (value ? json_object_setn_new(parent, name->data, name->len, value)
                      : json_object_deln(parent, name->data, name->len)) == 0;
    }
    size_t index = index_in(parent, name);
    if (!value) {
        return json_array_remove(parent, index) == 0;
    }
    return (inserts ? json_array_insert_new : json_array_set_new)(parent, index, value) == 0;
}

static bool apply_step(json_t **document, const json_t *step, Buf *name)
{
    Text op = codec_text(json_object_get(step, "op"));
    Text pointer = codec_text(json_object_get(step, "path"));
    bool inserts = text_equal(op, TEXT("add"));
    bool writes = inserts || text_equal(op, TEXT("replace"));
    name->len = 0;
    if ((!writes && !text_equal(op, TEXT("remove"))) || !bytes_reserve(name, pointer.len + 1)) {
        return false;
    }
    json_t *value = writes ? codec_copy(json_object_get(step, "value")) : NULL;
    if (writes && !value) {
        return false;
    }
    if (pointer.len == 0) {
        json_decref(*document);
        *document = value ? value : json_null();
        return true;
    }
    json_t *parent = *document;
    for (take_token(&pointer, name); pointer.len > 0; take_token(&pointer, name)) {
        parent = json_is_array(parent) ? json_array_get(parent, index_in(parent, name))
                                       : json_object_getn(parent, name->data, name->len);
    }
    return change_member(parent, name, inserts, value);
}

bool path_apply_patch(json_t **document, const json_t *patch)
{
    Buf name = {0};
    bool applied = true;
    for (size_t i = 0; applied && i < json_array_size(patch); i++) {
        applied = apply_step(document, json_array_get(patch, i), &name);
    }
    bytes_free(&name);
    return applied;
}
