"""The [sweep] part of a problem."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from rewet_opt.arrays import as_vector
from rewet_opt.errors import InputError
from rewet_opt.models.catalogue import UNITS
from rewet_opt.schema import Record
from rewet_opt.tasks.sweep.span import Span, allowed_value, by_parameter, span_fields

MAX_POINTS = 10_000


class Steps(Span):
    points: Annotated[int, Field(ge=2, le=MAX_POINTS)] = 9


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
    if not 0 < len(given) <= MAX_POINTS:
        raise InputError(f"holds {len(given):,} values. Give from 1 to {MAX_POINTS:,}.")
    return [allowed_value(name, value) for value in given]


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
        if (points := math.prod(map(len, self.vary.values()))) > MAX_POINTS:
            raise InputError(f"makes {points:,} combinations. Keep to {MAX_POINTS:,} or fewer.", ("vary",))
        return self
