"""What a test measures, as smooth functions of the state, with exact derivatives.

Each observable reads four neighbouring states. Its formula also accepts complex numbers, so that a
complex step gives its derivative to rounding.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rewet_opt.models.published.coefficients import Coefficients
from rewet_opt.numerics.mesh import Mesh
from rewet_opt.numerics.volumes import BLOCK
from rewet_opt.schema import Floats, Indices

_STENCIL = np.arange(-2, 2)
_LOG_FLOOR = 0.1  # of the front tolerance: below it, the water is interpolated linearly
_USED_COEFFICIENTS = ("residual_water", "open_porosity", "front_tolerance", "length")
_COMPLEX_STEP = 1e-30


class Observable(NamedTuple):
    """`locate` picks four points for each probe. `formula` gets the water there, a row for each point."""

    locate: Callable[[Floats, Indices, Floats, Coefficients, Mesh], Indices]
    formula: Callable[[Any, Indices, Floats, Coefficients, Mesh], Any]


def _on_points(water: Any, points: Indices, c: Coefficients) -> Any:
    """Point 0 is the saturated face, where the state holds the uptake instead."""
    return np.where(points <= 0, c.open_porosity, water)


def _locate_front(states: Floats, rows: Indices, positions: Floats, c: Coefficients, mesh: Mesh) -> Indices:
    dry = states[:, BLOCK::BLOCK] <= c.front_tolerance
    return np.where(dry.any(axis=1), dry.argmax(axis=1) + 1, mesh.cells + 1)[rows]


def _front(water: Any, points: Indices, positions: Floats, c: Coefficients, mesh: Mesh) -> Any:
    """The first depth where θ falls to θ_min + tolerance.

    Depth is a monotone cubic in the logarithm of the water, so it has no kink as it passes a cell's centre.
    """
    before, wet, dry, after = np.arcsinh(_on_points(water, points, c) / (c.front_tolerance * _LOG_FLOOR))
    level = np.arcsinh(1 / _LOG_FLOOR)
    # At the sealed end the profile is a parabola with no slope.
    dry = np.where(points[2] > mesh.cells, wet - (before - wet) / 8, dry)
    after = np.where(points[3] > mesh.cells, dry - (wet - dry) / 8, after)
    x = mesh.points[points.clip(0, mesh.cells + 1)]
    gaps = np.maximum(x[1:] - x[:-1], 1e-100)
    crossed = (wet.real > level) & (dry.real <= level)
    fall = np.where(crossed, wet - dry, 1.0)
    share = np.where(crossed, (wet - level) / fall, wet.real > level)
    # The slope at each end is set by the mean of the falls on its two sides.
    ends = []
    for side, gap in ((before - wet, gaps[0]), (dry - after, gaps[2])):
        ends.append(2 / (1 + np.where(side.real > 0, side, 0) * gaps[1] / (gap * fall)) - 1)
    share = share + share * (1 - share) * (ends[0] * (1 - share) - ends[1] * share)
    return np.where(
        np.real(c.open_porosity) > np.real(c.front_tolerance), c.length * (x[1] + share * gaps[1]), 0
    )


def _locate_uptake(states: Floats, rows: Indices, positions: Floats, c: Coefficients, mesh: Mesh) -> Indices:
    return np.zeros_like(rows)


def _uptake(water: Any, points: Indices, positions: Floats, c: Coefficients, mesh: Mesh) -> Any:
    return water[2]


def _locate_depth(states: Floats, rows: Indices, positions: Floats, c: Coefficients, mesh: Mesh) -> Indices:
    return np.searchsorted(mesh.points, positions / c.length).clip(1, mesh.cells + 1)


def _imbibed(water: Any, points: Indices, positions: Floats, c: Coefficients, mesh: Mesh) -> Any:
    _, left, right, _ = _on_points(water, points, c)
    start, end = mesh.points[points[1:3]]
    return left + (right - left) * (positions / c.length - start) / (end - start)


OBSERVABLES: dict[str, Observable] = {
    "front_depth": Observable(_locate_front, _front),
    "uptake": Observable(_locate_uptake, _uptake),
    "water_content": Observable(
        _locate_depth, lambda w, p, x, c, m: c.residual_water + _imbibed(w, p, x, c, m)
    ),
    "saturation": Observable(_locate_depth, lambda w, p, x, c, m: _imbibed(w, p, x, c, m) / c.open_porosity),
}


def _stencil(
    kind: str, states: Floats, rows: Indices, positions: Floats, c: Coefficients, mesh: Mesh
) -> tuple[Indices, Indices]:
    """The four points of each probe, and where their water is in the state."""
    points = OBSERVABLES[kind].locate(states, rows, positions, c, mesh) + _STENCIL[:, None]
    return points, BLOCK * points.clip(0, mesh.cells)


def front_depths(states: Floats, c: Coefficients, mesh: Mesh) -> Floats:
    """The front of each row of states."""
    rows, nowhere = np.arange(len(states)), np.zeros(len(states))
    points, columns = _stencil("front_depth", states, rows, nowhere, c, mesh)
    return _front(states[rows, columns], points, nowhere, c, mesh)


class Slopes(NamedTuple):
    """The derivatives of probes: in the four states `columns` at their stops, and in the coefficients."""

    columns: Indices
    in_states: Floats
    in_coefficients: Floats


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

    def values(self, states: Floats, c: Coefficients, mesh: Mesh) -> Floats:
        """The readings, from the state at each stop."""
        values = np.empty(len(self))
        for kind, chosen in self._groups:
            rows, positions = self.rows[chosen], self.position[chosen]
            points, columns = _stencil(kind, states, rows, positions, c, mesh)
            values[chosen] = OBSERVABLES[kind].formula(states[rows, columns], points, positions, c, mesh)
        return values

    def slopes(self, states: Floats, c: Coefficients, mesh: Mesh) -> Slopes:
        count, width = len(self), len(_STENCIL)
        slopes = Slopes(
            np.empty((count, width), np.intp), np.empty((count, width)), np.zeros((count, len(c)))
        )
        steps = 1j * _COMPLEX_STEP * np.eye(width + len(_USED_COEFFICIENTS))[..., None]
        stepped = c._replace(
            **{
                name: getattr(c, name) + step
                for name, step in zip(_USED_COEFFICIENTS, steps[width:], strict=True)
            }
        )
        used = [c._fields.index(name) for name in _USED_COEFFICIENTS]
        for kind, chosen in self._groups:
            rows, positions = self.rows[chosen], self.position[chosen]
            points, columns = _stencil(kind, states, rows, positions, c, mesh)
            water = states[rows, columns][:, None] + steps[:width]
            derivatives = OBSERVABLES[kind].formula(water, points[:, None], positions, stepped, mesh)
            derivatives = derivatives.imag.T / _COMPLEX_STEP
            slopes.columns[chosen], slopes.in_states[chosen] = columns.T, derivatives[:, :width]
            slopes.in_coefficients[chosen[:, None], used] = derivatives[:, width:]
        return slopes

    def jacobian(
        self, states: Floats, tangents: Floats, seeds: Floats, c: Coefficients, mesh: Mesh
    ) -> Floats:
        """The readings' derivatives along `seeds`, from the states' at each stop."""
        slopes = self.slopes(states, c, mesh)
        through_states = np.einsum(
            "ps,psd->pd", slopes.in_states, tangents[self.rows[:, None], slopes.columns]
        )
        return through_states + slopes.in_coefficients @ seeds
