"""The C source of a step: CasADi's code for the kernels, wrappers that know their sparsity, and `step.c`."""

from pathlib import Path

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from rewet_opt.numerics.links import Chain
from rewet_opt.numerics.rosenbrock import method

LANES = 4  # directions of a tangent that are handled together
_BATCH = 4  # links that are handled together
_SHARED_INPUT = 2  # the coefficients are the same on every link

# glibc has vector forms of exp and log, but declares them only under -ffast-math, which would lose NaN.
_PRELUDE = """
#include <math.h>
#include <stddef.h>
#define CASADI_SYMBOL_EXPORT static
#if defined(__GLIBC__) && defined(__AVX2__) && !defined(__clang__)
__attribute__((simd("notinbranch"), const)) double exp(double), log(double);
#endif
#define fmax(x, y) ((x) > (y) ? (x) : (y))
#define fmin(x, y) ((x) < (y) ? (x) : (y))
"""
# Clang's `flatten` goes only one call deep, and a kernel that is not inlined is not vectorised.
_ALWAYS_INLINE = """
#ifdef __clang__
#pragma clang attribute push(__attribute__((always_inline)), apply_to = function)
#endif
{}
#ifdef __clang__
#pragma clang attribute pop
#endif
"""


def _table(kind: str, name: str, values: ArrayLike) -> str:
    array = np.asarray(values, dtype=float if kind == "double" else int)
    shape = "".join(f"[{size}]" for size in array.shape)
    return f"static const {kind} {name}{shape} = {str(array.tolist()).translate(str.maketrans('[]', '{}'))};"


def _function(name: str, arguments: list[str], lines: list[str]) -> str:
    return "\n".join([f"__attribute__((flatten)) static void {name}({', '.join(arguments)}) {{", *lines, "}"])


def _batch(kernel: ca.Function, lanes: int) -> str:
    """The kernel on `lanes` links, whose inputs and outputs have a column each."""
    arguments, before, after, inputs = [], [], [], []
    for k in range(kernel.n_in()):
        if k == _SHARED_INPUT:
            arguments.append(f"const double *restrict in{k}")
            values = [f"in{k}[{i}]" for i in range(kernel.nnz_in(k))]
        else:
            arguments.append(f"double in{k}[restrict][BATCH]")
            values = [f"in{k}[{i}][v]" for i in range(kernel.nnz_in(k))]
        inputs.append(f"(const double[]){{{', '.join(values)}}}")
    for k in range(kernel.n_out()):
        arguments.append(f"double out{k}[restrict][BATCH]")
        before.append(f"double result{k}[{kernel.nnz_out(k)}];")
        after += [f"out{k}[{i}][v] = result{k}[{i}];" for i in range(kernel.nnz_out(k))]
    results = ", ".join(f"result{k}" for k in range(kernel.n_out()))
    call = f"{kernel.name()}((const double *[]){{{', '.join(inputs)}}}, (double *[]){{{results}}}, 0, 0, 0);"
    return _function(
        f"{kernel.name()}_batch",
        arguments,
        [f"for (int v = 0; v < {lanes}; v++) {{", *before, call, *after, "}"],
    )


def _scatter(kernel: ca.Function) -> str:
    """Adds a link's Jacobian to the block rows of the whole."""
    rows, columns = (np.array(indices) for indices in kernel.sparsity_out(1).get_triplet())
    block = kernel.numel_in(0) // 2
    side = 1 + columns // block - rows // block
    places = ((3 * (rows // block) + side) * block + rows % block) * block + columns % block
    lines = [f"jacobian[{place}] += slopes[{k} * BATCH];" for k, place in enumerate(places)]
    return _function(
        f"{kernel.name()}_scatter", ["const double *restrict slopes", "double *restrict jacobian"], lines
    )


def _product(kernel: ca.Function) -> str:
    """Adds the product of a link's stage slopes with `LANES` directions, whose rows are m apart."""
    rows, columns = kernel.sparsity_out(0).get_triplet()
    factors = [
        f"LANES_AT({name} + {i} * m)" for name in ("state", "point") for i in range(kernel.numel_in(0))
    ]
    factors += [f"LANES_AT(seeds + {i} * m)" for i in range(kernel.numel_in(_SHARED_INPUT))]
    # Column by column, so that the sums of the rows advance side by side.
    lines = [f"Lanes row{row} = LANES_AT(sum + {row} * m);" for row in sorted(set(rows))]
    lines += [f"row{row} += slopes[{k} * BATCH] * {factors[columns[k]]};" for k, row in enumerate(rows)]
    lines += [f"LANES_AT(sum + {row} * m) = row{row};" for row in sorted(set(rows))]
    arguments = [f"double *restrict {name}" for name in ("slopes", "state", "point", "seeds", "sum")]
    return _function(f"{kernel.name()}_apply", [*arguments, "size_t m"], lines)


def c_source(chain: Chain) -> str:
    block = chain.block
    sizes = {
        "BLOCK": block,
        "LINK": chain.link_size,
        "COEFFICIENTS": chain.form.symbols.numel(),
        "LANES": LANES,
        "BATCH": _BATCH,
        "STAGES": method.STAGES,
        "GAMMA": method.GAMMA,
    }
    parts = [f"#define {name} {value}" for name, value in sizes.items()]
    parts.append(
        "typedef double Lanes __attribute__((vector_size(LANES * sizeof(double)), aligned(8), may_alias));"
    )
    parts.append("#define LANES_AT(address) (*(Lanes *)(address))")
    generator, coupled = (
        ca.CodeGenerator("kernels", {"with_export": True}),
        np.zeros((block, block), dtype=bool),
    )
    for on_wet_face in (True, False):
        kernels = method.kernels(chain, on_wet_face)
        for kernel in kernels:
            generator.add(kernel)
            parts.append(_batch(kernel, 1 if on_wet_face else _BATCH))
        parts += [_scatter(kernels.linearised), _product(kernels.stage_slopes)]
        used = ca.DM.ones(kernels.linearised.sparsity_out(1)).full() != 0
        coupled |= used[:block, block:] | used[block:, :block]
    parts += [
        _table("double", "A", method.A),
        _table("double", "C", method.C),
        _table("int", "COUPLED", coupled),
    ]
    driver = Path(__file__).with_name("step.c").read_text(encoding="utf-8")
    return "\n".join([_PRELUDE, _ALWAYS_INLINE.format(generator.dump()), *parts, driver])
