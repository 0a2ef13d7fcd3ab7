"""The map from a design's variables to its readings, with slopes that an optimiser can follow."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.numerics.observables import Probes
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.numerics.solve import SMALL_FRONT
from rewet_opt.numerics.trajectory import Trajectory
from rewet_opt.optimise.case import Case, Level, Prediction
from rewet_opt.optimise.full_space import Anchor
from rewet_opt.optimise.variables import Variables
from rewet_opt.schema import Floats
from rewet_opt.tasks.design.measures import Reading
from rewet_opt.tasks.design.requirements import NOMINAL, Scenario
from rewet_opt.tasks.design.spec import FRONTS
from rewet_opt.tasks.simulate.cycles import swing_depth

TINY = 1e-9  # cm: stands for a reading of 0 under a logarithm
_CLEAR_OF_THE_END = 0.8  # of the length: a front there does not yet feel the sealed end
_DIFFERENCE_STEP = 0.03  # in u; a swing depth has small kinks where it passes from cell to cell


def mixture_at(
    p: ModelParameters, variables: Variables, u: Floats, scenario: Scenario = NOMINAL
) -> ModelParameters:
    """Not validated, since a search also looks where the pores are closed or the fractions sum above 1."""
    values = {"water_cement_ratio": p.water_cement_ratio, **dict(scenario.estimates)}
    values |= {each.label: value for each, value in zip(variables, variables.values(u), strict=True)}
    values["water_cement_ratio"] = max(values["water_cement_ratio"] + scenario.batching, 0.0)
    return p.model_copy(update=values)


class _ScenarioCase(Case):
    def __init__(self, forward: "ForwardMap", probes: Probes) -> None:
        uses = {each.label: place for place, each in enumerate(forward.variables)}
        super().__init__(forward.parameters, forward.variables, uses, probes, forward.readings[0].schedule)
        self._scenario = forward.scenario

    def parameters_at(self, u: Floats) -> ModelParameters:
        p = mixture_at(self.parameters, self.variables, u, self._scenario)
        if not self.model.designing.has_open_pores(p):
            raise SolveError("the mixture has no open pores")
        return p


class _Observation(NamedTuple):
    """A reading is `stretch` times the plain observable at `time`."""

    value: float
    time: float
    stretch: float = 1.0


def _last_clear_step(run: Trajectory) -> int:
    """Before the front first comes near the sealed end."""
    return max(int(np.argmax(run.front > _CLEAR_OF_THE_END * run.length)) - 1, 1)


def _observe(reading: Reading, run: Trajectory, level: Level) -> _Observation:
    stop, length = int(np.searchsorted(run.times, reading.time)), run.length
    if reading.quantity == "uptake":
        return _Observation(run.uptake[stop], reading.time)
    if reading.quantity == "swing_depth":
        if reading.time < run.stops[-1]:  # a run keeps the details of its last cycle only
            run = level.run(run.balances, np.array([reading.time]))
        return _Observation(swing_depth(run) or 0.0, reading.time)
    time, depth = reading.time, run.front[stop]
    if reading.quantity == "deepest_front":
        # At its peak the front stands still, so a shift of that time does not count.
        time, depth = run.deepest(reading.time)
    if depth < length * (1 - 1e-9):
        return _Observation(depth, time or reading.time)
    early = _last_clear_step(run)
    before = max(run.front[early], TINY)
    depth = max(before * math.sqrt(reading.time / run.times[early]), length)
    return _Observation(depth, run.times[early], depth / before)


class ForwardMap:
    """The `readings` of one scenario, as functions of the variables.

    A front that is through the specimen has no slope. So it is carried on as √t, to a depth past the length.
    """

    def __init__(
        self,
        parameters: ModelParameters,
        variables: Variables,
        readings: Sequence[Reading],
        scenario: Scenario,
    ) -> None:
        self.parameters, self.variables, self.scenario = parameters, variables, scenario
        self.readings = tuple(readings)
        # A swing depth is no observable of one state. The uptake stands in for it where a mesh is chosen and
        # in the NLP, which corrects it to the value and the slope of the real reading.
        self._kinds = ["front_depth" if each.quantity in FRONTS else "uptake" for each in readings]
        self._swings = np.array([each.quantity == "swing_depth" for each in readings])
        self._times = [each.time for each in readings]
        self._case = _ScenarioCase(self, Probes.of(self._kinds, self._times))

    def level(self, u: Floats, resolution: float) -> Level:
        """A mesh with no check of its error. A resolution of 8 is good to a few per cent, off the cliff."""
        return self._case.coarse_level(u, resolution)

    def fine_level(self, u: Floats, accuracy: float, spec: SimulationSpec) -> Level:
        run = self._run(u, level := self.level(u, 8))
        seen = [_observe(each, run, level) for each in self.readings]
        # The mesh must also suit the last time, where the front may rise to a second peak.
        probes = Probes.of(self._kinds * 2, [each.time for each in seen] + self._times)
        sizes = np.where(self._swings, np.abs(run.uptake).max(), [each.value for each in seen])
        sizes = sizes.clip(TINY, run.length)
        sizes = np.where(
            np.equal(self._kinds, "uptake"), sizes, np.maximum(sizes, SMALL_FRONT * run.front.max())
        )
        level = _ScenarioCase(self, probes).fine_level(u, accuracy * np.tile(sizes, 2), spec)
        return replace(level, error=np.broadcast_to(level.error, len(probes))[: len(seen)] * ~self._swings)

    def _run(self, u: Floats, level: Level) -> Trajectory:
        return level.run(self._case.balances(u), self._case.readings.stops)

    def values(self, u: Floats, level: Level | float) -> Floats:
        """On a level, or on a mesh of that resolution. Closed pores take in nothing."""
        if not self._case.model.designing.has_open_pores(
            mixture_at(self.parameters, self.variables, u, self.scenario)
        ):
            return np.zeros(len(self.readings))
        level = level if isinstance(level, Level) else self.level(u, level)
        run = self._run(u, level)
        return np.maximum(
            np.array([_observe(each, run, level).value for each in self.readings]) - level.error, 0.0
        )

    def anchor(self, u: Floats, level: Level) -> tuple[Anchor, Floats]:
        """The plain observables at times that are frozen at `u`, and the stretch of each."""
        run = self._run(u, level)
        values, times, stretch = np.array([_observe(each, run, level) for each in self.readings]).T
        case = _ScenarioCase(self, Probes.of(self._kinds, times))
        # The NLP's coarser mesh may put a front near the end through it. So that mesh watches the front
        # earlier; the NLP corrects it to the value and the slope of the real reading.
        near_the_end = np.not_equal(self._kinds, "uptake") & (values > _CLEAR_OF_THE_END * run.length)
        watched = Probes.of(self._kinds, np.where(near_the_end, run.times[_last_clear_step(run)], times))
        fine = case.predict(u, level)
        if self._swings.any():
            fine.values[self._swings] = values[self._swings]
            fine.slopes[self._swings] = self._differences(u, level)[self._swings]
        return Anchor(case, level, watched, fine), stretch

    def _differences(self, u: Floats, level: Level) -> Floats:
        """The readings' slopes by central differences, which stay within the variables' bounds."""
        slopes = np.empty((len(self.readings), len(u)))
        for place, step in enumerate(_DIFFERENCE_STEP * np.eye(len(u))):
            low, high = np.maximum(u - step, self.variables.lower), np.minimum(u + step, self.variables.upper)
            slopes[:, place] = (self.values(high, level) - self.values(low, level)) / (high - low)[place]
        return slopes

    def predict(self, u: Floats, level: Level) -> Prediction:
        anchor, stretch = self.anchor(u, level)
        return Prediction(anchor.fine.values * stretch, anchor.fine.slopes * stretch[:, None])
