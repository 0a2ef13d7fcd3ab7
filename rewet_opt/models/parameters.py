"""What the parameters of every model share: units, ranges, and how one model's are told from another's."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BeforeValidator, Field, SerializeAsAny, model_serializer, model_validator

from rewet_opt.errors import InputError, unknown_name
from rewet_opt.models import mixture
from rewet_opt.models.catalogue import default_model, model_named, model_of, parameter_value
from rewet_opt.schema import Record, require_table

# Two keys of a stored table of parameters that are not parameters. The default model's tables have neither.
MODEL_KEY, DEFAULTS_KEY = "model", "left_at_default"


def entry(default: float | None, unit: str, meaning: str, **limits: Any) -> Any:
    return Field(default, description=meaning, json_schema_extra={"unit": unit}, **limits)


def uptake_offset_entry() -> Any:
    return entry(0.0, "cm", "a jump at the first wetting, added to every uptake", ge=0)


class ModelParameters(Record):
    """The concrete and the specimen, in cm, g and day. Each model has a subclass."""

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    @classmethod
    def preset(cls, name: str, /, **changes: Any) -> Self:
        """With the recipe of one of the paper's mixtures, "mixture-1" to "mixture-4"."""
        if not isinstance(name, str) or name not in mixture.PRESETS:
            raise InputError(unknown_name(name, mixture.PRESETS, "mixture"))
        return cls(**{**mixture.PRESETS[name], **changes})

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some values changed. Of two ways to give one thing, the new one holds."""
        replaced = {twin for name in changes for twin in model_of(self).twins_of(name)}
        return type(self)(
            **{name: getattr(self, name) for name in self.model_fields_set - replaced}, **changes
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(tuple(vars(self).values()))

    @model_serializer(mode="wrap")
    def _with_model(self, serialize: Any) -> dict[str, Any]:
        """A value that was given is known, and a default is assumed. Warnings tell them apart."""
        model = model_of(self)
        if model is default_model():
            return dict(serialize(self))
        defaults = [name for name in vars(self) if name not in self.model_fields_set]
        return {MODEL_KEY: model.name, **serialize(self), DEFAULTS_KEY: defaults}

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
        values = {
            name: value if value is None or name not in model.units else parameter_value(name, value)
            for name, value in table.items()
            if model.check_key(name)
        }
        for usual, other in model.twins:
            if values.get(other) is not None:
                if values.setdefault(usual, None) is not None:
                    raise InputError(f"{usual} and {other} give the same thing in two ways. Keep one.")
            elif usual in values and values[usual] is None:
                del values[usual]
        for name in defaults if isinstance(defaults, list) else ():
            if isinstance(name, str) and name in values:
                default = cls.model_fields[name].default
                if values[name] in (default, list(default) if isinstance(default, tuple) else default):
                    del values[name]
        return values


def _of_its_model(given: Any) -> Any:
    if not isinstance(given, Mapping):
        return given
    return model_named(given.get(MODEL_KEY, default_model().name)).parameters(**given)


# A field that holds the parameters of any model.
AnyParameters = Annotated[SerializeAsAny[ModelParameters], BeforeValidator(_of_its_model)]
