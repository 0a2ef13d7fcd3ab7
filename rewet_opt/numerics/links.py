"""The finite-volume scheme for one link: what a face, and the cell behind it, add to the rates of two blocks.

The state is a chain of blocks. The first belongs to the wet face, and holds the total inflow of each mobile
amount and the value on the face of each immobile one. One block for each cell follows. The sealed end has no
link.
"""

from functools import cache
from typing import Any, NamedTuple

import casadi as ca

from rewet_opt.models.balances import Amounts, Balances, Face, LocalState
from rewet_opt.numerics.mesh import Link, Mesh
from rewet_opt.numerics.stretching import StretchingLink, StretchingMesh, edge_depth

# The mesh's speed is an algebraic variable. Relaxing it on this time scale avoids a mass matrix.
INSTANT = 1e-30  # days
_FULLY_STRETCHED = 0.98  # the mesh stops at this fraction of the length, and the front crosses its last cells
# The mesh follows the level front_tolerance, clipped to this range of fractions of the open porosity.
_FOLLOWED_LEVELS = (0.002, 0.3)


class SystemStructure(NamedTuple):
    """What fixes the symbolic form of the rates."""

    form: Balances
    stretches: bool

    @classmethod
    def of(cls, balances: Balances, mesh: Mesh) -> "SystemStructure":
        return cls(balances.form, isinstance(mesh, StretchingMesh))

    @property
    def block(self) -> int:
        return len(self.form.states) + StretchingMesh.own_states * self.stretches

    @property
    def link_size(self) -> int:
        return len((StretchingLink if self.stretches else Link)._fields)


def _face(
    form: Balances,
    sides: list[LocalState],
    per_distance: Any,
    right_share: Any,
    on_wet_face: bool,
    steep: Any,
) -> Face:
    """The face between two volumes whose centres are 1/`per_distance` specimen lengths apart."""
    left, right = sides
    steps = {name: getattr(right, name) - value for name, value in vars(left).items()}
    middle = LocalState(**{name: getattr(left, name) + right_share * steps[name] for name in steps})
    per_length = per_distance / form.c.length
    slope = LocalState(**{name: step * per_length for name, step in steps.items()})
    return Face(left, right, middle, slope, 1 / per_length, on_wet_face, steep)


def _local_states(
    form: Balances, left: Amounts, right: Amounts, solved: Any, on_wet_face: bool
) -> list[LocalState]:
    left = form.face_amounts(left, right) if on_wet_face else left
    points = [form.local_state(left), form.local_state(right)]
    if solved is not None and form.algebraic:
        for side in range(on_wet_face, 2):
            setattr(points[side], form.algebraic, solved[side])
    return points


def _face_rates(form: Balances, inflow: Any, on_face: LocalState) -> Any:
    sources = form.sources(on_face)
    return ca.vertcat(
        *(sources[i] if name in form.immobile else inflow[i] for i, name in enumerate(form.states))
    )


def _fixed_rates(form: Balances, blocks: list[Any], link: Link, solved: Any, on_wet_face: bool) -> Any:
    left, right = sides = _local_states(form, blocks[0], blocks[1], solved, on_wet_face)
    face = _face(form, sides, link.per_distance, link.right_share, on_wet_face, link.steep_fronts)
    flux = ca.vertcat(*form.fluxes(face, form.face_diffusivity(face)))
    length = form.c.length
    return ca.vertcat(
        _face_rates(form, flux, left) if on_wet_face else flux * (-link.per_left_width / length),
        flux * (link.per_right_width / length) + ca.vertcat(*form.sources(right)),
    )


def _stretching_rates(
    form: Balances, blocks: list[Any], link: StretchingLink, solved: Any, on_wet_face: bool
) -> Any:
    c, (*left_gains, _, left_speed), (*right_gains, stretch, speed) = form.c, *blocks
    before, here, after = (edge_depth(link[i], link[i + 1], stretch) for i in (0, 2, 4))
    left_width, right_width = 0 if on_wet_face else here - before, after - here
    initial = ca.vertcat(*form.initial_amounts())
    left_gain = ca.vertcat(*left_gains) / (1 if on_wet_face else left_width)
    right_gain = ca.vertcat(*right_gains) / right_width
    amounts = (
        left_gains if on_wet_face else ca.vertsplit(initial + left_gain),
        ca.vertsplit(initial + right_gain),
    )
    left, right = sides = _local_states(form, *amounts, solved, on_wet_face)
    distance = (left_width + right_width) / 2
    face = _face(form, sides, 1 / distance, 0.5, on_wet_face, steep=1)
    diffusivity = form.face_diffusivity(face)
    flux = ca.vertcat(*form.fluxes(face, diffusivity))
    crossing = flux / c.length
    if on_wet_face:
        left_rates = ca.vertcat(_face_rates(form, flux, left), left_speed)
    else:
        # Upwind the amount that the moving edge sweeps up, more so as the Péclet number grows.
        drift = ca.jacobian(here, stretch) * speed
        peclet = drift * distance * c.length**2 / diffusivity
        centred = left_width / (2 * distance)
        right_share = centred + (1 - centred) * peclet / ca.sqrt(36 + peclet**2)
        crossing -= drift * (left_gain + right_share * (right_gain - left_gain))
        left_rates = ca.vertcat(-crossing, 0)
    # A front's speed is its flux over its water content. If the mesh lags, the flux rises and it catches up.
    low, high = (share * c.open_porosity for share in _FOLLOWED_LEVELS)
    level = ca.fmin(ca.fmax(c.front_tolerance, low), high)
    front_speed = flux[0] / (c.length * level) * (1 - (stretch / _FULLY_STRETCHED) ** 8)
    # The link at the front sets the speed, and the other links pass it along the chain.
    return ca.vertcat(
        left_rates,
        (link.before_front * (speed - left_speed) + link.on_front * (front_speed - left_speed)) / INSTANT,
        crossing + right_width * ca.vertcat(*form.sources(right)),
        speed,
        (1 - link.before_front) * (left_speed - speed) / INSTANT,
    )


@cache
def link_function(structure: SystemStructure, on_wet_face: bool, with_algebraic: bool = False) -> ca.Function:
    """(two blocks, geometry, coefficients[, their algebraic values]) → what the link adds to their rates."""
    pair, geometry = ca.SX.sym("pair", 2 * structure.block), ca.SX.sym("link", structure.link_size)
    solved = ca.SX.sym("algebraic", 2) if with_algebraic else None
    states, parts = ca.vertsplit(pair), ca.vertsplit(geometry)
    blocks = [states[: structure.block], states[structure.block :]]
    if structure.stretches:
        rates = _stretching_rates(structure.form, blocks, StretchingLink(*parts), solved, on_wet_face)
    else:
        rates = _fixed_rates(structure.form, blocks, Link(*parts), solved, on_wet_face)
    inputs = [pair, geometry, structure.form.symbols] + ([solved] if with_algebraic else [])
    name = "face_rates" if on_wet_face else "link_rates"
    return ca.Function(name, inputs, [ca.densify(rates)], {"cse": True})


def link_functions(
    structure: SystemStructure, with_algebraic: bool = False
) -> tuple[ca.Function, ca.Function]:
    """The link function of the wet face, and that of all the other links."""
    return link_function(structure, True, with_algebraic), link_function(structure, False, with_algebraic)
