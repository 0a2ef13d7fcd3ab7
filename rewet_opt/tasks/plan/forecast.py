"""What the readings on one mixture should be, and how they change with the unknowns."""

from copy import copy
from typing import NamedTuple

import numpy as np

from rewet_opt.numerics.knots import cubics
from rewet_opt.numerics.observables import Probes
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.experiment_case import ExperimentCase
from rewet_opt.tasks.plan.working_time import MINUTES_IN_A_DAY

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
        self._coarse = self._case.coarse_level(self._u)
        self._rough = self._case.values(self._u, self._coarse).reshape(len(kinds), -1)
        allowed = np.repeat(_MESH_ERROR * self._rough.max(axis=1) + 1e-12, _KNOTS)
        values, slopes = self._case.predict(self._u, self._case.fine_level(self._u, allowed, settings))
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
