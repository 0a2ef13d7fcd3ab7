"""Air voids and fine pores fill late. After Zhang and Angst (2020).

∂p/∂t = (S − p)/τ_p, from p = S°        the sink is ε_p ∂p/∂t
"""

from typing import Any

from rewet_opt.models.capillary.mechanism import Mechanism
from rewet_opt.models.fitting import Sketch
from rewet_opt.models.parameters import entry
from rewet_opt.schema import Record


class SlowPoreParameters(Record):
    slow_porosity: float = entry(0.02, "", "ε_p, the volume share of the pores that fill late", ge=0, le=1)
    slow_time: float = entry(5.0, "d", "τ_p, the time that they take to fill", gt=0)


class SlowPores(Mechanism):
    name, state, parameters = "slow-pores", "slow_saturation", SlowPoreParameters
    usual_ranges = {"slow_porosity": (0.0, 0.08), "slow_time": (0.05, 100.0)}
    bounds = {"slow_porosity": (1e-5, 0.6)}
    unknowns = ("slow_porosity", "slow_time")

    def coefficients(self, p: Any) -> dict[str, Any]:
        return {"slow_porosity": p.slow_porosity, "slow_rate": 1 / p.slow_time}

    def rate(self, c: Any, saturation: Any, state: Any) -> Any:
        return (saturation - state) * c.slow_rate

    def water_held(self, c: Any) -> Any:
        return c.slow_porosity

    def starts(self, sketch: Sketch) -> list[dict[str, float]]:
        return [{"slow_porosity": 0.02, "slow_time": time} for time in (sketch.last / 4, sketch.middle)]
