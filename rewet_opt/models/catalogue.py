"""The registry of models, and checks of parameter names for use before the model is known.

A name that two models share has the same unit in both. So a table such as [fit.estimate] can be validated on
its own, and the problem that contains it later checks that the names belong to its model.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import BeforeValidator

from rewet_opt.errors import InputError, placed, unknown_name
from rewet_opt.schema import require_table
from rewet_opt.units import to_model_units

if TYPE_CHECKING:
    from rewet_opt.models.model import Model

MODELS: dict[str, "Model"] = {}
UNITS: dict[str, str] = {}  # of every numeric parameter of every model
plugin_loaders: list[Callable[[], None]] = []  # filled from outside, since plugins import this module
_BY_PARAMETERS: dict[type, "Model"] = {}
_model_in_use: ContextVar["Model | None"] = ContextVar("model_in_use", default=None)


@contextmanager
def reading_for(model: "Model | None") -> Iterator[None]:
    """Within the block, a misspelt name gets its suggestions from that model alone."""
    token = _model_in_use.set(model)
    try:
        yield
    finally:
        _model_in_use.reset(token)


def register(model: "Model") -> None:
    if model.name in MODELS or model.parameters in _BY_PARAMETERS:
        raise TypeError(f"A model with the name {model.name!r}, or with its parameters, exists already.")
    MODELS[model.name] = _BY_PARAMETERS[model.parameters] = model
    UNITS.update(model.units)


def refresh() -> None:
    """Update the fields and units after plugins have added or removed parameters."""
    for model in MODELS.values():
        for cached in ("fields", "units"):
            vars(model).pop(cached, None)
    units = {name: unit for model in MODELS.values() for name, unit in model.units.items()}
    UNITS.update(units)
    for name in UNITS.keys() - units.keys():
        del UNITS[name]


def load_installed_plugins() -> None:
    """Load them on demand, when a name is unknown, so that runs without plugins do not wait."""
    for load in plugin_loaders:
        load()


def default_model() -> "Model":
    return next(iter(MODELS.values()))


def model_named(name: object) -> "Model":
    if not isinstance(name, str) or name not in MODELS:
        raise InputError(unknown_name(str(name), MODELS, "model"))
    return MODELS[name]


def model_of(parameters: Any) -> "Model":
    """The model of some parameters, or of their class."""
    kind = parameters if isinstance(parameters, type) else type(parameters)
    for base in kind.__mro__:
        if base in _BY_PARAMETERS:
            return _BY_PARAMETERS[base]
    raise InputError(
        f"expected parameters, such as Parameters() or CapillaryParameters(), but got {parameters!r:.80}."
    )


def is_key(name: str) -> bool:
    """Whether `name` is a key of [parameters] in any model."""
    if not any(name in model.fields for model in MODELS.values()):
        load_installed_plugins()
    return any(name in model.fields for model in MODELS.values())


def unknown_parameter(name: str, known: Iterable[str]) -> str:
    """The message for an unknown name. It suggests only near misses, as unrelated names share words."""
    return unknown_name(name, known, "parameter", only_near_misses=True)


def check_name(name: str) -> str:
    if name in UNITS or (is_key(name) and name in UNITS):  # `is_key` loads the installed plugins
        return name
    if is_key(name):
        raise InputError(
            f"{name} is not a number, and holds for the whole problem. Set it under [parameters]."
        )
    model = _model_in_use.get()
    raise InputError(unknown_parameter(name, model.fields if model else UNITS))


def allowed_range(name: str) -> tuple[float, float]:
    """The widest limits that any model has for a parameter."""
    lows, highs = zip(
        *(model.allowed_range(name) for model in MODELS.values() if name in model.units), strict=True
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
