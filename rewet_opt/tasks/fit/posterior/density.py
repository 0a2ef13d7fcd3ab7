"""The posterior density of u, up to a factor."""

import math
from contextlib import suppress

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
    """The usual range lies within two standard deviations, or within one for a rate, which may be far off."""
    each, usual = (
        data.variables[place],
        data.model.fitting.usual_ranges(data.cases[0].parameters).get(data.names[place]),
    )
    if not each.log_scale:
        low, high = usual or (each.start - 2 * _DECADE * each.scale, each.start + 2 * _DECADE * each.scale)
        return Penalty(place, each, False, (low + high) / 2, (high - low) / 4)
    if usual is None:
        return Penalty(place, each, True, math.log(each.start), math.log(_DECADE))
    low, high = math.log(usual[0] or _LEAST_USUAL * usual[1]), math.log(usual[1])
    deviations = 2 if data.model.fitting.is_rate(data.names[place]) else 4
    return Penalty(place, each, True, (low + high) / 2, (high - low) / deviations)


class Density:
    """A noise that is estimated is integrated out under Jeffreys' prior, as Student's intervals do.

    Where specimens differ, the readings are taken less each specimen's own departure. This is then the
    density for the mean of these specimens.
    """

    def __init__(self, linear: Linearised) -> None:
        point, scatter = linear.point, linear.scatter
        self.data = data = point.data
        self.given = {each.place: each for each in data.priors}
        self.priors = [self.given.get(place) or _weak_prior(data, place) for place in range(len(point.u))]
        self.levels = [
            corrected_level(run.case, point.u, level)
            for run, level in zip(data.runs, point.levels, strict=True)
        ]
        self.observed, self.sd = data.observed - scatter.shifts, point.sd.copy()
        self._lower, self._upper = data.variables.lower, data.variables.upper
        self.groups = [group.rows for group in linear.noise.groups]
        counts, least = [], []
        for group in linear.noise.groups:
            rows, differ = group.rows, scatter.covered[group.rows].any()
            self.sd[rows] *= scatter.within(rows) if differ else 1
            least.append(np.sum((_SOLVER_ERROR * group.size / self.sd[rows]) ** 2))
            counts.append(
                scatter.freedom_within(rows) + len(point.u) if differ else len(rows) * group.estimated
            )
        self._counts, self._least = np.array(counts), np.array(least)  # the count is 0 for a given noise

    def residuals(self, places: Floats) -> Floats:
        """Runs the model at each row of `places`. NaN where it refuses those values, or fails."""
        values = np.full((len(places), len(self.sd)), np.nan)
        for row, u in zip(values, places, strict=True):
            with suppress(SolveError):
                for (case, rows), level in zip(self.data.runs, self.levels, strict=True):
                    row[rows] = case.values(u, level)
        return (values - self.observed) / self.sd

    def squares(self, residuals: Floats) -> Floats:
        """Their sum in each of the `groups`."""
        return np.transpose([np.sum(residuals[:, rows] ** 2, axis=1) for rows in self.groups])

    def log_likelihood(self, squares: Floats) -> Floats:
        terms = np.where(self._counts, self._counts * np.log(squares + self._least), squares)
        return np.where(np.isnan(squares).any(axis=1), -np.inf, -terms.sum(axis=1) / 2)

    def prior_residuals(self, places: Floats) -> Floats:
        """A column for each prior."""
        columns = []
        for each, u in zip(self.priors, places.T, strict=True):
            variable = each.variable
            value = np.exp(u) if variable.log_scale else u * variable.scale
            columns.append(((u if each.of_log else value) - each.centre) / each.width)
        return np.transpose(columns)

    def log_prior(self, places: Floats) -> Floats:
        """A prior that is normal in the value gains a factor where u is its logarithm."""
        stretched = [each.variable.log_scale and not each.of_log for each in self.priors]
        inside = ((self._lower <= places) & (places <= self._upper)).all(axis=1)
        bounded = places.clip(self._lower, self._upper)
        logs = bounded[:, stretched].sum(axis=1) - np.sum(self.prior_residuals(bounded) ** 2, axis=1) / 2
        return np.where(inside, logs, -np.inf)
