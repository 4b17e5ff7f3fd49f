/* Runs programs. A run pauses when it meets a stale computed, so long chains need no recursion.
 * Paused runs share one Vm and must end in the reverse of the order in which they started. */
#ifndef EXPR_VM_H
#define EXPR_VM_H

#include "server/expr/reader.h"

typedef struct Loop Loop;
typedef struct Tally Tally;

typedef struct {
    const Program *program;
    const Instruction *next;
    const Value *bindings;
    Tally *tally; /* set in a run of a single aggregate */
    size_t stack_base;
    size_t loop_base;
    int64_t steps; /* left */
    size_t memory; /* held when it paused */
} Run;

/* Zero it, then set `reader` and `limits`. */
typedef struct {
    Reader *reader;
    const Limits *limits;
    Run *run;
    size_t memory_base;
    VEC(Value) stack;
    VEC(Loop) loops;
} Vm;

/* The program and `bindings` (BINDING_COUNT plain values, or NULL) must outlive the run. */
static inline void vm_start(Vm *vm, Run *run, const Program *program, const Value *bindings)
{
    *run = (Run){
        .program = program,
        .next = program->code,
        .bindings = bindings,
        .stack_base = vm->stack.len,
        .loop_base = vm->loops.len,
        .steps = (int64_t)vm->limits->max_eval_steps,
    };
    VEC_RESERVE(vm->stack, program->max_stack);
}

/* Narrows a run that has just started to the aggregate that `begin` opens. It scores only the
 * members that `tally` asks for. The other arguments are those of Reader.aggregate. */
void vm_start_aggregate(Vm *vm, Run *run, const Instruction *begin, size_t height, Value ref,
                        Tally *tally);

/* Returns VALUE_WAIT if the run paused. Anything else ends it: a plain value, or an error. */
Value vm_resume(Vm *vm, Run *run);

/* Ends a paused run. */
void vm_abort(Vm *vm, Run *run);

void vm_free(Vm *vm);

#endif
