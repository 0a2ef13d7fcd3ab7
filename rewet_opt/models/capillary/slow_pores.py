"""Air voids and fine pores fill late. After Zhang and Angst (2020).

∂p/∂t = (S − p)/τ_p, from p = S°        the sink is ε_p ∂p/∂t
"""

from typing import Any

from rewet_opt.models.capillary.component import parameter
from rewet_opt.models.capillary.mechanism import Mechanism


class SlowPores(Mechanism):
    """Air voids and fine pores fill late, so uptake goes on behind the front."""

    name = "slow-pores"
    states = ("slow_saturation",)
    state_range = (0, 1)
    slow_porosity = parameter(
        0.02,
        usual=(0, 0.08),
        limits=(0, 1),
        bounds=(1e-5, 0.6),
        meaning="volume fraction of the slow pores (ε_p)",
    )
    slow_time = parameter(
        5.0, unit="d", usual=(0.05, 100), meaning="how long the slow pores take to fill (τ_p)"
    )

    def rate(self, p: Any, saturation: Any, state: Any) -> Any:
        return (saturation - state) / p.slow_time

    def water_held(self, p: Any) -> Any:
        return p.slow_porosity

    def starts(self, p: Any, readings: Any) -> list[dict[str, Any]]:
        return [{"slow_porosity": 0.02, "slow_time": time} for time in (readings.last / 4, readings.middle)]
