"""The capillary model's parameters. Each law and each mechanism adds its own."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, ConfigDict, Field, create_model, model_validator

from rewet_opt.errors import InputError, placed, unknown_name
from rewet_opt.models import catalogue
from rewet_opt.models.capillary import paste, registry
from rewet_opt.models.capillary.component import Parameter, Traced
from rewet_opt.models.capillary.registry import DEFAULT_LAW, LAWS, MECHANISMS
from rewet_opt.models.parameters import (
    ModelParameters,
    document_fields,
    entry,
    position_offset_entry,
    uptake_offset_entry,
)
from rewet_opt.units import spell_length


def field_for(declared: Parameter) -> Any:
    low, high = declared.limits
    lower = {"gt" if low == 0 and declared.is_time else "ge": _as_written(low)} if low > -math.inf else {}
    upper = {"le": _as_written(high)} if high < math.inf else {}
    return entry(declared.default, declared.unit, declared.meaning, **lower, **upper)


def _as_written(limit: float) -> float:
    """Convert a whole number to int, so that a message says 1 and not 1.0."""
    return int(limit) if float(limit).is_integer() else limit


def _registered(name: Any, known: Mapping[str, Traced], kind: str) -> str:
    if not isinstance(name, str) or name not in known:
        catalogue.load_installed_plugins()
    if not isinstance(name, str) or name not in known:
        raise InputError(
            f"{unknown_name(str(name), known, kind)} If it is a plugin, load it first: with --plugin "
            "FILE.py, or ro.register in Python."
        )
    return name


def _law(given: Any) -> str:
    return _registered(given, LAWS, "law")


def _mechanisms(given: Any) -> tuple[str, ...]:
    """Validate the names, and put them in a fixed order. Text is split at commas, as shells drop quotes."""
    if isinstance(given, str):
        given = [name.strip(" \"'") for name in given.strip(" []").split(",")]
        given = [name for name in given if name not in ("", "none")]
    if not isinstance(given, list | tuple | set | frozenset):
        raise InputError(
            f'must be a list of names such as ["swelling"], or [] for none, but is {given!r:.80}.'
        )
    names = {_registered(name, MECHANISMS, "mechanism") for name in given}
    built_in = [name for name, mechanism in MECHANISMS.items() if mechanism in registry.BUILT_IN]
    return (*(name for name in built_in if name in names), *sorted(names.difference(built_in)))


class _Concrete(ModelParameters):
    law: Annotated[str, BeforeValidator(_law)] = Field(
        DEFAULT_LAW, description=f"how the diffusivity depends on the saturation: {' or '.join(LAWS)}"
    )
    mechanisms: Annotated[tuple[str, ...], BeforeValidator(_mechanisms)] = Field(
        ("swelling", "rehydration"), description=f"any of {', '.join(MECHANISMS)}, or none"
    )
    water_cement_ratio: float = entry(0.5, "", "water to cement, by mass", gt=0)
    aggregate_cement_ratio: float = entry(5.0, "", "aggregate to cement, by mass", ge=0)
    cement_density: float = entry(3.15, "g/cm^3", "density of the cement", gt=0)
    aggregate_density: float = entry(2.6, "g/cm^3", "particle density of the aggregate", gt=0)
    hydration_degree: float | None = entry(
        None, "", "degree of hydration (α°); that of mature concrete unless given", ge=0, le=1
    )
    porosity_factor: float | None = entry(1.0, "", "ratio of the porosity to that of Powers' formula", gt=0)
    porosity: float | None = entry(
        None, "", "porosity before the test (ε°); replaces porosity_factor", gt=0, le=1
    )
    reference_diffusivity: float | None = entry(50.0, "cm^2/d", "saturated diffusivity at w/c 0.5", gt=0)
    saturated_diffusivity: float | None = entry(
        None, "cm^2/d", "diffusivity when saturated (D_sat); replaces reference_diffusivity", gt=0
    )
    diffusivity_slope: float = entry(1.5, "", "slope of log10(diffusivity) against w/c", ge=0)
    moisture_shape: float = field_for(LAWS[DEFAULT_LAW].parameters["moisture_shape"])
    initial_saturation: float = entry(
        0.0, "", "S°, the saturation before the test; 0 is oven-dry", ge=0, lt=1
    )
    drying_diffusivity: float = entry(0.3, "cm^2/d", "diffusivity while drying or sealed (D_dry)", gt=0)
    length: float = entry(10.0, "cm", "length of the specimen", gt=0)
    front_tolerance: float = entry(0.005, "", "the front is where ε° (S − S°) falls to this", gt=0, lt=1)
    uptake_offset: float = uptake_offset_entry()
    immersion_depth: float = entry(0.0, "cm", "how deep a specimen with open sides stands in water", ge=0)
    position_offset: float = position_offset_entry()


_MECHANISM_FIELDS: dict[str, Any] = {
    name: (float, field_for(declared))
    for mechanism in MECHANISMS.values()
    for name, declared in mechanism.parameters.items()
}
_BuiltIn: Any = create_model("_BuiltIn", __base__=_Concrete, **_MECHANISM_FIELDS)


class CapillaryParameters(_BuiltIn):
    """The concrete and the specimen in the capillary model. The defaults are typical, not measured.

    Give any of the parameters below by keyword, or one that a registered plugin declares. A number is in the
    unit shown, and text may have its own: `CapillaryParameters(length="50 mm")`.
    """

    # The parameters of plugins are not fields. The base class refuses any name that no plugin declares.
    model_config = ConfigDict(extra="allow")

    @classmethod
    def _check_switches(cls, table: Mapping[str, Any]) -> None:
        for key, check in (("law", _law), ("mechanisms", _mechanisms)):
            if key in table:
                with placed(key):
                    check(table[key])

    @model_validator(mode="after")
    def _check(self) -> Self:
        plugins = [component for component in registry.active(self) if component not in registry.BUILT_IN]
        if plugins or self.__pydantic_extra__:
            self._complete_plugin_parameters(plugins)
        self._check_pores()
        if self.immersion_depth >= self.length:
            raise InputError(
                f"an immersion_depth of {spell_length(self.immersion_depth)} covers the whole specimen, "
                f'whose length is {spell_length(self.length)}. Give a smaller one, such as "3 mm".'
            )
        if not any(plugin.is_missing for plugin in plugins):
            self._check_room_for_mechanisms()
            for plugin in plugins:
                plugin.check(registry.inputs_of(plugin, self))
        return self

    def _complete_plugin_parameters(self, plugins: list[Traced]) -> None:
        """Do what pydantic does for a field: fill in the default, and check the limits."""
        extra: Any = self.__pydantic_extra__
        declared = registry.declared_parameters(self)
        for name in (name for plugin in plugins for name in plugin.parameters):
            if name not in self.model_fields_set:
                (vars(self) if name in vars(self) else extra)[name] = declared[name].default
        for name, value in extra.items():
            with placed(name):
                declared[name].check(value)

    def _check_room_for_mechanisms(self) -> None:
        if (porosity := paste.porosity(self)) <= (needed := registry.most_pores_filled(self)):
            names = " and ".join(
                mechanism.name for mechanism in registry.mechanisms_of(self) if mechanism.fills_pores
            )
            raise InputError(
                f"{names} would use up the porosity of {porosity:.4g}, by filling up to {needed:.4g}. Raise "
                f"the porosity or hydration_degree, or leave {names} out of mechanisms."
            )

    def _check_pores(self) -> None:
        degree, ratio = paste.hydration_degree(self), self.water_cement_ratio
        if paste.capillary_pores(self) <= 0:
            origin = "" if self.hydration_degree is not None else ", that of mature concrete,"
            raise InputError(
                f"hydration_degree {degree:.4g}{origin} leaves no capillary pores at water_cement_ratio "
                f"{ratio:g}. Lower it below {ratio / paste.CAPILLARY_PORES_FILLED:.4g}, or raise the ratio."
            )
        if degree > 1:
            raise InputError(
                f"water_cement_ratio {ratio:g} is too high for the formula for hydration_degree. Give it as "
                "a fraction, such as 0.45, or give hydration_degree."
            )
        if (porosity := paste.porosity(self)) > 1:
            raise InputError(
                f"porosity_factor {self.porosity_factor:g} gives a porosity of {porosity:.3g}. Lower it "
                f"below {1 / paste.powers_porosity(self):.3g}."
            )


document_fields(CapillaryParameters)
