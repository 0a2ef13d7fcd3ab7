"""The time of each row, from elapsed times, their square roots, or dates and clock times."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.files.measurements.amounts import read_amounts
from rewet_opt.files.measurements.cells import CLOCK, has_digit, is_clock, is_date, is_dry, split_number
from rewet_opt.files.measurements.dates import clock_days, read_dates, to_days
from rewet_opt.files.measurements.numbers import read_numbers
from rewet_opt.files.measurements.options import READING_ROLES, TIME_ROLES, ask
from rewet_opt.files.measurements.table import Column, Table
from rewet_opt.schema import Floats

_SPREADSHEET_DAYS = (20_000, 80_000)  # the years 1954 to 2119
_UNIX_SECONDS = (5e8, 5e9)
_UNIX_EPOCH = 25_569


@dataclass
class Times:
    """Days for each row, NaN where there is none. Those of a clock have no origin yet."""

    column: Column
    days: Floats
    dry: np.ndarray  # rows that have a word such as "dry" for their time
    by_clock: bool = False
    has_dates: bool = False
    start: float | None = None  # the option `start`, on the scale of `days`


def time_columns(table: Table) -> dict[Column, list[Column]]:
    """For each column of readings, the column that times it, or a date and a clock column."""
    runs: list[list[Column]] = []
    users: list[list[Column]] = []
    for column in table.with_role(*TIME_ROLES, *READING_ROLES):
        if not runs or (column.role in TIME_ROLES and users[-1] and runs[-1]):
            runs.append([])
            users.append([])
        (runs if column.role in TIME_ROLES else users)[-1].append(column)
    # Specimens side by side may each have their own times; but "t, mass, √t, uptake" is one block.
    if not all(users) or len({tuple(column.role for column in run) for run in runs}) > 1:
        runs, users = [table.with_role(*TIME_ROLES)], [table.with_role(*READING_ROLES)]
    chosen = [_best_source(table, run) for run in runs]
    return {user: source for source, group in zip(chosen, users, strict=True) for user in group}


def _mostly(table: Table, column: Column, test: Callable[[str], object]) -> bool:
    cells = [cell for cell in table.cells(column) if has_digit(cell)][:200]
    return sum(bool(test(cell)) for cell in cells) > len(cells) / 2


def _best_source(table: Table, run: list[Column]) -> list[Column]:
    """The most detailed of several ways in which a sheet gives the same times."""
    clocks = [column for column in run if _mostly(table, column, is_clock)]
    dates = [column for column in run if column.role == "date" and column not in clocks]
    sources = [[column] for column in run]
    if (
        dates
        and clocks
        and not any(re.search(r"(?<![:\d])(?!00:00)\d+:\d\d", c) for c in table.cells(dates[0]))
    ):
        sources = [each for each in sources if each[0] not in (dates[0], clocks[0])] + [[dates[0], clocks[0]]]
    specimens = [table.cells(column) for column in table.with_role("specimen")]

    def merit(source: list[Column]) -> tuple[bool, int, bool, int, float]:
        first = source[0]
        readable = first.role == "date" or first in clocks or first.unit is not None
        distinct = {
            row for row in zip(*map(table.cells, source), *specimens, strict=True) if row[len(source) - 1]
        }
        rank = 3 if first in clocks else TIME_ROLES.index(first.role)
        return readable, len(distinct), "actual" in first.name.lower(), -rank, -(first.unit or (0, 1))[1]

    best = max(sources, key=merit, default=[])
    for column in run:
        if column not in best:
            column.set_aside(f"the times are taken from column {best[0].number}")
    return best


def read_times(table: Table, source: list[Column]) -> Times:
    column = source[0]
    cells = table.cells(column)
    words = {cell for cell in set(cells) if cell[:1].isalpha() and is_dry(cell)}
    dry = np.array([cell in words for cell in cells])
    for index in np.flatnonzero(dry):
        cells[index] = ""
    if _mostly(table, column, is_clock):
        times = _clock_alone(table, column, dry)
    elif column.role == "date":
        times = _dated(table, source, dry)
    else:
        _add_up_parts(cells)
        days = read_amounts(table, column)
        if (days < 0).any():
            raise table.bad_cell(column, int(np.argmax(days < 0)), "is a negative time")
        times = Times(column, days**2 if column.role == "sqrt_time" else days, dry)
    if table.options.start is not None and not times.by_clock:
        raise InputError(
            f"start is given, but {column} holds elapsed times and no clock times. Remove start."
        )
    return times


def _add_up_parts(cells: list[str]) -> None:
    """Spell "1 h 30 min" as one number with a unit."""
    for index, cell in enumerate(cells):
        if match := re.fullmatch(r"(?:(\d+) ?d ?)?(?:(\d+) ?h ?)?(?:(\d+) ?m(?:in)? ?)?(?:(\d+) ?s)?", cell):
            if sum(part is not None for part in match.groups()) > 1:
                sizes = zip(match.groups("0"), (86_400, 3600, 60, 1), strict=True)
                cells[index] = f"{sum(int(part) * size for part, size in sizes)} s"


def _clock_matches(table: Table, column: Column) -> list[re.Match[str] | None]:
    cells = table.cells(column)
    matches = [CLOCK.fullmatch("0:00" if cell == "0" else " ".join(cell.split())) for cell in cells]
    for index, (cell, match) in enumerate(zip(cells, matches, strict=True)):
        if not match and has_digit(cell):
            raise table.bad_cell(column, index, "is not a time such as 9:30, as the others are")
    return matches


def _clock_alone(table: Table, column: Column, dry: np.ndarray) -> Times:
    """Times such as 9:30 with no date: elapsed, or of one day."""
    matches = _clock_matches(table, column)
    days = np.array([clock_days(match) if match else np.nan for match in matches])
    two_parts = np.array([bool(match and not match["third"] and not match["half"]) for match in matches])
    in_minutes = column.unit is not None and np.isclose(column.unit.factor, 1 / 1440)
    if in_minutes:
        days[two_parts] /= 60
    named_elapsed = re.search("elapsed|duration|dauer", column.name, re.IGNORECASE)
    from_zero = np.nanmin(days) == 0 and (days[np.isfinite(days)][[0, -1]] == 0).any()
    if table.options.start is None and (in_minutes or named_elapsed or from_zero or np.nanmax(days) >= 1):
        if two_parts.any() and column.unit is None:
            table.notes.append(
                f'Read {column} as hours:minutes. If it is minutes:seconds, add units.time = "mm:ss".'
            )
        return Times(column, days, dry)
    start = None
    if table.options.start is not None:
        if not (match := CLOCK.fullmatch(table.options.start)):
            raise ask(f"{column} has no dates, so start must be a time of day.", 'start = "09:00"')
        start = clock_days(match)
    return Times(column, days, dry, by_clock=True, start=start)


def _dated(table: Table, source: list[Column], dry: np.ndarray) -> Times:
    column, order = source[0], table.options.date_order or ""
    cells = table.cells(column)
    if _mostly(table, column, split_number):
        days = _serial_dates(table, column)
    else:
        days, order = read_dates(cells, table.options.date_order, str(column))
        for index in np.flatnonzero(np.isnan(days)):
            if has_digit(cells[index]):
                raise table.bad_cell(column, index, f"is not a date{order and f' that is written {order}'}")
        if order:
            table.details.append(f"Read the dates of {column} {order}.")
    if len(source) > 1:
        # A date that is written once holds until the next.
        days = days[np.maximum.accumulate(np.where(np.isnan(days), 0, np.arange(len(days))))]
        days = days + [clock_days(match) if match else np.nan for match in _clock_matches(table, source[1])]
    start = None
    if (given := table.options.start) is not None:
        start = to_days(given, order or "day-first") if is_date(given) else np.nan
        if np.isnan(start):
            raise ask(f"start is {given!r}, which is not a date and time.", 'start = "2026-03-02 09:00"')
    return Times(column, days, dry, by_clock=True, has_dates=True, start=start)


def _serial_dates(table: Table, column: Column) -> Floats:
    numbers, _ = read_numbers(table, column)
    for (low, high), what, days in (
        (_SPREADSHEET_DAYS, "a spreadsheet's count of days", numbers),
        (_UNIX_SECONDS, "seconds since 1970", numbers / 86_400 + _UNIX_EPOCH),
    ):
        if low < np.nanmin(numbers) and np.nanmax(numbers) < high:
            table.details.append(f"Read {column} as {what}.")
            return days
    raise ask(f"{column} holds numbers that are not dates. They may be elapsed times.", column.line("time"))
