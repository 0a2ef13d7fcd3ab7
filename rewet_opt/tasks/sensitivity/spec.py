"""The [sensitivity] part of a problem."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from rewet_opt.errors import InputError
from rewet_opt.models.catalogue import check_name
from rewet_opt.schema import Record
from rewet_opt.tasks.sweep.spec import Span, by_parameter, span_fields

_FEWEST_SAMPLES = 16
_MAX_SAMPLES = 8192
_MAX_VARIED = 20


def _names(given: Any) -> Any:
    if not isinstance(given, list | tuple) or not given:
        raise InputError(f"must be a list of parameter names, but is {given!r:.80}.")
    return list(dict.fromkeys(check_name(str(name)) for name in given))


def _span(name: str, given: Any) -> Span:
    return Span(**span_fields(name, given if isinstance(given, Mapping | Span) else {"range": given}))


class SensitivitySpec(Record):
    """Local sensitivities to `parameters`, and Sobol indices over the ranges in `vary`, if there are any."""

    parameters: Annotated[tuple[str, ...], BeforeValidator(_names)] | None = None
    vary: Annotated[dict[str, Span], BeforeValidator(partial(by_parameter, read=_span))] = {}
    samples: Annotated[int, Field(ge=_FEWEST_SAMPLES, le=_MAX_SAMPLES)] = 256
    seed: Annotated[int, Field(ge=0)] = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.samples.bit_count() != 1:
            nearest = 1 << self.samples.bit_length()
            raise InputError(f"is {self.samples}. Give a power of two, such as {nearest}.", ("samples",))
        if len(self.vary) == 1 or len(self.vary) > _MAX_VARIED:
            raise InputError(
                f"Sobol indices compare 2 to {_MAX_VARIED} parameters, but it names {len(self.vary)}. "
                "For one, use sweep.",
                ("vary",),
            )
        return self
