#include "server/expr/formula.h"

static Formula step_of(const Program *program, const Instruction *instruction)
{
    double unused;
    switch ((Opcode)instruction->opcode) {
    case OP_KEY:
        return FORMULA_KEY;
    case OP_CONSTANT:
        return formula_takes(program->constants[instruction->operand], &unused) ? FORMULA_NUMBER
                                                                                : 0;
    case OP_ADD:
        return FORMULA_ADD;
    case OP_SUBTRACT:
        return FORMULA_SUBTRACT;
    case OP_MULTIPLY:
        return FORMULA_MULTIPLY;
    case OP_DIVIDE:
        return FORMULA_DIVIDE;
    default:
        return 0;
    }
}

Formula formula_of(const Program *program)
{
    Formula formula = 0;
    for (size_t i = 0; program->code[i].opcode != OP_RETURN; i++) {
        Formula step = i < FORMULA_STEPS_MAX ? step_of(program, &program->code[i]) : 0;
        if (step == 0) {
            return 0;
        }
        formula |= step << i * FORMULA_STEP_BITS;
    }
    return formula;
}
