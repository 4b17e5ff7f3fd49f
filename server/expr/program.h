/* A compiled expression: immutable, reference-counted bytecode for a stack machine.
 *
 * Arrow functions exist only as arguments of built-ins, so each is compiled in line as a loop and
 * the machine needs neither closures nor call frames:
 *
 *         collection, JUMP begin
 *   next: NEXT end, body, STEP next
 *  begin: initial value (reduce only), BEGIN next
 *    end: END
 */
#ifndef EXPR_PROGRAM_H
#define EXPR_PROGRAM_H

#include "server/store/path.h"

/* name, change of the stack's height (before any that depends on `small`), symbol in messages */
#define OPCODES(X)                                                                           \
    X(CONSTANT, 1, "") /* constants[operand] */                                              \
    X(KEY, 1, "")      /* the key constants[operand], read at site `small` */                \
    X(LOCAL, 1, "")    /* the stack slot `operand` */                                        \
    X(BINDING, 1, "")  /* $value, $old or $key */                                            \
    X(MEMBER, 0, "")   /* .constants[operand] */                                             \
    X(INDEX, -1, "[]")                                                                       \
    X(IN, -1, "in")                                                                          \
    X(ADD, -1, "+")                                                                          \
    X(SUBTRACT, -1, "-")                                                                     \
    X(MULTIPLY, -1, "*")                                                                     \
    X(DIVIDE, -1, "/")                                                                       \
    X(REMAINDER, -1, "%")                                                                    \
    X(POWER, -1, "**")                                                                       \
    X(LESS, -1, "<")                                                                         \
    X(LESS_EQUAL, -1, "<=")                                                                  \
    X(GREATER, -1, ">")                                                                      \
    X(GREATER_EQUAL, -1, ">=")                                                               \
    X(EQUAL, -1, "==")                                                                       \
    X(NOT_EQUAL, -1, "!=")                                                                   \
    X(NEGATE, 0, "-")                                                                        \
    X(PLUS, 0, "+")                                                                          \
    X(NOT, 0, "!")                                                                           \
    X(TYPEOF, 0, "typeof")                                                                   \
    X(JUMP, 0, "")                                                                           \
    X(JUMP_UNLESS, -1, "")                                                                   \
    X(JUMP_IF_NIL, 0, "")                                                                    \
    X(AND, -1, "") /* these three jump and keep the value, or drop it */                     \
    X(OR, -1, "")                                                                            \
    X(COALESCE, -1, "")                                                                      \
    X(ARRAY, 1, "") /* of the top `small` values */                                          \
    X(APPEND, -1, "")                                                                        \
    X(SPREAD, -1, "...")                                                                     \
    X(OBJECT, 1, "")                                                                         \
    X(INSERT, -2, "an object literal")                                                       \
    X(CALL, 1, "")   /* constants[operand], with `small` arguments */                        \
    X(APPLY, 0, "")  /* the same, with the arguments in an array */                          \
    X(BEGIN, -1, "") /* a loop of kind `loop`; `small` is its site, if it may be followed */ \
    X(NEXT, 0, "")   /* pushes `small` parameters */                                         \
    X(STEP, -1, "")  /* drops them and the body's result */                                  \
    X(END, 1, "")                                                                            \
    X(RETURN, -1, "")

#define OPCODE_ENUM(name, effect, symbol) OP_##name,
typedef enum {
    OPCODES(OPCODE_ENUM)
} Opcode;
#undef OPCODE_ENUM

typedef enum {
    LOOP_MAP,
    LOOP_FLAT_MAP,
    LOOP_FILTER,
    LOOP_FIND,
    LOOP_FIND_INDEX,
    LOOP_FIND_LAST,
    LOOP_FIND_LAST_INDEX,
    LOOP_SOME,
    LOOP_EVERY,
    LOOP_REDUCE,
    LOOP_REDUCE_RIGHT,
    LOOP_SORT,
    LOOP_SUM, /* the aggregates come last */
    LOOP_AVG,
    LOOP_MIN,
    LOOP_MAX,
    LOOP_COUNT,
    LOOP_TOP,
    LOOP_KINDS
} LoopKind;

typedef enum {
    BINDING_VALUE,
    BINDING_OLD,
    BINDING_KEY,
    BINDING_COUNT
} Binding;

/* A site numbers a place in the code where whoever runs it may cache something. */
enum {
    NO_SITE = UINT16_MAX
};

typedef struct {
    uint8_t opcode;
    uint8_t loop : 7;
    uint8_t has_extra : 1; /* BEGIN also takes reduce's initial value or top's count */
    uint16_t small;
    uint32_t operand; /* a constant, slot or jump target */
} Instruction;

typedef struct {
    uint32_t start;
    uint32_t end;
} Span;

/* Where an instruction came from, for messages. */
typedef struct {
    uint32_t at;
    Span operands[2];
} Origin;

typedef struct {
    uint32_t refs;
    uint32_t max_stack;
    uint32_t site_count;
    uint32_t constant_count;
    bool sees_order; /* the order of an object's members can change a scalar result */
    Value *constants;
    Origin *origins;
    Value source;
    Instruction code[];
} Program;

Program *program_retain(Program *program);

/* Accepts NULL. */
void program_release(Program *program);

const char *program_symbol(Opcode opcode);
const char *program_loop_name(LoopKind kind);

#endif
