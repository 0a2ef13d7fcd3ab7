"""Uncertainty from the Jacobian at the optimum, and the unknowns that the data do not determine."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri, stdtrit

from rewet_opt.models.catalogue import UNITS
from rewet_opt.schema import Floats, Indices
from rewet_opt.tasks.fit.noise import LEAST_FREEDOM, Noise
from rewet_opt.tasks.fit.replicates import Scatter
from rewet_opt.tasks.fit.result import Estimate, Interval, SpecimenScatter
from rewet_opt.tasks.fit.trust_region import FitIterate, gauss_newton

Mask = NDArray[np.bool_]

_LOOSE = 2.0  # with a larger standard error in u, an unknown is uncertain by a factor of over 50
_WEAKEST = 1e-4  # the least singular value; it keeps the inverse finite, but far above _LOOSE
_KNOWN_NOISE = 1e9  # the degrees of freedom of a noise that was given


def regular_inverse(jacobian: Floats) -> Floats:
    """(JᵀJ)⁻¹, made finite in the directions that the data do not see."""
    triangle = np.linalg.qr(np.vstack([jacobian, _WEAKEST * np.eye(jacobian.shape[1])]), mode="r")
    root = np.linalg.inv(triangle)
    return root @ root.T


def _variance(slopes: Floats, covariance: Floats) -> Floats:
    return np.einsum("ij,ij->i", slopes @ covariance, slopes).clip(0)


def t_quantile(freedom: Floats | float) -> Floats:
    """Student's t for a 95% interval, or NaN if there are no degrees of freedom."""
    return np.where(freedom >= LEAST_FREEDOM, stdtrit(np.maximum(freedom, LEAST_FREEDOM), 0.975), np.nan)


def spread_normals(normals: Floats, covariance: Floats) -> Floats:
    """Turn rows of standard normal draws into draws with mean 0 and this `covariance`."""
    spread = np.sqrt(np.diag(covariance).clip(1e-30))
    strengths, directions = np.linalg.eigh(covariance / np.outer(spread, spread))
    # The symmetric root is unique, so that the same normals give the same draws on any machine.
    return spread * (normals @ (directions * np.sqrt(strengths.clip(0))) @ directions.T)


def student_scales(uniforms: Floats, freedom: Floats | float) -> Floats:
    """The factors that turn normal draws into draws from Student's t, with these degrees of `freedom`."""
    return np.sqrt(freedom / chdtri(freedom, uniforms.clip(1e-9, 1 - 1e-9)))


def gain_beyond(point: FitIterate, lower: Floats, upper: Floats, released: Mask) -> float:
    """How much the cost would fall if the `released` unknowns could pass their bounds."""
    least, most = point.data.limits
    reach = point.data.sizes(point.u)
    low = np.maximum(np.where(released, least, lower), point.u - reach)
    high = np.minimum(np.where(released, most, upper), point.u + reach)
    return point.expected_gain(gauss_newton(point, low, high))


def at_search_bound(point: FitIterate) -> Mask:
    """Which unknowns are at a bound of the search, as opposed to the end of their physical range."""
    variables, (least, most) = point.data.variables, point.data.limits
    low, high = variables.lower, variables.upper
    return ((point.u < low + 1e-4) & (low > least)) | ((point.u > high - 1e-4) & (high < most))


class Linearised:
    """The fit, linearised at its optimum. With `scatter`, the covariance comes from the mixed model."""

    def __init__(self, point: FitIterate, noise: Noise, scatter: Scatter | None = None) -> None:
        self.point, self.noise, self.scatter = point, noise, scatter
        self.assessment = scatter.assessment if scatter else point.assessed(noise)
        self.sizes = point.data.sizes(point.u)
        # The covariance if the tested specimens were the whole material.
        self.inverse = regular_inverse(point.jacobian * self.sizes) * np.outer(self.sizes, self.sizes)
        self.covariance = scatter.covariance if scatter else self.inverse
        self.spread = np.sqrt(np.diag(self.covariance))
        self.loose: Mask = np.sqrt(np.diag(self.inverse)) > _LOOSE * self.sizes
        self.widening = self.spread / np.sqrt(np.diag(self.inverse))  # due to scatter between specimens
        self.at_bound = at_search_bound(point)

    def to_hold(self) -> Iterator[tuple[int, Floats]]:
        """Parameters to fix so that the others become identifiable, each with its undetermined direction."""
        jacobian, free = self.point.jacobian * self.sizes, np.ones(len(self.sizes), dtype=bool)
        # In a tie, fix the common factor on the rates first, since that loses nothing.
        preference = np.where(
            np.isin(self.point.data.names, list(self.point.data.model.fitting.inert)), 1.01, 1.0
        )
        while free.any() and (np.diag(covariance := regular_inverse(jacobian[:, free])) > _LOOSE**2).any():
            direction = np.zeros(len(free))
            direction[free] = np.linalg.eigh(covariance)[1][:, -1]
            held = int((np.abs(direction) * preference).argmax())
            yield held, direction / direction[held]
            free[held] = False

    def freedom_of(self, slopes: Floats) -> Floats:
        """Satterthwaite's degrees of freedom, for the variance of quantities with these `slopes`."""
        if self.scatter:
            matrices = [*self.scatter.parts, (self.scatter.from_noise, float(self.assessment.freedom.sum()))]
            parts = [(_variance(slopes, matrix), freedom) for matrix, freedom in matrices]
        else:
            influence = self.point.jacobian @ self.inverse
            parts = [
                (
                    _variance(slopes, influence[group.rows].T @ influence[group.rows]),
                    self.group_freedom(group.rows),
                )
                for group in self.noise.groups
                if group.estimated
            ]
        total = _variance(slopes, self.covariance).clip(1e-300)
        doubts = [(part / total).clip(max=1) ** 2 / max(freedom, 1e-9) for part, freedom in parts]
        return 1 / sum(doubts, np.full(len(total), 1 / _KNOWN_NOISE))

    @cached_property
    def freedom(self) -> Floats:
        return self.freedom_of(np.eye(len(self.sizes)))

    def group_freedom(self, rows: Indices) -> float:
        return float(self.assessment.freedom[rows] @ self.assessment.widening[rows] ** -2)

    @cached_property
    def quantiles(self) -> Floats:
        return t_quantile(self.freedom)

    @cached_property
    def determined(self) -> Mask:
        return ~self.loose & ~self.at_bound & np.isfinite(self.quantiles)

    def margins(self, slopes: Floats) -> Floats:
        """Half the width of the 95% band of predictions with these `slopes` in u."""
        return t_quantile(self.freedom_of(slopes)) * np.sqrt(_variance(slopes, self.covariance))

    def reading_margins(self, slopes: Floats, sd: Floats, uptake: Floats | float) -> Floats:
        """Like `margins`, for one reading of a new specimen, with noise `sd` and this `uptake`."""
        if not (scatter := self.scatter):
            return t_quantile(self.freedom.min()) * np.sqrt(_variance(slopes, self.covariance) + sd**2)
        variance = _variance(slopes, self.covariance + scatter.between_specimens + scatter.between_mixtures)
        variance += (scatter.uptake_factor[1] * uptake) ** 2
        return np.hypot(
            t_quantile(self.freedom_of(slopes)) * np.sqrt(variance), t_quantile(_KNOWN_NOISE) * sd
        )

    def interval(self, place: int, low: float, high: float) -> Interval:
        """Convert an interval in u to values. An end past a bound of the search is open, which is None."""
        variable, (least, most) = self.point.data.variables[place], self.point.data.limits
        low, high = max(low, least[place]), min(high, most[place])
        inside = (variable.to_u(variable.low) <= low, high <= variable.to_u(variable.high))
        return (
            variable.value(float(low)) if inside[0] else None,
            variable.value(float(high)) if inside[1] else None,
        )

    def estimates(self, may_be_zero: Mask) -> dict[str, Estimate]:
        """The estimates by label. An unknown that `may_be_zero` gets no lower end and no standard error."""
        point, shown, estimates = self.point, self.determined & ~may_be_zero, {}
        values = point.data.variables.values(point.u)
        for place, (variable, name) in enumerate(zip(point.data.variables, point.data.names, strict=True)):
            u, spread = point.u[place], self.spread[place]
            margin = np.nan if self.loose[place] else self.quantiles[place] * spread
            low, high = self.interval(place, u - margin, u + margin)
            estimates[variable.label] = Estimate(
                value=values[place],
                std_error=variable.slope(u) * spread if shown[place] else None,
                interval=(None if may_be_zero[place] else low, high),
                unit=UNITS[name],
                start=variable.start,
                bounds=(variable.low, variable.high),
                log_scale=variable.log_scale,
            )
        return estimates

    def specimen_scatter(self, shown: Mask) -> SpecimenScatter | None:
        """The scatter in the form that results store. Only the `shown` unknowns get a standard deviation."""
        if not (scatter := self.scatter):
            return None
        variables, specimens = self.point.data.variables, scatter.fitted.specimens
        scales = np.array([variable.scale for variable in variables])
        squares, has_level = np.outer(scales, scales), specimens.mixture_starts.any()

        def deviations(covariance: Floats, varies: Floats) -> dict[str, float | None]:
            found = np.sqrt(np.diag(covariance)) * scales
            return {
                variable.label: found[i] if shown[i] and varies[i] else None
                for i, variable in enumerate(variables)
            }

        # Later draws use one number of degrees of freedom. Take it where the scatter matters most.
        leading = np.argmax(np.sum(self.point.jacobian**2, axis=0) * np.diag(scatter.of_their_mean))
        return SpecimenScatter(
            specimens=specimens.count,
            degrees_of_freedom=min(round(scatter.freedom[leading]), specimens.count - 1),
            sd=deviations(scatter.between_specimens, specimens.starts),
            covariance=scatter.between_specimens * squares,
            of_their_mean=scatter.of_their_mean * squares,
            uptake_excess=scatter.uptake_factor[0],
            uptake_sd=scatter.uptake_factor[1],
            mixture_sd=deviations(scatter.between_mixtures, specimens.mixture_starts) if has_level else {},
            mixture_covariance=scatter.between_mixtures * squares if has_level else None,
        )
