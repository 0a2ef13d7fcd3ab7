"""What can be asked of a mixture: readings of its simulation, and formulas in its recipe."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from rewet_opt.models import mixture
from rewet_opt.models.schedule import Schedule
from rewet_opt.tasks.design.spec import DesignSpec, UnitFigures
from rewet_opt.units import spell_days

KG_PER_M3 = 1000.0  # in one g/cm³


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

    def most(self, p: Any) -> float:
        """A front goes no further than the specimen."""
        return math.inf if self.quantity == "uptake" else float(p.length)


@dataclass(frozen=True)
class Formula:
    """`of` takes parameters, as numbers or as CasADi symbols."""

    label: str
    unit: str
    of: Callable[[Any], Any]
    scale: float | None = None  # of a large miss, if not the bound itself


Measure = Reading | Formula


def batch(p: Any) -> dict[str, Any]:
    """The kg of each ingredient in a cubic metre of fresh concrete, with no air."""
    cement = KG_PER_M3 * mixture.cement_content(p)
    return {
        "cement": cement,
        "water": cement * p.water_cement_ratio,
        "aggregate": cement * p.aggregate_cement_ratio,
    }


def _paste(p: Any) -> Any:
    return mixture.cement_content(p) * (1 / p.cement_density + mixture.water_volume(p))


def _total(figures: UnitFigures, p: Any) -> Any:
    return sum(getattr(figures, name) * mass for name, mass in batch(p).items())


WATER_CEMENT_RATIO = Formula("w/c", "", lambda p: p.water_cement_ratio)
CEMENT = Formula("cement", "kg/m^3", lambda p: batch(p)["cement"])
PASTE = Formula("paste volume", "", _paste)


def properties(spec: DesignSpec) -> dict[str, Formula]:
    """What `spec` gives the means to work out, by its key in a result."""
    known, a, b = {"paste_volume": PASTE}, spec.constraints.abrams_a, spec.constraints.abrams_b
    if b is not None:
        known["strength_mpa"] = Formula("strength", "MPa", lambda p: a / b**p.water_cement_ratio)
    if spec.cost is not None:
        known["cost_per_m3"] = Formula("cost", "per m^3", partial(_total, spec.cost))
    if spec.co2 is not None:
        known["co2_kg_m3"] = Formula("CO2", "kg/m^3", partial(_total, spec.co2))
    return known
