"""The standard deviation of each reading: given for the reading, given for its kind, or estimated."""

from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rewet_opt.measurements.readings import KINDS, PROFILE_KINDS
from rewet_opt.schema import Floats, Indices
from rewet_opt.tasks.fit.dataset import Dataset

MEDIAN_TO_SD = 1.4826  # for the absolute value of normal noise
LEAST_FREEDOM = 0.5  # the fewest degrees of freedom from which a noise is estimated
# The next three are shares of the readings' size.
_FIRST_GUESS = 0.03  # where the estimate of a noise starts
_LEAST = 1e-5  # the smallest estimate; without it, noise-free data would be fitted to the solver's error
_SMALL_READING = 0.01  # smaller readings have the same relative noise as one of this size
_SLIP = 30  # a reading this many times the 80th percentile is a typing error
_MOST_IN_A_PROFILE = 2.0  # a water content or a saturation
QUADRATIC_UP_TO = 2.5  # standard deviations, beyond which the robust loss grows only logarithmically
_SEARCH_QUADRATIC_UP_TO = 0.7  # see `for_search`
_FAR = 3.5  # standard deviations, beyond which a robust estimate of the noise ignores a reading


@dataclass(frozen=True)
class Group:
    """Readings of one kind in one experiment that share a model of their noise.

    Readings that come with their `own` standard deviations form a separate group.
    """

    experiment: int
    kind: str
    rows: Indices
    size: float
    own: Floats | None = None
    absolute: float = 0.0
    relative: float = 0.0
    estimated: bool = False  # if so, a factor on `absolute` or `relative` is estimated

    def pattern(self, values: Floats) -> Floats:
        """The standard deviation of readings with these `values`, before any estimated factor."""
        if self.own is not None:
            return self.own
        return np.hypot(self.absolute, self.relative * np.maximum(np.abs(values), _SMALL_READING * self.size))


class Assessment(NamedTuple):
    sd: Floats
    widening: Floats  # the factor by which the robust loss raises each sd
    factors: list[float]  # the factor on each group's pattern
    freedom: Floats  # each reading's residual degrees of freedom, which are 1 minus its leverage


def _size(values: Floats, kind: str) -> float:
    """The root mean square of the readings, leaving out typing errors such as a lost decimal point."""
    sizes = np.sort(np.abs(values))
    most = _MOST_IN_A_PROFILE if kind in PROFILE_KINDS else _SLIP * sizes[-(len(sizes) // 5) - 1]
    sound = sizes[sizes <= most] if most and sizes[0] <= most else sizes
    return float(np.sqrt(np.mean(sound**2))) or 1.0


def _groups(data: Dataset) -> list[Group]:
    groups = []
    for index, (given, case, part) in enumerate(zip(data.experiments, data.cases, data.parts, strict=True)):
        for kind in KINDS:
            for has_own in (False, True):
                rows = np.flatnonzero((case.readings.kind == kind) & (np.isfinite(given.data.sd) == has_own))
                if not len(rows):
                    continue
                size = _size(given.data.value[rows], kind)
                place = (index, kind, part.start + rows, size)
                absolute, relative = given.sigma.get(kind, 0.0), given.relative_sigma.get(kind, 0.0)
                if has_own:
                    groups.append(Group(*place, own=given.data.sd[rows]))
                elif isinstance(relative, str):
                    groups.append(Group(*place, relative=1.0, estimated=True))
                elif absolute or relative:
                    groups.append(Group(*place, absolute=absolute, relative=relative))
                else:
                    groups.append(Group(*place, absolute=size, estimated=True))
    return groups


def robust_spread(misfit: Floats, freedom: Floats) -> float:
    """A standard deviation that gives little weight to outliers. It starts from the median misfit."""
    spread = np.median(np.abs(misfit)) * MEDIAN_TO_SD * np.sqrt(len(misfit) / freedom.sum())
    for _ in range(4):
        kept = 1 / (1 + np.minimum(np.abs(misfit) / (_FAR * spread + 1e-30), 1e6) ** 16)
        spread = np.sqrt(kept @ misfit**2 / max(kept @ freedom, LEAST_FREEDOM))
    return float(spread)


class Noise:
    def __init__(self, data: Dataset, robust: bool = False) -> None:
        self.groups, self.robust, self._observed = _groups(data), robust, data.observed
        self._quadratic_up_to = QUADRATIC_UP_TO
        self.follows_fit = robust or any(group.estimated or group.relative for group in self.groups)

    def for_search(self) -> "Noise":
        """A copy with a stricter robust loss. An outlier that has pulled the fit to itself is hard to see."""
        harsher = copy(self)
        harsher._quadratic_up_to = _SEARCH_QUADRATIC_UP_TO
        return harsher

    def first_guess(self) -> Floats:
        sd = np.empty(len(self._observed))
        for group in self.groups:
            sd[group.rows] = group.pattern(self._observed[group.rows]) * (
                _FIRST_GUESS if group.estimated else 1
            )
        return sd

    def assess(self, weighted_by: Floats, predicted: Floats, jacobian: Floats) -> Assessment:
        """Estimate the noise from the misfit. `jacobian` is for residuals divided by `weighted_by`."""
        basis, strengths, _ = np.linalg.svd(jacobian, full_matrices=False)
        leverage = (basis[: len(predicted), strengths > 1e-8 * strengths[0]] ** 2).sum(axis=1)
        found = Assessment(np.empty(len(predicted)), np.ones(len(predicted)), [], (1 - leverage).clip(0))
        for group in self.groups:
            rows, pattern = group.rows, group.pattern(predicted[group.rows])
            misfit, freedom = (predicted - self._observed)[rows] / pattern, found.freedom[rows]
            if freedom.sum() < LEAST_FREEDOM:
                spread = float((weighted_by[rows] / pattern).min())
            elif self.robust:
                spread = robust_spread(misfit, freedom)
            else:
                spread = float(np.sqrt(misfit @ misfit / freedom.sum()))
            found.factors.append(max(spread, _LEAST) if group.estimated else 1.0)
            found.sd[rows] = found.factors[-1] * pattern
            if self.robust:
                # Use the larger of noise and misfit, or a poor fit would make every reading an outlier.
                reach = self._quadratic_up_to * max(spread, found.factors[-1])
                found.widening[rows] = np.maximum(np.abs(misfit) / reach, 1.0)
        return found
