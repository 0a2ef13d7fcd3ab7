"""Every reading that could be taken, and how well any choice of them would determine the unknowns."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.numerics.observables import Probes
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.numerics.trajectory import cubics
from rewet_opt.optimise.case import Variables
from rewet_opt.progress import counted
from rewet_opt.schema import Floats, Indices
from rewet_opt.tasks.fit.dataset import ExperimentCase
from rewet_opt.tasks.plan.search import covariance_of
from rewet_opt.tasks.plan.spec import MINUTES_IN_A_DAY

_KNOTS = 140  # of a forecast: about 20 in each decade of time
_MESH_ERROR = 0.002  # of the largest reading; slopes are then good to a few per cent
# The front jumps as it meets the far end. A plan cannot rely on that, as it would need the exact minute.
_USABLE_DEPTH = 0.85  # of the length

# Standard errors in u.
POORLY_DETERMINED = 0.5  # the 95% limits are a factor of 2.7 either way
_WELL_DETERMINED = 0.03  # below this, even the near step to an alias is ruled out
_NEAR, _FAR = 0.75, (1.5, 3.0)  # the steps in u at which aliases are sought: factors of about 2, 4.5 and 20
_RULED_OUT = 16.0  # the χ² that rules out an alias: four standard deviations
_HOPELESS = 60.0  # the χ² at which the search for one goes no further
_ITERATIONS = 4  # of Gauss-Newton for each alias: a rough χ² will do


class Readings(NamedTuple):
    values: Floats
    slopes: Floats  # a column for each unknown; 0 where the reading is of no use


class Forecast:
    """The expected readings on one mixture and their slopes, interpolated from one simulation."""

    def __init__(
        self, case: ExperimentCase, kinds: list[str], duration: float, settings: SimulationSpec
    ) -> None:
        self.time = np.geomspace(min(1 / MINUTES_IN_A_DAY, duration / 2), duration, _KNOTS)
        self._u = case.variables.start
        self.parameters, self.kinds = case.parameters_at(self._u), kinds
        self._case = case.reading(Probes.of(np.array(kinds)[:, None], self.time))
        self._coarse = self._case.coarse_discretisation(self._u)
        self._coarse_values = self._case.values(self._u, self._coarse).reshape(len(kinds), -1)
        allowed = np.repeat(_MESH_ERROR * self._coarse_values.max(axis=1) + 1e-12, _KNOTS)
        fine = self._case.fine_discretisation(self._u, allowed, settings)
        values, slopes = self._case.predict(self._u, fine)
        self._values, self._slopes = values.reshape(len(kinds), -1), slopes.reshape(len(kinds), _KNOTS, -1)
        fronts = self._values[kinds.index("front_depth")] if "front_depth" in kinds else np.zeros(_KNOTS)
        too_deep = fronts > _USABLE_DEPTH * case.parameters.length
        self.front_near_end = float(self.time[too_deep].min(initial=np.inf))

    def _interpolated(self, at_knots: Floats, time: Floats) -> Floats:
        return cubics(np.log(self.time), np.log(time)).spread(at_knots)

    def at(self, kind: str, time: Floats) -> Readings:
        index = self.kinds.index(kind)
        values = self._interpolated(self._values[index], time).clip(0, self.parameters.length)
        slopes = self._interpolated(self._slopes[index], time)
        usable = time < (self.front_near_end if kind == "front_depth" else np.inf)
        return Readings(values, slopes * usable[:, None])

    def shifted(self, shift: Floats) -> "Forecast":
        """The forecast with the unknowns shifted. The change is computed on a coarse mesh, for speed."""
        values, slopes = self._case.predict(self._u + shift, self._coarse)
        other = copy(self)
        other._values = self._values + values.reshape(self._coarse_values.shape) - self._coarse_values
        other._slopes = slopes.reshape(self._slopes.shape)
        return other


class Channel(NamedTuple):
    """One kind of reading on one mixture."""

    mixture: str
    kind: str
    sigma: float
    forecast: Forecast

    def at(self, time: Floats) -> Readings:
        """The readings at these times, with their slopes divided by the noise."""
        values, slopes = self.forecast.at(self.kind, time)
        return Readings(values, slopes / self.sigma)


@dataclass(frozen=True, eq=False)
class DesignSpace:
    """The candidate readings. `goal` has a row of slopes for each quantity that the test should determine."""

    variables: Variables
    channels: list[Channel]
    prior_information: Floats  # rows that hold what is already known
    goal: Floats
    scatter: Floats  # the standard deviation of u between specimens

    @cached_property
    def names(self) -> list[str]:
        return [variable.label for variable in self.variables]

    def readings(self, channel: Indices, time: Floats) -> Readings:
        values, rows = np.zeros(len(time)), np.zeros((len(time), len(self.variables)))
        for index in np.unique(channel):
            chosen = channel == index
            values[chosen], rows[chosen] = self.channels[index].at(time[chosen])
        return Readings(values, rows)

    def rows_for_the_material(self, channel: Indices, time: Floats) -> Floats:
        """The readings' rows, whitened for the scatter between specimens. Each mixture has one specimen.

        As in a fit, a specimen's readings have the covariance I + J Ω Jᵀ, in units of their noise.
        """
        rows = self.readings(channel, time).slopes
        mixtures = np.array([self.channels[index].mixture for index in channel])
        shared = (rows * self.scatter**2) @ rows.T * (mixtures[:, None] == mixtures)
        return np.linalg.solve(np.linalg.cholesky(np.eye(len(rows)) + shared), rows).astype(float)

    def covariance(self, rows: Floats) -> Floats:
        """The covariance of the unknowns, in u, after the readings with these `rows`."""
        return covariance_of(np.vstack([self.prior_information, rows]), np.eye(len(self.variables)))

    def goal_covariance(self, rows: Floats) -> Floats:
        return covariance_of(np.vstack([self.prior_information, rows]), self.goal)

    def within_bounds(self, shift: Floats) -> Floats:
        variables = self.variables
        return shift.clip(variables.lower - variables.start, variables.upper - variables.start)

    def changes(self, channel: Indices, time: Floats, shift: Floats) -> Readings:
        """Each reading's change under a `shift` of the unknowns, and its slopes there, divided by noise."""
        used = dict.fromkeys(self.channels[index].forecast for index in np.unique(channel))
        shifted = {forecast: forecast.shifted(shift) for forecast in used}
        channels = [
            channel._replace(forecast=shifted.get(channel.forecast, channel.forecast))
            for channel in self.channels
        ]
        here, there = self.readings(channel, time), replace(self, channels=channels).readings(channel, time)
        sigmas = np.array([channel.sigma for channel in channels])[channel]
        return Readings((there.values - here.values) / sigmas * here.slopes.any(axis=1), there.slopes)


class Alias(NamedTuple):
    """Values of the unknowns that are far from the guess, but would give nearly the same readings.

    One `unknown` is far off, and the others compensate as well as they can. A locally optimal
    schedule has about as many distinct times as unknowns, and very different curves often pass through so
    few points. The slopes at the guess do not reveal that.
    """

    unknown: int  # its index
    shift: Floats
    chi_square: float

    def rows(self, slopes: Floats, change: Floats) -> Floats:
        """Rows with `change` as the last column, so that the information on that column is the alias's χ²."""
        return np.concatenate([np.delete(slopes, self.unknown, axis=-1), change[..., None]], axis=-1)


def _closest_alias(space: DesignSpace, channel: Indices, time: Floats, index: int, shift: Floats) -> Alias:
    """Minimise χ² over the other unknowns by Gauss-Newton, with the one at `index` held at its `shift`."""
    others, best = np.arange(len(shift)) != index, Alias(index, shift, np.inf)
    for _ in range(_ITERATIONS):
        shift = space.within_bounds(shift)
        try:
            change, slopes = space.changes(channel, time, shift)
        except SolveError:
            break
        change = np.append(space.prior_information @ shift, change)
        slopes = np.vstack([space.prior_information, slopes])
        step = np.linalg.lstsq(slopes[:, others], -change, rcond=None)[0]
        if change @ change < best.chi_square:
            best = Alias(index, shift, float(change @ change))
        least = np.sum((change + slopes[:, others] @ step) ** 2)
        if change @ change < 1.05 * least + 0.1 or least > 4 * _HOPELESS:
            break
        shift = shift.copy()
        shift[others] += step / max(np.abs(step).max(), 1.0)
    return best


def aliases_of(space: DesignSpace, channel: Indices, time: Floats) -> list[Alias]:
    """The aliases that these readings would not rule out, found along each unknown's profile likelihood."""
    covariance = space.covariance(space.readings(channel, time).slopes)
    errors, found = np.sqrt(np.diag(covariance)), []
    if not (errors < POORLY_DETERMINED).all():
        return []
    for index in counted(np.flatnonzero(errors > _WELL_DETERMINED).tolist(), "Checking distant values"):
        for side in (-1, 1):
            shift, far = side * _NEAR * covariance[index] / covariance[index, index], []
            for size in (_NEAR, *_FAR):
                shift = np.where(np.arange(len(shift)) == index, side * size, shift)
                alias = _closest_alias(space, channel, time, index, shift)
                if alias.chi_square > _HOPELESS:
                    break
                shift = alias.shift
                if abs(shift[index]) > 2 * _NEAR - 1e-9 and alias.chi_square < _RULED_OUT:
                    far.append(alias)
            found += sorted(far, key=lambda alias: alias.chi_square)[:1]
    return found
