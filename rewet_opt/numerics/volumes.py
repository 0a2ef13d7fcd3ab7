"""Assembles the links into the whole finite-volume system, and reads amounts and mass balances from states.

A "kernel" is a CasADi function of one link. "Seeds" are directions of change in the coefficients, one to a
column, and a "tangent" is the derivative of the state along them.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from rewet_opt.models.balances import Amounts, Balances
from rewet_opt.numerics.links import INSTANT, SystemStructure, link_functions
from rewet_opt.numerics.mesh import Mesh
from rewet_opt.numerics.stretching import StretchingLink, edge_depth
from rewet_opt.schema import Floats, Indices

COMPLEX_STEP = 1e-30  # the imaginary part of f(x + ih)/h is f'(x), to machine precision


def complex_stepped(balances: Balances, seeds: Floats) -> Balances:
    """The balances with a complex step along each column of `seeds`, so that each coefficient is a vector."""
    return balances.with_values(balances.values[:, None] + 1j * COMPLEX_STEP * seeds)


def _pairs(values: Any, cells: int) -> Any:
    """A column for each link, with the values of the blocks on both its sides."""
    blocks = ca.reshape(values, -1, cells + 1)
    return ca.vertcat(blocks[:, :-1], blocks[:, 1:])


def _over_links(
    face: ca.Function, link: ca.Function, state: Any, links: Any, coefficients: Any, *more: Any
) -> list[Any]:
    """Apply one kernel at the wet face and another on the other links. `links` has a column for each.

    Rates come back summed for each block. Any other output comes back as its nonzeros, link by link.
    """
    cells, block = links.shape[1], link.numel_in(0) // 2
    inputs = [_pairs(state, cells), links, *(_pairs(values, cells) for values in more)]
    first, rest = [array[:, 0] for array in inputs], [array[:, 1:] for array in inputs]
    at_face = face.call([*first[:2], coefficients, *first[2:]])
    elsewhere = link.map(cells - 1).call([*rest[:2], coefficients, *rest[2:]])
    outputs = []
    for one, others in zip(at_face, elsewhere, strict=True):
        added, nothing = ca.horzcat(one, others), ca.DM.zeros(block)
        if one.is_column():
            added = ca.horzcat(added[:block, :], nothing) + ca.horzcat(nothing, added[block:, :])
        outputs.append(ca.sparsity_cast(added, ca.Sparsity.dense(added.nnz())))
    return outputs


def _with_speed(structure: SystemStructure, state: ca.SX, links: ca.SX, front_edge: int) -> ca.SX:
    """The state of a stretching mesh, with the speed that the link on the front gives it."""
    blocks = ca.reshape(ca.SX(state), structure.block, -1)
    blocks[-1, :] = 0
    pair = ca.vec(blocks[:, front_edge : front_edge + 2])
    rates = link_functions(structure)[1](pair, links[:, front_edge], structure.form.symbols)
    blocks[-1, :] = INSTANT * rates[structure.block - 1]
    return ca.vec(blocks)


def system(
    structure: SystemStructure, cells: int, front_edge: int | None = None, algebraic: bool = False
) -> dict[str, ca.SX]:
    """The system for `casadi.integrator`. Its `p` holds the coefficients, and then the mesh's links.

    With `algebraic`, `z` holds the model's algebraic value for each cell. A stretching mesh needs its
    `front_edge`. Its speed is substituted wherever it is needed, so the speed's own states stay constant.
    """
    form, algebraic = structure.form, algebraic and structure.form.algebraic is not None
    state, links = (
        ca.SX.sym("state", structure.block * (cells + 1)),
        ca.SX.sym("links", structure.link_size, cells),
    )
    solved = ca.SX.sym(str(form.algebraic), cells)
    whole = state if front_edge is None else _with_speed(structure, state, links, front_edge)
    more = [ca.vertcat(0, solved)] if algebraic else []
    (rates,) = _over_links(*link_functions(structure, algebraic), whole, links, form.symbols, *more)
    amounts = ca.horzsplit(ca.reshape(state[structure.block :], structure.block, cells).T)
    if structure.stretches:
        rates[structure.block - 1 :: structure.block] = 0
        link, stretch = StretchingLink(*ca.horzsplit(links.T)), amounts[-2]
        widths = edge_depth(link.right_behind, link.right_ahead, stretch) - edge_depth(
            link.behind, link.ahead, stretch
        )
        amounts = [
            start + gain / widths for start, gain in zip(form.initial_amounts(), amounts, strict=False)
        ]
    equations = {"x": state, "p": ca.vertcat(form.symbols, ca.vec(links)), "ode": rates}
    if algebraic:
        equations |= {"z": solved, "alg": solved - getattr(form.local_state(amounts), str(form.algebraic))}
    return equations


def blocks_of(states: Any, mesh: Mesh) -> Any:
    """Reshape states so that the first axis is the entry within a block, and the last is the block."""
    blocks = states.reshape(*states.shape[:-1], mesh.cells + 1, -1)
    return blocks.transpose(-1, *range(states.ndim))


def cell_amounts(balances: Balances, mesh: Mesh, states: Floats) -> Amounts:
    """Each amount in each cell, for rows of states."""
    return mesh.amounts(balances, blocks_of(states, mesh)[..., 1:])


def amounts_at(balances: Balances, mesh: Mesh, states: Floats, depths: Floats) -> Floats:
    """Each amount for rows of states, interpolated to `depths` in specimen lengths."""
    blocks, inside = blocks_of(states, mesh), np.array(cell_amounts(balances, mesh, states))
    face = balances.face_amounts(blocks[: len(inside), :, 0], list(inside[..., 0]))
    values = np.concatenate([inside[..., :1], inside], axis=2)
    for value, on_face in zip(values, face, strict=True):
        value[:, 0] = on_face
    # Offsetting each row past the one before lets a single interpolation serve them all.
    shifts = 2.0 * np.arange(len(states))[:, None]
    points = mesh.depths(np.arange(mesh.cells + 1), blocks) + shifts
    wanted = np.minimum(depths + shifts, points[:, -1:])
    return np.array([np.interp(wanted, points.ravel(), value.ravel()) for value in values])


def cell_widths(mesh: Mesh, states: Floats) -> Floats:
    """In specimen lengths, for rows of states. A fixed mesh gives one row for all."""
    return mesh.widths_at(blocks_of(states, mesh)[..., 1:])


def initial_state(balances: Balances, mesh: Mesh) -> Floats:
    return mesh.initial_blocks(balances).ravel()


def initial_tangent(balances: Balances, mesh: Mesh, seeds: Floats) -> Floats:
    """The derivative of the initial state along each column of `seeds`, a change in the coefficients."""
    if not seeds.size:
        return np.empty(((mesh.cells + 1) * (len(balances.states) + mesh.own_states), 0))
    stepped = balances.with_values((balances.values[:, None] + 1j * COMPLEX_STEP * seeds)[..., None])
    return mesh.initial_blocks(stepped).imag.reshape(seeds.shape[1], -1).T / COMPLEX_STEP


@lru_cache(maxsize=128)
def chain_function(face: ca.Function, link: ca.Function, cells: int) -> ca.Function:
    """`_over_links` as a function of (state, links, coefficients, more states)."""
    size = link.numel_in(0) // 2 * (cells + 1)
    state, *more = (ca.MX.sym("state", size) for _ in range(link.n_in() - 2))
    links, coefficients = ca.MX.sym("links", link.numel_in(1), cells), ca.MX.sym("c", link.numel_in(2))
    inputs = [state, links, coefficients, *more]
    return ca.Function("chain", inputs, _over_links(face, link, *inputs))


@lru_cache(maxsize=128)
def chain_pattern(
    face: ca.Function, link: ca.Function, output: int, cells: int, pairs: int = 1
) -> tuple[Indices, Indices]:
    """The Jacobian's row and column for each nonzero from `chain_function`. Duplicates are summed.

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


def mass_balance_error(balances: Balances, mesh: Mesh, states: Floats) -> float:
    """The largest residual of the model's mass balances over rows of states, relative to the uptake."""
    blocks = blocks_of(states, mesh)
    entered, gained = blocks[..., 0], balances.c.length * mesh.gains(balances, blocks[..., 1:])
    gaps = np.abs(balances.imbalances(entered, gained))
    return float((gaps / np.maximum(np.abs(entered[0]), np.finfo(float).tiny)).max())
