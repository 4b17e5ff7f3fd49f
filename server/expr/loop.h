/* The built-ins that take an arrow function, as state machines that the VM drives:
 * loop_begin, then loop_next and loop_step for each call of the function, then loop_result.
 * The rules of runtime.h apply. */
#ifndef EXPR_LOOP_H
#define EXPR_LOOP_H

#include "server/expr/runtime.h"

/* A bottom-up merge sort that can stop for each comparison. */
typedef struct {
    uint32_t *order;
    uint32_t *merged;
    size_t width;
    size_t start;
    size_t left;
    size_t right;
} Merge;

struct Loop {
    LoopKind kind;
    bool done;
    Value source;
    Value result;
    Value item;
    size_t visited;
    Tally *tally;
    bool followed;          /* the tally is the run's, not the loop's own */
    int64_t steps_at_begin; /* that the run had left */
    int64_t steps_at_score;
    Merge merge;
};

/* Checks the operands. `extra` is missing if there is none. */
Value loop_check(Vm *vm, LoopKind kind, Value source, Value extra);

/* The operands must have passed loop_check. After a halt there is nothing to free. */
Value loop_begin(Vm *vm, Loop *loop, LoopKind kind, Value source, Value extra);

/* Writes `count` owned parameters and returns true, or returns false when the loop is over. */
Value loop_next(Vm *vm, Loop *loop, Value *parameters, size_t count);

/* Takes the function's result, which is borrowed. */
Value loop_step(Vm *vm, Loop *loop, Value result);

Value loop_result(Vm *vm, Loop *loop);
void loop_free(Loop *loop);

/* The members of `source` with these names, as an array. */
Value loop_members_named(Vm *vm, Value source, Value names, Reach reach);

/* top's count, from a number that passed loop_check. */
size_t loop_top_count(Value extra);

#endif
