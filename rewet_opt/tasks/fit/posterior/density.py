"""The posterior density of u up to a factor, and the emulator that stands in for the model in it."""

from contextlib import suppress

import numpy as np
from scipy.interpolate import RBFInterpolator

from rewet_opt.errors import SolveError
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.linearised import Linearised
from rewet_opt.tasks.fit.meshes import corrected_level
from rewet_opt.tasks.fit.priors import weak_prior

_SOLVER_ERROR = 1e-4  # of the readings: readings without noise would otherwise be fitted to this
_BLOCKS = 200  # at most, into which a group's residuals are gathered, so that memory does not grow with them
_COMPONENTS = 20  # of each group's residuals: smooth curves differ in no more ways
_SMOOTHING = 1e-4  # so that the small jumps of adaptive time steps are not interpolated
_MOST_RUNS = 1000  # the latest are kept: the work grows with the cube of this
_HOPELESS = 300.0  # below the best log density: such a run would only bend the interpolant


class Density:
    """A noise that is estimated is integrated out under Jeffreys' prior, as Student's intervals do.

    Where specimens differ, the readings are taken less each specimen's own departure. This is then the
    density for the mean of these specimens.
    """

    def __init__(self, linear: Linearised) -> None:
        point, scatter = linear.point, linear.scatter
        self.data = data = point.data
        self.given = {each.place: each for each in data.priors}
        self.priors = [
            self.given.get(place) or weak_prior(place, variable, name, data.cases[0].parameters)
            for place, (variable, name) in enumerate(zip(data.variables, data.names, strict=True))
        ]
        self.levels = [
            corrected_level(run.case, point.u, level)
            for run, level in zip(data.runs, point.levels, strict=True)
        ]
        self.sd, self._lower, self._upper = point.sd, data.variables.lower, data.variables.upper
        self._blocks, counts, least = [], [], []
        for group in linear.noise.groups:
            rows = group.rows[np.argsort(data.cells[group.rows], kind="stable")]
            self._blocks.append((rows, np.arange(len(rows)) * min(len(rows), _BLOCKS) // len(rows)))
            least.append(np.sum((_SOLVER_ERROR * group.size / self.sd[rows]) ** 2))
            freedom = linear.group_freedom(rows) + len(point.u) * len(rows) / len(self.sd)
            counts.append(freedom if scatter else len(rows) * group.estimated)
        self._counts, self._least = np.array(counts), np.array(least)  # the count is 0 for a given noise
        ends = np.cumsum([0, *(blocks[-1] + 2 for _, blocks in self._blocks)])
        self.groups, self.size = list(map(slice, ends[:-1], ends[1:])), int(ends[-1])

    def values(self, u: Floats) -> Floats:
        values = np.empty(len(self.sd))
        for (case, rows), level in zip(self.data.runs, self.levels, strict=True):
            values[rows] = case.values(u, level)
        return values

    def residuals(self, places: Floats) -> Floats:
        """Runs the model at each row of `places`. NaN where it refuses those values, or fails.

        Each of the `groups` holds the means of blocks of neighbouring residuals, and the size of what is left
        within the blocks. They are scaled to keep the sum of squares exactly.
        """
        found = np.full((len(places), self.size), np.nan)
        for row, u in zip(found, places, strict=True):
            with suppress(SolveError):
                residuals = (self.values(u) - self.data.observed) / self.sd
                for group, (rows, blocks) in zip(self.groups, self._blocks, strict=True):
                    sizes = np.bincount(blocks)
                    means = np.bincount(blocks, residuals[rows]) / sizes
                    row[group] = np.append(
                        means * np.sqrt(sizes), np.linalg.norm(residuals[rows] - means[blocks])
                    )
        return found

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


class Emulator:
    """Stands in for the model while the walkers move. It interpolates the residuals of earlier runs."""

    def __init__(self, density: Density) -> None:
        self._density = density
        self._places, self._residuals = np.empty((0, len(density.priors))), np.empty((0, density.size))

    def learn(self, places: Floats, residuals: Floats) -> None:
        density = self._density
        places, first = np.unique(np.vstack([self._places, places]), axis=0, return_index=True)
        places, residuals = places[first.argsort()], np.vstack([self._residuals, residuals])[np.sort(first)]
        logs = density.log_likelihood(density.squares(residuals))
        kept = np.flatnonzero(logs > logs.max() - _HOPELESS)[-_MOST_RUNS:]
        self._places, self._residuals = places[kept], residuals[kept]
        scores = []
        for rows in density.groups:
            left, strengths, _ = np.linalg.svd(self._residuals[:, rows], full_matrices=False)
            scores.append((left * strengths)[:, :_COMPONENTS])
        self._starts = np.cumsum([0, *(each.shape[1] for each in scores[:-1])])
        self._scale = self._places.std(axis=0)
        self._scores = RBFInterpolator(
            self._places / self._scale, np.hstack(scores), smoothing=_SMOOTHING, kernel="cubic", degree=2
        )

    def log_likelihood(self, places: Floats) -> Floats:
        squares = np.add.reduceat(self._scores(places / self._scale) ** 2, self._starts, axis=1)
        return self._density.log_likelihood(squares)
