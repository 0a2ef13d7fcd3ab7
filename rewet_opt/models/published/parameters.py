"""Every physical parameter, with its unit, its range and the paper's base value."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from rewet_opt.errors import InputError, placed, unknown_name
from rewet_opt.models.published import mixture
from rewet_opt.schema import Record, require_table
from rewet_opt.units import to_model_units

# Two ways to give one thing: the second replaces the first.
TWINS = (("moisture_prefactor", "saturated_diffusivity"), ("moisture_exponent", "moisture_shape"))
FRACTIONS = ("alite_fraction", "belite_fraction", "aluminate_fraction")


def _entry(default: float | None, unit: str, meaning: str, **limits: Any) -> Any:
    return Field(default, description=meaning, json_schema_extra={"unit": unit}, **limits)


class Parameters(Record):
    """The concrete and the specimen, in cm, g and day. Defaults are the paper's base case, mixture 3.

    A value may be text with its own unit: `Parameters(length="50 mm")`.
    """

    water_cement_ratio: float = _entry(0.333, "", "water to cement, by mass", gt=0)
    aggregate_cement_ratio: float = _entry(2.86, "", "aggregate to cement, by mass", ge=0)
    cement_density: float = _entry(2.83, "g/cm^3", "density of the cement", gt=0)
    aggregate_density: float = _entry(2.6, "g/cm^3", "particle density of the aggregate", gt=0)
    gel_density: float = _entry(2.6, "g/cm^3", "density of C-S-H gel", gt=0)
    water_density: float = _entry(1.0, "g/cm^3", "density of water", gt=0)
    alite_fraction: float = _entry(0.65, "", "mass fraction of alite in the cement", ge=0, le=1)
    belite_fraction: float = _entry(0.17, "", "mass fraction of belite in the cement", ge=0, le=1)
    aluminate_fraction: float = _entry(0.11, "", "mass fraction of aluminate in the cement", ge=0, le=1)
    alite_hydrated: float = _entry(0.60, "", "share of the alite hydrated in curing", ge=0, le=1)
    belite_hydrated: float = _entry(0.20, "", "share of the belite hydrated in curing", ge=0, le=1)
    aluminate_hydrated: float = _entry(0.72, "", "share of the aluminate hydrated in curing", ge=0, le=1)
    alite_volume_change: float = _entry(0.233, "cm^3/g", "pore volume filled by hydrated alite", ge=0)
    belite_volume_change: float = _entry(0.228, "cm^3/g", "pore volume filled by hydrated belite", ge=0)
    aluminate_volume_change: float = _entry(0.555, "cm^3/g", "pore volume filled by hydrated aluminate", ge=0)
    alite_molar_mass: float = _entry(228.3, "g/mol", "molar mass of alite", gt=0)
    belite_molar_mass: float = _entry(172.2, "g/mol", "molar mass of belite", gt=0)
    water_molar_mass: float = _entry(18.0, "g/mol", "molar mass of water", gt=0)
    csh_molar_mass: float = _entry(342.4, "g/mol", "molar mass of C-S-H", gt=0)
    water_stoichiometry: float = _entry(5.0, "", "moles of water bound per mole of C-S-H", ge=0)
    alite_diffusivity: float = _entry(0.01, "cm^2/d", "diffusivity of dissolved alite", ge=0)
    belite_diffusivity: float = _entry(0.01, "cm^2/d", "diffusivity of dissolved belite", ge=0)
    csh_diffusivity: float = _entry(0.01, "cm^2/d", "diffusivity of aqueous C-S-H", ge=0)
    moisture_prefactor: float | None = _entry(0.0028, "cm^2/d", "A in the diffusivity A exp(B θ)", gt=0)
    moisture_exponent: float | None = _entry(100.0, "", "B in the diffusivity A exp(B θ)", ge=0)
    saturated_diffusivity: float | None = _entry(None, "cm^2/d", "diffusivity at θ_max; replaces A", gt=0)
    moisture_shape: float | None = _entry(None, "", "B (θ_max − θ_min); replaces B", ge=0)
    residual_water: float = _entry(0.04, "", "θ_min, the water content before the test", gt=0, lt=1)
    porosity: float | None = _entry(None, "", "ε° = θ_max; from the mixture unless given", gt=0, le=1)
    reaction_cutoff: float | None = _entry(
        None, "", "θ_r, where reactions stop; θ_min unless given", ge=0, le=1
    )
    reaction_floor: float = _entry(0.0, "", "least value of the reaction factor θ − θ_r", ge=0, lt=1)
    clogging_exponent: float = _entry(19 / 6, "", "power of the open porosity in the diffusivity", ge=0)
    k_alite: float = _entry(22.2, "1/d", "rate constant of alite", ge=0)
    k_belite: float = _entry(3.04, "1/d", "rate constant of belite", ge=0)
    n_alite: float = _entry(2.65, "", "reaction order of alite", gt=0)
    n_belite: float = _entry(3.10, "", "reaction order of belite", gt=0)
    k_precipitation: float = _entry(32.2, "1/d", "rate constant of gel precipitation", ge=0)
    k_dissolution: float = _entry(0.0, "1/d", "rate constant of gel dissolution", ge=0)
    rate_scale: float = _entry(1.0, "", "factor on k_alite, k_belite and k_precipitation", ge=0)
    initial_aqueous_csh: float = _entry(0.0, "g/cm^3", "aqueous C-S-H before the test", ge=0)
    initial_gel: float = _entry(0.0, "g/cm^3", "C-S-H gel before the test", ge=0)
    length: float = _entry(10.0, "cm", "length of the specimen", gt=0)
    front_tolerance: float = _entry(0.0005, "", "the front is where θ falls to θ_min plus this", gt=0, lt=1)

    @classmethod
    def preset(cls, name: str, /, **changes: Any) -> Self:
        """One of the paper's mixtures, "mixture-1" to "mixture-4"."""
        if not isinstance(name, str) or name not in mixture.PRESETS:
            raise InputError(unknown_name(name, mixture.PRESETS, "mixture"))
        return cls(**{**mixture.PRESETS[name], **changes})

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some values changed. One of two `TWINS` replaces the other."""
        values = dict(self)
        for twins in TWINS:
            if any(name in changes for name in twins):
                for name in twins:
                    del values[name]
        return type(self)(**{**values, **changes})

    @model_validator(mode="before")
    @classmethod
    def _convert(cls, given: Any) -> dict[str, Any]:
        if "mixture" in require_table(given):
            raise InputError(
                'mixture is not a parameter. In Python, call Parameters.preset("mixture-2"). In a problem '
                "file, put it before the first [table]."
            )
        values = parameter_values(given)
        for usual, other in TWINS:
            if values.get(other) is not None:
                if values.setdefault(usual, None) is not None:
                    raise InputError(f"{usual} and {other} give the same thing in two ways. Keep one.")
            elif usual in values and values[usual] is None:
                del values[usual]
        return values

    @model_validator(mode="after")
    def _check_mixture(self) -> Self:
        if (total := sum(getattr(self, name) for name in FRACTIONS)) > 1 + 1e-9:
            raise InputError(
                f"the fractions {' + '.join(FRACTIONS)} sum to {total:g}. Lower them to 1 or less."
            )
        room = mixture.open_porosity(self)
        if room <= 0 and self.porosity is not None:
            raise InputError(
                f"porosity {self.porosity:g} leaves no open pores above residual_water "
                f"{self.residual_water:g}. Raise the porosity, or lower residual_water."
            )
        if room <= 0:
            raise InputError(
                f"water_cement_ratio {self.water_cement_ratio:g} leaves no open pores: the porosity would be "
                f"{mixture.initial_porosity(self):.4f}, and residual_water is {self.residual_water:g}. "
                f"Raise it above {closing_water_cement_ratio(self):.4f}, or give a measured porosity."
            )
        if self.initial_gel >= self.gel_density * room:
            raise InputError(
                f"initial_gel {self.initial_gel:g} g/cm^3 fills the open pores. "
                f"Lower it below {self.gel_density * room:.4g}."
            )
        return self


NAMES: tuple[str, ...] = tuple(Parameters.model_fields)
UNITS: dict[str, str] = {
    name: str(dict(field.json_schema_extra)["unit"])  # type: ignore[arg-type]
    for name, field in Parameters.model_fields.items()
}


def check_name(name: str) -> str:
    if name not in UNITS:
        raise InputError(unknown_name(name, NAMES, "parameter"))
    return name


def twins_of(name: str) -> tuple[str, ...]:
    """`name`, and any other parameter that gives the same thing."""
    return next((twins for twins in TWINS if name in twins), (name,))


def refuse_twin_unknowns(names: Collection[str], place: tuple[str | int, ...]) -> None:
    for first, second in TWINS:
        if first in names and second in names:
            raise InputError(f"{first} and {second} are the same thing. Estimate one.", place)


def parameter_value(name: str, value: Any) -> float:
    """`value` in the model's unit for the parameter `name`."""
    check_name(name)
    with placed(name):
        return to_model_units(value, UNITS[name])


def parameter_values(given: Mapping[str, Any]) -> dict[str, Any]:
    """Some parameters by name, in model units."""
    return {
        check_name(name): None if value is None else parameter_value(name, value)
        for name, value in require_table(given).items()
    }


# Some parameters by name, such as those that hold for one experiment only.
Overrides = Annotated[dict[str, float], BeforeValidator(parameter_values)]


def allowed_range(name: str) -> tuple[float, float]:
    """The limits of one parameter, whatever the others are. An end may itself be excluded."""
    low, high = 0.0, float("inf")
    for limit in Parameters.model_fields[name].metadata:
        low = getattr(limit, "gt", getattr(limit, "ge", low))
        high = getattr(limit, "lt", getattr(limit, "le", high))
    return float(low), float(high)


def closing_water_cement_ratio(p: Parameters) -> float:
    """The w/c at which the derived porosity equals the residual water."""

    # Open pore volume per mass of cement is linear in w/c.
    def room(ratio: float) -> float:
        trial = p.model_copy(update={"water_cement_ratio": ratio, "porosity": None})
        return float(mixture.open_porosity(trial) / mixture.cement_content(trial))

    slope = room(1.0) - room(0.0)
    return -room(0.0) / slope if slope > 0 else float("inf")
