"""What follows from the mixture's recipe in the paper. The formulas take numbers and CasADi symbols alike."""

from typing import Any

from rewet_opt.models.mixture import cement_content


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


def closing_water_cement_ratio(p: Any) -> float:
    """The w/c at which the derived porosity equals the residual water."""

    # Open pore volume per mass of cement is linear in w/c.
    def room(ratio: float) -> float:
        trial = p.model_copy(update={"water_cement_ratio": ratio, "porosity": None})
        return float(open_porosity(trial) / cement_content(trial))

    slope = room(1.0) - room(0.0)
    return -room(0.0) / slope if slope > 0 else float("inf")
