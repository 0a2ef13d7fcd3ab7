"""A design as a nonlinear program, and the forward map from its variables to the simulated readings.

The variables are scaled to a vector u, in which a change of 1 is a large one.
"""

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

# Resolutions of the cheap meshes, on which everything but the final answer is computed.
COARSE = 8.0  # good to a few per cent, except where the depth is very steep in w/c
SAMPLING = 16.0  # good to about 1%: for plots, and for the many runs of a Monte Carlo sample
MEDIUM = 24.0  # for decisions: what is feasible, what a looser bound gains, and whether to warn
DESIGN_ACCURACY = 1e-3  # of the final mesh, unless [simulation] asks for better

TINY = 1e-9  # cm: replaces a reading of 0 under a logarithm
_CLEAR_OF_THE_END = 0.8  # of the length: the sealed end does not yet affect a front at this depth
_DIFFERENCE_STEP = 0.03  # in u: wide enough to span the small kinks of a swing depth between cells
_SCALES = {"water_cement_ratio": 0.3, "aggregate_cement_ratio": 4.0}  # about the range that is used
_TIE_BREAK = 1e-4  # the weight of the distance from the starting values, which decides between equal mixtures


def mesh_correction(accurate: Any, cheap: Any) -> Any:
    """The factor that removes a cheap mesh's error. It hardly changes with the mixture or the scenario."""
    return accurate / np.maximum(cheap, TINY)


def _mixture_at(
    p: ModelParameters, variables: Variables, u: Floats, scenario: Scenario = NOMINAL
) -> ModelParameters:
    """The parameters at `u`. They are not validated, as a search also tries mixtures that are impossible."""
    values = {"water_cement_ratio": p.water_cement_ratio, **dict(scenario.estimates)}
    values |= {variable.label: value for variable, value in zip(variables, variables.values(u), strict=True)}
    values["water_cement_ratio"] = max(values["water_cement_ratio"] + scenario.batching, 0.0)
    return p.model_copy(update=values)


class _ScenarioCase(Case):
    def __init__(self, forward: "ForwardMap", probes: Probes) -> None:
        uses = {variable.label: index for index, variable in enumerate(forward.variables)}
        super().__init__(forward.parameters, forward.variables, uses, probes, forward.readings[0].schedule)
        self._scenario = forward.scenario

    def parameters_at(self, u: Floats) -> ModelParameters:
        p = _mixture_at(self.parameters, self.variables, u, self._scenario)
        if not self.model.designing.has_open_pores(p):
            raise SolveError("the mixture has no open pores")
        return p


class _Observation(NamedTuple):
    """A reading's value, which equals `factor` times the front depth or the uptake at `time`."""

    value: float
    time: float
    factor: float = 1.0


def _last_clear_step(run: Trajectory) -> int:
    """The last time step before the front comes near the sealed end."""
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
        # The front is stationary at its peak, so that time can be held fixed when taking derivatives.
        time, depth = run.deepest(reading.time)
    if depth < length * (1 - 1e-9):
        return _Observation(depth, time or reading.time)
    early = _last_clear_step(run)
    before = max(run.front[early], TINY)
    depth = max(before * math.sqrt(reading.time / run.times[early]), length)
    return _Observation(depth, run.times[early], depth / before)


class ForwardMap:
    """The `readings` of one scenario, as functions of the variables.

    A front that has reached the far end has no slope to follow, so it is extrapolated as √t beyond that end.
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
        # A swing depth depends on a whole cycle, and not on one state. The choice of a mesh and the NLP use
        # the uptake in its place, and the NLP corrects that to the value and slope of the swing depth.
        self._kinds = ["front_depth" if reading.quantity in FRONTS else "uptake" for reading in readings]
        self._swings = np.array([reading.quantity == "swing_depth" for reading in readings])
        self._times = [reading.time for reading in readings]
        self._case = _ScenarioCase(self, Probes.of(self._kinds, self._times))

    def discretisation(self, u: Floats, resolution: float) -> Discretisation:
        """A cheap mesh, whose error is not checked."""
        return self._case.coarse_discretisation(u, resolution)

    def fine_discretisation(self, u: Floats, accuracy: float, spec: SimulationSpec) -> Discretisation:
        """A mesh on which the readings have this relative `accuracy`."""
        run = self._run(u, coarse := self.discretisation(u, COARSE))
        observed = [_observe(reading, run, coarse) for reading in self.readings]
        # The mesh must also suit the last time, where the front may rise to a second peak.
        probes = Probes.of(self._kinds * 2, [reading.time for reading in observed] + self._times)
        sizes = np.where(self._swings, np.abs(run.uptake).max(), [reading.value for reading in observed])
        floors = np.where(np.equal(self._kinds, "uptake"), 0.0, SMALL_FRONT * run.front.max())
        sizes = np.maximum(sizes.clip(TINY, run.length), floors)
        fine = _ScenarioCase(self, probes).fine_discretisation(u, accuracy * np.tile(sizes, 2), spec)
        return replace(fine, error=np.broadcast_to(fine.error, len(probes))[: len(observed)] * ~self._swings)

    def _run(self, u: Floats, discretisation: Discretisation) -> Trajectory:
        return discretisation.run(self._case.balances(u), self._case.readings.stops)

    def values(self, u: Floats, discretisation: Discretisation | float) -> Floats:
        """The readings on a given mesh, or on a cheap one of that resolution. Closed pores give 0."""
        p = _mixture_at(self.parameters, self.variables, u, self.scenario)
        if not self._case.model.designing.has_open_pores(p):
            return np.zeros(len(self.readings))
        if not isinstance(discretisation, Discretisation):
            discretisation = self.discretisation(u, discretisation)
        run = self._run(u, discretisation)
        values = np.array([_observe(reading, run, discretisation).value for reading in self.readings])
        return np.maximum(values - discretisation.error, 0.0)

    def reference(self, u: Floats, discretisation: Discretisation) -> tuple[FineMeshReference, Floats]:
        """The fronts and uptakes at fixed times, and the factors that turn them into the readings."""
        run = self._run(u, discretisation)
        observed = [_observe(reading, run, discretisation) for reading in self.readings]
        values, times, factor = np.array(observed).T
        case = _ScenarioCase(self, Probes.of(self._kinds, times))
        # On the NLP's coarser mesh, a front near the far end may already have reached it. So the NLP reads
        # that front at an earlier time, and corrects it to the value and slope of the real reading.
        near_the_end = np.not_equal(self._kinds, "uptake") & (values > _CLEAR_OF_THE_END * run.length)
        coarse_times = np.where(near_the_end, run.times[_last_clear_step(run)], times)
        fine = case.predict(u, discretisation)
        if self._swings.any():
            fine.values[self._swings] = values[self._swings]
            fine.slopes[self._swings] = self._finite_differences(u, discretisation)[self._swings]
        return FineMeshReference(case, discretisation, Probes.of(self._kinds, coarse_times), fine), factor

    def _finite_differences(self, u: Floats, discretisation: Discretisation) -> Floats:
        """The readings' slopes by central differences, which stay within the variables' bounds."""
        slopes = np.empty((len(self.readings), len(u)))
        for index, step in enumerate(_DIFFERENCE_STEP * np.eye(len(u))):
            low, high = np.maximum(u - step, self.variables.lower), np.minimum(u + step, self.variables.upper)
            change = self.values(high, discretisation) - self.values(low, discretisation)
            slopes[:, index] = change / (high - low)[index]
        return slopes

    def predict(self, u: Floats, discretisation: Discretisation) -> Prediction:
        reference, factor = self.reference(u, discretisation)
        return Prediction(reference.fine.values * factor, reference.fine.slopes * factor[:, None])


def _variable(name: str, low: float, high: float, p: ModelParameters) -> Variable:
    """Its `start` only breaks ties: toward mid-range proportions, and toward the cement that was given."""
    scale = _SCALES.get(name, 1.0)
    preferred = low + min(high - low, scale) / 2 if name in _SCALES else getattr(p, name)
    return Variable(name, min(max(preferred, low), high), low, high, log_scale=False, scale=scale)


def variables_of(spec: DesignSpec, p: ModelParameters) -> Variables:
    return Variables(_variable(name, *ends, p) for name, ends in spec.vary.items())


@dataclass(frozen=True, eq=False)
class Program:
    """An objective and requirements, over variables within bounds.

    The *gap* of a requirement is its relative violation. A target is met at 0, and others at 0 or below.
    """

    parameters: ModelParameters
    variables: Variables
    requirements: tuple[Requirement, ...]
    objective: Objective

    @property
    def designing(self) -> Designing:
        return model_of(self.parameters).designing

    @cached_property
    def forward_maps(self) -> list[ForwardMap]:
        """One for each scenario. The program's readings are theirs, concatenated."""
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
    def _reading_keys(self) -> list[tuple[Measure, Scenario]]:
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
        """Whether any variable changes the objective."""
        measure, u = self.objective.measure, ca.SX.sym("u", len(self.variables))
        return isinstance(measure, Reading) or bool(ca.depends_on(ca.SX(measure.of(self._symbolic(u))), u))

    @cached_property
    def leading_variables(self) -> list[int]:
        """The indices of the variables in the model's order, which puts w/c first."""
        order = [self.designing.variables.index(variable.label) for variable in self.variables]
        return np.argsort(order).tolist()

    def with_bound(self, requirement: Requirement, bound: float) -> "Program":
        changed = [replace(old, bound=bound) if old is requirement else old for old in self.requirements]
        return replace(self, requirements=tuple(changed))

    def reading_index(self, goal: Requirement) -> int:
        """The index of a goal's reading among the program's readings."""
        return self._reading_keys.index((goal.measure, goal.scenario))

    def _symbolic(self, u: Any) -> SimpleNamespace:
        varied = {variable.label: variable.value(u[index]) for index, variable in enumerate(self.variables)}
        return SimpleNamespace(**{**dict(self.parameters), **varied})

    def mixture(self, u: Floats) -> ModelParameters:
        return _mixture_at(self.parameters, self.variables, u)

    def objective_value(self, u: Floats) -> float:
        """The value of an objective that is a formula, in its own unit."""
        assert isinstance(self.objective.measure, Formula)
        return float(self.objective.measure.of(self.mixture(u)))

    def describe(self, u: Floats) -> str:
        values = zip(self.variables, self.variables.values(u), strict=True)
        return ", ".join(f"{variable.label} {value:.4g}" for variable, value in values)

    def readings(self, u: Floats, resolution: float) -> Floats:
        return np.concatenate([[], *(forward.values(u, resolution) for forward in self.forward_maps)])

    def terms(self, u: Any, logs: Any) -> tuple[Any, Any]:
        """The scaled objective and the gaps, from symbols for the variables and the readings' logarithms."""
        p = self._symbolic(u)

        def relative(measure: Measure, scenario: Scenario, to: float) -> Any:
            if isinstance(measure, Reading):
                return logs[self._reading_keys.index((measure, scenario))] - np.log(to)
            return (measure.of(p) - to) / (measure.scale or to)

        gaps = [
            relative(requirement.measure, requirement.scenario, requirement.bound)
            * (-1 if requirement.sense == ">=" else 1)
            for requirement in self.requirements
        ]
        measure, sign = self.objective
        typical = measure.of(self.mixture(self.variables.start)) if isinstance(measure, Formula) else 1.0
        tie_break = _TIE_BREAK * ca.sumsqr(u - ca.DM(self.variables.start))
        objective = sign * relative(measure, NOMINAL, typical if typical > 0 else 1.0)
        return objective + tie_break, ca.vertcat(*gaps)

    @cached_property
    def _function(self) -> ca.Function:
        u, logs = ca.SX.sym("u", len(self.variables)), ca.SX.sym("logs", len(self._reading_keys))
        terms = ca.SX(ca.vertcat(*self.terms(u, logs)))
        return ca.Function("terms", [u, logs], [ca.horzcat(terms, ca.jacobian(terms, ca.vertcat(u, logs)))])

    def linearised(self, u: Floats, logs: Floats) -> tuple[Floats, Floats, Floats]:
        """The objective followed by the gaps, and their slopes in `u` and in `logs`."""
        table = self._function(u, logs).full()
        return table[:, 0], table[:, 1 : 1 + len(u)], table[:, 1 + len(u) :]

    def evaluate(self, u: Floats, readings: Floats) -> tuple[float, Floats]:
        """The scaled objective, and the gaps."""
        terms = self.linearised(u, np.log(np.maximum(readings, TINY)))[0]
        return float(terms[0]), terms[1:]

    def violation(self, gaps: Floats) -> float:
        """The largest violation of any requirement, or 0 if all are met."""
        return float(np.where(self.is_equality, np.abs(gaps), gaps).max(initial=0.0))
