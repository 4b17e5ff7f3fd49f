#include "clients/c/codec.h"

#include "proto/emit.h"

enum {
    MAX_DEPTH = 2048, /* jansson's own; it also stops a value that contains itself */
    NUMBER_ROOM = 64,
    ESCAPE_SIZE = 6,
};

typedef struct {
    Text text;
    size_t at;
    json_error_t fault;
} Parser;

static bool is_space(char c)
{
    return c == ' ' || c == '\t' || c == '\r' || c == '\n';
}

static bool take(Parser *parser, char expected)
{
    while (parser->at < parser->text.len && is_space(parser->text.data[parser->at])) {
        parser->at++;
    }
    bool found = parser->at < parser->text.len && parser->text.data[parser->at] == expected;
    parser->at += found;
    return found;
}

static json_t *parse_value(Parser *parser, int depth);

static bool parse_member(Parser *parser, json_t *container, int depth)
{
    if (json_is_array(container)) {
        return json_array_append_new(container, parse_value(parser, depth)) == 0;
    }
    json_t *name = parse_value(parser, depth);
    Text text = codec_text(name);
    bool parsed =
        json_is_string(name) && take(parser, ':') &&
        json_object_setn_new(container, text.data, text.len, parse_value(parser, depth)) == 0;
    json_decref(name);
    return parsed;
}

/* Takes apart one level of a container, which is not empty. */
static json_t *parse_container(Parser *parser, int depth)
{
    bool array = take(parser, '[');
    if (depth > MAX_DEPTH || (!array && !take(parser, '{'))) {
        return NULL;
    }
    json_t *container = array ? json_array() : json_object();
    bool parsed;
    do {
        parsed = parse_member(parser, container, depth + 1);
    } while (parsed && take(parser, ','));
    if (!parsed || !take(parser, array ? ']' : '}')) {
        json_decref(container);
        return NULL;
    }
    return container;
}

/* jansson reads all but the containers on the way to a name that holds NUL. */
static json_t *parse_value(Parser *parser, int depth)
{
    Text rest = text_from(parser->text, parser->at);
    size_t flags = JSON_DECODE_ANY | JSON_DISABLE_EOF_CHECK | JSON_ALLOW_NUL;
    json_t *value = json_loadb(rest.data, rest.len, flags, &parser->fault);
    if (!value && parser->fault.text[0] != '\0' &&
        json_error_code(&parser->fault) == json_error_null_byte_in_key) {
        return parse_container(parser, depth);
    }
    parser->at += parser->fault.position > 0 ? (size_t)parser->fault.position : 0;
    return value;
}

static void explain(const json_error_t *fault, reactd_error *error)
{
    if (fault->text[0] == '\0') {
        error_set(error, REACTD_E_PARSE, "unexpected text");
    } else if (json_error_code(fault) == json_error_numeric_overflow) {
        error_set(error, REACTD_E_RANGE, "%s; send it as a string", fault->text);
    } else {
        error_set(error, REACTD_E_PARSE, "%s", fault->text);
    }
}

json_t *reactd_parse(const char *text, size_t size, size_t *used, reactd_error *error)
{
    Parser parser = {.text = {text, size}};
    json_t *value = parse_value(&parser, 0);
    if (used) {
        *used = parser.at;
    } else if (value && (take(&parser, '\0') || parser.at < size)) {
        json_decref(value);
        error_set(error, REACTD_E_PARSE, "more text follows the value");
        return NULL;
    }
    if (!value) {
        explain(&parser.fault, error);
    }
    return value;
}

static bool add(Buf *out, Text text, reactd_error *error)
{
    return bytes_add(out, text) || error_no_memory(error);
}

static bool encode_string(Buf *out, Text text, reactd_error *error)
{
    size_t room = text.len + 2 + ESCAPE_SIZE;
    for (size_t i = 0; i < text.len; i++) {
        unsigned char c = (unsigned char)text.data[i];
        room += c < ' ' || c == '"' || c == '\\' ? ESCAPE_SIZE : 0;
    }
    if (!bytes_reserve(out, room)) {
        return error_no_memory(error);
    }
    emit_string(out, text);
    return true;
}

static bool encode_number(Buf *out, const json_t *number, reactd_error *error)
{
    if (!bytes_reserve(out, NUMBER_ROOM)) {
        return error_no_memory(error);
    }
    if (json_is_integer(number)) {
        emit_integer(out, json_integer_value(number));
    } else {
        emit_real(out, json_real_value(number));
    }
    return true;
}

static bool encode(Buf *out, const json_t *value, int depth, reactd_error *error);

static bool encode_array(Buf *out, const json_t *array, int depth, reactd_error *error)
{
    bool fine = add(out, TEXT("["), error);
    for (size_t i = 0; fine && i < json_array_size(array); i++) {
        fine = (i == 0 || add(out, TEXT(","), error)) &&
               encode(out, json_array_get(array, i), depth, error);
    }
    return fine && add(out, TEXT("]"), error);
}

static Text name_at(void *iterator)
{
    return (Text){json_object_iter_key(iterator), json_object_iter_key_len(iterator)};
}

static bool encode_object(Buf *out, json_t *object, int depth, reactd_error *error)
{
    bool fine = add(out, TEXT("{"), error);
    void *first = json_object_iter(object);
    for (void *at = first; fine && at; at = json_object_iter_next(object, at)) {
        fine = (at == first || add(out, TEXT(","), error)) &&
               encode_string(out, name_at(at), error) && add(out, TEXT(":"), error) &&
               encode(out, json_object_iter_value(at), depth, error);
    }
    return fine && add(out, TEXT("}"), error);
}

static bool encode(Buf *out, const json_t *value, int depth, reactd_error *error)
{
    if (depth > MAX_DEPTH) {
        return error_set(error, REACTD_E_USAGE, "the value contains itself, or nests too deeply");
    }
    switch (json_typeof(value)) {
    case JSON_OBJECT:
        return encode_object(out, (json_t *)value, depth + 1, error);
    case JSON_ARRAY:
        return encode_array(out, value, depth + 1, error);
    case JSON_STRING:
        return encode_string(out, codec_text(value), error);
    case JSON_INTEGER:
    case JSON_REAL:
        return encode_number(out, value, error);
    case JSON_TRUE:
        return add(out, TEXT("true"), error);
    case JSON_FALSE:
        return add(out, TEXT("false"), error);
    default:
        return add(out, TEXT("null"), error);
    }
}

bool codec_encode(Buf *out, const json_t *value, reactd_error *error)
{
    return value ? encode(out, value, 0, error)
                 : error_set(error, REACTD_E_USAGE, "the value is NULL");
}

char *reactd_format(const json_t *value, reactd_error *error)
{
    Buf out = {0};
    if (!codec_encode(&out, value, error) || !add(&out, (Text){"", 1}, error)) {
        bytes_free(&out);
    }
    return out.data;
}

static bool integer_equals_real(json_int_t integer, double real)
{
    return real >= -0x1p63 && real < 0x1p63 && (double)integer == real &&
           (json_int_t)real == integer;
}

static bool objects_equal(json_t *a, const json_t *b)
{
    bool equal = json_object_size(a) == json_object_size(b);
    for (void *at = json_object_iter(a); equal && at; at = json_object_iter_next(a, at)) {
        Text name = name_at(at);
        equal = codec_equal(json_object_iter_value(at), json_object_getn(b, name.data, name.len));
    }
    return equal;
}

bool codec_equal(const json_t *a, const json_t *b)
{
    if (json_is_object(a) && json_is_object(b)) {
        return objects_equal((json_t *)a, b);
    }
    if (json_is_array(a) && json_is_array(b)) {
        bool equal = json_array_size(a) == json_array_size(b);
        for (size_t i = 0; equal && i < json_array_size(a); i++) {
            equal = codec_equal(json_array_get(a, i), json_array_get(b, i));
        }
        return equal;
    }
    if (json_is_integer(a) && json_is_real(b)) {
        return integer_equals_real(json_integer_value(a), json_real_value(b));
    }
    if (json_is_real(a) && json_is_integer(b)) {
        return codec_equal(b, a);
    }
    return a == b || json_equal(a, b);
}

json_t *codec_copy(json_t *value)
{
    if (!json_is_object(value) && !json_is_array(value)) {
        return json_incref(value);
    }
    json_t *copy = json_is_array(value) ? json_array() : json_object();
    int failed = 0;
    for (size_t i = 0; !failed && i < json_array_size(value); i++) {
        failed = json_array_append_new(copy, codec_copy(json_array_get(value, i)));
    }
    for (void *at = json_object_iter(value); !failed && at; at = json_object_iter_next(value, at)) {
        Text name = name_at(at);
        failed = json_object_setn_new_nocheck(copy, name.data, name.len,
                                              codec_copy(json_object_iter_value(at)));
    }
    if (failed) {
        json_decref(copy);
        return NULL;
    }
    return copy;
}
