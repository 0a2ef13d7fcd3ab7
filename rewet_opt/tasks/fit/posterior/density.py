"""The posterior density of u, up to a factor."""

import math

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.correction import corrected_level
from rewet_opt.tasks.fit.dataset import Dataset
from rewet_opt.tasks.fit.linearised import Linearised
from rewet_opt.tasks.fit.priors import Penalty

_DECADE = 10.0  # one standard deviation of a weak prior where the model knows no usual range
_LEAST_USUAL = 0.01  # of the top of a usual range that starts at 0
_SOLVER_ERROR = 1e-4  # of the readings: readings without noise would otherwise be fitted to this


def _weak_prior(data: Dataset, place: int) -> Penalty:
    """The usual range lies within two standard deviations."""
    each, usual = data.variables[place], data.model.fitting.usual_ranges().get(data.names[place])
    if not each.log_scale:
        low, high = usual or (each.start - 2 * _DECADE * each.scale, each.start + 2 * _DECADE * each.scale)
        return Penalty(place, each, False, (low + high) / 2, (high - low) / 4)
    if usual is None:
        return Penalty(place, each, True, math.log(each.start), math.log(_DECADE))
    low, high = math.log(usual[0] or _LEAST_USUAL * usual[1]), math.log(usual[1])
    return Penalty(place, each, True, (low + high) / 2, (high - low) / 4)


class Density:
    """A noise that is estimated is integrated out under Jeffreys' prior, as Student's intervals do.

    Where specimens differ, the readings are taken less each specimen's own departure. This is then the density
    for the mean of these specimens.
    """

    def __init__(self, linear: Linearised) -> None:
        point, scatter = linear.point, linear.scatter
        self.data = data = point.data
        self.given = {each.place: each for each in data.priors}
        self.priors = [self.given.get(place) or _weak_prior(data, place) for place in range(len(point.u))]
        self.levels = [corrected_level(run.case, point.u, level) for run, level in zip(data.runs, point.levels, strict=True)]
        self.observed, self.sd = data.observed - scatter.shifts, point.sd.copy()
        self._lower, self._upper = data.variables.lower, data.variables.upper
        self._groups = []
        for group in linear.noise.groups:
            rows, differ = group.rows, scatter.covered[group.rows].any()
            self.sd[rows] *= scatter.within(rows) if differ else 1
            least = np.sum((_SOLVER_ERROR * group.size / self.sd[rows]) ** 2)
            count = scatter.freedom_within(rows) + len(point.u) if differ else len(rows)
            self._groups.append((rows, count if group.estimated or differ else None, least))

    def values(self, u: Floats) -> Floats:
        values = np.empty(len(self.observed))
        for (case, rows), level in zip(self.data.runs, self.levels, strict=True):
            values[rows] = case.values(u, level)
        return values

    def log_priors(self, u: Floats) -> Floats:
        """A prior that is normal in the value gains a factor where u is its logarithm."""
        return np.array(
            [u[each.place] * (each.variable.log_scale and not each.of_log) - each.residual(u) ** 2 / 2 for each in self.priors]
        )

    def __call__(self, u: Floats) -> float:
        """Its logarithm. Values that the model refuses have no probability."""
        if (u < self._lower).any() or (u > self._upper).any():
            return -math.inf
        try:
            squares = ((self.values(u) - self.observed) / self.sd) ** 2
        except SolveError:
            return -math.inf
        total = self.log_priors(u).sum()
        for rows, count, least in self._groups:
            total -= squares[rows].sum() / 2 if count is None else count / 2 * np.log(squares[rows].sum() + least)
        return float(total) if np.isfinite(total) else -math.inf
