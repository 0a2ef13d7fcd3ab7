"""The [plan] table of a problem, and the parsing of its start time and working hours."""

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
from rewet_opt.schema import Duration, Length, Number, Record, require_table

MOST_READINGS, _MOST_CANDIDATES, MOST_UNKNOWNS = 200, 10, 10  # so that the search stays quick
_LONGEST_TEST = 3653.0  # days: ten years
_FILE_NAME = re.compile(r"\w[\w.-]{0,39}")

MINUTES_IN_A_DAY = 1440
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_ENDINGS = ("day", "sday", "nesday", "rsday", "day", "urday", "day")  # they complete the names above
_TO = r"\s*(?:-|–|\bto\b)\s*"
_CLOCK = r"(\d{1,2})(?:[:.]([0-5]\d))?"
_YEARS = range(1900, 3000)

Minutes = NDArray[np.int64]


def _as_start(given: Any) -> str:
    """The date and time on the lab's clock, to the minute."""
    text = str(given).strip()
    try:
        start = datetime.fromisoformat(re.sub(r"(?<=[ T])(?=\d:)", "0", text))
    except ValueError:
        start = None
    if start is None or ":" not in text or start.year not in _YEARS:
        raise InputError(f'{text!r:.60} is not a date with a time of day. Write it like "2027-01-04 09:00".')
    return f"{start:%Y-%m-%d %H:%M}"


def _comma_separated(given: Any, example: str) -> list[str]:
    entries = given if isinstance(given, list | tuple) else [given]
    if not entries:
        raise InputError(f"is empty. Write it like {example}, or leave it out.")
    return [part.strip() for entry in entries for part in str(entry).split(",")]


def _window(text: str) -> tuple[int, int]:
    """The first and the last minute of the day in a span such as "08:00-17:00"."""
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


def _as_hours(given: Any) -> list[str]:
    windows = sorted(_window(part) for part in _comma_separated(given, '"08:00-17:00"'))
    return ["-".join(f"{end // 60:02}:{end % 60:02}" for end in window) for window in windows]


def _weekday(name: str) -> int:
    for number, (short, ending) in enumerate(zip(WEEKDAYS, _ENDINGS, strict=True)):
        if len(name) >= 2 and (short + ending).lower().startswith(name.lower()):
            return number
    raise InputError(f'{name!r:.60} is not a day of the week. Write "Mon-Fri", or ["Mon", "Wed", "Fri"].')


def _as_days(given: Any) -> list[str]:
    chosen = set()
    for part in _comma_separated(given, '"Mon-Fri"'):
        ends = [_weekday(name) for name in re.split(_TO, part, maxsplit=1)]
        chosen |= {(ends[0] + step) % 7 for step in range((ends[-1] - ends[0]) % 7 + 1)}
    return [WEEKDAYS[number] for number in sorted(chosen)]


def minute_of_week(start: str) -> int:
    moment = datetime.fromisoformat(start)
    return moment.weekday() * MINUTES_IN_A_DAY + 60 * moment.hour + moment.minute


def working_week(hours: tuple[str, ...] | None, days: tuple[str, ...] | None) -> NDArray[np.bool_]:
    """Whether a reading can be taken, for each minute from Monday 00:00. A span includes both its ends."""
    week = np.zeros((7, MINUTES_IN_A_DAY), bool)
    for day in days or WEEKDAYS:
        for first, last in map(_window, hours or ("00:00-24:00",)):
            week[WEEKDAYS.index(day), first : last + 1] = True
    return week.ravel()


def _as_names(given: Any) -> list[str]:
    names = given if isinstance(given, list | tuple) else [given]
    if not names or isinstance(given, dict):
        raise InputError('must list parameters by name, as in ["moisture_prefactor", "rate_scale"].')
    return list(dict.fromkeys(check_name(str(name)) for name in names))


def _as_goal(given: Any) -> Any:
    if isinstance(given, str) and given not in UNITS:
        if given not in ("parameters", "depth"):
            raise InputError(unknown_name(given, ("parameters", "depth"), "goal"))
        return given
    return _as_names(given)


def _as_candidates(given: Any) -> dict[str, Any]:
    """The candidate mixtures by name. A preset's name may be given in place of a recipe."""
    if isinstance(given, list | tuple) and all(isinstance(name, str) for name in given):
        given = {name: name for name in given}
    if len(table := require_table(given)) > _MOST_CANDIDATES:
        raise InputError(f"holds {len(table)} mixtures. Give {_MOST_CANDIDATES} or fewer.")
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


def _masses_as_uptake(given: Any, info: ValidationInfo) -> Any:
    if not isinstance(given, Mapping) or given.get("uptake") is None:
        return given
    with placed("uptake"):
        return {**given, "uptake": Weighing(diameter=info.data.get("diameter")).as_uptake(given["uptake"])}


class PlanSpec(Record):
    """What the test should determine, and the limits within which the lab can work."""

    readings: Annotated[int, Field(ge=1, le=MOST_READINGS, strict=True)]
    estimate: Annotated[tuple[str, ...], BeforeValidator(_as_names)] | None = None
    goal: Annotated[Literal["parameters", "depth"] | tuple[str, ...], BeforeValidator(_as_goal)] = (
        "parameters"
    )
    # With a diameter, the sheet asks for masses in place of uptake. It must precede `sigma`, which reads it.
    diameter: Length | None = None
    sigma: Annotated[Sigma, BeforeValidator(_masses_as_uptake)] = Field(default_factory=Sigma)
    # The coefficient of variation of each unknown between specimens. By default, it is that of the fit.
    scatter: dict[str, Annotated[Number, Field(ge=0, le=10)]] | None = None
    duration: Duration = 28.0
    spacing: Duration = 5 / MINUTES_IN_A_DAY
    start: Annotated[str, BeforeValidator(_as_start)] | None = None
    hours: Annotated[tuple[str, ...], BeforeValidator(_as_hours)] | None = None
    days: Annotated[tuple[str, ...], BeforeValidator(_as_days)] | None = None
    candidates: Annotated[dict[str, Overrides], BeforeValidator(_as_candidates)] = {}
    most_mixtures: Annotated[int, Field(ge=1, strict=True)] | None = None
    count_fit: Annotated[bool, Field(strict=True)] = False
    # The rows of the counted fit's information, flattened. A result stores them, to run without that fit.
    counted: tuple[Number, ...] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 1 - 1e-9 <= self.duration * MINUTES_IN_A_DAY <= _LONGEST_TEST * MINUTES_IN_A_DAY:
            raise InputError(f"must be from 1 min to 10 years, but is {self.duration:g} d.", ("duration",))
        if self.spacing > self.duration:
            raise InputError(
                f"{self.spacing:g} d is longer than the duration, {self.duration:g} d. A bare number is in "
                'days; for another unit write it like "30 min".',
                ("spacing",),
            )
        if self.start is None and (self.hours or self.days):
            raise InputError(
                'is needed with working hours or days. Say when wetting begins: start = "2027-01-04 09:00".',
                ("start",),
            )
        return self
