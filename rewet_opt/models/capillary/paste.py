"""How the pores and the diffusivity follow from the recipe. The formulas take numbers and symbols alike."""

from collections.abc import Callable
from typing import Any

import casadi as ca

from rewet_opt.models.mixture import cement_content

# Powers' volumes, in cm³ for each gram of cement that hydrates.
WATER_BOUND = 0.23
PORES_FILLED = 0.166  # less than the water bound, by the chemical shrinkage
CAPILLARY_PORES_FILLED = 0.356  # the gel's own pores are too fine to conduct

_REFERENCE_RATIO = 0.5  # the w/c at which the diffusivity is reference_diffusivity


def hydration_degree(p: Any) -> Any:
    """The initial degree of hydration α°: as given, or else Mills' value for mature concrete."""
    if p.hydration_degree is not None:
        return p.hydration_degree
    return 1.031 * p.water_cement_ratio / (0.194 + p.water_cement_ratio)


def capillary_pores(p: Any) -> Any:
    """The volume of the capillary pores per mass of cement, in cm³/g."""
    return p.water_cement_ratio - CAPILLARY_PORES_FILLED * hydration_degree(p)


def powers_porosity(p: Any) -> Any:
    """Powers' porosity: the volume of the mixing water, minus the volume that hydration has filled."""
    return cement_content(p) * (p.water_cement_ratio - PORES_FILLED * hydration_degree(p))


def porosity(p: Any) -> Any:
    return p.porosity_factor * powers_porosity(p) if p.porosity is None else p.porosity


def diffusivity_ratio(p: Any) -> Any:
    """The saturated diffusivity over the reference one."""
    return ca.exp(ca.log(10) * p.diffusivity_slope * (p.water_cement_ratio - _REFERENCE_RATIO))


def saturated_diffusivity(p: Any) -> Any:
    if p.saturated_diffusivity is not None:
        return p.saturated_diffusivity
    return p.reference_diffusivity * diffusivity_ratio(p)


def open_porosity(p: Any) -> Any:
    """The porosity that is empty before the test."""
    return porosity(p) * (1 - p.initial_saturation)


# What laws and mechanisms can read from `p`, whether it was given or follows from the recipe.
DERIVED: dict[str, Callable[[Any], Any]] = {
    "hydration_degree": hydration_degree,
    "porosity": porosity,
    "porosity_factor": lambda p: porosity(p) / powers_porosity(p),
    "saturated_diffusivity": saturated_diffusivity,
    "reference_diffusivity": lambda p: saturated_diffusivity(p) / diffusivity_ratio(p),
    "cement_content": cement_content,
}
