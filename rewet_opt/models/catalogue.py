"""The models by name, and their parameters' names where the model is not yet known.

A name that two models share has the same unit in both. So a table such as [fit.estimate] can be read by
itself, and the problem that holds it checks later that its names are its model's.
"""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator

from rewet_opt.errors import InputError, placed, unknown_name
from rewet_opt.schema import require_table
from rewet_opt.units import to_model_units

if TYPE_CHECKING:
    from rewet_opt.models.model import Model

MODELS: dict[str, "Model"] = {}
UNITS: dict[str, str] = {}  # of every model's numbers
_BY_PARAMETERS: dict[type, "Model"] = {}


def register(model: "Model") -> None:
    MODELS[model.name] = _BY_PARAMETERS[model.parameters] = model
    UNITS.update(model.units)


def default_model() -> "Model":
    return next(iter(MODELS.values()))


def model_named(name: object) -> "Model":
    if not isinstance(name, str) or name not in MODELS:
        raise InputError(unknown_name(str(name), MODELS, "model"))
    return MODELS[name]


def model_of(parameters: Any) -> "Model":
    """The model of some parameters, or of their class."""
    kind = parameters if isinstance(parameters, type) else type(parameters)
    for each in kind.__mro__:
        if each in _BY_PARAMETERS:
            return _BY_PARAMETERS[each]
    raise InputError(
        f"expected parameters, such as Parameters() or CapillaryParameters(), but got {parameters!r:.80}."
    )


def is_key(name: str) -> bool:
    """Whether it belongs under [parameters] in some model."""
    return any(name in model.parameters.model_fields for model in MODELS.values())


def check_name(name: str) -> str:
    if name in UNITS:
        return name
    if is_key(name):
        raise InputError(
            f"{name} is not a number, and holds for the whole problem. Set it under [parameters]."
        )
    raise InputError(unknown_name(name, UNITS, "parameter"))


def allowed_range(name: str) -> tuple[float, float]:
    """The widest limits that any model has for a parameter."""
    lows, highs = zip(
        *(each.allowed_range(name) for each in MODELS.values() if name in each.units), strict=True
    )
    return min(lows), max(highs)


def parameter_value(name: str, value: Any) -> float:
    """`value` in the model's unit for the parameter `name`."""
    check_name(name)
    if type(value) is float and math.isfinite(value):  # an optimiser comes here thousands of times
        return value
    with placed(name):
        return to_model_units(value, UNITS[name])


def _parameter_values(given: Mapping[str, Any]) -> dict[str, Any]:
    return {
        check_name(name): None if value is None else parameter_value(name, value)
        for name, value in require_table(given).items()
    }


# Some parameters by name, such as those that hold for one experiment only.
Overrides = Annotated[dict[str, float], BeforeValidator(_parameter_values)]
