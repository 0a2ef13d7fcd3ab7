"""The base class of models. The solvers and the tasks use only this interface, and name no model."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

from pydantic import ConfigDict, Field

from rewet_opt.errors import InputError
from rewet_opt.models import catalogue, mixture
from rewet_opt.models.balances import Balances
from rewet_opt.models.designing import Designing
from rewet_opt.models.fitting import Fitting
from rewet_opt.models.parameters import ModelParameters, is_given
from rewet_opt.models.schedule import Phase, Schedule
from rewet_opt.notices import Notice
from rewet_opt.schema import Array, Record

_NOTHING_DRIES = "nothing dries. Give a schedule, or leave it out"
_DENSEST = 23.0  # g/cm³, that of osmium


class Profiles(Record):
    """The states along the specimen, with a row for each `time` (ascending) and a column for each `position`.

    Each model adds its own profiles to `water_content`.
    """

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Array]

    time: Array = Field(alias="time_d")
    position: Array = Field(alias="position_cm")
    water_content: Array


def _unused_parameter_warnings(p: Any, reasons: Mapping[str, str]) -> list[Notice]:
    return [
        Notice(code="parameter_unused", message=f"{name} is set but has no effect, since {why}.")
        for name, why in reasons.items()
        if is_given(p, name)
    ]


class Model(ABC):
    """A model of re-wetting. `catalogue.register` makes it available under its `name`.

    `p` is always an instance of `parameters`. For `balances` and `implied`, its values may be CasADi symbols.
    """

    name: str
    parameters: type[ModelParameters]
    explanation = ""  # what it describes, in a sentence for reports
    default_mixture = ""  # the preset whose recipe the parameters' defaults are, if any
    # Pairs of names that give one thing in two ways. If the second has a value, it replaces the first.
    alternative_parameters: tuple[tuple[str, str], ...] = ()
    counterparts: Mapping[str, str] = {}  # for a parameter of another model, what to use in this one
    drying_parameters: tuple[str, ...] = ()  # the parameters that act only under a schedule
    # Those that describe how one test was set up, and not the concrete. A design does not inherit them.
    setup_parameters: tuple[str, ...] = ("position_offset",)
    # Those that are known exactly, or chosen by the tester.
    exact_parameters: tuple[str, ...] = ("length", "front_tolerance")

    profiles: type[Profiles] = Profiles
    profile_labels: Mapping[str, str] = {"water_content": "water content [cm³/cm³]"}  # the main ones first

    fitting = Fitting()
    designing = Designing()

    @abstractmethod
    def balances(self, p: Any) -> Balances: ...

    def under_schedule(self, p: Any, schedule: Schedule) -> Balances:
        """The balances under a schedule. A model that defines this must also set `drying_parameters`."""
        raise NotImplementedError

    def equations_key(self, p: Any) -> Hashable:
        """A cache key that changes when the equations for `p` do, as when a plugin is redefined."""
        return None

    def implied(self, p: Any) -> dict[str, Any]:
        """The value of each parameter that may be left out, as it follows from the others."""
        return {}

    def describe(self, p: Any) -> str:
        """The model's name and the options that `p` selects, for reports."""
        return self.name

    def explain_mechanisms(self) -> dict[str, str]:
        """A sentence for reports on each mechanism that has one."""
        return {}

    def derived(self, p: Any) -> dict[str, float]:
        """The properties of the material that a simulation reports."""
        return self.implied(p)

    def unused(self, p: Any) -> dict[str, str]:
        """The parameters that have no effect, each with the reason and the remedy."""
        return {}

    def typical_values(self, p: Any, dries: bool = False) -> list[str]:
        """The parameters that were left at defaults which are typical, and not measured."""
        return []

    def notices(self, p: Any) -> list[Notice]:
        """Warnings about the parameters themselves."""
        return self.input_notices(p)

    def profile_notices(self, p: Any, profiles: Any) -> list[Notice]:
        """Warnings about where a run leaves the physical range."""
        return []

    # Subclasses do not normally override the rest.

    @cached_property
    def fields(self) -> dict[str, Any]:
        """Pydantic's description of each parameter. A model may add those of plugins."""
        return self.parameters.model_fields

    @cached_property
    def units(self) -> dict[str, str]:
        """The unit of each numeric parameter."""
        extras = {name: field.json_schema_extra for name, field in self.fields.items()}
        return {name: str(extra["unit"]) for name, extra in extras.items() if isinstance(extra, dict)}

    def allowed_range(self, name: str) -> tuple[float, float]:
        """The limits of one parameter, whatever the others are. An end may itself be excluded."""
        low, high = -float("inf"), float("inf")
        for limit in self.fields[name].metadata:
            low = getattr(limit, "gt", getattr(limit, "ge", low))
            high = getattr(limit, "lt", getattr(limit, "le", high))
        return float(low), float(high)

    def check_key(self, name: str) -> str:
        if name not in self.fields and not catalogue.is_key(name):  # which loads the installed plugins
            raise InputError(catalogue.unknown_parameter(name, self.fields))
        if name in self.fields:
            return name
        owner = next(model for model in catalogue.MODELS.values() if name in model.fields)
        instead = f"Use {self.counterparts[name]} instead" if name in self.counterparts else "Remove it"
        raise InputError(
            f"{name} is a parameter of the {owner.name} model, and this is the {self.name} one. {instead}, "
            f'or choose model = "{owner.name}" (--set model={owner.name}, or {owner.parameters.__name__} in '
            "Python)."
        )

    def check_name(self, name: str) -> str:
        """Return `name` if it is a numeric parameter of this model, and raise `InputError` otherwise."""
        return catalogue.check_name(self.check_key(name))

    def balances_for_schedule(self, p: Any, schedule: Schedule | None) -> Balances:
        return self.balances(p) if schedule is None else self.under_schedule(p, schedule)

    def check_schedule(self, phases: Sequence[Phase] | None) -> None:
        if phases is not None and not self.drying_parameters:
            other = next(name for name, model in catalogue.MODELS.items() if model.drying_parameters)
            raise InputError(
                f"the {self.name} model has no law of drying, so it cannot follow a schedule. Choose "
                f'model = "{other}", or leave the schedule out.'
            )

    def input_notices(self, p: Any) -> list[Notice]:
        """Warnings about likely mistakes in the input: impossible densities, and values with no effect."""
        densities = [
            Notice(
                code="bare_numbers",
                message=f"{name} is {value:g} g/cm³, more than any solid's density. If you meant kg/m³, "
                f'write "{value:g} kg/m^3".',
            )
            for name, unit in self.units.items()
            if unit == "g/cm^3" and (value := getattr(p, name, None) or 0) > _DENSEST
        ]
        # A design still uses the parameters that relate mixtures, to apply a fit to other recipes.
        unused = {
            name: why for name, why in self.unused(p).items() if name not in self.fitting.between_mixtures
        }
        return densities + _unused_parameter_warnings(p, unused)

    def ineffective_variable_warnings(self, p: Any, varied: Collection[str]) -> list[Notice]:
        """Warnings for a study that varies w/c while given parameters keep it from having an effect."""
        return self.designing.ineffective_variable_warnings(p) if "water_cement_ratio" in varied else []

    def drying_notices(self, p: Any) -> list[Notice]:
        """Warnings for a run without a schedule, if parameters of drying are given."""
        return _unused_parameter_warnings(p, dict.fromkeys(self.drying_parameters, _NOTHING_DRIES))

    def require_used(self, p: Any, names: Iterable[str], dries: bool = False) -> None:
        unused = self.unused(p)
        if not dries:
            unused |= dict.fromkeys(self.drying_parameters, _NOTHING_DRIES)
        for name in names:
            if self.check_name(name) in unused:
                raise InputError(f"{name} has no effect, since {unused[name]}.")

    def alternative_names(self, name: str) -> tuple[str, ...]:
        """`name`, and any other parameter that gives the same thing."""
        return next((pair for pair in self.alternative_parameters if name in pair), (name,))

    def refuse_alternatives(self, names: Collection[str]) -> None:
        for first, second in self.alternative_parameters:
            if first in names and second in names:
                raise InputError(f"{first} and {second} are the same thing. Estimate one.")

    def with_recipe(self, preset: str, /, **changes: Any) -> Any:
        """Parameters with the recipe of a `preset` mixture, or with the default one for ""."""
        if preset in ("", self.default_mixture):
            return self.parameters(**changes)
        return self.parameters.preset(preset, **changes)

    def effective_value(self, p: Any, name: str) -> float:
        """The value of a parameter, also where it is not given but follows from others."""
        given = getattr(p, name, self.fields[name].default)  # a plugin that is off has no values in `p`
        return float(self.implied(p)[name] if given is None else given)

    def made_explicit(self, p: Any, names: Sequence[str]) -> Any:
        """The same concrete, with each of `names` given rather than following from others."""
        missing = {name: self.effective_value(p, name) for name in names if getattr(p, name, None) is None}
        return p.replace(**missing) if missing else p

    def with_estimates(self, p: Any, values: Mapping[str, float]) -> Any:
        """`p` with `values` applied. A change in how the specimen was dried leaves its porosity alone."""
        conditions = {name: values[name] for name in self.fitting.conditions if name in values}
        if not conditions or "porosity" in values:
            return p.replace(**values)
        material = p.replace(**{name: value for name, value in values.items() if name not in conditions})
        return self.made_explicit(material, ["porosity"]).replace(**conditions)


def recipe_of(preset: str | None) -> dict[str, float]:
    return mixture.PRESETS.get(preset or "", {})
