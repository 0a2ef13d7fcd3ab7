"""Uncertainty from the slopes at the optimum, and which unknowns it leaves undetermined."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from rewet_opt.models.catalogue import UNITS
from rewet_opt.schema import Floats, Indices
from rewet_opt.tasks.fit.noise import LEAST_FREEDOM, Noise
from rewet_opt.tasks.fit.result import Estimate, Interval
from rewet_opt.tasks.fit.scatter import Scatter
from rewet_opt.tasks.fit.trust_region import Point, gauss_newton

Mask = NDArray[np.bool_]

_LOOSE = 2.0  # a standard error in u above this leaves a factor of 50 open on either side
_WEAKEST = 1e-4  # singular value: it keeps the inverse finite, and far beyond _LOOSE
_KNOWN_NOISE = 1e9  # degrees of freedom


def regular_inverse(jacobian: Floats) -> Floats:
    """(JᵀJ)⁻¹, made finite in the directions that the data do not see."""
    triangle = np.linalg.qr(np.vstack([jacobian, _WEAKEST * np.eye(jacobian.shape[1])]), mode="r")
    root = np.linalg.inv(triangle)
    return root @ root.T


def t_quantile(freedom: Floats | float) -> Floats:
    """For a 95% interval. NaN with no degrees of freedom."""
    return np.where(freedom >= LEAST_FREEDOM, stdtrit(np.maximum(freedom, LEAST_FREEDOM), 0.975), np.nan)


def gain_beyond(point: Point, lower: Floats, upper: Floats, released: Mask) -> float:
    """How much the cost would fall if the `released` unknowns could pass their bounds."""
    least, most = point.data.limits
    reach = point.data.sizes(point.u)
    low = np.maximum(np.where(released, least, lower), point.u - reach)
    high = np.minimum(np.where(released, most, upper), point.u + reach)
    return point.expected_gain(gauss_newton(point, low, high))


def at_search_bound(point: Point) -> Mask:
    """At a bound that is not the end of the parameter's own range."""
    variables, (least, most) = point.data.variables, point.data.limits
    low, high = variables.lower, variables.upper
    return ((point.u < low + 1e-4) & (low > least)) | ((point.u > high - 1e-4) & (high < most))


class Linearised:
    def __init__(self, point: Point, noise: Noise, departures: Floats | None = None) -> None:
        self.point, self.noise, self.assessment = point, noise, point.assessed(noise)
        self.sizes = point.data.sizes(point.u)
        # The covariance if every reading were independent.
        self.inverse = regular_inverse(point.jacobian * self.sizes) * np.outer(self.sizes, self.sizes)
        self.loose: Mask = np.sqrt(np.diag(self.inverse)) > _LOOSE * self.sizes
        self.scatter = Scatter(point, departures)
        self._from_specimens = self.scatter.parts(self.inverse)
        self.covariance = self.inverse
        if self._from_specimens:
            others = point.jacobian[~self.scatter.covered] @ self.inverse
            self.covariance = others.T @ others + sum(part for part, _ in self._from_specimens)
            unseen = np.flatnonzero(self.loose)  # to leave out a specimen does not move what no reading sees
            self.covariance[unseen, unseen] += self.inverse[unseen, unseen]
        self.spread = np.sqrt(np.diag(self.covariance))
        self.widening = self.spread / np.sqrt(np.diag(self.inverse))  # by the scatter between specimens
        self.at_bound = at_search_bound(point)

    def to_hold(self) -> Iterator[tuple[int, Floats]]:
        """Unknowns whose holding determines the rest, each with the direction that it closes."""
        jacobian, free = self.point.jacobian * self.sizes, np.ones(len(self.sizes), dtype=bool)
        # Of equals, the common factor goes first: holding it loses nothing.
        preference = np.where(
            np.isin(self.point.data.names, list(self.point.data.model.fitting.inert)), 1.01, 1.0
        )
        while free.any() and (np.diag(covariance := regular_inverse(jacobian[:, free])) > _LOOSE**2).any():
            direction = np.zeros(len(free))
            direction[free] = np.linalg.eigh(covariance)[1][:, -1]
            held = int((np.abs(direction) * preference).argmax())
            yield held, direction / direction[held]
            free[held] = False

    @cached_property
    def freedom(self) -> Floats:
        """Of each unknown's variance, which rests on several estimated scatters (Satterthwaite)."""
        shares = (self.point.jacobian @ self.inverse) ** 2 * ~self.scatter.covered[:, None]
        variance = np.maximum(self.spread**2 if self.scatter.sets else shares.sum(axis=0), 1e-300)
        shares /= variance
        doubt = np.full(len(self.spread), 1 / _KNOWN_NOISE)
        for part, freedom in self._from_specimens:
            doubt += (np.diag(part) / variance) ** 2 / freedom
        for group in self.noise.groups:
            if group.estimated:
                doubt += shares[group.rows].sum(axis=0) ** 2 / max(self.group_freedom(group.rows), 1e-9)
        return 1 / doubt

    def group_freedom(self, rows: Indices) -> float:
        return float(self.assessment.freedom[rows] @ self.assessment.widening[rows] ** -2)

    @cached_property
    def quantiles(self) -> Floats:
        return t_quantile(self.freedom)

    @cached_property
    def determined(self) -> Mask:
        return ~self.loose & ~self.at_bound & np.isfinite(self.quantiles)

    def margins(self, slopes: Floats, sd: Floats | float = 0.0) -> Floats:
        """Half the width of the 95% band of predictions with these `slopes` in u, and with noise `sd`."""
        variance = np.einsum("ij,ij->i", slopes @ self.covariance, slopes).clip(0)
        return t_quantile(self.freedom.min()) * np.sqrt(variance + sd**2)

    def specimen_margins(self, slopes: Floats, sd: Floats) -> Floats:
        """The same for a reading of a new specimen. Its own noise `sd` is far better known than the rest."""
        variance = np.einsum("ij,ij->i", slopes @ (self.covariance + self.scatter.between), slopes).clip(0)
        return np.hypot(t_quantile(self.freedom.min()) * np.sqrt(variance), t_quantile(_KNOWN_NOISE) * sd)

    def own_noise(self, rows: Indices) -> float:
        """The noise of a group's readings about each specimen's own curve, as a share of the assessed one."""
        if not self.scatter.covered[rows].any():
            return 1.0
        weighted_by = self.point.sd / (self.assessment.sd * self.assessment.widening)
        return self.scatter.within(rows) * float(np.median(weighted_by[rows]))

    def interval(self, place: int, low: float, high: float) -> Interval:
        """From its ends in u. Past a bound of the search it is open, and it stops where the range does."""
        each, (least, most) = self.point.data.variables[place], self.point.data.limits
        low, high = max(low, least[place]), min(high, most[place])
        inside = (each.to_u(each.low) <= low, high <= each.to_u(each.high))
        return (each.value(float(low)) if inside[0] else None, each.value(float(high)) if inside[1] else None)

    def estimates(self, may_be_zero: Mask) -> dict[str, Estimate]:
        """Those that `may_be_zero` get an upper end at most."""
        point, shown, estimates = self.point, self.determined & ~may_be_zero, {}
        values = point.data.variables.values(point.u)
        for place, (each, name) in enumerate(zip(point.data.variables, point.data.names, strict=True)):
            u, spread = point.u[place], self.spread[place]
            margin = np.nan if self.loose[place] else self.quantiles[place] * spread
            low, high = self.interval(place, u - margin, u + margin)
            estimates[each.label] = Estimate(
                value=values[place],
                std_error=each.slope(u) * spread if shown[place] else None,
                interval=(None if may_be_zero[place] else low, high),
                unit=UNITS[name],
                start=each.start,
                bounds=(each.low, each.high),
                log_scale=each.log_scale,
            )
        return estimates
