/* The input is an expression. As a watched computed, it must agree with a fresh evaluation after
 * each of a series of writes, which finds dependencies that were not recorded. */
#include "server/store/compare.h"
#include "server/store/object.h"
#include "tests/fuzz/fuzz.h"
#include "tests/unit/talk.h"

static const char *const setup[] = {
    "{\"op\":\"set\",\"key\":\"\",\"value\":{\"n\":3,\"r\":0.5,\"s\":\"a,é 𝄞 longer than inline\","
    "\"a\":[3,1,2,null],\"m\":[[1],[\"k\",[2]],{\"x\":1}],"
    "\"o\":{\"p\":{\"x\":1,\"t\":\"b\"},\"q\":{\"x\":2.5},\"z\":{\"x\":-4,\"t\":\"a\"}}}}",
    "{\"op\":\"compute\",\"key\":\"c\",\"expr\":\"[n * 2, {x: r}]\"}",
    "{\"op\":\"compute\",\"key\":\"o.q.t\",\"expr\":\"n.toFixed(1)\"}",
};

static const char *const writes[] = {
    "{\"op\":\"incr\",\"key\":\"n\"}",
    "{\"op\":\"set\",\"key\":\"o.p.x\",\"value\":9}",
    "{\"op\":\"unshift\",\"key\":\"a\",\"value\":7}",
    "{\"op\":\"set\",\"key\":\"o.y\",\"value\":{\"x\":9}}",
    "{\"op\":\"set\",\"key\":\"m[1][1]\",\"value\":\"v\"}",
    "{\"op\":\"del\",\"key\":\"o.p\"}",
    "{\"op\":\"set\",\"key\":\"u\",\"value\":[1]}",
    "{\"op\":\"set\",\"key\":\"n\",\"value\":\"4\"}",
    "{\"op\":\"set\",\"key\":\"m\",\"value\":{\"0\":1,\"length\":5}}",
    "{\"op\":\"set\",\"key\":\"o.z\",\"value\":null}",
    "{\"op\":\"set\",\"key\":\"a\",\"value\":\"text\"}",
};

static Value code_of(Value reply)
{
    Value error = object_field(reply, "error");
    return value_exists(error) ? object_field(error, "code") : VALUE_MISSING;
}

/* Cached inputs cost fewer steps, and only the computed can be part of a cycle. */
static bool is_comparable(Value reply)
{
    return !value_same(code_of(reply), value_string(TEXT("limit"))) &&
           !value_same(code_of(reply), value_string(TEXT("cycle")));
}

static void check_against_fresh(Talk *talk, Text source)
{
    Value kept = talk_ask(talk, "{\"op\":\"get\",\"key\":\"out\"}");
    Value fresh = talk_ask_expr(talk, "eval", NULL, source);
    fuzz_require(value_exists(kept) && value_exists(fresh), "replies are JSON");
    if (is_comparable(kept) && is_comparable(fresh)) {
        fuzz_require(compare_equal(code_of(kept), code_of(fresh)) &&
                         compare_equal(object_field(kept, "value"), object_field(fresh, "value")),
                     "a computed equals a fresh evaluation");
    }
    value_release(kept);
    value_release(fresh);
}

static void send_valid(Talk *talk, const char *line)
{
    Value reply = talk_ask(talk, line);
    fuzz_require(!value_exists(code_of(reply)), line);
    value_release(reply);
}

static void follow_writes(Text source)
{
    Talk talk;
    talk_open(&talk, &FUZZ_LIMITS);
    for (size_t i = 0; i < COUNT_OF(setup); i++) {
        send_valid(&talk, setup[i]);
    }
    value_release(talk_ask_expr(&talk, "compute", "out", source));
    value_release(talk_ask(&talk, "{\"op\":\"watch\",\"key\":\"out\"}"));
    check_against_fresh(&talk, source);
    for (size_t i = 0; i < COUNT_OF(writes); i++) {
        send_valid(&talk, writes[i]);
        check_against_fresh(&talk, source);
    }
    talk_close(&talk);
}

static bool compiles(Text text, CompileMode mode)
{
    Value source = value_string(text);
    Program *program;
    error_release(compile_program(source, mode, &FUZZ_LIMITS, &program));
    bool compiled = program != NULL;
    program_release(program);
    value_release(source);
    return compiled;
}

void fuzz_one(Text input)
{
    input.len = text_valid_len(input);
    compiles(input, COMPILE_EFFECT);
    compiles(input, COMPILE_SORT_BY);
    if (compiles(input, COMPILE_PLAIN)) {
        follow_writes(input);
    }
}
