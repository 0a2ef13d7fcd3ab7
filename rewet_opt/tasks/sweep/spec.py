"""The [sweep] part of a problem, and the ranges of parameters that it shares with [sensitivity]."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from rewet_opt.arrays import as_vector
from rewet_opt.errors import InputError, placed
from rewet_opt.models.catalogue import UNITS, allowed_range, check_name
from rewet_opt.schema import Floats, Record, require_table
from rewet_opt.units import to_model_units

_MAX_POINTS = 10_000


class Span(Record):
    """The range over which a study varies one parameter."""

    range: tuple[float, float]
    scale: Literal["linear", "log"] = "linear"

    @model_validator(mode="after")
    def _check(self) -> Self:
        low, high = self.range
        if not low < high:
            raise InputError(f"runs from {low:g} to {high:g}. Give a low end, then a higher one.", ("range",))
        if self.scale == "log" and low <= 0:
            raise InputError(f"a log scale cannot start at {low:g}. Raise it, or use linear.", ("range",))
        return self

    def at(self, fractions: Floats) -> Floats:
        """The values that lie these fractions of the way along."""
        low, high = self.range
        values = low * (high / low) ** fractions if self.scale == "log" else low + (high - low) * fractions
        return np.clip(values, low, high)


def _allowed_value(name: str, given: Any) -> float:
    value = to_model_units(given, UNITS[name])
    low, high = allowed_range(name)
    if not low <= value <= high:
        allowed = f"from {low:g} to {high:g}" if np.isfinite(high) else f"of {low:g} or more"
        raise InputError(f"{given!r} is out of range. Give values {allowed}.")
    return value


def span_fields(name: str, given: Any) -> dict[str, Any]:
    """A span's table, with its range in model units."""
    fields = dict(given if isinstance(given, Span) else require_table(given))
    if "range" in fields:
        ends = fields["range"]
        ends = as_vector(ends, UNITS[name]).tolist() if hasattr(ends, "__array__") else ends
        if not isinstance(ends, list | tuple) or len(ends) != 2:
            raise InputError(f"must be [low, high], but is {ends!r:.80}.", ("range",))
        fields["range"] = [_allowed_value(name, end) for end in ends]
    return fields


def by_parameter(given: Any, read: Callable[[str, Any], Any]) -> dict[str, Any]:
    """Read each entry of a table of parameters, and name the parameter in any error."""
    entries = {}
    for name, entry in require_table(given).items():
        check_name(name)
        with placed(name):
            entries[name] = read(name, entry)
    return entries


class Steps(Span):
    points: Annotated[int, Field(ge=2, le=_MAX_POINTS)] = 9


def _values(name: str, given: Any) -> list[float]:
    if isinstance(given, Mapping):
        steps = Steps(**span_fields(name, given))
        # Twelve digits, so that a table shows 0.35 and not 0.35000000000000003.
        return [float(f"{value:.12g}") for value in steps.at(np.linspace(0, 1, steps.points))]
    if isinstance(given, str) or not np.iterable(given):
        raise InputError(
            f"is {given!r:.80}. Give a list of values, or {{ range = [low, high], points = 9 }}."
        )
    given = as_vector(given, UNITS[name]).tolist() if hasattr(given, "__array__") else given
    given = given if hasattr(given, "__len__") else list(given)
    if not 0 < len(given) <= _MAX_POINTS:
        raise InputError(f"holds {len(given):,} values. Give from 1 to {_MAX_POINTS:,}.")
    return [_allowed_value(name, value) for value in given]


class SweepSpec(Record):
    """`vary` holds the values of one or two parameters. Every combination is simulated."""

    vary: Annotated[dict[str, tuple[float, ...]], BeforeValidator(partial(by_parameter, read=_values))]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 1 <= len(self.vary) <= 2:
            raise InputError(
                f"names {len(self.vary)} parameters. A sweep takes one or two; for more, use sensitivity.",
                ("vary",),
            )
        if (points := math.prod(map(len, self.vary.values()))) > _MAX_POINTS:
            raise InputError(f"makes {points:,} combinations. Keep to {_MAX_POINTS:,} or fewer.", ("vary",))
        return self
