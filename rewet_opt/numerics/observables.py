"""What a test measures, as smooth functions of the state, with exact derivatives.

Each observable reads the blocks at four neighbouring points. Its formula also accepts complex numbers, so
that complex-step differentiation gives its derivative to machine precision.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rewet_opt.models.balances import Amounts, Balances
from rewet_opt.numerics.mesh import Mesh
from rewet_opt.numerics.volumes import COMPLEX_STEP, blocks_of, cell_amounts, complex_stepped
from rewet_opt.schema import Floats, Indices

_STENCIL = np.arange(-2, 2)
_LOG_FLOOR = 0.1  # below this fraction of front_tolerance, the water is interpolated linearly


def _within(points: Indices, first: int, last: int) -> Indices:
    return np.minimum(np.maximum(points, first), last)  # three times as fast as `clip` on small arrays


class Stencil(NamedTuple):
    """Four `points` for each probe, along the first axis, and the `blocks` of states at those points."""

    balances: Balances
    mesh: Mesh
    points: Indices
    blocks: Any

    @property
    def depths(self) -> Any:
        return self.mesh.depths(_within(self.points, 0, self.mesh.cells + 1), self.blocks)

    @property
    def amounts(self) -> Amounts:
        """The amounts at the points. At point 0, the wet face, they come from the boundary condition."""
        balances, on_face = self.balances, self.points <= 0
        inside = self.mesh.amounts(balances, self.blocks, _within(self.points, 1, self.mesh.cells))
        if not on_face.any():
            return inside
        with np.errstate(all="ignore"):  # it is evaluated at all points, but kept only on the face
            face = balances.face_amounts(
                self.blocks[: len(inside)], [values[[1, 2, 3, 3]] for values in inside]
            )
        return [np.where(on_face, *both) for both in zip(face, inside, strict=True)]


class Observable(NamedTuple):
    """`locate` finds the third point of each probe's stencil, and `formula` computes the reading from it."""

    locate: Callable[[Balances, Mesh, Floats, Indices, Floats], Indices]
    formula: Callable[[Stencil, Floats], Any]


def _locate_front(
    balances: Balances, mesh: Mesh, states: Floats, rows: Indices, positions: Floats
) -> Indices:
    tolerance = np.asarray(balances.c.front_tolerance)[..., None]
    wet = balances.wetness(cell_amounts(balances, mesh, states)) > tolerance
    if balances.front_is_first_crossing:
        return np.where(wet.all(axis=-1), mesh.cells + 1, wet.argmin(axis=-1) + 1)[..., rows]
    return np.where(wet.any(axis=-1), mesh.cells + 1 - wet[..., ::-1].argmax(axis=-1), 1)[..., rows]


def _front(stencil: Stencil, positions: Floats) -> Any:
    """Where the wetness falls to the tolerance.

    The depth is a monotone cubic in the logarithm of the water, so it has no kink at a cell's centre.
    """
    balances, mesh, points, _ = stencil
    c = balances.c
    before, wet, dry, after = np.arcsinh(balances.wetness(stencil.amounts) / (c.front_tolerance * _LOG_FLOOR))
    level = math.asinh(1 / _LOG_FLOOR)
    # At the sealed end the profile is a parabola with no slope.
    dry = np.where(points[2] > mesh.cells, wet - (before - wet) / 8, dry)
    after = np.where(points[3] > mesh.cells, dry - (wet - dry) / 8, after)
    x = stencil.depths
    gaps = x[1:] - x[:-1] + 1e-100
    crossed = (wet.real > level) & (dry.real <= level)
    fall = np.where(crossed, wet - dry, 1.0)
    share = np.where(crossed, (wet - level) / fall, wet.real > level)
    # The slope at each end of the interval comes from the mean of the drops on its two sides.
    sides = np.array([before - wet, dry - after])
    ends = 2 / (1 + sides * (sides.real > 0) * (gaps[1] / fall) / gaps[::2]) - 1
    share = share + share * (1 - share) * (ends[0] * (1 - share) - ends[1] * share)
    depth = np.where((points[2] > mesh.cells) & (dry.real > level), 1.0, x[1] + share * gaps[1])
    has_room = np.real(c.open_porosity) > np.real(c.front_tolerance)
    return c.immersion_depth + np.where(has_room, c.length * depth, 0)


def _locate_face(balances: Balances, mesh: Mesh, states: Floats, rows: Indices, positions: Floats) -> Indices:
    return np.zeros_like(rows)


def _uptake(stencil: Stencil, positions: Floats) -> Any:
    return stencil.blocks[0, 2] + stencil.balances.c.uptake_offset


def _mean_saturation(stencil: Stencil, positions: Floats) -> Any:
    """The mean saturation as weighing would give it, which includes water that a mechanism holds."""
    balances = stencil.balances
    initial = balances.saturation(balances.initial_amounts())
    return initial + (1 - initial) * _uptake(stencil, positions) / (
        balances.c.open_porosity * balances.specimen_length
    )


def _share_of_length(balances: Balances, positions: Floats) -> Any:
    """Convert measured positions to fractions of the mesh. The immersed part maps to the wet face."""
    c = balances.c
    share = (positions - c.position_offset - c.immersion_depth) / c.length
    return np.where(share.real < 0, 0, np.where(share.real > 1, 1, share))


def _locate_depth(
    balances: Balances, mesh: Mesh, states: Floats, rows: Indices, positions: Floats
) -> Indices:
    depths = mesh.depths(np.arange(mesh.cells + 2), blocks_of(states, mesh)[..., :1])
    depths = np.broadcast_to(depths, (len(states), mesh.cells + 2))
    shares = _share_of_length(balances, positions)
    # Offsetting each row past the one before lets a single search serve them all.
    places = np.searchsorted((depths + 2 * np.arange(len(states))[:, None]).ravel(), shares + 2 * rows)
    return (places - rows * (mesh.cells + 2)).clip(1, mesh.cells + 1)


def _profile(name: str) -> Callable[[Stencil, Floats], Any]:
    def at_depth(stencil: Stencil, positions: Floats) -> Any:
        _, left, right, _ = getattr(stencil.balances, name)(stencil.amounts)
        _, start, end, _ = stencil.depths
        return left + (right - left) * (_share_of_length(stencil.balances, positions) - start) / (end - start)

    return at_depth


OBSERVABLES: dict[str, Observable] = {
    "front_depth": Observable(_locate_front, _front),
    "uptake": Observable(_locate_face, _uptake),
    "mean_saturation": Observable(_locate_face, _mean_saturation),
    "water_content": Observable(_locate_depth, _profile("water_content")),
    "saturation": Observable(_locate_depth, _profile("saturation")),
}


def _locate(
    kind: str, balances: Balances, mesh: Mesh, states: Floats, rows: Indices, positions: Floats
) -> tuple[Indices, Indices]:
    """The four points of each probe, and where each entry of their blocks is in the state."""
    points = np.add.outer(_STENCIL, OBSERVABLES[kind].locate(balances, mesh, states, rows, positions))
    block = states.shape[1] // (mesh.cells + 1)
    return points, np.add.outer(np.arange(block), block * _within(points, 0, mesh.cells))


def front_depths(balances: Balances, mesh: Mesh, states: Floats) -> Floats:
    """The front depth for each row of states. If `front_tolerance` is a column, each gives a row."""
    rows, nowhere = np.arange(len(states)), np.zeros(len(states))
    points, columns = _locate("front_depth", balances, mesh, states, rows, nowhere)
    return _front(Stencil(balances, mesh, points, states[rows, columns]), nowhere)


@dataclass(frozen=True, eq=False)
class Probes:
    """Readings to predict: each has a kind, a time above 0 and, in a profile, a position in cm."""

    kind: NDArray[np.str_]
    time: Floats
    position: Floats

    @classmethod
    def of(cls, kind: ArrayLike, time: ArrayLike, position: ArrayLike = 0.0) -> "Probes":
        arrays = np.broadcast_arrays(np.asarray(kind, str), np.asarray(time, float), np.nan_to_num(position))
        return cls(*(array.ravel() for array in arrays))

    def __len__(self) -> int:
        return len(self.time)

    def take(self, chosen: NDArray[Any]) -> "Probes":
        return Probes(self.kind[chosen], self.time[chosen], self.position[chosen])

    @cached_property
    def stops(self) -> Floats:
        """The distinct times, in order."""
        return np.unique(self.time)

    @cached_property
    def rows(self) -> Indices:
        """The stop of each probe."""
        return np.searchsorted(self.stops, self.time)

    @cached_property
    def _groups(self) -> list[tuple[str, Indices]]:
        return [(kind, chosen) for kind in OBSERVABLES if len(chosen := np.flatnonzero(self.kind == kind))]

    def values(self, balances: Balances, mesh: Mesh, states: Floats) -> Floats:
        """The readings, from the state at each stop."""
        values = np.empty(len(self))
        for kind, chosen in self._groups:
            rows, positions = self.rows[chosen], self.position[chosen]
            points, columns = _locate(kind, balances, mesh, states, rows, positions)
            stencil = Stencil(balances.during(self.time[chosen]), mesh, points, states[rows, columns])
            values[chosen] = OBSERVABLES[kind].formula(stencil, positions)
        return values

    def _derivatives(
        self,
        balances: Balances,
        mesh: Mesh,
        states: Floats,
        seeds: Floats,
        changes: Callable[[Indices, Indices, Indices], Floats],
    ) -> Floats:
        """Derivatives along `seeds`. `changes(probes, rows, columns)` gives those of the states."""
        slopes = np.empty((len(self), seeds.shape[1]))
        stepped = complex_stepped(balances, seeds)
        for kind, chosen in self._groups:
            rows, positions = self.rows[chosen], self.position[chosen]
            points, columns = _locate(kind, balances, mesh, states, rows, positions)
            blocks = states[rows, columns][..., None] + 1j * COMPLEX_STEP * changes(chosen, rows, columns)
            stencil = Stencil(stepped.during(self.time[chosen, None]), mesh, points[..., None], blocks)
            slopes[chosen] = OBSERVABLES[kind].formula(stencil, positions[:, None]).imag / COMPLEX_STEP
        return slopes

    def jacobian(
        self, balances: Balances, mesh: Mesh, states: Floats, tangents: Floats, seeds: Floats
    ) -> Floats:
        """The readings' derivatives along `seeds`, given the states' `tangents` at each stop."""
        return self._derivatives(
            balances, mesh, states, seeds, lambda _, rows, columns: tangents[rows, columns]
        )

    def partials(
        self, balances: Balances, mesh: Mesh, states: Floats, seeds: Floats
    ) -> tuple[Floats, Floats]:
        """Each reading's partial derivatives: in the state at its stop, and along `seeds`."""
        block = states.shape[1] // (mesh.cells + 1)
        count = block * len(_STENCIL)
        read = np.empty((len(self), count), dtype=np.intp)

        def one_at_a_time(chosen: Indices, rows: Indices, columns: Indices) -> Floats:
            read[chosen] = columns.reshape(count, -1).T
            return np.eye(count, count + seeds.shape[1]).reshape(block, len(_STENCIL), 1, -1)

        slopes = self._derivatives(balances, mesh, states, np.pad(seeds, ((0, 0), (count, 0))), one_at_a_time)
        in_states = np.zeros((len(self), states.shape[1]))
        np.add.at(in_states, (np.arange(len(self))[:, None], read), slopes[:, :count])
        return in_states, slopes[:, count:]
