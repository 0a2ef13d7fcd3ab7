"""Very many times are served by interpolation, so that the work stops growing with them."""

from typing import NamedTuple

import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.schema import Floats, Indices

MOST_STOPS = 400  # cubics between so many are far more accurate than the mesh
_MOST_EXACT_STOPS = 10_000  # each holds a whole state


class Knots(NamedTuple):
    """The value at time i is the sum over j of `weights[i, j]` times the value at `stops[rows[i, j]]`."""

    stops: Floats
    rows: Indices
    weights: Floats

    def spread(self, at_stops: Floats) -> Floats:
        return np.einsum("ij,ij...->i...", self.weights, at_stops[self.rows])


def cubics(grid: Floats, at: Floats) -> Knots:
    """Interpolation by the cubic through the four nearest points of an ascending `grid`."""
    count = min(4, len(grid))
    rows = (np.searchsorted(grid, at) - 2).clip(0, len(grid) - count)[:, None] + np.arange(count)
    near, same = grid[rows], np.eye(count, dtype=bool)
    gaps = near[:, :, None] - near[:, None, :] + same
    weights = np.where(same, 1.0, (at[:, None] - near)[:, None, :] / gaps).prod(axis=2)
    return Knots(grid, rows, weights)


def knots_for(times: Floats, smooth: bool = True) -> Knots:
    """The positive `times` themselves, or cubics in log time if they are many and the run `smooth`.

    Time 0 gets a 0.
    """
    started = times > 0
    stops = np.unique(times[started])
    if not smooth and len(stops) > _MOST_EXACT_STOPS:
        raise InputError(
            f"under a schedule each time is simulated, and these are {len(stops):,}. Thin them to "
            f"{_MOST_EXACT_STOPS:,} or fewer."
        )
    if len(stops) <= MOST_STOPS or not smooth:
        return Knots(stops, np.searchsorted(stops, times)[:, None], started[:, None].astype(float))
    stops = np.geomspace(min(stops[0], stops[-1] / (1 + 1e-6)), stops[-1], MOST_STOPS)
    _, rows, weights = cubics(np.log(stops), np.log(np.maximum(times, stops[0])))
    return Knots(stops, rows, weights * started[:, None])
