"""The published model's parameters, and the quantities that the paper derives from the recipe."""

from typing import Any, Self

from pydantic import model_validator

from rewet_opt.errors import InputError
from rewet_opt.models.mixture import cement_content
from rewet_opt.models.parameters import (
    ModelParameters,
    document_fields,
    entry,
    position_offset_entry,
    uptake_offset_entry,
)

FRACTIONS = ("alite_fraction", "belite_fraction", "aluminate_fraction")

# These formulas accept both numbers and CasADi symbols.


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


class Parameters(ModelParameters):
    """The concrete and the specimen in the published model. The defaults are the paper's base case.

    Give any of the parameters below by keyword. A number is in the unit shown, and text may have its own:
    `Parameters(length="50 mm")`.
    """

    water_cement_ratio: float = entry(0.333, "", "water to cement, by mass", gt=0)
    aggregate_cement_ratio: float = entry(2.86, "", "aggregate to cement, by mass", ge=0)
    cement_density: float = entry(2.83, "g/cm^3", "density of the cement", gt=0)
    aggregate_density: float = entry(2.6, "g/cm^3", "particle density of the aggregate", gt=0)
    gel_density: float = entry(2.6, "g/cm^3", "density of C-S-H gel", gt=0)
    water_density: float = entry(1.0, "g/cm^3", "density of water", gt=0)
    alite_fraction: float = entry(0.65, "", "mass fraction of alite in the cement", ge=0, le=1)
    belite_fraction: float = entry(0.17, "", "mass fraction of belite in the cement", ge=0, le=1)
    aluminate_fraction: float = entry(0.11, "", "mass fraction of aluminate in the cement", ge=0, le=1)
    alite_hydrated: float = entry(0.60, "", "share of the alite hydrated in curing", ge=0, le=1)
    belite_hydrated: float = entry(0.20, "", "share of the belite hydrated in curing", ge=0, le=1)
    aluminate_hydrated: float = entry(0.72, "", "share of the aluminate hydrated in curing", ge=0, le=1)
    alite_volume_change: float = entry(0.233, "cm^3/g", "pore volume filled by hydrated alite", ge=0)
    belite_volume_change: float = entry(0.228, "cm^3/g", "pore volume filled by hydrated belite", ge=0)
    aluminate_volume_change: float = entry(0.555, "cm^3/g", "pore volume filled by hydrated aluminate", ge=0)
    alite_molar_mass: float = entry(228.3, "g/mol", "molar mass of alite", gt=0)
    belite_molar_mass: float = entry(172.2, "g/mol", "molar mass of belite", gt=0)
    water_molar_mass: float = entry(18.0, "g/mol", "molar mass of water", gt=0)
    csh_molar_mass: float = entry(342.4, "g/mol", "molar mass of C-S-H", gt=0)
    water_stoichiometry: float = entry(5.0, "", "moles of water bound per mole of C-S-H", ge=0)
    alite_diffusivity: float = entry(0.01, "cm^2/d", "diffusivity of dissolved alite", ge=0)
    belite_diffusivity: float = entry(0.01, "cm^2/d", "diffusivity of dissolved belite", ge=0)
    csh_diffusivity: float = entry(0.01, "cm^2/d", "diffusivity of aqueous C-S-H", ge=0)
    moisture_prefactor: float | None = entry(0.0028, "cm^2/d", "A in the diffusivity A exp(B θ)", gt=0)
    moisture_exponent: float | None = entry(100.0, "", "B in the diffusivity A exp(B θ)", ge=0)
    saturated_diffusivity: float | None = entry(None, "cm^2/d", "diffusivity at θ_max; replaces A", gt=0)
    moisture_shape: float | None = entry(None, "", "B (θ_max − θ_min); replaces B", ge=0)
    residual_water: float = entry(0.04, "", "θ_min, the water content before the test", gt=0, lt=1)
    porosity: float | None = entry(None, "", "ε° = θ_max; from the mixture unless given", gt=0, le=1)
    reaction_cutoff: float | None = entry(
        None, "", "θ_r, where reactions stop; θ_min unless given", ge=0, le=1
    )
    reaction_floor: float = entry(0.0, "", "least value of the reaction factor θ − θ_r", ge=0, lt=1)
    clogging_exponent: float = entry(19 / 6, "", "power of the open porosity in the diffusivity", ge=0)
    k_alite: float = entry(22.2, "1/d", "rate constant of alite", ge=0)
    k_belite: float = entry(3.04, "1/d", "rate constant of belite", ge=0)
    n_alite: float = entry(2.65, "", "reaction order of alite", gt=0)
    n_belite: float = entry(3.10, "", "reaction order of belite", gt=0)
    k_precipitation: float = entry(32.2, "1/d", "rate constant of gel precipitation", ge=0)
    k_dissolution: float = entry(0.0, "1/d", "rate constant of gel dissolution", ge=0)
    rate_scale: float = entry(1.0, "", "factor on k_alite, k_belite and k_precipitation", ge=0)
    initial_aqueous_csh: float = entry(0.0, "g/cm^3", "aqueous C-S-H before the test", ge=0)
    initial_gel: float = entry(0.0, "g/cm^3", "C-S-H gel before the test", ge=0)
    length: float = entry(10.0, "cm", "length of the specimen", gt=0)
    front_tolerance: float = entry(0.0005, "", "the front is where θ falls to θ_min plus this", gt=0, lt=1)
    uptake_offset: float = uptake_offset_entry()
    position_offset: float = position_offset_entry()

    @model_validator(mode="after")
    def _check_mixture(self) -> Self:
        if (total := sum(getattr(self, name) for name in FRACTIONS)) > 1 + 1e-9:
            raise InputError(
                f"the fractions {' + '.join(FRACTIONS)} sum to {total:g}. Lower them to 1 or less."
            )
        room = open_porosity(self)
        if room <= 0 and self.porosity is not None:
            raise InputError(
                f"porosity {self.porosity:g} leaves no open pores above residual_water "
                f"{self.residual_water:g}. Raise the porosity, or lower residual_water."
            )
        if room <= 0:
            raise InputError(
                f"water_cement_ratio {self.water_cement_ratio:g} leaves no open pores: the porosity would be "
                f"{initial_porosity(self):.4f}, and residual_water is {self.residual_water:g}. "
                f"Raise it above {closing_water_cement_ratio(self):.4f}, or give a measured porosity."
            )
        if self.initial_gel >= self.gel_density * room:
            raise InputError(
                f"initial_gel {self.initial_gel:g} g/cm^3 fills the open pores. "
                f"Lower it below {self.gel_density * room:.4g}."
            )
        return self


document_fields(Parameters)
