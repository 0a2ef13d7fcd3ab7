"""What a design asks of a mixture: an objective, and requirements on simulated readings or on its recipe."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple

from rewet_opt.models import mixture
from rewet_opt.models.catalogue import model_of
from rewet_opt.models.designing import Limit
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.models.schedule import Schedule
from rewet_opt.tasks.design.spec import (
    EXPOSURE_CLASSES,
    SOURCE,
    ClassLimits,
    Constraints,
    DesignSpec,
    UnitFigures,
)
from rewet_opt.units import spell_days, spell_length

_KG_PER_M3 = 1000.0  # in one g/cm³
_THE_MODEL = "the model"  # the source of the requirements that keep a recipe valid
Sense = Literal["=", "<=", ">="]


@dataclass(frozen=True)
class Reading:
    """The front depth, the deepest front, the uptake or the swing depth, at a time in days."""

    quantity: str
    time: float
    schedule: Schedule | None = None
    unit = "cm"

    @property
    def label(self) -> str:
        word = "by" if self.quantity == "deepest_front" else "at"
        return f"{self.quantity.replace('_', ' ')} {word} {spell_days(self.time, 4)}"

    def ceiling(self, p: Any) -> float:
        """The largest possible value. A depth cannot exceed the specimen's length."""
        return math.inf if self.quantity == "uptake" else float(p.length)


@dataclass(frozen=True)
class Formula:
    """A quantity that follows from the recipe. `of` takes parameters, as numbers or as CasADi symbols."""

    label: str
    unit: str
    of: Callable[[Any], Any]
    scale: float | None = None  # violations are divided by this, or by the bound if it is None


Measure = Reading | Formula


def batch(p: Any) -> dict[str, Any]:
    """The kg of each ingredient in a cubic metre of fresh concrete, with no air."""
    cement = _KG_PER_M3 * mixture.cement_content(p)
    return {
        "cement": cement,
        "water": cement * p.water_cement_ratio,
        "aggregate": cement * p.aggregate_cement_ratio,
    }


def _paste_volume(p: Any) -> Any:
    return mixture.cement_content(p) * (1 / p.cement_density + mixture.water_volume(p))


def _total(figures: UnitFigures, p: Any) -> Any:
    return sum(getattr(figures, name) * mass for name, mass in batch(p).items())


WATER_CEMENT_RATIO = Formula("w/c", "", lambda p: p.water_cement_ratio)
CEMENT = Formula("cement", "kg/m^3", lambda p: batch(p)["cement"])
PASTE = Formula("paste volume", "", _paste_volume)


def properties(spec: DesignSpec) -> dict[str, Formula]:
    """The properties of a mixture that can be calculated from `spec`, by their keys in a result."""
    known, a, b = {"paste_volume": PASTE}, spec.constraints.abrams_a, spec.constraints.abrams_b
    if b is not None:
        known["strength_mpa"] = Formula("strength", "MPa", lambda p: a / b**p.water_cement_ratio)
    if spec.cost is not None:
        known["cost_per_m3"] = Formula("cost", "per m^3", partial(_total, spec.cost))
    if spec.co2 is not None:
        known["co2_kg_m3"] = Formula("CO2", "kg/m^3", partial(_total, spec.co2))
    return known


class Scenario(NamedTuple):
    """One draw of what is uncertain: values of the parameters, and an error in the batched w/c."""

    estimates: tuple[tuple[str, Any], ...] = ()
    batching: float = 0.0


NOMINAL = Scenario()


@dataclass(frozen=True)
class Requirement:
    """A bound on a measure. `key` names it in the problem file. A reading is simulated in `scenario`."""

    key: str
    measure: Measure
    sense: Sense
    bound: float
    source: str = "given"
    scenario: Scenario = NOMINAL

    @property
    def is_goal(self) -> bool:
        """Whether it is a target or a limit, and so bounds a simulated reading."""
        return isinstance(self.measure, Reading)

    @property
    def reading(self) -> Reading:
        """The measure of a goal."""
        assert isinstance(self.measure, Reading)
        return self.measure

    @property
    def is_from_model(self) -> bool:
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
    sign: int  # 1 to minimise, -1 to maximise


def objective_of(spec: DesignSpec) -> Objective:
    default = "highest-water-cement-ratio" if "water_cement_ratio" in spec.vary else "least-cement"
    name = spec.objective or default
    if name == "highest-water-cement-ratio":
        return Objective(WATER_CEMENT_RATIO, -1)
    if name == "least-cement":
        return Objective(CEMENT, 1)
    return Objective(properties(spec)["cost_per_m3" if name == "lowest-cost" else "co2_kg_m3"], 1)


def _goals(spec: DesignSpec) -> list[Requirement]:
    schedule = Schedule.of(spec.schedule)
    senses: dict[str, Sense] = {"target": "<=" if spec.targets_are_limits else "=", "limit": "<="}
    return [
        Requirement(key, Reading(goal.quantity, time, schedule), sense, getattr(goal, goal.quantity))
        for key, sense in senses.items()
        for goal in getattr(spec, key)
        for time in goal.at
    ]


def _given_or_class_limit(constraints: Constraints, key: str) -> tuple[float | None, str]:
    """A limit and its source. Of several exposure classes, the strictest counts."""
    given = getattr(constraints, key)
    if given is not None or not constraints.exposure or key not in ClassLimits._fields:
        return given, "given"
    strictest: Any = min if key.startswith("max") else max
    limits = [(getattr(EXPOSURE_CLASSES[name], key), name) for name in constraints.exposure]
    value, name = strictest((limit for limit in limits if limit[0] is not None), default=(None, ""))
    return value, f"{name} in {SOURCE}"


def _constraints(spec: DesignSpec) -> list[Requirement]:
    limited: dict[str, Formula | None] = {
        "max_water_cement_ratio": WATER_CEMENT_RATIO,
        "min_cement": CEMENT,
        "max_cement": CEMENT,
        "min_paste": PASTE,
        "max_paste": PASTE,
        "min_strength": properties(spec).get("strength_mpa"),
    }
    found = []
    for key, measure in limited.items():
        bound, source = _given_or_class_limit(spec.constraints, key)
        if bound and measure is not None:  # a minimum of 0 switches a limit off
            bound *= _KG_PER_M3 if measure is CEMENT else 1
            found.append(Requirement(key, measure, "<=" if key.startswith("max") else ">=", bound, source))
    return found


def model_limits(spec: DesignSpec, p: ModelParameters) -> list[Limit]:
    for_a_front = any(goal.quantity != "uptake" for goal in (*spec.target, *spec.limit))
    return model_of(p).designing.limits(p, spec.vary, for_a_front)


def requirements_of(spec: DesignSpec, p: ModelParameters) -> tuple[Requirement, ...]:
    """In order: the targets, the limits, the constraints, and the model's own limits on a valid recipe."""
    from_model = [
        Requirement(own.key, Formula(own.label, "", own.of, own.scale), own.sense, own.bound, _THE_MODEL)
        for own in model_limits(spec, p)
    ]
    return tuple(dict.fromkeys((*_goals(spec), *_constraints(spec), *from_model)))
