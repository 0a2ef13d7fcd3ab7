"""Finite volumes: the balances on a chain of cells, as CasADi functions.

The state is a row of blocks of five: the `Ledger` of the wet face, then the `Amounts` of each cell. A link
joins two neighbouring blocks, and adds to the rates of both. The sealed end has no link, and so no flux.
"""

from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from rewet_opt.models.published import balances
from rewet_opt.models.published.balances import Amounts, Ledger, Point
from rewet_opt.models.published.coefficients import Coefficients, symbolic_coefficients
from rewet_opt.numerics.mesh import Link, Mesh
from rewet_opt.schema import Floats

BLOCK = len(Amounts._fields)


def _steep_front_factor(log_step: Any) -> Any:
    """Raises the diffusivity of a face across which its logarithm falls by `log_step`.

    The value at the middle would hold a steep front back. The mean over the face is sinh(z)/z times as much;
    its z² term is left out, as it only smears gentle fronts.
    """
    z2 = (log_step / 2) ** 2
    return 1 + z2**2 * (1 / 120 + z2 * (1 / 5040))


def _flux_between(left: Point, right: Point, link: Link, c: Coefficients, on_wet_face: bool) -> Any:
    step = Point(*(after - before for before, after in zip(left, right, strict=True)))
    face = Point(*(before + link.right_share * change for before, change in zip(left, step, strict=True)))
    per_distance = link.per_distance / c.length
    slope = Point(*(change * per_distance for change in step))
    diffusivity = balances.moisture_diffusivity(face, c)
    diffusivity *= _steep_front_factor(link.steep_fronts * c.moisture_exponent * step.water)
    return ca.vertcat(*balances.fluxes(left if on_wet_face else face, slope, c, diffusivity))


def _link_rates(pair: Any, porosities: Any, geometry: Any, c: Coefficients, on_wet_face: bool) -> Any:
    link, states = Link(*ca.vertsplit(geometry)), ca.vertsplit(pair)
    left, right = (balances.point(Amounts(*block), c) for block in (states[:BLOCK], states[BLOCK:]))
    if porosities is not None:
        left, right = left._replace(porosity=porosities[0]), right._replace(porosity=porosities[1])
    if on_wet_face:
        left = balances.wet_face(Ledger(*states[:BLOCK]).gel_on_face, c)
    flux = _flux_between(left, right, link, c, on_wet_face)
    if on_wet_face:
        left_rates = ca.vertcat(flux[:-1], balances.sources(left, c).gel)
    else:
        left_rates = flux * (-link.per_left_width / c.length)
    right_rates = flux * (link.per_right_width / c.length) + ca.vertcat(*balances.sources(right, c))
    return ca.vertcat(left_rates, right_rates)


@cache
def link_function(on_wet_face: bool, algebraic_porosity: bool = False) -> ca.Function:
    """(two blocks, geometry, coefficients[, two porosities]) → what the link adds to their rates."""
    pair, geometry = ca.SX.sym("pair", 2 * BLOCK), ca.SX.sym("link", len(Link._fields))
    vector, c = symbolic_coefficients()
    porosities = ca.SX.sym("porosities", 2) if algebraic_porosity else None
    rates = _link_rates(pair, porosities, geometry, c, on_wet_face)
    inputs = [pair, geometry, vector] + ([porosities] if algebraic_porosity else [])
    return ca.Function("face_rates" if on_wet_face else "link_rates", inputs, [rates], {"cse": True})


def _pairs(values: Any, cells: int) -> Any:
    """A column for each link, with the values of the blocks on both its sides."""
    blocks = ca.reshape(values, -1, cells + 1)
    return ca.vertcat(blocks[:, :-1], blocks[:, 1:])


def over_links(
    face: ca.Function, link: ca.Function, state: Any, links: Any, coefficients: Any, *more: Any
) -> list[Any]:
    """Apply one kernel at the wet face and another on the other links. `links` has a column for each.

    Rates come back summed for each block. Any other output comes back as its nonzeros, link by link.
    """
    cells = links.shape[1]
    inputs = [_pairs(state, cells), links, *(_pairs(values, cells) for values in more)]
    first, rest = [each[:, 0] for each in inputs], [each[:, 1:] for each in inputs]
    at_face = face.call([*first[:2], coefficients, *first[2:]])
    elsewhere = link.map(cells - 1).call([*rest[:2], coefficients, *rest[2:]])
    outputs = []
    for one, others in zip(at_face, elsewhere, strict=True):
        added, nothing = ca.horzcat(one, others), ca.DM.zeros(BLOCK)
        if one.is_column():
            added = ca.horzcat(added[:BLOCK, :], nothing) + ca.horzcat(nothing, added[BLOCK:, :])
        outputs.append(ca.sparsity_cast(added, ca.Sparsity.dense(added.nnz())))
    return outputs


def ode(cells: int) -> dict[str, ca.SX]:
    """The balances for CVODES. Its `p` is the coefficients, and then the mesh's links."""
    state, links = ca.SX.sym("state", BLOCK * (cells + 1)), ca.SX.sym("links", len(Link._fields), cells)
    vector, _ = symbolic_coefficients()
    (rates,) = over_links(link_function(True), link_function(False), state, links, vector)
    return {"x": state, "p": ca.vertcat(vector, ca.vec(links)), "ode": rates}


def dae(cells: int) -> dict[str, ca.SX]:
    """The balances for IDAS, with each cell's porosity as an algebraic state. `p` is that of `ode`."""
    state, links = ca.SX.sym("state", BLOCK * (cells + 1)), ca.SX.sym("links", len(Link._fields), cells)
    vector, c = symbolic_coefficients()
    porosities = ca.SX.sym("porosity", cells)
    face, link = (link_function(on_wet_face, algebraic_porosity=True) for on_wet_face in (True, False))
    (rates,) = over_links(face, link, state, links, vector, ca.vertcat(0, porosities))
    amounts = Amounts(*ca.horzsplit(ca.reshape(state[BLOCK:], BLOCK, cells).T))
    mismatch = porosities - balances.point(amounts, c).porosity
    return {
        "x": state,
        "z": porosities,
        "p": ca.vertcat(vector, ca.vec(links)),
        "ode": rates,
        "alg": mismatch,
    }


def cell_points(states: Floats, c: Coefficients) -> Point:
    """The water, concentrations and porosity of each cell, for rows of states."""
    return balances.point(Amounts(*(states[..., BLOCK + i :: BLOCK] for i in range(BLOCK))), c)


def initial_blocks(c: Coefficients) -> tuple[Ledger, Amounts]:
    cell = balances.initial_amounts(c)
    return Ledger(0, 0, 0, 0, cell.gel), cell


def initial_state(c: Coefficients, mesh: Mesh) -> Floats:
    state = np.empty((mesh.cells + 1, BLOCK))
    state[0], state[1:] = initial_blocks(c)
    return state.ravel()


@cache
def _initial_slopes() -> ca.Function:
    vector, c = symbolic_coefficients()
    ledger, cell = initial_blocks(c)
    return ca.Function(
        "initial_slopes", [vector], [ca.densify(ca.jacobian(ca.vertcat(*ledger, *cell), vector))]
    )


def initial_tangent(c: Coefficients, mesh: Mesh, seeds: Floats) -> Floats:
    """The derivative of the initial state along each column of `seeds`, a change in the coefficients."""
    slopes = _initial_slopes()(c).full() @ seeds
    return np.vstack([slopes[:BLOCK], np.tile(slopes[BLOCK:], (mesh.cells, 1))])


def state_scale(c: Coefficients, mesh: Mesh) -> Floats:
    """The typical size of each state."""
    scale = np.empty((mesh.cells + 1, BLOCK))
    scale[:] = balances.typical_amounts(c)
    scale[0, :-1] *= c.length * mesh.edges[mesh.cells // 2]
    return scale.ravel()
