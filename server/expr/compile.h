/* Turns an expression's text into a Program. */
#ifndef EXPR_COMPILE_H
#define EXPR_COMPILE_H

#include "server/expr/program.h"

typedef enum {
    COMPILE_PLAIN,
    COMPILE_EFFECT, /* $value, $old and $key are bindings, not keys */
    /* The text is an arrow function over the array bound to $value. With one parameter the
     * program maps the array; with two it sorts it, and ends in a LOOP_SORT. */
    COMPILE_SORT_BY,
} CompileMode;

/* `source` is a string. The caller owns *out, which is NULL after a failure. */
Error *compile_program(Value source, CompileMode mode, const Limits *limits, Program **out);

/* For a COMPILE_SORT_BY program: whether it sorts by itself. */
bool compile_is_comparator(const Program *program);

#endif
