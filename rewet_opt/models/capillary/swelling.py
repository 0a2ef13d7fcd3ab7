"""Wet C-S-H swells and narrows the pores. After Hall (2019), and Zhou, Ren and others (2017).

∂s/∂t = (S − s)/τ, from s = S°          K has the factor R^(−s)
"""

import math
from typing import Any

import casadi as ca

from rewet_opt.models.capillary.component import parameter
from rewet_opt.models.capillary.mechanism import Mechanism


class Swelling(Mechanism):
    """Wet cement gel swells and narrows the pores, which slows the flow."""

    name = "swelling"
    state_range = (0, 1)
    swelling_factor = parameter(
        10.0,
        usual=(1, 1000),
        limits=(1, math.inf),
        bounds=(1, 1e5),
        meaning="how many times full swelling slows the flow (R)",
    )
    swelling_time = parameter(
        0.5, unit="d", usual=(0.001, 10), meaning="how long swelling takes to follow the water (τ)"
    )

    def rate(self, p: Any, saturation: Any, state: Any) -> Any:
        return (saturation - state) / p.swelling_time

    def log_permeability(self, p: Any, state: Any) -> Any:
        return -state * ca.log(p.swelling_factor)

    def starts(self, p: Any, readings: Any) -> list[dict[str, Any]]:
        """Swelling that ends early is hard to tell from a lower early slope, so that start is a weak one."""
        pairs = ((10.0, readings.bend), (3.0, readings.first / 2), (10.0, readings.middle))
        return [{"swelling_factor": factor, "swelling_time": time} for factor, time in pairs]
