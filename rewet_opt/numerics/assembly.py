"""Evaluates a kernel of one link on every link of a chain, for NumPy arrays."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import casadi as ca
import numpy as np

from rewet_opt.numerics.volumes import over_links
from rewet_opt.schema import Floats, Indices


@lru_cache(maxsize=128)
def chain_function(face: ca.Function, link: ca.Function, cells: int) -> ca.Function:
    """`over_links` as a function of (state, links, coefficients, more states)."""
    size = link.numel_in(0) // 2 * (cells + 1)
    state, *more = (ca.MX.sym("state", size) for _ in range(link.n_in() - 2))
    links, coefficients = ca.MX.sym("links", link.numel_in(1), cells), ca.MX.sym("c", link.numel_in(2))
    inputs = [state, links, coefficients, *more]
    return ca.Function("chain", inputs, over_links(face, link, *inputs))


@lru_cache(maxsize=128)
def chain_pattern(
    face: ca.Function, link: ca.Function, output: int, cells: int, pairs: int = 1
) -> tuple[Indices, Indices]:
    """The row and column in the whole Jacobian of each nonzero that `chain_function` gives. Repeats add up.

    A kernel's columns are `pairs` pairs of blocks, each from its own whole state, and then shared inputs.
    """
    block = link.numel_in(0) // 2
    size, all_rows, all_columns = block * (cells + 1), [], []
    for kernel, starts in ((face, np.array([0])), (link, block * np.arange(1, cells))):
        rows, columns = (np.array(indices) for indices in kernel.sparsity_out(output).get_triplet())
        which = np.minimum(columns // (2 * block), pairs)
        all_rows.append(starts[:, None] + rows)
        all_columns.append(starts[:, None] * (which < pairs) + columns + which * (size - 2 * block))
    return np.concatenate(all_rows, axis=None), np.concatenate(all_columns, axis=None)


def bind(function: ca.Function, inputs: Sequence[Floats], outputs: Sequence[Floats]) -> Callable[[], None]:
    """A call that reads and writes the given arrays in place, without CasADi's costly conversions."""
    buffer, evaluate = function.buffer()
    for index, array in enumerate(inputs):
        buffer.set_arg(index, memoryview(array))  # type: ignore[arg-type]
    for index, array in enumerate(outputs):
        buffer.set_res(index, memoryview(array))  # type: ignore[arg-type]
    evaluate.keeps_alive = (buffer, inputs, outputs)
    return evaluate
