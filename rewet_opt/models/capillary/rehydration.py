"""Leftover cement hydrates and fills the pores: the paper's chemistry, with cement that stays put.

∂α/∂t = k W⁴ φ (1 − α)^N, from α = α°   K has the factor φ^m
the sink is 0.23 c ∂α/∂t                ε = ε° − 0.166 c (α − α°)

W = max((S − S°)/(1 − S°), 0) is the new water, and φ = (w/c − 0.356 α)/(w/c − 0.356 α°) the share of the
capillary pores still open. The volumes are after Powers, and the late rate after Parrott and Killoh.
"""

import math
from typing import Any

import casadi as ca

from rewet_opt.errors import InputError
from rewet_opt.models.balances import odd_power, open_share_log
from rewet_opt.models.capillary import paste
from rewet_opt.models.capillary.mechanism import Mechanism
from rewet_opt.models.fitting import Sketch
from rewet_opt.models.mixture import cement_content
from rewet_opt.models.parameters import entry
from rewet_opt.schema import Record

_NEARLY_SHUT = 0.1  # of the capillary pores


class RehydrationParameters(Record):
    hydration_rate: float = entry(1.1, "1/d", "k, the rate constant of late hydration", ge=0)
    hydration_order: float = entry(3.3, "", "N, its order in the unhydrated cement", ge=1)
    clogging_exponent: float = entry(19 / 6, "", "m, the power of the open pores in the permeability", ge=0)


class Rehydration(Mechanism):
    name, state, parameters = "rehydration", "hydration_degree", RehydrationParameters
    usual_ranges = {"hydration_rate": (0.01, 30.0), "hydration_order": (1.0, 5.0)}
    bounds = {"hydration_order": (1.0, 10.0), "clogging_exponent": (0.0, 20.0)}
    unknowns = ("hydration_rate",)

    def coefficients(self, p: Any) -> dict[str, Any]:
        degree = paste.hydration_degree(p)
        return {
            "hydration_rate": p.hydration_rate,
            "hydration_order": p.hydration_order,
            "clogging_exponent": p.clogging_exponent,
            "hydration_degree": degree,
            "closing_rate": paste.CAPILLARY_PORES_FILLED / paste.capillary_pores(p),  # of φ, as α rises
            "cement_content": cement_content(p),
        }

    def initial(self, c: Any) -> Any:
        return c.hydration_degree

    def _still_open(self, c: Any, degree: Any) -> Any:
        return 1 - c.closing_rate * (degree - c.hydration_degree)

    def rate(self, c: Any, saturation: Any, state: Any) -> Any:
        new_water = ca.fmax((saturation - c.initial_saturation) / (1 - c.initial_saturation), 0)
        unhydrated = odd_power(1 - state, c.hydration_order)
        return c.hydration_rate * new_water**4 * self._still_open(c, state) * unhydrated

    def log_permeability(self, c: Any, state: Any) -> Any:
        return c.clogging_exponent * open_share_log(self._still_open(c, state))

    def water_held(self, c: Any) -> Any:
        return paste.WATER_BOUND * c.cement_content

    def pores_filled(self, c: Any) -> Any:
        return paste.PORES_FILLED * c.cement_content

    def clogging_time(self, c: Any) -> float:
        closing = c.closing_rate * self.rate(c, 1.0, c.hydration_degree)
        shuts = closing > 0 and c.clogging_exponent > 0 and self._still_open(c, 1.0) < _NEARLY_SHUT
        return float(1 / closing) if shuts else math.inf

    def check(self, p: Any) -> None:
        if (porosity := paste.porosity(p)) <= (needed := paste.pores_left_to_fill(p)):
            raise InputError(
                f"rehydration would use up the porosity of {porosity:.4g}, since the cement that is left can "
                f"fill {needed:.4g}. Raise the porosity or hydration_degree, or leave rehydration out of "
                "mechanisms."
            )

    def starts(self, sketch: Sketch) -> list[dict[str, float]]:
        return [{"hydration_rate": rate} for rate in (1.1, 30 / sketch.bend)]
