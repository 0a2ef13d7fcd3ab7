"""A design's goals and constraints as one list, and its objective."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from rewet_opt.models.catalogue import model_of
from rewet_opt.models.designing import Limit
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.models.schedule import Schedule
from rewet_opt.tasks.design import exposure, measures
from rewet_opt.tasks.design.measures import KG_PER_M3, Formula, Measure, Reading
from rewet_opt.tasks.design.spec import Constraints, DesignSpec
from rewet_opt.units import spell_length

Sense = Literal["=", "<=", ">="]

_THE_MODEL = "the model"


class Scenario(NamedTuple):
    """One way that things may turn out: other values of the parameters, and an error in batching w/c."""

    estimates: tuple[tuple[str, Any], ...] = ()
    batching: float = 0.0


NOMINAL = Scenario()


@dataclass(frozen=True)
class Requirement:
    """`key` is where the problem file sets it. A reading must meet it in `scenario`."""

    key: str
    measure: Measure
    sense: Sense
    bound: float
    source: str = "given"
    scenario: Scenario = NOMINAL

    @property
    def is_goal(self) -> bool:
        return isinstance(self.measure, Reading)

    @property
    def is_inherent(self) -> bool:
        """Whether the model itself needs it."""
        return self.source == _THE_MODEL

    def amount(self, value: float) -> str:
        if self.is_goal:
            return spell_length(value, 4)
        return f"{value:.4g} {self.measure.unit}".rstrip()

    def __str__(self) -> str:
        words = {"=": "of", "<=": "of at most", ">=": "of at least"}[self.sense]
        origin = self.key if self.source == "given" else f"{self.key}, from {self.source}"
        if self.scenario != NOMINAL:
            origin += ", with the confidence asked for"
        return f"{self.measure.label} {words} {self.amount(self.bound)} ({origin})"


class Objective(NamedTuple):
    measure: Measure
    sign: int  # 1 to lower it, and -1 to raise it


def objective_of(spec: DesignSpec) -> Objective:
    aim = spec.objective or (
        "highest-water-cement-ratio" if "water_cement_ratio" in spec.vary else "least-cement"
    )
    if aim == "highest-water-cement-ratio":
        return Objective(measures.WATER_CEMENT_RATIO, -1)
    if aim == "least-cement":
        return Objective(measures.CEMENT, 1)
    return Objective(measures.properties(spec)["cost_per_m3" if aim == "lowest-cost" else "co2_kg_m3"], 1)


def _goals(spec: DesignSpec) -> list[Requirement]:
    schedule = Schedule.of(spec.schedule)
    senses: dict[str, Sense] = {"target": "<=" if spec.targets_are_limits else "=", "limit": "<="}
    return [
        Requirement(key, Reading(goal.quantity, time, schedule), sense, getattr(goal, goal.quantity))
        for key, sense in senses.items()
        for goal in getattr(spec, key)
        for time in goal.at
    ]


def _given_or_recommended(constraints: Constraints, key: str) -> tuple[float | None, str]:
    """A limit and its source. Of several exposure classes, the strictest counts."""
    given = getattr(constraints, key)
    if given is not None or not constraints.exposure or key not in exposure.Recommended._fields:
        return given, "given"
    strictest: Any = min if key.startswith("max") else max
    limits = [(getattr(exposure.EXPOSURE_CLASSES[name], key), name) for name in constraints.exposure]
    value, name = strictest((each for each in limits if each[0] is not None), default=(None, ""))
    return value, f"{name} in {exposure.SOURCE}"


def _constraints(spec: DesignSpec) -> list[Requirement]:
    limited: dict[str, Formula | None] = {
        "max_water_cement_ratio": measures.WATER_CEMENT_RATIO,
        "min_cement": measures.CEMENT,
        "max_cement": measures.CEMENT,
        "min_paste": measures.PASTE,
        "max_paste": measures.PASTE,
        "min_strength": measures.properties(spec).get("strength_mpa"),
    }
    found = []
    for key, measure in limited.items():
        bound, source = _given_or_recommended(spec.constraints, key)
        if bound and measure is not None:  # a least value of 0 switches a limit off
            bound *= KG_PER_M3 if measure is measures.CEMENT else 1
            found.append(Requirement(key, measure, "<=" if key.startswith("max") else ">=", bound, source))
    return found


def limits_of(spec: DesignSpec, p: ModelParameters) -> list[Limit]:
    for_a_front = any(goal.quantity != "uptake" for goal in (*spec.target, *spec.limit))
    return model_of(p).designing.limits(p, spec.vary, for_a_front)


def _inherent(spec: DesignSpec, p: ModelParameters) -> list[Requirement]:
    return [
        Requirement(
            each.key, Formula(each.label, "", each.of, each.scale), each.sense, each.bound, _THE_MODEL
        )
        for each in limits_of(spec, p)
    ]


def requirements_of(spec: DesignSpec, p: ModelParameters) -> tuple[Requirement, ...]:
    """The targets, the limits, the constraints, and last what the model needs."""
    return tuple(dict.fromkeys((*_goals(spec), *_constraints(spec), *_inherent(spec, p))))
