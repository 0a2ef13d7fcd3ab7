"""Wet C-S-H swells and narrows the pores. After Hall (2019), and Zhou, Ren and others (2017).

∂s/∂t = (S − s)/τ, from s = S°          K has the factor R^(−s)
"""

from typing import Any

import casadi as ca

from rewet_opt.models.capillary.mechanism import Mechanism
from rewet_opt.models.fitting import Sketch
from rewet_opt.models.parameters import entry
from rewet_opt.schema import Record


class SwellingParameters(Record):
    swelling_factor: float = entry(10.0, "", "R, by which full swelling divides the permeability", ge=1)
    swelling_time: float = entry(0.5, "d", "τ, the time that swelling lags behind the water", gt=0)


class Swelling(Mechanism):
    name, state, parameters = "swelling", "swelling", SwellingParameters
    usual_ranges = {"swelling_factor": (1.0, 1000.0), "swelling_time": (0.001, 10.0)}
    bounds = {"swelling_factor": (1.0, 1e5)}
    unknowns = ("swelling_factor", "swelling_time")

    def coefficients(self, p: Any) -> dict[str, Any]:
        return {"log_swelling_factor": ca.log(p.swelling_factor), "swelling_rate": 1 / p.swelling_time}

    def rate(self, c: Any, saturation: Any, state: Any) -> Any:
        return (saturation - state) * c.swelling_rate

    def log_permeability(self, c: Any, state: Any) -> Any:
        return -state * c.log_swelling_factor

    def starts(self, sketch: Sketch) -> list[dict[str, float]]:
        """Swelling that is over early hides in the early slope, so it starts weak."""
        pairs = ((10.0, sketch.bend), (3.0, sketch.first / 2), (10.0, sketch.middle))
        return [{"swelling_factor": factor, "swelling_time": time} for factor, time in pairs]
