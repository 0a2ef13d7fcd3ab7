"""The base class of every model's parameters: units, ranges, storage, and where each value came from."""

import inspect
from collections.abc import Collection, Mapping
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any, Self, TypeVar

from pydantic import BeforeValidator, Field, PrivateAttr, SerializeAsAny, model_serializer, model_validator

from rewet_opt.errors import InputError, unknown_name
from rewet_opt.models import mixture
from rewet_opt.models.catalogue import default_model, model_named, model_of, parameter_value
from rewet_opt.schema import Record, require_table

# Two keys of a stored table of parameters that are not parameters. The default model's tables have neither.
MODEL_KEY, DEFAULTS_KEY = "model", "left_at_default"
# Earlier releases had none of these. They are stored only if given, so old results are saved unchanged.
_STORED_ONLY_IF_GIVEN = frozenset(("law", "immersion_depth", "position_offset"))


class Source(StrEnum):
    """Where a parameter's value came from."""

    DEFAULT = "default"
    PRESET = "preset"
    PYTHON = "Python"
    FILE = "file"
    COMMAND_LINE = "command line"
    EARLIER_COMMAND_LINE = "earlier command line"  # that of the run which stored the value
    FIT = "fit"
    DESIGN = "design"
    UNRECORDED = "unrecorded"  # a stored value that equals the default, from a release that kept no record


def entry(default: float | None, unit: str, meaning: str, **limits: Any) -> Any:
    """Declare a numeric parameter. `limits` are pydantic's: gt, ge, lt and le."""
    return Field(default, description=meaning, json_schema_extra={"unit": unit}, **limits)


def uptake_offset_entry() -> Any:
    return entry(0.0, "cm", "a jump at the first wetting, added to every uptake", ge=0)


def position_offset_entry() -> Any:
    return entry(0.0, "cm", "the position of the wet face in measured profiles")


def document_fields(parameters: type["ModelParameters"]) -> None:
    """Append the meaning, the unit and the default of each field to the docstring of a class."""
    lines = [inspect.cleandoc(parameters.__doc__ or ""), "", "Args:"]
    for name, field in parameters.model_fields.items():
        unit = field.json_schema_extra.get("unit") if isinstance(field.json_schema_extra, dict) else ""
        default = "" if field.default is None else f" Default: {field.default!r}."
        lines.append(f"    {name}{f' [{unit}]' if unit else ''}: {field.description}.{default}")
    parameters.__doc__ = "\n".join(lines)


class ModelParameters(Record):
    """The concrete and the specimen, in cm, g and day. Each model has a subclass."""

    # The origin of each value that was not simply passed to the constructor. Read it with `source_of`.
    _sources: dict[str, Source] = PrivateAttr(default_factory=dict)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    @classmethod
    def preset(cls, name: str, /, **changes: Any) -> Self:
        """The recipe of the paper's mixture `name`, "mixture-1" to "mixture-4", with any `changes`."""
        if not isinstance(name, str) or name not in mixture.PRESETS:
            raise InputError(unknown_name(name, mixture.PRESETS, "mixture"))
        recipe = mixture.PRESETS[name]
        return with_sources(
            cls(**{**recipe, **changes}), dict.fromkeys(recipe.keys() - changes, Source.PRESET)
        )

    def replace(self, **changes: Any) -> Self:
        """A validated copy with `changes`. Setting a parameter clears any alternative to it."""
        replaced = {alternative for name in changes for alternative in model_of(self).alternative_names(name)}
        copy = type(self)(
            **{name: getattr(self, name) for name in sorted(self.model_fields_set - replaced)}, **changes
        )
        if sources := self._sources:
            copy._sources = {name: source for name, source in sources.items() if name not in replaced}
        return copy

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and dict(self) == dict(other)

    def __hash__(self) -> int:
        return hash(tuple(vars(self).values()))

    @model_serializer(mode="wrap")
    def _with_model(self, serialize: Any) -> dict[str, Any]:
        """Also store the model, and which values are defaults, since warnings treat those as assumed."""
        model, defaults = model_of(self), [name for name, _ in self if name not in self.model_fields_set]
        left_out = _STORED_ONLY_IF_GIVEN.intersection(defaults)
        table = {name: value for name, value in serialize(self).items() if name not in left_out}
        if model is default_model():
            return table
        return {MODEL_KEY: model.name, **table, DEFAULTS_KEY: [name for name in defaults if name in table]}

    @classmethod
    def _check_switches(cls, table: Mapping[str, Any]) -> None:
        """Check the keys that decide which other names exist, before those names are checked."""

    @model_validator(mode="before")
    @classmethod
    def _convert(cls, given: Any) -> dict[str, Any]:
        model, table = model_of(cls), dict(require_table(given))
        if "mixture" in table:
            raise InputError(
                f'mixture is not a parameter. In Python, call {cls.__name__}.preset("mixture-2"). In a '
                "problem file, put it before the first [table]."
            )
        if (named := model_named(table.pop(MODEL_KEY, model.name))) is not model:
            raise InputError(
                f"these are parameters of the {model.name} model. For the {named.name} one, call "
                f"{named.parameters.__name__} in Python, or put the line before a problem file's first "
                "[table].",
                (MODEL_KEY,),
            )
        defaults = table.pop(DEFAULTS_KEY, ())
        if not table.keys() <= model.fields.keys():
            cls._check_switches(table)
        values = {
            name: value if value is None or name not in model.units else parameter_value(name, value)
            for name, value in table.items()
            if model.check_key(name)
        }
        for usual, other in model.alternative_parameters:
            if values.get(other) is not None:
                if values.setdefault(usual, None) is not None:
                    raise InputError(f"{usual} and {other} give the same thing in two ways. Keep one.")
            elif usual in values and values[usual] is None:
                del values[usual]
        for name in defaults if isinstance(defaults, list) else ():
            if isinstance(name, str) and name in values:
                default = model.fields[name].default
                if values[name] in (default, list(default) if isinstance(default, tuple) else default):
                    del values[name]
        return values


SomeParameters = TypeVar("SomeParameters", bound=ModelParameters)


def source_of(p: ModelParameters, name: str) -> Source:
    if getattr(p, name, None) is None:
        return Source.DEFAULT
    return p._sources.get(name) or (Source.PYTHON if name in p.model_fields_set else Source.DEFAULT)


def sources_of(p: ModelParameters) -> dict[str, Source]:
    """The source of every value that is not a default."""
    return {name: source for name, _ in p if (source := source_of(p, name)) != Source.DEFAULT}


def is_given(p: ModelParameters, *names: str) -> bool:
    """Whether any of `names` has a value that someone chose or found, even one that equals the default."""
    return any(source_of(p, name) not in (Source.DEFAULT, Source.UNRECORDED) for name in names)


def with_sources(p: SomeParameters, sources: Mapping[str, Source]) -> SomeParameters:
    """A copy of `p` that records `sources` as the origins of some of its values."""
    copy = p.model_copy()
    copy._sources = {**p._sources, **sources}
    return copy


def with_defaults(p: SomeParameters, names: Collection[str]) -> SomeParameters:
    """A copy of `p` with `names` reset to their defaults."""
    kept = {name: getattr(p, name) for name in sorted(p.model_fields_set) if name not in names}
    return with_sources(
        type(p)(**kept), {name: source for name, source in p._sources.items() if name not in names}
    )


def _of_its_model(given: Any) -> Any:
    if not isinstance(given, Mapping):
        return given
    return model_named(given.get(MODEL_KEY, default_model().name)).parameters(**given)


# A field that holds the parameters of any model.
AnyParameters = Annotated[SerializeAsAny[ModelParameters], BeforeValidator(_of_its_model)]
