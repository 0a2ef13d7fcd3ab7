"""A design as a mathematical program: an objective and requirements, over variables within bounds."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import casadi as ca
import numpy as np

from rewet_opt.models.catalogue import model_of
from rewet_opt.models.designing import Designing
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.optimise.case import Level
from rewet_opt.optimise.variables import Variable, Variables
from rewet_opt.schema import Floats
from rewet_opt.tasks.design.forward_map import TINY, ForwardMap, mixture_at
from rewet_opt.tasks.design.measures import Formula, Measure, Reading
from rewet_opt.tasks.design.requirements import NOMINAL, Objective, Requirement, Scenario
from rewet_opt.tasks.design.spec import DesignSpec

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
        pairs = [(each.measure, each.scenario) for each in self.requirements]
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
        return np.array([each.sense == "=" for each in self.requirements], dtype=bool)

    @cached_property
    def goals(self) -> tuple[Requirement, ...]:
        """The targets and the limits, which come first."""
        return tuple(each for each in self.requirements if each.is_goal)

    @cached_property
    def has_objective(self) -> bool:
        """Whether a variable changes it."""
        measure, u = self.objective.measure, ca.SX.sym("u", len(self.variables))
        return isinstance(measure, Reading) or bool(ca.depends_on(ca.SX(measure.of(self._symbolic(u))), u))

    def place(self, goal: Requirement) -> int:
        """Where a goal's reading is among the program's."""
        return self._places.index((goal.measure, goal.scenario))

    def _symbolic(self, u: Any) -> SimpleNamespace:
        varied = {each.label: each.value(u[place]) for place, each in enumerate(self.variables)}
        return SimpleNamespace(**{**dict(self.parameters), **varied})

    def mixture(self, u: Floats) -> ModelParameters:
        return mixture_at(self.parameters, self.variables, u)

    def describe(self, u: Floats) -> str:
        values = zip(self.variables, self.variables.values(u), strict=True)
        return ", ".join(f"{each.label} {value:.4g}" for each, value in values)

    def readings(self, u: Floats, levels: Sequence[Level] | float) -> Floats:
        """On a level for each forward map, or on meshes of one resolution."""
        chosen: Sequence[Level | float] = (
            levels if isinstance(levels, Sequence) else [levels] * len(self.forward_maps)
        )
        return np.concatenate(
            [
                [],
                *(forward.values(u, level) for forward, level in zip(self.forward_maps, chosen, strict=True)),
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
            relative(each.measure, each.scenario, each.bound) * (-1 if each.sense == ">=" else 1)
            for each in self.requirements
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
