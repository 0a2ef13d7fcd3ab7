"""The time of each row: which column gives it, and how elapsed times, dates and clock times are read."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.questions import choice
from rewet_opt.schema import Floats

from .amounts import read_amounts, read_numbers
from .cells import CLOCK, has_digit, is_clock, is_date, is_dry, is_summary, rough_number, shown, split_number
from .dates import (
    SPREADSHEET_DAYS,
    clock_days,
    order_in_heading,
    read_dates,
    spell_clock,
    split_zone,
    to_days,
)
from .options import READING_ROLES, TIME_ROLES
from .table import Column, Table, read_as
from .unit_names import PART_SECONDS, add_up_parts, clock_parts
from .workbook import StoredNumber, StoredTime

_UNIX_SECONDS = (5e8, 5e9)
_UNIX_EPOCH = 25_569
_DISAGREEMENT = (0.05, 1.5 / 1440)  # relative, and in days
Source = list[Column]  # one column; or a column of days or dates, and one of clock times

_TIME_OF_DAY = re.compile(r"(?<![:\d])(?!0?0:00)\d+:\d\d")
_IN_PARTS = re.compile(r"\d+(?::\d+)+(?:[.,]\d+)?")


@dataclass
class Times:
    """The time of each row in days, or NaN. Dates and clock times are not yet relative to the start."""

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
        raise InputError(f"start is given, but {column} holds elapsed times and no clock times. Remove it.")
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
            shared.append(index)
        else:
            top = None
    if rows := table.rows_at(shared):
        table.note("carried_down", f"Took the time from the row above, where none is given: {rows}.", rows)


def note_other_clock(table: Table, times: Times, groups: list[np.ndarray]) -> None:
    """Warn if unused clock times disagree with the elapsed ones, which may be only the planned times."""
    while table.spare_clocks and not times.by_clock:
        source = table.spare_clocks.pop()
        try:
            clock = _dated(replace(table, notes={}, details=[]), source, times.dry).days
        except InputError:
            continue  # it is not used, so it need not be readable
        if not (clock % 1 > 0).any():
            continue
        for group in groups:
            indices = group[np.isfinite(clock[group] + times.days[group])]
            indices = indices[np.argsort(times.days[indices])]
            days, lag = times.days[indices], clock[indices] - times.days[indices]
            if (apart := np.abs(lag - lag[:1]) > _DISAGREEMENT[0] * days + _DISAGREEMENT[1]).any():
                row, use = table.rows_at(indices[apart][:1]), read_as("date", source[0])
                said = f"Used {times.column}, but the times in {source[0]} differ from it, as in {row}."
                table.note("times_differ", said, source[0], row, use, remedy=f"To use those, add {use}.")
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
            other = choice("units.time", "mm:ss")
            said = f"Read {column} as hours:minutes."
            table.note("clock_assumed", said, column, other, remedy=f"If it is minutes:seconds, add {other}.")
        return Times(column, days, dry)
    start = None
    if table.options.start is not None:
        if not (match := CLOCK.fullmatch(table.options.start)):
            problem = f"{column} has no dates, so start must be a time of day."
            raise table.ask("start", problem, column, choice("start", "09:00", is_example=True))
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
        days, order = read_dates(table, column, order)
        if wrong := [index for index in np.flatnonzero(np.isnan(days)).tolist() if has_digit(cells[index])]:
            raise table.bad_cells(column, wrong, f"is not a date{order and f' that is written {order}'}")
        bare = table.rows_at(n for n, cell in enumerate(cells) if days[n] % 1 == 0 and ":" not in cell)
        if bare and (days % 1 > 0).any():
            said = f"Took midnight as the time of day, where {column} has none: {bare}."
            table.note("midnight", said, bare, column)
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
            example = choice("start", "2026-03-02 09:00", is_example=True)
            raise table.ask("start", f"start is {given!r}, which is not a date and time.", column, example)
        if ahead is not None and np.isfinite(days).any():  # a start with no zone uses the file's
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
        (SPREADSHEET_DAYS, "a spreadsheet's count of days", numbers),
        (_UNIX_SECONDS, "seconds since 1970", numbers / 86_400 + _UNIX_EPOCH),
    ):
        if low < np.nanmin(numbers) and np.nanmax(numbers) < high:
            table.details.append(f"Read {column} as {what}.")
            return days
    problem = f"{column} holds numbers that are not dates. They may be elapsed times."
    raise table.ask("time_column", problem, column, read_as("time", column))


def time_columns(table: Table) -> dict[Column, Source]:
    """The columns that give the times for each column of readings. Empty if the table has no times."""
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
    chosen = [_most_detailed(table, _with_parts_added(table, run)) for run in runs]
    return {user: source for source, group in zip(chosen, users, strict=True) for user in group}


def _with_parts_added(table: Table, run: list[Column]) -> list[Column]:
    """Add up columns such as hours and minutes, if they are parts of one time and do not repeat it."""
    sizes = {
        column: column.unit.factor
        for column in run
        if column.role == "time" and column.unit and not table.mostly(column, is_clock)
    }
    if len(sizes) < 2:
        return run
    days = {c: size * np.array([*map(rough_number, table.cells(c))]) for c, size in sizes.items()}
    for coarse, fine in pairwise(sorted(sizes, key=lambda column: -sizes[column])):
        whole, part = np.nan_to_num(days[coarse]), np.nan_to_num(days[fine])
        counts, given = whole / sizes[coarse], np.isfinite(days[coarse]) | np.isfinite(days[fine])
        are_parts = np.allclose(counts, counts.round()) and 0 < part.max() < sizes[coarse]
        if not (are_parts and (part < whole / 2)[np.isfinite(days[fine])].any() and np.ptp(counts[given])):
            continue
        if sizes[coarse] == 1 and counts[given].min() > 0:
            raise InputError(
                f"{coarse} and {fine} seem to be the parts of one time, but the days may count from 0 or "
                "from 1. Put the time since wetting in one column."
            )
        days[fine], cells = np.where(given, whole + part, np.nan), table.cells(fine)
        for index, written in enumerate(table.cells(coarse)):
            cells[index] = f"{86_400 * days[fine][index]:.0f} s" if given[index] else cells[index] or written
        coarse.set_aside(f"added to the times in {fine.where}")
    return [column for column in run if column.role]


def time_sources(table: Table, run: list[Column]) -> list[Source]:
    clocks = [column for column in run if table.mostly(column, is_clock)]
    if clocks and not any(re.match(r"2[4-9]:|[3-9]\d:|\d{3}", cell) for cell in table.cells(clocks[0])):
        days = [column for column in run if column not in clocks and _gives_whole_days(table, column)]
        if days:
            pair = [min(days, key=lambda column: column.role != "date"), clocks[0]]
            return [*([column] for column in run if column not in pair), pair]
    return [[column] for column in run]


def _gives_whole_days(table: Table, column: Column) -> bool:
    cells = [cell for cell in table.cells(column) if cell]
    if column.unit and column.unit.factor == 1:
        return all(cell.isdecimal() for cell in cells)
    return column.role == "date" and not any(map(_TIME_OF_DAY.search, cells))


def _most_detailed(table: Table, run: list[Column]) -> Source:
    specimens = [table.cells(column) for column in table.with_role("specimen")]

    def merit(source: Source) -> tuple[bool, int, bool, int, float]:
        first, by_clock = source[0], table.mostly(source[-1], is_clock)
        rows = zip(*map(table.cells, source), *specimens, strict=True)
        return (
            by_clock or first.role == "date" or first.unit is not None,
            len({row for row in rows if row[len(source) - 1]}),
            "actual" in first.name.lower(),
            -(len(TIME_ROLES) if by_clock else TIME_ROLES.index(first.role)),
            -(first.unit.factor if first.unit else 1),
        )

    sources = time_sources(table, run)
    best = max(sources, key=merit) if len(sources) > 1 else [*sources, []][0]
    for source in sources:
        if source is not best:
            if source[0].role == "date":
                table.spare_clocks.append(source)
            for column in source:
                column.set_aside(f"the times are taken from {best[0].where}")
    return best


def respell_clocks(table: Table, column: Column) -> None:
    cells = table.cells(column)
    stated = column.unit.text if column.unit else ""
    parts = clock_parts(stated)
    if parts and ":" not in stated:
        cells[:] = [_with_colons(cell, len(parts), "." in stated) for cell in cells]
    if not table.mostly(column, is_clock) or table.mostly(column, is_date):
        return
    first = next(filter(is_clock, cells))
    if not parts and column.unit and column.unit.factor == 1 / 1440:
        parts = "ms" if first.count(":") == 1 else ""
    elif not parts and not isinstance(first, StoredTime) and _states_another_unit(column):
        problem = f"{column} holds times such as {shown(first)}, and its heading does not name their parts."
        choices = (choice("units.time", form) for form in ("h:mm:ss", "d:hh:mm", "mm:ss"))
        raise table.ask("clock_format", problem, column, *choices)
    if parts and parts[0] != "h":
        _refuse_stored_as_hours(table, column, stated)
        respelled = [_respelled(cell, parts) for cell in cells]
        if wrong := [index for index, cell in enumerate(respelled) if cell is None]:
            raise table.bad_cells(column, wrong, f"is not written as {stated}")
        cells[:] = [cell or "" for cell in respelled]


def _with_colons(cell: str, count: int, dotted: bool) -> str:
    """Rewrite h.mm or hhmm with colons, restoring the 0 that a spreadsheet drops from 1.30 or 0130."""
    if dotted:
        return re.sub(r"[.,]", ":", f"{rough_number(cell):.2f}" if isinstance(cell, StoredNumber) else cell)
    between_pairs = rf"(?<=\d)(?=(\d\d){{1,{count - 1}}}$)"
    return re.sub(between_pairs, ":", cell.zfill(2 * count)) if cell.isdecimal() else cell


def _states_another_unit(column: Column) -> bool:
    return column.unit.factor != 1 / 24 if column.unit else ":" in column.heading.unread


def _refuse_stored_as_hours(table: Table, column: Column, stated: str) -> None:
    """A spreadsheet takes a typed 1:30 as hours and minutes, whatever the heading says."""
    stored = (cell for cell in table.cells(column) if isinstance(cell, StoredTime) and cell.strip("0:."))
    if "time" not in table.options.units and (cell := next((c for c in stored if c.first_part == "h"), None)):
        problem = f"{column} does not start with hours, but the workbook holds {cell} as hours and minutes."
        typed = choice("units.time", stated, "the times were typed as the heading says")
        stored_as = choice("units.time", "h:mm:ss", "the workbook is right")
        raise table.ask("clock_format", problem, column, typed, stored_as)


def _respelled(cell: str, parts: str) -> str | None:
    is_stored_right = isinstance(cell, StoredTime) and cell.first_part != "h"
    if is_stored_right or not has_digit(cell) or not cell.strip("0:."):
        return cell
    numbers = [float(part) for part in cell.replace(",", ".").split(":")] if _IN_PARTS.fullmatch(cell) else []
    if isinstance(cell, StoredTime):
        numbers = numbers[: len(parts)]
    elif parts == "ms" and len(numbers) == 3:  # past the first hour
        parts = "hms"
    if len(numbers) != len(parts):
        return None
    return spell_clock(sum(number * PART_SECONDS[part] for number, part in zip(numbers, parts, strict=True)))
