"""The standard deviation of each reading: its own, its kind's, or an estimate from the misfit."""

from copy import copy
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rewet_opt.measurements.readings import KINDS, PROFILE_KINDS
from rewet_opt.schema import Floats, Indices
from rewet_opt.tasks.fit.dataset import Dataset

MEDIAN_TO_SD = 1.4826  # for the absolute value of normal noise
LEAST_FREEDOM = 0.5  # to estimate a noise from
_FIRST_GUESS = 0.03  # of the readings' size
_LEAST = 1e-5  # of the readings' size: the solver's own error, which noise-free data would otherwise meet
_SMALL_READING = 0.01  # of the readings' size: relative noise shrinks no further
_SLIP = 30  # times the reading that a fifth of them exceed: no curve in time rises so fast
_MOST_IN_A_PROFILE = 2.0  # a water content or a saturation
QUADRATIC_UP_TO = 2.5  # standard deviations; beyond, the robust loss grows as a logarithm
_SEARCH_QUADRATIC_UP_TO = 0.7  # see `for_search`
_FAR = 3.5  # standard deviations; beyond, a reading has no say in a robust estimate of the noise


@dataclass(frozen=True)
class Group:
    """The readings of one kind in one experiment that have their `own` standard deviations, or do not."""

    experiment: int
    kind: str
    rows: Indices
    size: float
    own: Floats | None = None
    absolute: float = 0.0
    relative: float = 0.0
    estimated: bool = False  # a factor on whichever of the two is not 0

    def pattern(self, values: Floats) -> Floats:
        if self.own is not None:
            return self.own
        return np.hypot(self.absolute, self.relative * np.maximum(np.abs(values), _SMALL_READING * self.size))


class Assessment(NamedTuple):
    sd: Floats
    widening: Floats  # of each sd: the robust loss acts through this
    factors: list[float]  # for each group, on its pattern
    freedom: Floats  # that each reading keeps after the fit: 1 less its leverage


def _size(values: Floats, kind: str) -> float:
    """The root mean square, without readings that can only be slips, such as a lost decimal point."""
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
    """The plain estimate with the far readings faded away. What is far is judged by the median at first."""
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
        """A harsher loss: an outlier that has dragged the fit toward itself no longer looks like one."""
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
        """The noise that the misfit implies. `jacobian` is that of the residuals over `weighted_by`."""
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
                # Against the larger of noise and misfit: a poor fit does not make every reading an outlier.
                reach = self._quadratic_up_to * max(spread, found.factors[-1])
                found.widening[rows] = np.maximum(np.abs(misfit) / reach, 1.0)
        return found
