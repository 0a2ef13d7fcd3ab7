"""The [plan] part of a problem."""

import re
from collections.abc import Mapping
from datetime import datetime
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from rewet_opt.errors import InputError, placed, unknown_name
from rewet_opt.measurements.weighing import Weighing
from rewet_opt.models.catalogue import UNITS, Overrides, check_name
from rewet_opt.models.mixture import PRESETS
from rewet_opt.models.model import Model
from rewet_opt.schema import Duration, Length, Number, Record, require_table

# The start, hours and days of a test, as people write them.

MINUTES_IN_A_DAY = 1440
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_ENDINGS = ("day", "sday", "nesday", "rsday", "day", "urday", "day")
_TO = r"\s*(?:-|–|\bto\b)\s*"
_CLOCK = r"(\d{1,2})(?:[:.]([0-5]\d))?"
_YEARS = range(1900, 3000)

Minutes = NDArray[np.int64]


def as_start(given: Any) -> str:
    """The time on the lab's clock, to the minute."""
    text = str(given).strip()
    try:
        start = datetime.fromisoformat(re.sub(r"(?<=[ T])(?=\d:)", "0", text))
    except ValueError:
        start = None
    if start is None or ":" not in text or start.year not in _YEARS:
        raise InputError(f'{text!r:.60} is not a date with a time of day. Write it like "2027-01-04 09:00".')
    return f"{start:%Y-%m-%d %H:%M}"


def _parts(given: Any, example: str) -> list[str]:
    entries = given if isinstance(given, list | tuple) else [given]
    if not entries:
        raise InputError(f"is empty. Write it like {example}, or leave it out.")
    return [part.strip() for entry in entries for part in str(entry).split(",")]


def _window(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(_CLOCK + _TO + _CLOCK, text)):
        raise InputError(
            f'{text!r:.60} is not a span of hours. Write "08:00-17:00", or ["08:00-12:00", "13:00-17:00"].'
        )
    first, last = (60 * int(match[i]) + int(match[i + 1] or 0) for i in (1, 3))
    if not first <= last <= MINUTES_IN_A_DAY:
        raise InputError(
            f"{text!r} must go from an earlier to a later time, on the 24-hour clock. For a night shift, "
            'write ["22:00-24:00", "00:00-06:00"].'
        )
    return first, last


def as_hours(given: Any) -> list[str]:
    windows = sorted(_window(part) for part in _parts(given, '"08:00-17:00"'))
    return ["-".join(f"{end // 60:02}:{end % 60:02}" for end in window) for window in windows]


def _weekday(name: str) -> int:
    for number, (short, ending) in enumerate(zip(WEEKDAYS, _ENDINGS, strict=True)):
        if len(name) >= 2 and (short + ending).lower().startswith(name.lower()):
            return number
    raise InputError(f'{name!r:.60} is not a day of the week. Write "Mon-Fri", or ["Mon", "Wed", "Fri"].')


def as_days(given: Any) -> list[str]:
    chosen = set()
    for part in _parts(given, '"Mon-Fri"'):
        ends = [_weekday(name) for name in re.split(_TO, part, maxsplit=1)]
        chosen |= {(ends[0] + step) % 7 for step in range((ends[-1] - ends[0]) % 7 + 1)}
    return [WEEKDAYS[number] for number in sorted(chosen)]


def minute_of_week(start: str) -> int:
    moment = datetime.fromisoformat(start)
    return moment.weekday() * MINUTES_IN_A_DAY + 60 * moment.hour + moment.minute


def working_week(hours: tuple[str, ...] | None, days: tuple[str, ...] | None) -> NDArray[np.bool_]:
    """Whether someone is there, for each minute from Monday's first. Both ends of a span count."""
    week = np.zeros((7, MINUTES_IN_A_DAY), bool)
    for day in days or WEEKDAYS:
        for first, last in map(_window, hours or ("00:00-24:00",)):
            week[WEEKDAYS.index(day), first : last + 1] = True
    return week.ravel()


MOST_READINGS = 200
MOST_CANDIDATES = 10
MOST_UNKNOWNS = 10
LONGEST_TEST = 3653.0  # days: ten years
_FILE_NAME = re.compile(r"\w[\w.-]{0,39}")


def _names(given: Any) -> list[str]:
    names = given if isinstance(given, list | tuple) else [given]
    if not names or isinstance(given, dict):
        raise InputError('must list parameters by name, as in ["moisture_prefactor", "rate_scale"].')
    return list(dict.fromkeys(check_name(str(name)) for name in names))


def _goal(given: Any) -> Any:
    if isinstance(given, str) and given not in UNITS:
        if given not in ("parameters", "depth"):
            raise InputError(unknown_name(given, ("parameters", "depth"), "goal"))
        return given
    return _names(given)


def _candidates(given: Any) -> dict[str, Any]:
    """A preset's name stands for its recipe."""
    if isinstance(given, list | tuple) and all(isinstance(name, str) for name in given):
        given = {name: name for name in given}
    if len(table := require_table(given)) > MOST_CANDIDATES:
        raise InputError(f"holds {len(table)} mixtures. Give {MOST_CANDIDATES} or fewer.")
    for name, entry in table.items():
        if not _FILE_NAME.fullmatch(str(name)):
            raise InputError(
                f"{name!r:.60} cannot be part of a file's name. Use up to 40 letters, digits, - and _."
            )
        if sum(str(other).casefold() == str(name).casefold() for other in table) > 1:
            raise InputError(f"{name!r} differs from another name by letter case alone. Rename one.")
        if isinstance(entry, str) and entry not in PRESETS:
            raise InputError(unknown_name(entry, PRESETS, "mixture"), (name,))
    return {name: PRESETS[entry] if isinstance(entry, str) else entry for name, entry in table.items()}


class Sigma(Record):
    """The standard deviation of one reading. A kind that is left out is not measured."""

    uptake: Length | None = None
    front_depth: Length | None = None


def _weighed(given: Any, info: ValidationInfo) -> Any:
    if not isinstance(given, Mapping) or given.get("uptake") is None:
        return given
    with placed("uptake"):
        return {**given, "uptake": Weighing(diameter=info.data.get("diameter")).as_uptake(given["uptake"])}


class PlanSpec(Record):
    """What to find out, and what the lab can do."""

    readings: Annotated[int, Field(ge=1, le=MOST_READINGS, strict=True)]
    estimate: Annotated[tuple[str, ...], BeforeValidator(_names)] | None = None
    goal: Annotated[Literal["parameters", "depth"] | tuple[str, ...], BeforeValidator(_goal)] = "parameters"
    diameter: Length | None = (
        None  # given, the sheet asks for masses and not for uptake; sigma needs it first
    )
    sigma: Annotated[Sigma, BeforeValidator(_weighed)] = Field(default_factory=Sigma)
    # How each unknown differs between specimens, as a share of its value. Left out: as in the fit.
    scatter: dict[str, Annotated[Number, Field(ge=0, le=10)]] | None = None
    duration: Duration = 28.0
    spacing: Duration = 5 / MINUTES_IN_A_DAY
    start: Annotated[str, BeforeValidator(as_start)] | None = None
    hours: Annotated[tuple[str, ...], BeforeValidator(as_hours)] | None = None
    days: Annotated[tuple[str, ...], BeforeValidator(as_days)] | None = None
    candidates: Annotated[dict[str, Overrides], BeforeValidator(_candidates)] = {}
    most_mixtures: Annotated[int, Field(ge=1, strict=True)] | None = None
    count_fit: Annotated[bool, Field(strict=True)] = False
    # The counted fit's information on the unknowns, row by row. A result keeps it, to run without that fit.
    counted: tuple[Number, ...] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 1 - 1e-9 <= self.duration * MINUTES_IN_A_DAY <= LONGEST_TEST * MINUTES_IN_A_DAY:
            raise InputError(f"must be from 1 min to 10 years, but is {self.duration:g} d.", ("duration",))
        if self.spacing > self.duration:
            raise InputError(
                f"{self.spacing:g} d is longer than the duration, {self.duration:g} d. A bare number is in "
                'days; for another unit write it like "30 min".',
                ("spacing",),
            )
        if self.start is None and (self.hours or self.days):
            raise InputError(
                'is needed to place the working hours. Say when wetting begins: start = "2027-01-04 09:00".',
                ("start",),
            )
        return self


def check_unknowns(names: tuple[str, ...], model: Model) -> None:
    place = ("plan", "estimate")
    if not 0 < len(names) <= MOST_UNKNOWNS:
        raise InputError(
            f'must name 1 to {MOST_UNKNOWNS} parameters, as in ["moisture_prefactor", "rate_scale"].', place
        )
    with placed(*place):
        model.refuse_alternatives(names)
