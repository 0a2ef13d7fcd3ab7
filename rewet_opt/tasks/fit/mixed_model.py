"""The linear mixed-effects model. This is linear algebra alone: `replicates.py` linearises the physics.

    y = X (β + m + b) + e

β holds the material's coefficients, m a mixture's departure from them, and b a specimen's departure from its
mixture. The departures and the noise e are normal and independent. Their variances are estimated by
restricted maximum likelihood (REML), which allows for the degrees of freedom that β takes.

A specimen's readings enter only through the cross-products of [X y]. Its departure is integrated out of
those, then its mixture's, and β is left. So the work grows only linearly with the number of specimens.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.schema import Floats, Indices

_MOST_UPDATES, _SETTLED = 150, 2e-3  # the most updates of the variances, and the change at which they stop
_SPEED_UP, _FASTEST = 2.0, 16.0  # an update's step may grow by the first factor, up to the second
_LONGEST_EXTRA = 0.5  # the most that this may add to a step, in the logarithm of a standard deviation
_SMALLEST = 1e-6  # a standard deviation that stands for 0, and can still grow


class Variances(NamedTuple):
    """The variances of the model, each stored as a standard deviation."""

    specimens: Floats  # for each column of X
    mixtures: Floats
    noise: Floats  # for each class of readings


class Layout(NamedTuple):
    """Which reading belongs to what."""

    specimen: Indices  # of each reading
    noise_class: Indices  # of each reading
    mixture: Indices  # of each specimen
    departs: Floats  # for each specimen: 1, or 0 if it has too few readings for a departure
    pooled: Floats  # for each pair of columns: 1 if they share one variance, and else 0


class Coefficients(NamedTuple):
    """The conditional distribution of each specimen's or mixture's coefficients, given the readings."""

    mean: Floats
    covariance: Floats
    with_material: Floats  # their covariance with β


class _Level:
    """One level of the hierarchy, specimens or mixtures. It integrates their departures out of `products`."""

    def __init__(self, products: Floats, sd: Floats) -> None:
        self.sd, size = sd, products.shape[-1] - 1
        scaled = sd[:, :, None] * products[:, :size]
        inverse, self.log_determinant = np.broadcast_to(np.eye(size), (len(sd), size, size)), 0.0
        if sd.any():  # most fits have no scatter between mixtures
            try:
                root = np.linalg.cholesky(inverse + scaled[:, :, :size] * sd[:, None, :])
            except np.linalg.LinAlgError:  # only rounding can cause this, when slopes are enormous
                raise SolveError("the scatter between specimens could not be estimated") from None
            inverse = np.linalg.inv(root).astype(float)
            self.log_determinant = 2 * float(np.log(root.diagonal(0, 1, 2)).sum())
        explained = inverse @ scaled
        self.left = products - explained.swapaxes(1, 2) @ explained
        # Given the coefficients c of its parent, a departure over sd is `offset + gain c` on average.
        solved = inverse.swapaxes(1, 2) @ explained
        self._gain, self._offset = -solved[:, :, :size], solved[:, :, size]
        self._covariance = inverse.swapaxes(1, 2) @ inverse

    def departures(self, parent: Floats) -> Floats:
        """The most likely departures, divided by their standard deviations."""
        return self._offset + (self._gain @ parent[:, :, None])[:, :, 0]

    def given(self, parent: Coefficients) -> tuple[Coefficients, Coefficients]:
        """The distributions of the standardised departures, and of the members' own coefficients."""
        gain, sd, mean = self._gain, self.sd[:, :, None], self.departures(parent.mean)
        covariance = self._covariance + gain @ parent.covariance @ gain.swapaxes(1, 2)
        passed = np.eye(gain.shape[1]) + sd * gain
        own = Coefficients(
            parent.mean + self.sd * mean,
            passed @ parent.covariance @ passed.swapaxes(1, 2) + sd * self._covariance * sd.swapaxes(1, 2),
            passed @ parent.with_material,
        )
        return Coefficients(mean, covariance, gain @ parent.with_material), own


class Solution:
    """The model at given variances. `prior` holds the cross-products of what was known of β before."""

    def __init__(self, model: "MixedModel", variances: Variances, prior: Floats) -> None:
        self.model, self.variances, layout = model, variances, model.layout
        products = np.einsum("c,csij->sij", variances.noise**-2, model.products)
        self._specimens = _Level(products, layout.departs[:, None] * variances.specimens)
        by_mixture = np.einsum("ms,sij->mij", model.members, self._specimens.left)
        self._mixtures = _Level(by_mixture, np.ones((len(by_mixture), 1)) * variances.mixtures)
        total = self._mixtures.left.sum(axis=0) + prior
        self.information, self.score, self._squares = total[:-1, :-1], total[:-1, -1], total[-1, -1]
        self.covariance = np.linalg.inv(self.information)
        self.mean = self.covariance @ self.score

    @property
    def deviance(self) -> float:
        """−2 log likelihood at the best β, with the departures integrated out."""
        noise = 2 * self.model.counts @ np.log(self.variances.noise)
        levels = self._specimens.log_determinant + self._mixtures.log_determinant
        return float(self._squares - self.score @ self.mean + noise + levels)

    @property
    def restricted_deviance(self) -> float:
        """The deviance with β integrated out too, up to a constant."""
        return self.deviance + float(np.linalg.slogdet(self.information)[1])

    def departures(self, material: Floats) -> tuple[Floats, Floats]:
        """The most likely departures of the specimens and of the mixtures, if β is `material`."""
        level = self._mixtures
        mixtures = level.sd * level.departures(np.tile(material, (len(level.sd), 1)))
        parents = (material + mixtures)[self.model.layout.mixture]
        return self._specimens.sd * self._specimens.departures(parents), mixtures

    def distributions(self) -> tuple[Coefficients, Coefficients, Coefficients]:
        """The standardised departures of specimens and of mixtures, and the specimens' own coefficients."""
        ones, parents = np.ones((len(self._mixtures.sd), 1, 1)), self.model.layout.mixture
        material = Coefficients(ones[:, 0] * self.mean, ones * self.covariance, ones * self.covariance)
        mixtures, of_mixtures = self._mixtures.given(material)
        specimens, own = self._specimens.given(Coefficients(*(part[parents] for part in of_mixtures)))
        return specimens, mixtures, own

    def freedom(self, departures: Coefficients) -> Floats:
        """For each column, the degrees of freedom on which its variance rests."""
        unexplained = np.diagonal(departures.covariance, axis1=1, axis2=2)
        return self.model.layout.pooled @ (1 - unexplained).sum(axis=0).clip(0)


@dataclass(frozen=True, eq=False)
class MixedModel:
    layout: Layout
    products: Floats  # of [X y], by class of noise and specimen
    counts: Floats  # the readings in each class of noise

    @classmethod
    def of(cls, layout: Layout, table: Floats) -> "MixedModel":
        """`table` is [X y]. Its rows are scaled so that those of one class have the same noise."""
        counts, size = np.bincount(layout.noise_class), table.shape[1]
        cells = layout.noise_class * len(layout.mixture) + layout.specimen
        order = np.argsort(cells, kind="stable")
        products = np.zeros((len(counts) * len(layout.mixture), size, size))
        for rows in np.split(order, np.flatnonzero(np.diff(cells[order])) + 1):
            products[cells[rows[0]]] = table[rows].T @ table[rows]
        return cls(layout, products.reshape(len(counts), -1, size, size), counts.astype(float))

    @cached_property
    def members(self) -> Floats:
        """A row for each mixture, with 1 for each of its specimens."""
        mixture = self.layout.mixture
        return np.equal.outer(np.arange(mixture.max() + 1), mixture).astype(float)

    def _update(self, solution: Solution, largest: Floats) -> tuple[Floats, Floats]:
        """Return the updated standard deviations, in the order of `Variances`, and their degrees of freedom.

        Each variance becomes its sum of squares divided by its degrees of freedom.
        """
        *levels, own = solution.distributions()
        updated, freedoms = [], []
        for sd, departures in zip(solution.variances[:2], levels, strict=True):
            squares = sd**2 * (self.layout.pooled @ (departures.mean**2).sum(axis=0))
            freedom = solution.freedom(departures)
            # The root v of v (freedom + v / largest²) = squares, in a form that does not cancel.
            updated.append(2 * squares / (freedom + np.sqrt(freedom**2 + 4 * squares / largest**2) + 1e-300))
            freedoms.append(freedom)
        weights = np.column_stack([-own.mean, np.ones(len(own.mean))])
        squares = np.einsum("si,csij,sj->c", weights, self.products, weights).clip(0)
        fitted = np.einsum("csij,sij->c", self.products[:, :, :-1, :-1], own.covariance)
        noise = squares / (self.counts - fitted / solution.variances.noise**2).clip(0.5)
        return np.sqrt(np.concatenate([*updated, noise])), np.concatenate([*freedoms, self.counts])

    def reml(self, start: Variances, largest: Floats, least_noise: Floats, prior: Floats) -> Solution:
        """Estimate the variances by the iteration of Fellner and Schall.

        A variance that starts at 0 stays there, and two that the readings cannot tell apart keep their ratio.
        A half-normal prior with the scale `largest` brings a variance to 0 if the readings do not show it.
        """
        size, sd = len(largest), np.concatenate(start)
        is_estimated, least = sd > 0, np.concatenate([np.full(2 * size, _SMALLEST), least_noise])
        last_step, speed = np.zeros(len(sd)), np.ones(len(sd))
        for count in range(_MOST_UPDATES):
            solution = Solution(self, Variances(sd[:size], sd[size : 2 * size], sd[2 * size :]), prior)
            updated, freedom = self._update(solution, largest)
            step = is_estimated * np.log(np.maximum(updated, least) / np.maximum(sd, least))
            # A variance with few degrees of freedom has little effect, so its change is weighted less.
            if count and (np.abs(step) * np.sqrt(freedom.clip(max=1))).max() < _SETTLED:
                break
            # The plain iteration is slow, so a variance that keeps moving one way takes longer steps.
            speed = np.where(step * last_step > 0, (_SPEED_UP * speed).clip(max=_FASTEST), 1.0)
            extra, last_step = ((speed - 1) * step).clip(-_LONGEST_EXTRA, _LONGEST_EXTRA), step
            sd = is_estimated * np.maximum(sd * np.exp(step + extra), least)
        return solution
