#include "proto/frame.h"

#include <jansson.h>
#include <strings.h>

/* jansson can expand its input 75-fold, so it words the errors of modest lines only. */
enum {
    JANSSON_MAX_LINE = 256 * 1024
};

static bool is_space(char c)
{
    return c == ' ' || c == '\t' || c == '\r' || c == '\n';
}

Text frame_trim(Text line)
{
    if (text_starts(line, TEXT("\xEF\xBB\xBF"))) {
        line = text_from(line, 3);
    }
    while (line.len > 0 && is_space(line.data[0])) {
        line = text_from(line, 1);
    }
    while (line.len > 0 && is_space(line.data[line.len - 1])) {
        line.len--;
    }
    return line;
}

static bool contains(Text text, Text part)
{
    return memmem(text.data, text.len, part.data, part.len) != NULL;
}

bool frame_is_http(Text line)
{
    if (line.len == 0 || line.data[0] == '{') {
        return false;
    }
    if (line.len >= 5 && strncasecmp(line.data, "host:", 5) == 0) {
        return true;
    }
    size_t method = 0;
    while (method < line.len && line.data[method] >= 'A' && line.data[method] <= 'Z') {
        method++;
    }
    Text rest = text_from(line, method);
    if (method < 3 || !text_starts(rest, TEXT(" "))) {
        return false;
    }
    return text_starts(rest, TEXT(" /")) || contains(rest, TEXT(" HTTP/"));
}

static bool is_utf16(Text line)
{
    if (text_starts(line, TEXT("\xFF\xFE")) || text_starts(line, TEXT("\xFE\xFF"))) {
        return true;
    }
    return line.data[0] == '\0' || (line.len > 1 && line.data[1] == '\0');
}

/* Whether the line is a piece of a document that was spread over several lines. */
static bool is_fragment(Text line, size_t fault)
{
    char first = line.data[0];
    char last = line.data[line.len - 1];
    if (first == '{') {
        return fault >= line.len;
    }
    return first == '}' || first == ']' || last == ',' || last == '[' ||
           (first == '"' && contains(line, TEXT("\":")));
}

static const char *habit_at(Text rest)
{
    static const struct {
        const char *start;
        const char *advice;
    } habits[] = {
        {"'", "JSON takes double quotes, not single quotes"},
        {"\xE2\x80\x9C", "JSON takes straight double quotes, not curly quotes"},
        {"\xE2\x80\x9D", "JSON takes straight double quotes, not curly quotes"},
        {"\xC2\xA0", "a no-break space is not white space in JSON"},
        {"True", "JSON spells it true"},
        {"False", "JSON spells it false"},
        {"None", "JSON spells it null"},
        {"NaN", "JSON has no NaN"},
        {"Infinity", "JSON has no Infinity"},
    };
    for (size_t i = 0; i < COUNT_OF(habits); i++) {
        if (text_starts(rest, text_of(habits[i].start))) {
            return habits[i].advice;
        }
    }
    return NULL;
}

static void explain_syntax(Buf *out, Text line, size_t column)
{
    buf_printf(out, "invalid JSON at column %zu", column);
    if (line.len > JANSSON_MAX_LINE) {
        return;
    }
    json_error_t error;
    json_t *parsed = json_loadb(line.data, line.len, JSON_ALLOW_NUL, &error);
    if (!parsed) {
        buf_printf(out, ": %s", error.text);
    }
    json_decref(parsed);
}

void frame_explain(Buf *out, Text line, size_t fault)
{
    size_t valid = text_valid_len(line);
    size_t column = text_count((Text){line.data, fault}) + 1;
    const char *habit = habit_at(text_from(line, fault));
    if (line.len > 0 && is_utf16(line)) {
        buf_add(out, TEXT("the line looks like UTF-16; send UTF-8"));
    } else if (valid < line.len) {
        buf_printf(out,
                   "byte 0x%02X at column %zu is not UTF-8; if the text is Latin-1 or "
                   "Windows-1252, convert it to UTF-8",
                   (unsigned char)line.data[valid], text_count((Text){line.data, valid}) + 1);
    } else if (fault > 0 && line.data[fault - 1] == '\r') {
        buf_printf(out, "invalid JSON at column %zu: end each line with LF or CRLF, not CR alone",
                   column);
    } else if (habit) {
        buf_printf(out, "invalid JSON at column %zu: %s", column, habit);
    } else if (line.len > 0 && is_fragment(line, fault)) {
        buf_printf(out,
                   "incomplete JSON at column %zu: a request is one whole object on one line, "
                   "not pretty-printed (jq -c makes it so)",
                   column);
    } else if (fault == 0) {
        buf_add(out, TEXT("a request is a JSON object on one line; try {\"op\":\"help\"}"));
    } else {
        explain_syntax(out, line, column);
    }
}
