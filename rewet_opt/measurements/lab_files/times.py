"""The time of each row, from elapsed times, their square roots, or dates and clock times."""

import re
from dataclasses import dataclass, replace

import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.measurements.lab_files.amounts import read_amounts
from rewet_opt.measurements.lab_files.cells import (
    CLOCK,
    add_up_parts,
    has_digit,
    is_clock,
    is_date,
    is_dry,
    is_summary,
    split_number,
)
from rewet_opt.measurements.lab_files.dates import (
    clock_days,
    order_in_heading,
    read_dates,
    split_zone,
    to_days,
)
from rewet_opt.measurements.lab_files.numbers import read_numbers
from rewet_opt.measurements.lab_files.options import ask
from rewet_opt.measurements.lab_files.table import Column, Table, row_list
from rewet_opt.schema import Floats

_SPREADSHEET_DAYS = (20_000, 80_000)  # the years 1954 to 2119
_UNIX_SECONDS = (5e8, 5e9)
_UNIX_EPOCH = 25_569
_DISAGREEMENT = (0.05, 1.5 / 1440)  # relative, and in days


@dataclass
class Times:
    """Days for each row, NaN where there is none. Those of a clock have no origin yet."""

    column: Column
    days: Floats
    dry: np.ndarray  # rows that have a word such as "dry" for their time
    by_clock: bool = False
    has_dates: bool = False
    start: float | None = None  # the option `start`, on the scale of `days`


def read_times(table: Table, source: list[Column]) -> Times:
    column = source[0]
    cells = table.cells(column)
    words = {cell for cell in set(cells) if not cell[-1:].isdigit() and is_dry(cell)}
    dry = np.array([cell in words for cell in cells])
    for index in np.flatnonzero(dry).tolist():
        cells[index] = ""
    for index in [index for index, cell in enumerate(cells) if cell[:1].isalpha() and is_summary(cell)]:
        cells[index] = re.sub(r" ?[\d(\[].*", "", cells[index])  # "Mean of 3" is no mistyped time
    if table.mostly(column, is_clock) and not table.mostly(column, is_date):
        times = _clock_alone(table, column, dry)
    elif column.role == "date" or len(source) > 1:
        times = _dated(table, source, dry)
    else:
        cells[:] = map(add_up_parts, cells)
        days = read_amounts(table, column)
        if (days < 0).any():
            raise table.bad_cells(column, np.flatnonzero(days < 0), "is a negative time")
        times = Times(column, days**2 if column.role == "sqrt_time" else days, dry)
    _share_times(table, times)
    if table.options.start is not None and not times.by_clock:
        raise InputError(
            f"start is given, but {column} holds elapsed times and no clock times. Remove start."
        )
    return times


def _share_times(table: Table, times: Times) -> None:
    """A time that is written once holds for the other specimens or positions under it."""
    cells = table.cells(times.column)
    if times.column.in_row or all(cells) or not (keys := table.with_role("specimen", "position")):
        return
    shared: list[int] = []
    seen: set[tuple[str, ...]] = set()
    top = None
    for index, key in enumerate(zip(*map(table.cells, keys), strict=True)):
        if cells[index] or times.dry[index]:
            seen, top = {key}, index
        elif top is not None and any(key) and key not in seen:
            times.days[index], times.dry[index] = times.days[top], times.dry[top]
            seen.add(key)
            shared.append(table.rows[index])
        else:
            top = None
    if shared:
        table.note(f"Took the time from the row above, where none is given: {row_list(shared)}.")


def note_other_clock(table: Table, times: Times, groups: list[np.ndarray]) -> None:
    """Elapsed times may be the planned ones, and the clock beside them the true ones."""
    while table.spare_clocks and not times.by_clock:
        source = table.spare_clocks.pop()
        try:
            clock = _dated(replace(table, notes=[], details=[]), source, times.dry).days
        except InputError:
            continue  # it is not used, so it need not be readable
        if not (clock % 1 > 0).any():
            continue
        for group in groups:
            places = group[np.isfinite(clock[group] + times.days[group])]
            places = places[np.argsort(times.days[places])]
            days, lag = times.days[places], clock[places] - times.days[places]
            if (apart := np.abs(lag - lag[:1]) > _DISAGREEMENT[0] * days + _DISAGREEMENT[1]).any():
                table.notes.append(
                    f"Used {times.column}, but the times in {source[0]} differ from it, as in row "
                    f"{table.rows[places[apart][0]]}. To use those, add {source[0].line('date')}."
                )
                return


def _clock_matches(table: Table, column: Column) -> list[re.Match[str] | None]:
    cells = table.cells(column)
    matches = [CLOCK.fullmatch("0:00" if cell == "0" else " ".join(cell.split())) for cell in cells]
    if wrong := [index for index, cell in enumerate(cells) if not matches[index] and has_digit(cell)]:
        raise table.bad_cells(column, wrong, "is not a time such as 9:30, as the others are")
    return matches


def _clock_alone(table: Table, column: Column, dry: np.ndarray) -> Times:
    """Times such as 9:30 with no date: elapsed, or of one day."""
    matches = _clock_matches(table, column)
    days = np.array([clock_days(match) if match else np.nan for match in matches])
    two_parts = np.array([bool(match and not match["third"] and not match["half"]) for match in matches])
    not_in_hours = column.unit is not None and column.unit.factor != 1 / 24  # so no time of day
    named_elapsed = re.search("elapsed|duration|dauer", column.name, re.IGNORECASE)
    from_zero = np.nanmin(days) == 0 and (days[np.isfinite(days)][[0, -1]] == 0).any()
    if table.options.start is None and (not_in_hours or named_elapsed or from_zero or np.nanmax(days) >= 1):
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
    column = source[0]
    order = table.options.date_order or order_in_heading(column.name) or ""
    ahead = _zones(table, source[-1])
    cells = table.cells(column)
    if column.role == "time":  # whole days since the start, beside the time of day
        days = read_amounts(table, column)
    elif table.mostly(column, split_number):
        days = _serial_dates(table, column)
    else:
        days, order = read_dates(cells, order, str(column))
        if wrong := [index for index in np.flatnonzero(np.isnan(days)).tolist() if has_digit(cells[index])]:
            raise table.bad_cells(column, wrong, f"is not a date{order and f' that is written {order}'}")
        bare = [
            row
            for row, cell, day in zip(table.rows, cells, days, strict=True)
            if day % 1 == 0 and ":" not in cell
        ]
        if bare and (days % 1 > 0).any():
            table.notes.append(
                f"Took midnight as the time of day, where {column} has none: {row_list(bare)}."
            )
        if order:
            table.details.append(f"Read the dates of {column} {order}.")
    if len(source) > 1:
        # A date that is written once holds until the next.
        days = days[np.maximum.accumulate(np.where(np.isnan(days), 0, np.arange(len(days))))]
        days = days + [clock_days(match) if match else np.nan for match in _clock_matches(table, source[1])]
    start = None
    if (given := table.options.start) is not None:
        written, zone = split_zone(given)
        start = to_days(written, order or "day-first") if is_date(written) else np.nan
        if np.isnan(start):
            raise ask(f"start is {given!r}, which is not a date and time.", 'start = "2026-03-02 09:00"')
        if ahead is not None and np.isfinite(days).any():  # a start with no zone is by the same clock
            start -= ahead[np.nanargmin(np.abs(days - start))] if zone is None else zone
    if ahead is not None:
        days = days - ahead
    return Times(column, days, dry, by_clock=True, has_dates=True, start=start)


def _zones(table: Table, column: Column) -> Floats | None:
    """Take the time zones off the cells, or from their own column: how far each row is ahead of UTC."""
    cells = table.cells(column)
    written, zones = zip(*map(split_zone, cells), strict=True)
    if (source := next(iter(table.with_role("time_zone")), column)) is not column:
        zones = tuple(split_zone(re.sub(r"^(?=\d)", "+", cell))[1] for cell in table.cells(source))
    elif all(zone is None for zone in zones):
        stated = split_zone(re.sub(r"[\[\]]", " ", column.name).strip())[1]
        return None if stated is None else np.full(len(cells), stated)
    if wrong := [index for index, zone in enumerate(zones) if zone is None and has_digit(cells[index])]:
        raise table.bad_cells(source, wrong, "has no known time zone, such as UTC+1")
    cells[:] = written
    return np.array(zones, dtype=float)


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
