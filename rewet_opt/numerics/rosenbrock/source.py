"""The C source of the Rosenbrock step for one set of equations.

The source has three parts: the sizes and the method's coefficients, the kernels, and the handwritten loops of
`step.c`. The kernels are translated here from CasADi's expressions into arithmetic on short vectors, with one
link in each lane. CasADi's own C is scalar, and a compiler takes far longer if it has to vectorise that.
"""

from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from rewet_opt.numerics.links import SystemStructure, link_functions
from rewet_opt.numerics.rosenbrock import method

LANES = 4  # the numbers in a vector: links in a kernel, and directions in a tangent
_COEFFICIENTS_INPUT = 2  # this input of a kernel is the same on every link

# The files that the source depends on, besides the equations. They are read on import, so that an upgrade in
# the middle of a job cannot store code from the old files under the key of the new ones.
_FILES = {
    name: Path(__file__).with_name(name).read_text("utf-8") for name in ("source.py", "method.py", "step.c")
}

_VECTOR_TYPE = f"""
#define LANES {LANES}
typedef double Lanes __attribute__((vector_size(LANES * sizeof(double)), aligned(8), may_alias));
#define LANES_AT(address) (*(Lanes *)(address))
#define IN_EVERY_LANE(x) ((Lanes){{{", ".join("x" * LANES)}}})
"""

# The source includes none of the C library's headers, because the build for Windows has none.
_BUILT_IN_FUNCTIONS = """
    memcpy memset isfinite fabs copysign floor ceil fmod remainder sqrt hypot pow expm1 log1p erf
    sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh
"""
_PRELUDE = """
#include <stddef.h>
#define INFINITY __builtin_inf()
#define NAN __builtin_nan("")
#define fmax(x, y) ((x) > (y) ? (x) : (y))
#define fmin(x, y) ((x) < (y) ? (x) : (y))
#define CASADI_SYMBOL_EXPORT static

/* glibc has vector forms of exp and log, but declares them only under -ffast-math, which would lose NaN. */
#if __has_include(<gnu/libc-version.h>) && defined(__AVX2__) && !defined(__clang__)
__attribute__((simd("notinbranch"), const)) double exp(double), log(double);
#else
#define exp __builtin_exp
#define log __builtin_log
#endif
"""

# The operations that C has for vectors. Every other one is applied to each lane in turn.
_VECTOR_OPERATIONS = {
    ca.OP_ADD: "({} + {})",
    ca.OP_SUB: "({} - {})",
    ca.OP_MUL: "({} * {})",
    ca.OP_DIV: "({} / {})",
    ca.OP_NEG: "(-{})",
    ca.OP_TWICE: "(2.0 * {})",
    ca.OP_INV: "(1.0 / {})",
    ca.OP_SQ: "({0} * {0})",
}
_DEEPEST_NESTING = 50  # Clang refuses brackets that are nested more than 256 deep


class _Instruction(NamedTuple):
    operation: int
    operands: list[int]  # the numbers of the earlier instructions whose results it uses
    detail: Any = None  # a constant's value, or the argument and the row of an input or an output


def _instructions(kernel: ca.Function) -> list[_Instruction]:
    """CasADi reuses its work variables. Here a result is known by the instruction that made it."""
    instructions: list[_Instruction] = []
    last_writer: dict[int, int] = {}
    for number in range(kernel.n_instructions()):
        operation = kernel.instruction_id(number)
        reads, writes = kernel.instruction_input(number), kernel.instruction_output(number)
        if operation == ca.OP_OUTPUT:
            instructions.append(_Instruction(operation, [last_writer[reads[0]]], writes))
            continue
        if operation == ca.OP_CONST:
            instructions.append(_Instruction(operation, [], kernel.instruction_constant(number)))
        elif operation == ca.OP_INPUT:
            instructions.append(_Instruction(operation, [], reads))
        else:
            instructions.append(_Instruction(operation, [last_writer[variable] for variable in reads]))
        last_writer[writes[0]] = number
    return instructions


def _function(head: str, arguments: list[str], lines: list[str]) -> str:
    return "\n".join([f"{head}({', '.join(arguments)}) {{", *lines, "}"])


def _leaf(instruction: _Instruction) -> str:
    """A constant or an input, as a vector."""
    if instruction.operation == ca.OP_CONST:
        return f"IN_EVERY_LANE({repr(instruction.detail).replace('inf', 'INFINITY').replace('nan', 'NAN')})"
    argument, row = instruction.detail
    if argument == _COEFFICIENTS_INPUT:
        return f"IN_EVERY_LANE(in{argument}[{row}])"
    return f"LANES_AT(in{argument}[{row}])"


class KernelWriter:
    """Translates CasADi functions into C functions that evaluate `LANES` links at once."""

    def __init__(self) -> None:
        self._generator = ca.CodeGenerator("scalar_code", {"with_export": True, "include_math": False})
        self._functions: list[str] = []
        self._lanewise: set[int] = set()  # the operations for which a helper has been written

    def add(self, kernel: ca.Function) -> None:
        """The C function is `NAME_batch`. Its inputs and outputs have a column for each link."""
        arguments = [
            f"const double *restrict in{k}" if k == _COEFFICIENTS_INPUT else f"double in{k}[restrict][LANES]"
            for k in range(kernel.n_in())
        ]
        arguments += [f"double out{k}[restrict][LANES]" for k in range(kernel.n_out())]
        if any(kernel.instruction_id(k) == ca.OP_CALL for k in range(kernel.n_instructions())):
            lines = self._lane_by_lane(kernel)
        else:
            lines = self._statements(_instructions(kernel))
        head = f"__attribute__((noinline)) static void {kernel.name()}_batch"
        self._functions.append(_function(head, arguments, lines))

    def source(self) -> str:
        built_in = [f"#define {name} __builtin_{name}" for name in _BUILT_IN_FUNCTIONS.split()]
        return "\n".join([_PRELUDE, *built_in, _VECTOR_TYPE, self._generator.dump(), *self._functions])

    def _lane_by_lane(self, kernel: ca.Function) -> list[str]:
        """A kernel that calls another CasADi function, such as an interpolant, keeps CasADi's scalar code."""
        self._generator.add(kernel)
        lines = [
            f"const double *inputs[{kernel.sz_arg()}];",
            f"double *outputs[{kernel.sz_res()}], work[{kernel.sz_w()} + 1];",
            f"casadi_int integer_work[{kernel.sz_iw()} + 1];",
        ]
        after_call = []
        for k in range(kernel.n_in()):
            lane = "" if k == _COEFFICIENTS_INPUT else "[v]"
            values = ", ".join(f"in{k}[{row}]{lane}" for row in range(kernel.nnz_in(k)))
            lines.append(f"inputs[{k}] = (const double[]){{{values}}};")
        for k in range(kernel.n_out()):
            lines.append(f"double result{k}[{kernel.nnz_out(k)}]; outputs[{k}] = result{k};")
            after_call += [f"out{k}[{row}][v] = result{k}[{row}];" for row in range(kernel.nnz_out(k))]
        call = f"{kernel.name()}(inputs, outputs, integer_work, work, 0);"
        return ["for (int v = 0; v < LANES; v++) {", *lines, call, *after_call, "}"]

    def _statements(self, instructions: list[_Instruction]) -> list[str]:
        """A result that is used once is written where it is used, which leaves the compiler less to do."""
        uses = Counter(operand for instruction in instructions for operand in instruction.operands)
        uses.update(operands[0] for operation, operands, _ in instructions if operation == ca.OP_SQ)
        expressions: dict[int, str] = {}
        statements = []
        for number, instruction in enumerate(instructions):
            operation, operands = instruction.operation, [expressions[k] for k in instruction.operands]
            if operation == ca.OP_OUTPUT:
                argument, row = instruction.detail
                statements.append(f"LANES_AT(out{argument}[{row}]) = {operands[0]};")
                continue
            if not operands:
                expression = _leaf(instruction)
            elif operation in _VECTOR_OPERATIONS:
                expression = _VECTOR_OPERATIONS[operation].format(*operands)
            else:
                if operation not in self._lanewise:
                    self._lanewise.add(operation)
                    self._functions.append(_lanewise_helper(self._generator, operation, len(operands)))
                expression = f"lanewise_{operation}({', '.join(operands)})"
            if uses[number] > 1 or operation in self._lanewise or expression.count("(") > _DEEPEST_NESTING:
                statements.append(f"Lanes v{number} = {expression};")
                expression = f"v{number}"
            expressions[number] = expression
        return statements


def _lanewise_helper(generator: ca.CodeGenerator, operation: int, operand_count: int) -> str:
    """A C function that applies the operation to each lane. CasADi writes the operation itself."""
    x = ca.SX.sym("x", operand_count)
    value = ca.SX.unary(operation, x) if operand_count == 1 else ca.SX.binary(operation, x[0], x[1])
    generator.add(scalar := ca.Function(f"scalar_{operation}", [x], [value]))
    names = [f"x{k}" for k in range(operand_count)]
    operands = ", ".join(f"{name}_lanes[v]" for name in names)
    call = f"{scalar.name()}((const double *[]){{operands}}, (double *[]){{result + v}}, 0, 0, 0);"
    lines = [
        "double result[LANES];",
        *(f"double {name}_lanes[LANES]; LANES_AT({name}_lanes) = {name};" for name in names),
        '_Pragma("GCC unroll 1") /* GCC vectorises a call only while it is in a loop */',
        f"for (int v = 0; v < LANES; v++) {{ const double operands[] = {{{operands}}}; {call} }}",
        "return LANES_AT(result);",
    ]
    head = f"__attribute__((flatten, noinline)) static Lanes lanewise_{operation}"
    return _function(head, [f"Lanes {name}" for name in names], lines)


def _jacobian_scatter(kernel: ca.Function) -> str:
    """A C function that adds one link's Jacobian to the block rows of the whole system's."""
    rows, columns = (np.array(indices) for indices in kernel.sparsity_out(1).get_triplet())
    block = kernel.numel_in(0) // 2
    side = 1 + columns // block - rows // block  # below, on or above the diagonal
    places = ((3 * (rows // block) + side) * block + rows % block) * block + columns % block
    lines = [f"jacobian[{place}] += slopes[{k} * BATCH];" for k, place in enumerate(places)]
    arguments = ["const double *restrict slopes", "double *restrict jacobian"]
    return _function(f"static void {kernel.name()}_scatter", arguments, lines)


def _tangent_product(kernel: ca.Function) -> str:
    """A C function that multiplies one link's stage slopes by `LANES` directions, whose rows are m apart."""
    rows, columns = kernel.sparsity_out(0).get_triplet()
    factors = [
        f"LANES_AT({name} + {i} * m)" for name in ("state", "point") for i in range(kernel.numel_in(0))
    ]
    factors += [f"LANES_AT(seeds + {i} * m)" for i in range(kernel.numel_in(_COEFFICIENTS_INPUT))]
    # The terms are added column by column, so that the processor can work on all the rows' sums at once.
    lines = [f"Lanes row{row} = LANES_AT(sum + {row} * m);" for row in sorted(set(rows))]
    lines += [f"row{row} += slopes[{k} * BATCH] * {factors[columns[k]]};" for k, row in enumerate(rows)]
    lines += [f"LANES_AT(sum + {row} * m) = row{row};" for row in sorted(set(rows))]
    arguments = [f"double *restrict {name}" for name in ("slopes", "state", "point", "seeds", "sum")]
    return _function(f"static void {kernel.name()}_apply", [*arguments, "size_t m"], lines)


def _table(kind: str, name: str, values: ArrayLike) -> str:
    array = np.asarray(values, dtype=float if kind == "double" else int)
    shape = "".join(f"[{size}]" for size in array.shape)
    return f"static const {kind} {name}{shape} = {str(array.tolist()).translate(str.maketrans('[]', '{}'))};"


def _constants(structure: SystemStructure) -> str:
    sizes = {
        "BLOCK": structure.block,
        "LINK": structure.link_size,
        "COEFFICIENTS": structure.form.symbols.numel(),
        "BATCH": LANES,
        "STAGES": method.STAGES,
        "GAMMA": method.GAMMA,
    }
    definitions = [f"#define {name} {value}" for name, value in sizes.items()]
    return "\n".join([*definitions, _table("double", "A", method.A), _table("double", "C", method.C)])


def _kernels(structure: SystemStructure) -> str:
    writer, sparse_functions, block = KernelWriter(), [], structure.block
    coupled = np.zeros((block, block), dtype=bool)  # the entries by which a block depends on its neighbours
    for on_wet_face in (True, False):
        kernels = method.kernels(structure, on_wet_face)
        for kernel in kernels:
            writer.add(kernel)
        sparse_functions += [_jacobian_scatter(kernels.linearised), _tangent_product(kernels.stage_slopes)]
        used = ca.DM.ones(kernels.linearised.sparsity_out(1)).full() != 0
        coupled |= used[:block, block:] | used[block:, :block]
    return "\n".join([writer.source(), *sparse_functions, _table("int", "COUPLED", coupled)])


def c_source(structure: SystemStructure) -> str:
    return "\n".join([_constants(structure), _kernels(structure), _FILES["step.c"]])


def source_key(structure: SystemStructure) -> str:
    """Text that changes whenever `c_source` does. It is far quicker to make, as it needs no derivatives."""
    equations = [function.serialize() for function in link_functions(structure)]
    return "\n".join([_constants(structure), *equations, *_FILES.values()])
