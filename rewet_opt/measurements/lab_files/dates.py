"""Dates in their usual spellings, as days on one scale."""

import re
import warnings
from datetime import datetime, timedelta
from functools import lru_cache, partial

import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.questions import choice
from rewet_opt.schema import Floats

from .cells import CLOCK, MONTHS, rough_number, shown
from .table import Column, Table

ORDERS = ("day-first", "month-first", "year-first")
_NUMERIC = re.compile(
    r"(?:[^\W\d]{2,9}[.,]* )?(\d{1,4})([-/.]) ?(\d\d?)(?:\2 ?(\d{1,4}))?\.?(?:[ ,T_]+(.*))?"
)
_CLOCK_FIRST = re.compile(r"^(\d\d?:[\d:]+(?: ?[AaPp][Mm])?),? (.*)")
_DAY_THEN_CLOCK = re.compile(r"([^:]{4,30}?),? (\d\d?:\d\d[^-+]*)")
_NAMED_MONTH = re.compile(rf"(?i)\b(\d\d?)[-/. ]*({MONTHS})[a-z]*[-/. ]*(\d\d)(?![\d:.h])")
_HEADING_ORDERS = {
    "year-first": r"(?:y{2,4}|j{4}|a{2,4})[-/. ]m{1,3}[-/. ](?:d|t|j)|jj[-/.]mm[-/.]tt",
    "day-first": r"\b(?:dd?|tt|jj)[-/. ]m{1,3}\b",
    "month-first": r"\bm{1,3}[-/. ]dd?\b",
}
DAY_ZERO = datetime(1899, 12, 30)  # of spreadsheets
SPREADSHEET_DAYS = (20_000, 80_000)  # the years 1954 to 2119
_NO_YEAR = datetime(1904, 1, 1)  # for dates that have none; a leap year
_ZONES = {
    name: 3600 * hours
    for hours, names in {
        0: "UTC GMT Z", 1: "BST CET MEZ", 2: "CEST MESZ EET", 3: "EEST", 9: "JST",
        -4: "EDT", -5: "EST CDT", -6: "CST MDT", -7: "MST PDT", -8: "PST",
    }.items()
    for name in names.split()
}  # fmt: skip
_ZONE = re.compile(
    r"\(?(?:UTC|GMT|(?<![^ ])|(?P<clock>(?::\d\d|T\d{4,6})(?:[.,]\d+)?)) ?"
    r"(?P<sign>[-+−])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?\)?(?: \([^()]*\))?$"
    rf"|\(?(?<![A-Za-z])(?P<name>{'|'.join(_ZONES)})\b\)?"
)


def split_zone(cell: str) -> tuple[str, float | None]:
    """A cell without its time zone, and how far that zone is ahead of UTC, in days."""
    if not (zone := _ZONE.search(cell)):
        return cell, None
    rest = f"{cell[: zone.start()]}{zone['clock'] or ''} {cell[zone.end() :]}".strip()
    if zone["name"]:
        return rest, _ZONES[zone["name"]] / 86_400
    ahead = int(zone["hours"]) / 24 + int(zone["minutes"] or 0) / 1440
    return rest, ahead if zone["sign"] == "+" else -ahead


def order_in_heading(heading: str) -> str | None:
    """The order that a heading such as "Date (dd/mm/yy)" states."""
    return next((order for order, form in _HEADING_ORDERS.items() if re.search(form, heading.lower())), None)


def clock_days(match: re.Match[str]) -> float:
    """A time such as 13:05, 1:05:00 PM or 36:00, in days."""
    hours = int(match["first"])
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].lower() == "p")
    seconds = 3600 * hours + 60 * int(match["second"]) + float((match["third"] or "0").replace(",", "."))
    return int(match["days"] or 0) + seconds / 86_400


def is_serial_date(cell: str) -> bool:
    return SPREADSHEET_DAYS[0] < rough_number(cell) < SPREADSHEET_DAYS[1]


def to_milliseconds(days: Floats) -> Floats:
    """Round off the error that comes of subtracting dates."""
    return np.round(days * 86_400_000) / 86_400_000


def spell_clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds, 3), 60)
    return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")


def spell_date(days: float) -> str:
    return (DAY_ZERO + timedelta(minutes=round(1440 * days))).isoformat(" ", "minutes")


def read_dates(table: Table, column: Column, order: str) -> tuple[Floats, str]:
    """The dates in days, or NaN where there is none; and the order of their parts, if that was ambiguous."""
    cells = table.cells(column)
    distinct = [cell for cell in dict.fromkeys(cells) if cell]
    ambiguous = [match for cell in distinct if (match := _numeric(cell)) and len(match[1]) < 3]
    named = [] if ambiguous else [match for cell in distinct if (match := _NAMED_MONTH.search(cell))]
    orders = [order] if order else ["day-first"]
    if ambiguous and not order:
        short_year = all(len(match[4] or "") == 2 for match in ambiguous)
        orders = list(ORDERS if short_year else ORDERS[:2])
    elif named and not order:
        orders, ambiguous = ["day-first", "year-first"], named
    readings = {order: {cell: to_days(cell, order) for cell in distinct} for order in orders}
    days = {name: np.array([known.get(cell, np.nan) for cell in cells]) for name, known in readings.items()}
    left = _plausible(days)
    if ambiguous and all(match[2] == "." for match in ambiguous) and "day-first" in left:
        left = ["day-first"]  # no country writes month.day.year
    elapsed = [days[name] - np.nanmin(days[name], initial=np.inf) for name in left]
    if not all(np.allclose(span, elapsed[0], rtol=0, atol=1e-8, equal_nan=True) for span in elapsed):
        parts = " or the ".join(name.removesuffix("-first") for name in left)
        problem = f"{column}: dates such as {shown(ambiguous[0][0])} may have the {parts} first."
        spans = (f"the readings span {np.nanmax(span):.3g} days" for span in elapsed)
        raise table.ask("date_order", problem, column, *map(partial(choice, "date_order"), left, spans))
    chosen, leap_day = days[left[0]], (_NO_YEAR.replace(month=2, day=29) - DAY_ZERO).days
    if (chosen < leap_day).any() and ((chosen > leap_day + 1) & (chosen < leap_day + 307)).any():
        raise InputError(f"{column}: the dates have no year, so the days between them are unknown. Add it.")
    return chosen, left[0] if ambiguous else ""


def _plausible(days: dict[str, Floats]) -> list[str]:
    """The orders that parse the most dates, except any that mistakes days for years and so spans decades."""
    counts = {order: int(np.isfinite(values).sum()) for order, values in days.items()}
    left = [order for order, count in counts.items() if count == max(counts.values())]
    if "year-first" not in left or len(left) == 1 or not counts["year-first"]:
        return left
    spans = {order: np.nanmax(days[order]) - np.nanmin(days[order]) for order in left}
    return [order for order in left if spans[order] < 360] or left


def _numeric(cell: str) -> re.Match[str] | None:
    match = _NUMERIC.fullmatch(_CLOCK_FIRST.sub(r"\2 \1", " ".join(cell.split())))
    return match if match and (match[4] or match[5]) else None


def to_days(cell: str, order: str) -> float:
    try:
        moment, extra = _moment(" ".join(cell.split()), order)
    except (ValueError, OverflowError, Warning):
        return np.nan
    if moment.tzinfo:  # one that `split_zone` does not know, and the parser may have got backwards
        return np.nan
    return (moment - DAY_ZERO).total_seconds() / 86_400 + extra


@lru_cache(maxsize=1024)
def _midnight(day: str, order: str) -> datetime:
    """The start of a day. It is cached, since a logger writes the same day thousands of times."""
    return _moment(f"{day} 0h00" if _numeric(f"{day} 0h00") else day, order)[0]


def _moment(text: str, order: str) -> tuple[datetime, float]:
    """A date, and days to add to it."""
    if re.match(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d[:\d.Z+-]*)?$", text) and "24:00" not in text[10:16]:
        return datetime.fromisoformat(text), 0.0
    if named := _NAMED_MONTH.search(text):
        year, day = map(int, named.group(1, 3) if order == "year-first" else named.group(3, 1))
        month = MONTHS.split("|").index(named[2].lower()) + 1
        text = text.replace(named[0], f"{2000 + year}-{month}-{day}")
    if (parts := _DAY_THEN_CLOCK.fullmatch(text)) and (clock := CLOCK.fullmatch(parts[2])):
        return _midnight(parts[1], order), clock_days(clock)
    if match := _numeric(text):
        first, second, third = int(match[1]), int(match[3]), int(match[4] or _NO_YEAR.year)
        if len(match[1]) > 2 or order == "year-first":
            year, month, day = first, second, third
        else:
            year, month, day = (third, second, first) if order == "day-first" else (third, first, second)
        date = datetime(year + 2000 * (year < 100), month, day)
        rest = re.sub(r"^(\d\d?)[.h](\d\d)$", r"\1:\2", match[5] or "0:00")
        if clock := CLOCK.fullmatch(rest):
            return date, clock_days(clock)
        text = f"{date:%Y-%m-%d} {rest}"
    elif not re.search(r"\d.*[a-z]|[a-z].*\d", text, re.IGNORECASE):
        raise ValueError(text)
    from dateutil.parser import parse

    with warnings.catch_warnings(action="error"):  # a time zone that it does not know must not be dropped
        return parse(text, default=_NO_YEAR), 0.0
