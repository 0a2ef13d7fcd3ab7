"""The design space: every reading that could be taken, and what any choice of them would tell."""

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
from rewet_opt.progress import report_progress
from rewet_opt.schema import Floats, Indices
from rewet_opt.tasks.fit.dataset import ExperimentCase
from rewet_opt.tasks.plan.search import covariance_of
from rewet_opt.tasks.plan.spec import MINUTES_IN_A_DAY

# What the readings on one mixture should be, and how they change with the unknowns.

_KNOTS = 140  # some 20 in each decade of time
_MESH_ERROR = 0.002  # of the largest reading; slopes are then good to a few per cent
# The front leaps as it meets the far end. To count on that, one would have to know the minute.
_FRONT_REACH = 0.85  # of the length


class Readings(NamedTuple):
    values: Floats
    slopes: Floats  # a column for each unknown; 0 where the reading is of no use


class Forecast:
    """One simulation with exact derivatives, which is interpolated to any time up to `duration`."""

    def __init__(
        self, case: ExperimentCase, kinds: list[str], duration: float, settings: SimulationSpec
    ) -> None:
        self.time = np.geomspace(min(1 / MINUTES_IN_A_DAY, duration / 2), duration, _KNOTS)
        self._u = case.variables.start
        self.parameters, self.kinds = case.parameters_at(self._u), kinds
        self._case = case.reading(Probes.of(np.array(kinds)[:, None], self.time))
        self._coarse = self._case.coarse_discretisation(self._u)
        self._rough = self._case.values(self._u, self._coarse).reshape(len(kinds), -1)
        allowed = np.repeat(_MESH_ERROR * self._rough.max(axis=1) + 1e-12, _KNOTS)
        values, slopes = self._case.predict(
            self._u, self._case.fine_discretisation(self._u, allowed, settings)
        )
        self._values, self._slopes = values.reshape(len(kinds), -1), slopes.reshape(len(kinds), _KNOTS, -1)
        fronts = self._values[kinds.index("front_depth")] if "front_depth" in kinds else np.zeros(_KNOTS)
        self.front_lost = float(self.time[fronts > _FRONT_REACH * case.parameters.length].min(initial=np.inf))

    def _interpolated(self, at_knots: Floats, time: Floats) -> Floats:
        return cubics(np.log(self.time), np.log(time)).spread(at_knots)

    def at(self, kind: str, time: Floats) -> Readings:
        place = self.kinds.index(kind)
        values = self._interpolated(self._values[place], time).clip(0, self.parameters.length)
        slopes = self._interpolated(self._slopes[place], time)
        usable = time < (self.front_lost if kind == "front_depth" else np.inf)
        return Readings(values, slopes * usable[:, None])

    def shifted(self, shift: Floats) -> "Forecast":
        """The forecast for other values of the unknowns. Its change from this one is from a coarse mesh."""
        values, slopes = self._case.predict(self._u + shift, self._coarse)
        other = copy(self)
        other._values = self._values + values.reshape(self._rough.shape) - self._rough
        other._slopes = slopes.reshape(self._slopes.shape)
        return other


POOR = 0.5  # a standard error in u: 95% limits a factor of 2.7 either way


class Channel(NamedTuple):
    """One kind of reading on one mixture."""

    mixture: str
    kind: str
    sigma: float
    forecast: Forecast

    def at(self, time: Floats) -> Readings:
        """The slopes are over the noise."""
        values, slopes = self.forecast.at(self.kind, time)
        return Readings(values, slopes / self.sigma)


@dataclass(frozen=True, eq=False)
class DesignSpace:
    """`prior_information` has an earlier fit's rows, and `goal` the slopes of each quantity to measure."""

    variables: Variables
    channels: list[Channel]
    prior_information: Floats
    goal: Floats
    scatter: Floats  # of u from specimen to specimen, as standard deviations

    @cached_property
    def names(self) -> list[str]:
        return [variable.label for variable in self.variables]

    def readings(self, channel: Indices, time: Floats) -> Readings:
        values, rows = np.zeros(len(time)), np.zeros((len(time), len(self.variables)))
        for place in np.unique(channel):
            chosen = channel == place
            values[chosen], rows[chosen] = self.channels[place].at(time[chosen])
        return Readings(values, rows)

    def rows_for_the_material(self, channel: Indices, time: Floats) -> Floats:
        """What these readings tell of the material, if each mixture has one specimen with values of its own.

        As in a fit, a specimen's readings have the covariance I + J Ω Jᵀ, in units of their noise.
        """
        rows = self.readings(channel, time).slopes
        mixtures = np.array([self.channels[place].mixture for place in channel])
        shared = (rows * self.scatter**2) @ rows.T * (mixtures[:, None] == mixtures)
        return np.linalg.solve(np.linalg.cholesky(np.eye(len(rows)) + shared), rows).astype(float)

    def covariance(self, rows: Floats) -> Floats:
        """Of the unknowns as the fit sees them, after the readings `rows`."""
        return covariance_of(np.vstack([self.prior_information, rows]), np.eye(len(self.variables)))

    def goal_covariance(self, rows: Floats) -> Floats:
        return covariance_of(np.vstack([self.prior_information, rows]), self.goal)

    def within_bounds(self, shift: Floats) -> Floats:
        variables = self.variables
        return shift.clip(variables.lower - variables.start, variables.upper - variables.start)

    def changes(self, channel: Indices, time: Floats, shift: Floats) -> Readings:
        """How far each reading really moves when the unknowns shift, and its slopes there, over its noise."""
        used = dict.fromkeys(self.channels[place].forecast for place in np.unique(channel))
        shifted = {forecast: forecast.shifted(shift) for forecast in used}
        channels = [
            channel._replace(forecast=shifted.get(channel.forecast, channel.forecast))
            for channel in self.channels
        ]
        here, there = self.readings(channel, time), replace(self, channels=channels).readings(channel, time)
        sigmas = np.array([channel.sigma for channel in channels])[channel]
        return Readings((there.values - here.values) / sigmas * here.slopes.any(axis=1), there.slopes)


# Aliases: values far from the guess that would give nearly the same readings.
#
# The best schedule for small errors has about as many distinct times as unknowns. Very different values
# can often pass through so few points, and slopes at the guess do not show that.

RULED_OUT = 16.0  # χ²: four standard deviations
_NEAR, _FAR = 0.75, (1.5, 3.0)  # steps in u: factors of about 2, 4.5 and 20
_SHARP = 0.03  # a standard error in u, below which even the near step is far out of reach
_GIVE_UP = 60.0  # χ²
_ITERATIONS = 4  # of Gauss and Newton: a rough χ² will do


class Alias(NamedTuple):
    """The unknown at `place` is far off, and the others make up for it as well as they can."""

    place: int
    shift: Floats
    chi_square: float

    def rows(self, slopes: Floats, change: Floats) -> Floats:
        """With the change last, the information that is left in the last column is the alias's χ²."""
        return np.concatenate([np.delete(slopes, self.place, axis=-1), change[..., None]], axis=-1)


def _closest_alias(space: DesignSpace, channel: Indices, time: Floats, place: int, shift: Floats) -> Alias:
    """Gauss-Newton steps in the other unknowns."""
    others, best = np.arange(len(shift)) != place, Alias(place, shift, np.inf)
    for _ in range(_ITERATIONS):
        shift = space.within_bounds(shift)
        try:
            change, slopes = space.changes(channel, time, shift)
        except SolveError:
            break
        change, slopes = (
            np.append(space.prior_information @ shift, change),
            np.vstack([space.prior_information, slopes]),
        )
        step = np.linalg.lstsq(slopes[:, others], -change, rcond=None)[0]
        if change @ change < best.chi_square:
            best = Alias(place, shift, float(change @ change))
        least = np.sum((change + slopes[:, others] @ step) ** 2)
        if change @ change < 1.05 * least + 0.1 or least > 4 * _GIVE_UP:
            break
        shift = shift.copy()
        shift[others] += step / max(np.abs(step).max(), 1.0)
    return best


def aliases_of(space: DesignSpace, channel: Indices, time: Floats) -> list[Alias]:
    """Those that the readings would not rule out, found by following each unknown's profile outward."""
    covariance = space.covariance(space.readings(channel, time).slopes)
    spread, found = np.sqrt(np.diag(covariance)), []
    if not (spread < POOR).all():
        return []
    for place in np.flatnonzero(spread > _SHARP).tolist():
        report_progress("Trying far-off values", place, len(spread))
        for side in (-1, 1):
            shift, far = side * _NEAR * covariance[place] / covariance[place, place], []
            for size in (_NEAR, *_FAR):
                shift = np.where(np.arange(len(shift)) == place, side * size, shift)
                alias = _closest_alias(space, channel, time, place, shift)
                if alias.chi_square > _GIVE_UP:
                    break
                shift = alias.shift
                if abs(shift[place]) > 2 * _NEAR - 1e-9 and alias.chi_square < RULED_OUT:
                    far.append(alias)
            found += sorted(far, key=lambda alias: alias.chi_square)[:1]
    return found
