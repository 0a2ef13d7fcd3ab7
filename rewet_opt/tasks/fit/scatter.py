"""How replicate specimens differ, and what that adds to the errors of a fit. No model is run.

Each specimen has values of its own for the unknowns, scattered about the material's. An F test says whether
the readings show this. If so, the errors come from a linearised jackknife, which leaves out each specimen in
turn. With equal times for all, that gives Student's interval for the mean of separate fits.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import fdtrc, stdtrit

from rewet_opt.schema import Floats, Indices
from rewet_opt.tasks.fit.replicates import replicates_of
from rewet_opt.tasks.fit.trust_region import Point

_LEVEL = 0.001  # of the F test: specimens that are alike should seldom lose their narrower intervals
_TESTED = 3  # directions: specimens differ mostly in the few that the readings show best
_UNSEEN = 1e-9  # a singular value, against the largest
_OPEN = (
    4.0  # a standard error in u: so open a direction is damped, or it would follow the error of the slopes
)
_WIDEST = 0.5  # in u: specimens differ by less, so this keeps a weakly seen unknown from taking up the noise
# A few specimens may agree by chance, so an interval spans at least so many standard errors of their noise.
# At 1.96, that of an unknown in which three specimens do not differ would hold 99% of the time.
_NARROWEST = 1.5
_SOLVER_ERROR = 3e-4  # of the readings: specimens of different lengths differ by this through their meshes


def _basis(columns: Floats) -> Floats:
    """Orthonormal, with the strongest direction first."""
    basis, strengths, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, strengths > _UNSEEN * strengths.max(initial=0)]


def _at_least(matrix: Floats, least: float) -> Floats:
    strengths, directions = np.linalg.eigh(matrix)
    return (directions * strengths.clip(least)) @ directions.T


class ReplicateSet:
    """Specimens that were tested alike. Residuals and slopes are over the noise that weighted the fit."""

    def __init__(self, point: Point, specimens: list[Indices], known: Floats) -> None:
        self.specimens, self.rows, self.count = specimens, np.concatenate(specimens), len(specimens)
        self._parts = np.split(np.arange(len(self.rows)), np.cumsum([len(each) for each in specimens])[:-1])
        self._sizes = point.data.sizes(point.u)
        self._slopes = point.jacobian[self.rows] * self._sizes
        self._basis = _basis(self._slopes)
        self._known = np.array([known[rows[0]] for rows in specimens]) / self._sizes
        self._known -= self._known.mean(axis=0)
        residuals, strengths = (
            point.residuals[self.rows],
            np.linalg.norm(self._basis.T @ self._slopes, axis=1),
        )
        self._damping = np.mean(residuals**2) / (_OPEN * strengths) ** 2 + 1e-6
        # What all of them miss alike is no scatter.
        self._residuals = residuals - self._basis @ (self._basis.T @ residuals / (1 + self._damping))
        self._least = _SOLVER_ERROR**2 * np.mean((point.prediction.values / point.sd)[self.rows] ** 2)

    def _own_fits(self, columns: Floats) -> tuple[float, int]:
        """The sum of squares that these columns explain in each specimen alone, and the unknowns it takes."""
        scores = [_basis(columns[part]).T @ self._residuals[part] for part in self._parts]
        return float(sum(each @ each for each in scores)), sum(map(len, scores))

    @cached_property
    def _leading(self) -> Floats:
        return self._basis[:, : min(_TESTED, len(self.rows) // self.count // 2)]

    @cached_property
    def within(self) -> float:
        """The variance that is left when each specimen has its own values."""
        room = len(self.rows) >= 2 * self.count * self._basis.shape[1]
        explained, used = self._own_fits(self._basis if room else self._leading)
        left = float(self._residuals @ self._residuals) - explained
        return max(left / max(len(self.rows) - used, 1), float(self._least), 1e-12)

    @cached_property
    def differ(self) -> bool:
        if self.count < 2 or not self._leading.size:
            return False
        explained, used = self._own_fits(self._leading)
        explained += sum(
            np.sum((self._slopes[part] @ own) ** 2)
            for part, own in zip(self._parts, self._known, strict=True)
        )
        between, left = used - self._leading.shape[1], len(self.rows) - self.count * self._basis.shape[1]
        left = left if 2 * left >= len(self.rows) else len(self.rows) - used
        return between > 0 and bool(fdtrc(between, left, explained / between / self.within) < _LEVEL)

    def score_covariance(self) -> Floats:
        """That of Jᵀr over these readings, by the jackknife."""
        steps = []
        for part in self._parts:
            own = self._basis[part]
            others = np.diag(1 + self._damping) - own.T @ own
            steps.append(np.linalg.solve(others, own.T @ self._residuals[part]))
        moves = np.array(steps) - self._known @ self._slopes.T @ self._basis / (self.count - 1)
        spread = moves.T @ moves * (self.count - 1) / self.count
        spread = _at_least(spread, self.within * (_NARROWEST / stdtrit(self.count - 1, 0.975)) ** 2)
        to_scores = self._basis.T @ self._slopes / self._sizes
        return to_scores.T @ spread @ to_scores

    @cached_property
    def _estimators(self) -> list[Any]:
        """For each specimen, the matrix that turns its residuals into its departure from the material."""
        ridge = np.eye(len(self._sizes)) * self.within / _WIDEST**2
        slopes = (self._slopes[part] for part in self._parts)
        return [np.linalg.solve(each.T @ each + ridge, each.T) for each in slopes]

    @cached_property
    def _departures(self) -> Floats:
        pairs = zip(self._estimators, self._parts, strict=True)
        return np.array([-estimator @ self._residuals[part] for estimator, part in pairs])

    def shifts(self) -> Floats:
        """How far each reading's own specimen lies above the material's curve."""
        pairs = zip(self._parts, self._departures, strict=True)
        return np.concatenate([self._slopes[part] @ departure for part, departure in pairs])

    def between(self) -> Floats:
        """The covariance of u from specimen to specimen, less what noise alone would give."""
        from_noise = self.within * np.mean([each @ each.T for each in self._estimators], axis=0)
        departures = self._departures + self._known
        seen = departures.T @ departures / (self.count - 1)
        return _at_least(seen - from_noise, 0.0) * np.outer(self._sizes, self._sizes)


class Scatter:
    """The `sets` of replicates that differ. With none, nothing here changes a fit.

    `known` holds, for each reading, a departure in u that its specimen was fitted with and is now rid of.
    """

    def __init__(self, point: Point, known: Floats | None = None) -> None:
        known = np.zeros_like(point.prediction.slopes) if known is None else known
        specimens = [[each.rows for each in alike] for alike in replicates_of(point.data)]
        self.has_replicates = any(len(each) > 1 for each in specimens)
        sets = (ReplicateSet(point, each, known) for each in specimens if len(each) > 1)
        self.sets = [each for each in sets if each.differ]
        self.lone = [each[0] for each in specimens if len(each) == 1]
        self.freedom = sum(each.count - 1 for each in self.sets)
        self.covered = np.zeros(len(point.residuals), dtype=bool)  # the residuals of those sets
        self.shifts = np.zeros(len(point.sd))  # in the readings' units
        self.between = np.zeros((len(point.u), len(point.u)))
        shown = np.zeros(len(point.u))  # the degrees of freedom of the sets in which an unknown acts
        for each in self.sets:
            self.covered[each.rows] = True
            self.shifts[each.rows] = each.shifts() * point.sd[each.rows]
            self.between += (each.count - 1) * each.between()
            shown += (each.count - 1) * point.jacobian[each.rows].any(axis=0)
        self.between /= np.sqrt(np.outer(shown.clip(1), shown.clip(1)))
        self._point = point

    def freedom_within(self, rows: Indices) -> float:
        """What these readings keep when each specimen has its own values."""
        fitted = sum(each.count * np.isin(each.rows, rows).mean() for each in self.sets) * len(self._point.u)
        return float(max(len(rows) - fitted, len(rows) / 2))

    def within(self, rows: Indices) -> float:
        """The noise about each specimen's own curve, as a share of the one that weighted these readings."""
        left = (self._point.misfit + self.shifts)[rows] / self._point.sd[rows]
        return float(np.sqrt(left @ left / self.freedom_within(rows)))

    def _carried(self, inverse: Floats, specimens: list[Indices]) -> Floats:
        """The covariance that the scatter of these specimens gives the estimates."""
        jacobian = self._point.jacobian
        pulls = [inverse @ jacobian[rows].T @ jacobian[rows] for rows in specimens]
        return np.sum([each @ self.between @ each.T for each in pulls], axis=0)

    def of_their_mean(self, inverse: Floats) -> Floats:
        """The covariance of the tested specimens' mean about the material's. `inverse` is (JᵀJ)⁻¹."""
        return self._carried(inverse, [*self.lone, *(rows for each in self.sets for rows in each.specimens)])

    def draws(self, covariance: Floats, count: int, random: np.random.Generator) -> Floats:
        """Student's, since the `covariance` rests on few specimens."""
        normal = random.multivariate_normal(
            np.zeros(len(covariance)), covariance, count, "ignore", method="eigh"
        )
        return normal / np.sqrt(random.chisquare(self.freedom, (count, 1)) / self.freedom)

    def parts(self, inverse: Floats) -> list[tuple[Floats, int]]:
        """Terms of the estimates' covariance, each with its degrees of freedom. `inverse` is (JᵀJ)⁻¹."""
        parts = [(inverse @ each.score_covariance() @ inverse, each.count - 1) for each in self.sets]
        if self.sets and self.lone:  # a specimen without replicates is taken to scatter as the others do
            parts.append((self._carried(inverse, self.lone), self.freedom))
        return parts
