"""A design as a mathematical program: an objective and requirements, over variables within bounds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.models.catalogue import model_of
from rewet_opt.models.designing import Designing
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.numerics.observables import Probes
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.numerics.solve import SMALL_FRONT
from rewet_opt.numerics.trajectory import Trajectory
from rewet_opt.optimise.case import Case, Discretisation, Prediction, Variable, Variables
from rewet_opt.optimise.full_space import FineMeshReference
from rewet_opt.schema import Floats
from rewet_opt.tasks.design.requirements import (
    NOMINAL,
    Formula,
    Measure,
    Objective,
    Reading,
    Requirement,
    Scenario,
)
from rewet_opt.tasks.design.spec import FRONTS, DesignSpec
from rewet_opt.tasks.simulate.run import swing_depth

# The map from a design's variables to its readings, with slopes that an optimiser can follow.

TINY = 1e-9  # cm: stands for a reading of 0 under a logarithm
_CLEAR_OF_THE_END = 0.8  # of the length: a front there does not yet feel the sealed end
_DIFFERENCE_STEP = 0.03  # in u; a swing depth has small kinks where it passes from cell to cell


def mixture_at(
    p: ModelParameters, variables: Variables, u: Floats, scenario: Scenario = NOMINAL
) -> ModelParameters:
    """Not validated, since a search also looks where the pores are closed or the fractions sum above 1."""
    values = {"water_cement_ratio": p.water_cement_ratio, **dict(scenario.estimates)}
    values |= {variable.label: value for variable, value in zip(variables, variables.values(u), strict=True)}
    values["water_cement_ratio"] = max(values["water_cement_ratio"] + scenario.batching, 0.0)
    return p.model_copy(update=values)


class _ScenarioCase(Case):
    def __init__(self, forward: "ForwardMap", probes: Probes) -> None:
        uses = {variable.label: place for place, variable in enumerate(forward.variables)}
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


def _observe(reading: Reading, run: Trajectory, discretisation: Discretisation) -> _Observation:
    stop, length = int(np.searchsorted(run.times, reading.time)), run.length
    if reading.quantity == "uptake":
        return _Observation(run.uptake[stop], reading.time)
    if reading.quantity == "swing_depth":
        if reading.time < run.stops[-1]:  # a run keeps the details of its last cycle only
            run = discretisation.run(run.balances, np.array([reading.time]))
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
        self._kinds = ["front_depth" if reading.quantity in FRONTS else "uptake" for reading in readings]
        self._swings = np.array([reading.quantity == "swing_depth" for reading in readings])
        self._times = [reading.time for reading in readings]
        self._case = _ScenarioCase(self, Probes.of(self._kinds, self._times))

    def discretisation(self, u: Floats, resolution: float) -> Discretisation:
        """A mesh with no check of its error. A resolution of 8 is good to a few per cent, off the cliff."""
        return self._case.coarse_discretisation(u, resolution)

    def fine_discretisation(self, u: Floats, accuracy: float, spec: SimulationSpec) -> Discretisation:
        run = self._run(u, discretisation := self.discretisation(u, 8))
        seen = [_observe(reading, run, discretisation) for reading in self.readings]
        # The mesh must also suit the last time, where the front may rise to a second peak.
        probes = Probes.of(self._kinds * 2, [reading.time for reading in seen] + self._times)
        sizes = np.where(self._swings, np.abs(run.uptake).max(), [reading.value for reading in seen])
        sizes = sizes.clip(TINY, run.length)
        sizes = np.where(
            np.equal(self._kinds, "uptake"), sizes, np.maximum(sizes, SMALL_FRONT * run.front.max())
        )
        discretisation = _ScenarioCase(self, probes).fine_discretisation(
            u, accuracy * np.tile(sizes, 2), spec
        )
        return replace(
            discretisation,
            error=np.broadcast_to(discretisation.error, len(probes))[: len(seen)] * ~self._swings,
        )

    def _run(self, u: Floats, discretisation: Discretisation) -> Trajectory:
        return discretisation.run(self._case.balances(u), self._case.readings.stops)

    def values(self, u: Floats, discretisation: Discretisation | float) -> Floats:
        """On a discretisation, or on a mesh of that resolution. Closed pores take in nothing."""
        if not self._case.model.designing.has_open_pores(
            mixture_at(self.parameters, self.variables, u, self.scenario)
        ):
            return np.zeros(len(self.readings))
        discretisation = (
            discretisation
            if isinstance(discretisation, Discretisation)
            else self.discretisation(u, discretisation)
        )
        run = self._run(u, discretisation)
        return np.maximum(
            np.array([_observe(reading, run, discretisation).value for reading in self.readings])
            - discretisation.error,
            0.0,
        )

    def reference(self, u: Floats, discretisation: Discretisation) -> tuple[FineMeshReference, Floats]:
        """The plain observables at times that are frozen at `u`, and the stretch of each."""
        run = self._run(u, discretisation)
        values, times, stretch = np.array(
            [_observe(reading, run, discretisation) for reading in self.readings]
        ).T
        case = _ScenarioCase(self, Probes.of(self._kinds, times))
        # The NLP's coarser mesh may put a front near the end through it. So that mesh watches the front
        # earlier; the NLP corrects it to the value and the slope of the real reading.
        near_the_end = np.not_equal(self._kinds, "uptake") & (values > _CLEAR_OF_THE_END * run.length)
        watched = Probes.of(self._kinds, np.where(near_the_end, run.times[_last_clear_step(run)], times))
        fine = case.predict(u, discretisation)
        if self._swings.any():
            fine.values[self._swings] = values[self._swings]
            fine.slopes[self._swings] = self._differences(u, discretisation)[self._swings]
        return FineMeshReference(case, discretisation, watched, fine), stretch

    def _differences(self, u: Floats, discretisation: Discretisation) -> Floats:
        """The readings' slopes by central differences, which stay within the variables' bounds."""
        slopes = np.empty((len(self.readings), len(u)))
        for place, step in enumerate(_DIFFERENCE_STEP * np.eye(len(u))):
            low, high = np.maximum(u - step, self.variables.lower), np.minimum(u + step, self.variables.upper)
            slopes[:, place] = (self.values(high, discretisation) - self.values(low, discretisation)) / (
                high - low
            )[place]
        return slopes

    def predict(self, u: Floats, discretisation: Discretisation) -> Prediction:
        reference, stretch = self.reference(u, discretisation)
        return Prediction(reference.fine.values * stretch, reference.fine.slopes * stretch[:, None])


_LARGE_CHANGES = {"water_cement_ratio": 0.3, "aggregate_cement_ratio": 4.0}  # about the range in use
_TIE_BREAK = 1e-4  # of mixtures that are equally good, the one nearest to the starts wins


def _variable(name: str, low: float, high: float, p: ModelParameters) -> Variable:
    """Its `start` only breaks ties: the cement stays as given, and the proportions near the middle."""
    scale = _LARGE_CHANGES.get(name, 1.0)
    preferred = low + min(high - low, scale) / 2 if name in _LARGE_CHANGES else getattr(p, name)
    return Variable(name, min(max(preferred, low), high), low, high, log_scale=False, scale=scale)


def variables_of(spec: DesignSpec, p: ModelParameters) -> Variables:
    return Variables(_variable(name, *ends, p) for name, ends in spec.vary.items())


@dataclass(frozen=True, eq=False)
class Program:
    """The gap of a requirement is about its relative miss: it is met at 0, and a limit also below."""

    parameters: ModelParameters
    variables: Variables
    requirements: tuple[Requirement, ...]
    objective: Objective

    @property
    def designing(self) -> Designing:
        return model_of(self.parameters).designing

    @cached_property
    def forward_maps(self) -> list[ForwardMap]:
        """One for each scenario. Their readings, end to end, are the program's."""
        wanted: dict[Scenario, dict[Reading, None]] = {}
        pairs = [(requirement.measure, requirement.scenario) for requirement in self.requirements]
        for measure, scenario in (*pairs, (self.objective.measure, NOMINAL)):
            if isinstance(measure, Reading):
                wanted.setdefault(scenario, {})[measure] = None
        return [
            ForwardMap(self.parameters, self.variables, list(readings), scenario)
            for scenario, readings in wanted.items()
        ]

    @cached_property
    def _places(self) -> list[tuple[Measure, Scenario]]:
        return [(reading, forward.scenario) for forward in self.forward_maps for reading in forward.readings]

    @cached_property
    def is_equality(self) -> np.ndarray:
        return np.array([requirement.sense == "=" for requirement in self.requirements], dtype=bool)

    @cached_property
    def goals(self) -> tuple[Requirement, ...]:
        """The targets and the limits, which come first."""
        return tuple(requirement for requirement in self.requirements if requirement.is_goal)

    @cached_property
    def has_objective(self) -> bool:
        """Whether a variable changes it."""
        measure, u = self.objective.measure, ca.SX.sym("u", len(self.variables))
        return isinstance(measure, Reading) or bool(ca.depends_on(ca.SX(measure.of(self._symbolic(u))), u))

    def place(self, goal: Requirement) -> int:
        """Where a goal's reading is among the program's."""
        return self._places.index((goal.measure, goal.scenario))

    def _symbolic(self, u: Any) -> SimpleNamespace:
        varied = {variable.label: variable.value(u[place]) for place, variable in enumerate(self.variables)}
        return SimpleNamespace(**{**dict(self.parameters), **varied})

    def mixture(self, u: Floats) -> ModelParameters:
        return mixture_at(self.parameters, self.variables, u)

    def describe(self, u: Floats) -> str:
        values = zip(self.variables, self.variables.values(u), strict=True)
        return ", ".join(f"{variable.label} {value:.4g}" for variable, value in values)

    def readings(self, u: Floats, discretisations: Sequence[Discretisation] | float) -> Floats:
        """On a discretisation for each forward map, or on meshes of one resolution."""
        chosen: Sequence[Discretisation | float] = (
            discretisations
            if isinstance(discretisations, Sequence)
            else [discretisations] * len(self.forward_maps)
        )
        return np.concatenate(
            [
                [],
                *(
                    forward.values(u, discretisation)
                    for forward, discretisation in zip(self.forward_maps, chosen, strict=True)
                ),
            ]
        )

    def terms(self, u: Any, logs: Any) -> tuple[Any, Any]:
        """The scaled objective and the gaps, from symbols for the variables and the readings' logarithms."""
        p = self._symbolic(u)

        def relative(measure: Measure, scenario: Scenario, to: float) -> Any:
            if isinstance(measure, Reading):
                return logs[self._places.index((measure, scenario))] - np.log(to)
            return (measure.of(p) - to) / (measure.scale or to)

        gaps = [
            relative(requirement.measure, requirement.scenario, requirement.bound)
            * (-1 if requirement.sense == ">=" else 1)
            for requirement in self.requirements
        ]
        measure, sign = self.objective
        usual = measure.of(self.mixture(self.variables.start)) if isinstance(measure, Formula) else 1.0
        nearness = _TIE_BREAK * ca.sumsqr(u - ca.DM(self.variables.start))
        return sign * relative(measure, NOMINAL, usual if usual > 0 else 1.0) + nearness, ca.vertcat(*gaps)

    @cached_property
    def _function(self) -> ca.Function:
        u, logs = ca.SX.sym("u", len(self.variables)), ca.SX.sym("logs", len(self._places))
        terms = ca.SX(ca.vertcat(*self.terms(u, logs)))
        return ca.Function("terms", [u, logs], [ca.horzcat(terms, ca.jacobian(terms, ca.vertcat(u, logs)))])

    def linearised(self, u: Floats, logs: Floats) -> tuple[Floats, Floats, Floats]:
        """The objective followed by the gaps, and their slopes in `u` and in `logs`."""
        table = self._function(u, logs).full()
        return table[:, 0], table[:, 1 : 1 + len(u)], table[:, 1 + len(u) :]

    def judge(self, u: Floats, readings: Floats) -> tuple[float, Floats]:
        """The scaled objective, and the gaps."""
        terms = self.linearised(u, np.log(np.maximum(readings, TINY)))[0]
        return float(terms[0]), terms[1:]

    def violation(self, gaps: Floats) -> float:
        return float(np.where(self.is_equality, np.abs(gaps), gaps).max(initial=0.0))
