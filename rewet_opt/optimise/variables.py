"""Unknowns as an optimiser sees them: a vector u in which a change of 1 is a large one."""

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from rewet_opt.schema import Floats


@dataclass(frozen=True)
class Variable:
    """u is the logarithm of the value if `log_scale`, and else the value over `scale`."""

    label: str
    start: float
    low: float
    high: float
    log_scale: bool
    scale: float = 1.0

    def to_u(self, value: float) -> float:
        return float(np.log(value)) if self.log_scale else value / self.scale

    def value(self, u: Any) -> Any:
        """For a number or a CasADi symbol."""
        return ca.exp(u) if self.log_scale else u * self.scale

    def slope(self, u: float) -> float:
        return float(np.exp(u)) if self.log_scale else self.scale


class Variables(tuple[Variable, ...]):
    @property
    def start(self) -> Floats:
        return np.array([each.to_u(each.start) for each in self])

    @property
    def lower(self) -> Floats:
        return np.array([each.to_u(each.low) for each in self])

    @property
    def upper(self) -> Floats:
        return np.array([each.to_u(each.high) for each in self])

    def values(self, u: Floats) -> list[float]:
        """Rounding never takes a value past its bounds."""
        return [
            min(max(each.value(at), each.low), each.high) for each, at in zip(self, u.tolist(), strict=True)
        ]

    def slopes(self, u: Floats) -> Floats:
        return np.array([each.slope(at) for each, at in zip(self, u, strict=True)])


def trust_box(u: Floats, radius: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The bounds of a step from `u`."""
    return np.maximum(lower, u - radius), np.minimum(upper, u + radius)
