"""The design space: every reading that could be taken, and what any choice of them would tell."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rewet_opt.optimise.variables import Variables
from rewet_opt.schema import Floats, Indices
from rewet_opt.tasks.plan.criterion import covariance_of
from rewet_opt.tasks.plan.forecast import Forecast, Readings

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
    """`in_hand` holds the rows of an earlier fit, and `goal` a row of slopes for each quantity to pin."""

    variables: Variables
    channels: list[Channel]
    in_hand: Floats
    goal: Floats
    scatter: Floats  # of u from specimen to specimen, as standard deviations

    @cached_property
    def names(self) -> list[str]:
        return [each.label for each in self.variables]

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
        return covariance_of(np.vstack([self.in_hand, rows]), np.eye(len(self.variables)))

    def goal_covariance(self, rows: Floats) -> Floats:
        return covariance_of(np.vstack([self.in_hand, rows]), self.goal)

    def within_bounds(self, shift: Floats) -> Floats:
        variables = self.variables
        return shift.clip(variables.lower - variables.start, variables.upper - variables.start)

    def changes(self, channel: Indices, time: Floats, shift: Floats) -> Readings:
        """How far each reading really moves when the unknowns shift, and its slopes there, over its noise."""
        used = dict.fromkeys(self.channels[place].forecast for place in np.unique(channel))
        shifted = {forecast: forecast.shifted(shift) for forecast in used}
        channels = [
            each._replace(forecast=shifted.get(each.forecast, each.forecast)) for each in self.channels
        ]
        here, there = self.readings(channel, time), replace(self, channels=channels).readings(channel, time)
        sigmas = np.array([each.sigma for each in channels])[channel]
        return Readings((there.values - here.values) / sigmas * here.slopes.any(axis=1), there.slopes)
