"""Leftover cement hydrates and fills the pores: the paper's chemistry, with cement that stays put.

∂α/∂t = k W⁴ φ (1 − α)^N, from α = α°   K has the factor φ^m
the sink is 0.23 c ∂α/∂t                ε = ε° − 0.166 c (α − α°)

W = max((S − S°)/(1 − S°), 0) is the new water, and φ = (w/c − 0.356 α)/(w/c − 0.356 α°) the share of the
capillary pores still open. The volumes are after Powers, and the late rate after Parrott and Killoh.
"""

import math
from typing import Any

import casadi as ca

from rewet_opt.models.balances import odd_power, open_share_log
from rewet_opt.models.capillary import paste
from rewet_opt.models.capillary.component import parameter
from rewet_opt.models.capillary.mechanism import Mechanism

_NEARLY_SHUT = 0.1  # hydration clogs the pores if it can leave less than this fraction of them open


def _closing_rate(p: Any) -> Any:
    """How fast φ falls as α rises."""
    return paste.CAPILLARY_PORES_FILLED / paste.capillary_pores(p)


def _still_open(p: Any, degree: Any) -> Any:
    return 1 - _closing_rate(p) * (degree - p.hydration_degree)


class Rehydration(Mechanism):
    """Leftover cement reacts with the new water, and the products fill the pores."""

    name = "rehydration"
    states = ("hydration_degree",)
    state_range = (0, 1)
    hydration_rate = parameter(1.1, unit="1/d", usual=(0.01, 30), meaning="rate constant of rehydration (k)")
    hydration_order = parameter(
        3.3,
        usual=(1, 5),
        limits=(1, math.inf),
        bounds=(1, 10),
        estimate=False,
        meaning="reaction order of rehydration (N)",
    )
    clogging_exponent = parameter(
        19 / 6, bounds=(0, 20), meaning="m, the power of the open pores in the permeability"
    )

    def initial(self, p: Any) -> Any:
        return p.hydration_degree

    def rate(self, p: Any, saturation: Any, state: Any) -> Any:
        new_water = ca.fmax((saturation - p.initial_saturation) / (1 - p.initial_saturation), 0)
        unhydrated = odd_power(1 - state, p.hydration_order)
        return p.hydration_rate * new_water**4 * _still_open(p, state) * unhydrated

    def log_permeability(self, p: Any, state: Any) -> Any:
        return p.clogging_exponent * open_share_log(_still_open(p, state))

    def water_held(self, p: Any) -> Any:
        return paste.WATER_BOUND * p.cement_content

    def pores_filled(self, p: Any) -> Any:
        return paste.PORES_FILLED * p.cement_content

    def most_pores_filled(self, p: Any) -> Any:
        """Hydration ends when either the cement or the capillary pores are used up."""
        ultimate = ca.fmin(1, p.water_cement_ratio / paste.CAPILLARY_PORES_FILLED)
        return self.pores_filled(p) * (ultimate - p.hydration_degree)

    def clogging_time(self, p: Any) -> Any:
        closing = _closing_rate(p) * self.rate(p, 1.0, p.hydration_degree)
        shuts = (closing > 0) * (p.clogging_exponent > 0) * (_still_open(p, 1.0) < _NEARLY_SHUT)
        return ca.if_else(shuts, 1 / closing, math.inf)

    def starts(self, p: Any, readings: Any) -> list[dict[str, Any]]:
        return [{"hydration_rate": rate} for rate in (1.1, 30 / readings.bend)]
