"""The C source of a step: CasADi's code for the kernels, their sparsity, and `step.c`."""

from pathlib import Path

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from rewet_opt.model.coefficients import Coefficients
from rewet_opt.numerics.mesh import Link
from rewet_opt.numerics.rosenbrock import method
from rewet_opt.numerics.volumes import BLOCK

LANES = 4  # directions handled together, so that the compiler can use vector instructions


def _table(kind: str, name: str, values: ArrayLike) -> str:
    array = np.asarray(values, dtype=float if kind == "double" else int)
    shape = "".join(f"[{size}]" for size in array.shape)
    return f"static const {kind} {name}{shape} = {str(array.tolist()).translate(str.maketrans('[]', '{}'))};"


def _pattern(kernel: ca.Function) -> str:
    """Where each nonzero of a link's Jacobian goes in the block rows of the whole."""
    rows, columns = (np.array(indices) for indices in kernel.sparsity_out(1).get_triplet())
    side = 1 + columns // BLOCK - rows // BLOCK
    places = ((3 * (rows // BLOCK) + side) * BLOCK + rows % BLOCK) * BLOCK + columns % BLOCK
    name = kernel.name()
    return f"{_table('int', f'{name}_places', places)}\nstatic const Pattern {name}_pattern = {{{len(places)}, {name}_places}};"


def _product(kernel: ca.Function) -> str:
    """An unrolled product of the stage slopes with `LANES` directions."""
    rows, columns = kernel.sparsity_out(0).get_triplet()
    factors = [f"{name}[{i} * m + v]" for name in ("state", "point") for i in range(2 * BLOCK)]
    factors += [f"seeds[{i} * m + v]" for i in range(len(Coefficients._fields))]
    lines = []
    for row in sorted(set(rows)):
        terms = [f"slopes[{k}] * {factors[columns[k]]}" for k in range(len(rows)) if rows[k] == row]
        lines.append(f"  for (int v = 0; v < LANES; v++) sum[{row} * m + v] += {' + '.join(terms)};")
    arguments = ", ".join(f"const double *restrict {name}" for name in ("slopes", "state", "point", "seeds"))
    return "\n".join(
        [f"static void {kernel.name()}_apply({arguments}, double *restrict sum, size_t m) {{", *lines, "}"]
    )


def c_source() -> str:
    generator = ca.CodeGenerator("kernels", {"with_export": True})
    parts = ["#include <stddef.h>", "typedef struct { int count; const int *place; } Pattern;"]
    sizes = {
        "BLOCK": BLOCK,
        "LINK": len(Link._fields),
        "COEFFICIENTS": len(Coefficients._fields),
        "LANES": LANES,
        "STAGES": method.STAGES,
        "GAMMA": method.GAMMA,
    }
    parts += [f"#define {name} {value}" for name, value in sizes.items()]
    parts += [_table("double", name, getattr(method, name)) for name in ("A", "C")]
    coupled = np.zeros((BLOCK, BLOCK), dtype=bool)
    for on_wet_face in (True, False):
        kernels = method.kernels(on_wet_face)
        for kernel in kernels:
            generator.add(kernel)
        parts += [_pattern(kernels.linearised), _product(kernels.stage_slopes)]
        used = ca.DM.ones(kernels.linearised.sparsity_out(1)).full() != 0
        coupled |= used[:BLOCK, BLOCK:] | used[BLOCK:, :BLOCK]
    parts.append(_table("int", "COUPLED", coupled))
    driver = Path(__file__).with_name("step.c").read_text(encoding="utf-8")
    return "\n".join([generator.dump(), *parts, driver])
