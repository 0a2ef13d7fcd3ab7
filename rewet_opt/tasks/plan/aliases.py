"""Aliases: values far from the guess that would give nearly the same readings.

The best schedule for small errors has about as many distinct times as unknowns. Very different values
can often pass through so few points, and slopes at the guess do not show that.
"""

from typing import NamedTuple

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.progress import report_progress
from rewet_opt.schema import Floats, Indices
from rewet_opt.tasks.plan.design_space import POOR, DesignSpace

RULED_OUT = 16.0  # χ²: four standard deviations
_NEAR, _FAR = 0.75, (1.5, 3.0)  # steps in u: factors of about 2, 4.5 and 20
_SHARP = 0.03  # a standard error in u, below which even the near step is far out of reach
_GIVE_UP = 60.0  # χ²
_ITERATIONS = 4  # of Gauss and Newton: a rough χ² will do


class Alias(NamedTuple):
    """The unknown at `place` is far off, and the others make up for it as well as they can."""

    place: int
    shift: Floats
    chi_square: float

    def rows(self, slopes: Floats, change: Floats) -> Floats:
        """With the change last, the information that is left in the last column is the alias's χ²."""
        return np.concatenate([np.delete(slopes, self.place, axis=-1), change[..., None]], axis=-1)


def _closest_alias(space: DesignSpace, channel: Indices, time: Floats, place: int, shift: Floats) -> Alias:
    """Gauss-Newton steps in the other unknowns."""
    others, best = np.arange(len(shift)) != place, Alias(place, shift, np.inf)
    for _ in range(_ITERATIONS):
        shift = space.within_bounds(shift)
        try:
            change, slopes = space.changes(channel, time, shift)
        except SolveError:
            break
        change, slopes = np.append(space.in_hand @ shift, change), np.vstack([space.in_hand, slopes])
        step = np.linalg.lstsq(slopes[:, others], -change, rcond=None)[0]
        if change @ change < best.chi_square:
            best = Alias(place, shift, float(change @ change))
        least = np.sum((change + slopes[:, others] @ step) ** 2)
        if change @ change < 1.05 * least + 0.1 or least > 4 * _GIVE_UP:
            break
        shift = shift.copy()
        shift[others] += step / max(np.abs(step).max(), 1.0)
    return best


def aliases_of(space: DesignSpace, channel: Indices, time: Floats) -> list[Alias]:
    """Those that the readings would not rule out, found by following each unknown's profile outward."""
    covariance = space.covariance(space.readings(channel, time).slopes)
    spread, found = np.sqrt(np.diag(covariance)), []
    if not (spread < POOR).all():
        return []
    for place in np.flatnonzero(spread > _SHARP).tolist():
        report_progress("Trying far-off values", place, len(spread))
        for side in (-1, 1):
            shift, far = side * _NEAR * covariance[place] / covariance[place, place], []
            for size in (_NEAR, *_FAR):
                shift = np.where(np.arange(len(shift)) == place, side * size, shift)
                alias = _closest_alias(space, channel, time, place, shift)
                if alias.chi_square > _GIVE_UP:
                    break
                shift = alias.shift
                if abs(shift[place]) > 2 * _NEAR - 1e-9 and alias.chi_square < RULED_OUT:
                    far.append(alias)
            found += sorted(far, key=lambda each: each.chi_square)[:1]
    return found
