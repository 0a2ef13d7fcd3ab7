"""What follows from the mixture's recipe. These formulas take numbers and CasADi symbols alike."""

from typing import Any

# Chapwanya, Stockie and Liu's four mixtures, which they took from Barrita and others (2004).
PRESETS: dict[str, dict[str, float]] = {
    "mixture-1": {"cement_density": 3.15, "water_cement_ratio": 0.599, "aggregate_cement_ratio": 5.39},
    "mixture-2": {"cement_density": 2.62, "water_cement_ratio": 0.364, "aggregate_cement_ratio": 3.13},
    "mixture-3": {"cement_density": 2.83, "water_cement_ratio": 0.333, "aggregate_cement_ratio": 2.86},
    "mixture-4": {"cement_density": 3.07, "water_cement_ratio": 0.297, "aggregate_cement_ratio": 3.12},
}
BASE_PRESET = "mixture-3"  # the paper's base case


def cement_content(p: Any) -> Any:
    """Cement per volume of fresh concrete, in g/cm³."""
    return 1 / (
        p.water_cement_ratio / p.water_density
        + p.aggregate_cement_ratio / p.aggregate_density
        + 1 / p.cement_density
    )


def initial_alite(p: Any) -> Any:
    """Unhydrated alite, in g/cm³."""
    return (1 - p.alite_hydrated) * p.alite_fraction * cement_content(p)


def initial_belite(p: Any) -> Any:
    """Unhydrated belite, in g/cm³."""
    return (1 - p.belite_hydrated) * p.belite_fraction * cement_content(p)


def initial_porosity(p: Any) -> Any:
    """ε° = θ_max: the measured `porosity`, or else the mixing water less what hydration filled.

    The paper's tables, which we follow, are lower than its printed formula by θ_min.
    """
    if p.porosity is not None:
        return p.porosity
    filled = (
        p.alite_hydrated * p.alite_fraction * p.alite_volume_change
        + p.belite_hydrated * p.belite_fraction * p.belite_volume_change
        + p.aluminate_hydrated * p.aluminate_fraction * p.aluminate_volume_change
    )
    return cement_content(p) * (p.water_cement_ratio / p.water_density - filled) - p.residual_water


def open_porosity(p: Any) -> Any:
    """θ_max − θ_min: the room for imbibed water."""
    return initial_porosity(p) - p.residual_water


def moisture_shape(p: Any) -> Any:
    """B̄ = B (θ_max − θ_min): the log of the ratio of the wet to the dry diffusivity."""
    return p.moisture_exponent * open_porosity(p) if p.moisture_shape is None else p.moisture_shape
