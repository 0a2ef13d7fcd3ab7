"""The capillary model's parameters. Each mechanism adds its own."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from rewet_opt.errors import InputError, unknown_name
from rewet_opt.models.capillary import paste
from rewet_opt.models.capillary.mechanism import Mechanism, check_composition
from rewet_opt.models.capillary.rehydration import Rehydration, RehydrationParameters
from rewet_opt.models.capillary.slow_pores import SlowPoreParameters, SlowPores
from rewet_opt.models.capillary.swelling import Swelling, SwellingParameters
from rewet_opt.models.parameters import ModelParameters, entry, uptake_offset_entry

_ALL = (Swelling(), SlowPores(), Rehydration())
MECHANISMS: dict[str, Mechanism] = {each.name: each for each in _ALL}
USUAL_RANGES = {
    "porosity": (0.05, 0.6),  # from dense concrete to young paste
    "porosity_factor": (0.6, 1.4),
    **dict.fromkeys(("reference_diffusivity", "saturated_diffusivity"), (1.0, 5000.0)),
    "diffusivity_slope": (1.0, 3.5),
    "moisture_shape": (3.0, 8.0),
    **{name: ends for each in MECHANISMS.values() for name, ends in each.usual_ranges.items()},
}


def _mechanisms(given: Any) -> tuple[str, ...]:
    """In one order, however they are listed. Text is split at commas, since a shell eats the quotes."""
    if isinstance(given, str):
        given = [name.strip(" \"'") for name in given.strip(" []").split(",")]
        given = [name for name in given if name not in ("", "none")]
    if not isinstance(given, list | tuple | set | frozenset):
        raise InputError(
            f'must be a list of names such as ["swelling"], or [] for none, but is {given!r:.80}.'
        )
    for name in given:
        if not isinstance(name, str) or name not in MECHANISMS:
            raise InputError(unknown_name(str(name), MECHANISMS, "mechanism"))
    return tuple(name for name in MECHANISMS if name in given)


class _Concrete(ModelParameters):
    mechanisms: Annotated[tuple[str, ...], BeforeValidator(_mechanisms)] = Field(
        ("swelling", "rehydration"), description=f"any of {', '.join(MECHANISMS)}, or none"
    )
    water_cement_ratio: float = entry(0.5, "", "water to cement, by mass", gt=0)
    aggregate_cement_ratio: float = entry(5.0, "", "aggregate to cement, by mass", ge=0)
    cement_density: float = entry(3.15, "g/cm^3", "density of the cement", gt=0)
    aggregate_density: float = entry(2.6, "g/cm^3", "particle density of the aggregate", gt=0)
    hydration_degree: float | None = entry(None, "", "α°; that of mature concrete unless given", ge=0, le=1)
    porosity_factor: float | None = entry(1.0, "", "the porosity over that of Powers' formula", gt=0)
    porosity: float | None = entry(None, "", "ε°; replaces porosity_factor", gt=0, le=1)
    reference_diffusivity: float | None = entry(50.0, "cm^2/d", "saturated diffusivity at w/c 0.5", gt=0)
    saturated_diffusivity: float | None = entry(None, "cm^2/d", "D_sat; replaces reference_diffusivity", gt=0)
    diffusivity_slope: float = entry(1.5, "", "decades of diffusivity for each unit of w/c", ge=0)
    moisture_shape: float = entry(6.0, "", "B̄, the logarithm of the wet over the oven-dry diffusivity", ge=0)
    initial_saturation: float = entry(
        0.0, "", "S°, the saturation before the test; 0 is oven-dry", ge=0, lt=1
    )
    drying_diffusivity: float = entry(0.3, "cm^2/d", "D_dry, in the dry and sealed phases", gt=0)
    length: float = entry(10.0, "cm", "length of the specimen", gt=0)
    front_tolerance: float = entry(0.005, "", "the front is where ε° (S − S°) falls to this", gt=0, lt=1)
    uptake_offset: float = uptake_offset_entry()


class CapillaryParameters(RehydrationParameters, SlowPoreParameters, SwellingParameters, _Concrete):
    """The capillary model's concrete and specimen, in cm, g and day. Defaults are typical, not measured.

    A value may be text with its own unit: `CapillaryParameters(length="50 mm")`.
    """

    @model_validator(mode="after")
    def _check_pores(self) -> Self:
        degree, ratio = paste.hydration_degree(self), self.water_cement_ratio
        if paste.capillary_pores(self) <= 0:
            origin = "" if self.hydration_degree is not None else ", that of mature concrete,"
            raise InputError(
                f"hydration_degree {degree:.4g}{origin} leaves no capillary pores at water_cement_ratio "
                f"{ratio:g}. Lower it below {ratio / paste.CAPILLARY_PORES_FILLED:.4g}, or raise the ratio."
            )
        if degree > 1:
            raise InputError(
                f"water_cement_ratio {ratio:g} is beyond the formula for hydration_degree. Give the ratio as "
                "a fraction, such as 0.45, or give hydration_degree."
            )
        if (porosity := paste.porosity(self)) > 1:
            raise InputError(
                f"porosity_factor {self.porosity_factor:g} gives a porosity of {porosity:.3g}. Lower it "
                f"below {1 / paste.powers_porosity(self):.3g}."
            )
        for name in self.mechanisms:
            MECHANISMS[name].check(self)
        return self


check_composition(_ALL, CapillaryParameters.model_construct())
