"""Validated, immutable records that go to JSON and back, with errors in plain words."""

import json
import math
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    PrivateAttr,
    ValidationError,
)

from rewet_opt.bare_numbers import unit_warning
from rewet_opt.errors import InputError, unknown_name
from rewet_opt.units import to_model_units

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Place = tuple[str | int, ...]
# Given this context, a serializer leaves out the data that do not count towards equality.
FOR_COMPARISON = {"comparing": True}


def _as_array(values: Any) -> Floats:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError("must be a list of numbers.") from None


def _as_list(values: Floats) -> Any:
    finite = np.isfinite(values)
    return (
        values.tolist() if finite.all() else np.where(finite, values.astype(object), np.array(None)).tolist()
    )


# A NumPy array that JSON holds as nested lists, with null for NaN.
Array = Annotated[Floats, PlainValidator(_as_array), PlainSerializer(_as_list, when_used="json")]


def in_unit(model_unit: str) -> BeforeValidator:
    """Annotation for a finite number that may be given as text with a unit."""
    return BeforeValidator(partial(to_model_units, model_unit=model_unit))


Number = Annotated[float, in_unit("")]
Length = Annotated[float, Field(gt=0), in_unit("cm")]
Duration = Annotated[float, Field(gt=0), in_unit("d")]


def finite_or_none(value: float | None) -> float | None:
    """Replace NaN and infinity, which JSON lacks, by None."""
    return float(value) if value is not None and math.isfinite(value) else None


def _json_safe(value: Any) -> Any:
    if isinstance(value, float):
        return finite_or_none(value)
    if isinstance(value, dict):
        return {key: _json_safe(item) for key, item in value.items()}
    return [_json_safe(item) for item in value] if isinstance(value, list) else value


_SINGLE_VALUES = frozenset((float, int, bool, str, type(None)))


def unit_warnings_in(given: Any, place: Place) -> Iterator[tuple[str, Place]]:
    """Yield each warning about bare numbers in a record's input, with the place that it concerns."""
    if type(given) is np.ndarray and given.dtype.kind == "f":
        return
    if isinstance(given, Record):
        yield from ((message, place + inner) for message, inner in given._unit_warnings.items())
    elif isinstance(given, dict):
        for key, value in given.items():
            if type(value) not in _SINGLE_VALUES:
                yield from unit_warnings_in(value, (*place, key))
    elif isinstance(given, list | tuple) and not set(map(type, given)) <= _SINGLE_VALUES | {np.float64}:
        yield from unit_warnings_in(dict(enumerate(given)), place)
    elif place[-1] != "specimen" and (message := unit_warning(given)):  # a specimen may be named "3 a"
        yield message, place


class Record(BaseModel):
    """Base of every input and result. A wrong value raises `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", populate_by_name=True, defer_build=True)
    # Values are stored in model units, so warnings about how they were typed must be kept separately.
    _unit_warnings: dict[str, Place] = PrivateAttr(default_factory=dict)

    def __init__(self, /, **values: Any) -> None:
        warnings = dict(unit_warnings_in(values, ()))
        try:
            super().__init__(**values)
        except ValidationError as error:
            fault = self._explain(error)
            hints = [
                f" Note that {message}"
                for message, place in warnings.items()
                if place[: len(fault.place)] == fault.place[: len(place)] and message not in fault.problem
            ]
            raise InputError(fault.problem + "".join(hints[:1]), fault.place) from None
        if warnings:
            self._unit_warnings = warnings

    @classmethod
    def _explain(cls, error: ValidationError) -> InputError:
        details = error.errors()
        # A misspelt key also shows as a missing one; the misspelling is the cause.
        detail = next((entry for entry in details if entry["type"] == "extra_forbidden"), details[0])
        place = tuple(part for part in detail["loc"] if "[" not in str(part))
        cause = detail.get("ctx", {}).get("error")
        if isinstance(cause, InputError):
            return InputError(cause.problem, place + cause.place)
        if detail["type"] == "extra_forbidden":
            known = [field.alias or name for name, field in cls.model_fields.items()]
            return InputError(unknown_name(str(place[-1]), known), place[:-1])
        if detail["type"] == "missing":
            return InputError("is missing. Add it.", place)
        demand = "must be a table of names and values" if detail["type"] == "model_type" else detail["msg"]
        return InputError(f"{demand.replace('Input should', 'must')}, but is {detail['input']!r:.80}.", place)

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some values changed."""
        copy = type(self)(**{**dict(self), **changes})
        if kept := {
            message: place for message, place in self._unit_warnings.items() if place[0] not in changes
        }:
            copy._unit_warnings = copy._unit_warnings | kept
        return copy

    def to_dict(self) -> dict[str, Any]:
        """Plain data for strict JSON, with None for NaN and infinity; the constructor takes it back."""
        return _json_safe(self.model_dump(mode="json", by_alias=True))

    def _compared(self) -> dict[str, Any]:
        """The data on which equality is based. Pydantic's own comparison cannot handle arrays."""
        return _json_safe(self.model_dump(mode="json", by_alias=True, context=FOR_COMPARISON))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and self._compared() == other._compared()

    def __hash__(self) -> int:
        return hash(json.dumps(self._compared(), sort_keys=True))


def require_table(value: Any) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"must be a table of names and values, but is {value!r:.80}.")
    return value
