/* The input is a key, a pattern, a JSON pointer or an array of segments. Whatever parses must be
 * formatted as something that parses to the same path. */
#include "server/store/codec.h"
#include "server/store/compare.h"
#include "server/store/path.h"
#include "tests/fuzz/fuzz.h"

static void require_same(Path first, Error *error, PathBuf *second)
{
    fuzz_require(!error, "a formatted path parses");
    fuzz_require(first.len == second->len, "a path keeps its length");
    for (size_t i = 0; i < first.len; i++) {
        fuzz_require(compare_equal(first.at[i], second->at[i]), "a path keeps its segments");
    }
    path_clear(second);
}

static void check_round_trips(Path path)
{
    PathBuf again;
    again.len = 0;
    /* Under an array, indexes are formatted in brackets. */
    Value roots[] = {VALUE_MISSING, VALUE_MISSING};
    error_release(codec_parse(TEXT("{\"a\":[[1],{\"b\":[]}]}"), DEPTH_CEILING, &roots[1]));
    for (size_t i = 0; i < COUNT_OF(roots); i++) {
        Value key = path_to_string(path, roots[i]);
        require_same(path, path_parse(&again, key, DEPTH_CEILING, true), &again);
        value_release(key);
        value_release(roots[i]);
    }
    if (path_literal_len(path) == path.len) {
        Buf pointer = {0};
        path_format_pointer(&pointer, path);
        require_same(path, path_parse_pointer(&again, buf_text(&pointer), DEPTH_CEILING), &again);
        buf_free(&pointer);
    }
}

/* Consumes the error, and clears the path. */
static void check_parsed(Error *error, PathBuf *path)
{
    if (!error) {
        fuzz_require(path->len <= FUZZ_LIMITS.max_depth, "a path is within max-depth");
        check_round_trips(path_of(path));
    }
    error_release(error);
    path_clear(path);
}

void fuzz_one(Text input)
{
    size_t depth = FUZZ_LIMITS.max_depth;
    input.len = text_valid_len(input);
    PathBuf path;
    path.len = 0;
    Value key = value_string(input);
    check_parsed(path_parse(&path, key, depth, false), &path);
    check_parsed(path_parse(&path, key, depth, true), &path);
    check_parsed(path_parse_pointer(&path, input, depth), &path);
    value_release(key);

    error_release(codec_parse(input, depth, &key));
    check_parsed(path_parse(&path, key, depth, false), &path);
    value_release(key);
}
