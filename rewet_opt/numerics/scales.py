"""Estimates of where the water is, before any run. The formulas take complex numbers too."""

import math
from typing import Any

import numpy as np

from rewet_opt.models.balances import Balances


def mean_diffusivity_ratio(shape: Any) -> Any:
    """The mean diffusivity over the dry one."""
    shape = shape + 1e-8  # so that a shape of 0 needs no case of its own
    return np.expm1(shape) / shape


def front_speed_ratio(balances: Balances) -> Any:
    """About x²/(D_dry t) at the front, if nothing slows the water: the bulk's part, and the dry tail's."""
    c = balances.c
    return 2.4 * mean_diffusivity_ratio(c.shape) + 3 * np.log(1 + c.open_porosity / c.front_tolerance)


def inert_depth(balances: Balances, time: float) -> Any:
    return np.sqrt(time * balances.c.dry_diffusivity * front_speed_ratio(balances))


def inert_uptake(balances: Balances, time: float) -> float:
    """Into an endless specimen, by Parlange's approximation of the sorptivity."""
    c, mean = balances.c, mean_diffusivity_ratio(balances.c.shape)
    first_moment = (math.exp(c.shape) - mean) / c.shape if c.shape > 1e-3 else 0.5
    return float(c.open_porosity * math.sqrt(time * c.dry_diffusivity * (mean + first_moment)))


def wet_diffusivity(balances: Balances) -> float:
    return float(balances.c.dry_diffusivity * math.exp(balances.c.shape))
