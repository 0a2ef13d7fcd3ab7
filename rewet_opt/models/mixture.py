"""What follows from a recipe in any model. The formulas take numbers and CasADi symbols alike."""

from typing import Any

# Chapwanya, Stockie and Liu's four mixtures, which they took from Barrita and others (2004).
PRESETS: dict[str, dict[str, float]] = {
    "mixture-1": {"cement_density": 3.15, "water_cement_ratio": 0.599, "aggregate_cement_ratio": 5.39},
    "mixture-2": {"cement_density": 2.62, "water_cement_ratio": 0.364, "aggregate_cement_ratio": 3.13},
    "mixture-3": {"cement_density": 2.83, "water_cement_ratio": 0.333, "aggregate_cement_ratio": 2.86},
    "mixture-4": {"cement_density": 3.07, "water_cement_ratio": 0.297, "aggregate_cement_ratio": 3.12},
}
BASE_PRESET = "mixture-3"  # the paper's base case


def water_volume(p: Any) -> Any:
    """The mixing water per mass of cement, in cm³/g. A model may leave the water's density at 1."""
    return p.water_cement_ratio / getattr(p, "water_density", 1.0)


def cement_content(p: Any) -> Any:
    """Cement per volume of fresh concrete, in g/cm³."""
    return 1 / (water_volume(p) + p.aggregate_cement_ratio / p.aggregate_density + 1 / p.cement_density)
