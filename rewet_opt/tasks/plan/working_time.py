"""The start, hours and days of a test, as people write them."""

import re
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rewet_opt.errors import InputError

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
