"""A weather or lab log as a schedule: a row for each phase, with its start, its end or its duration."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import zip_longest
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np

from rewet_opt.errors import InputError, unknown_name
from rewet_opt.models.schedule import KINDS, SHORTEST_PHASE
from rewet_opt.paths import user_path
from rewet_opt.questions import Choice, Question, ask
from rewet_opt.schema import Floats, Number

from .amounts import read_amounts, settle_unit
from .cells import Grid, has_digit, is_clock
from .dates import is_serial_date, to_milliseconds
from .headings import read_heading
from .options import TIME_ROLES, ReadOptions
from .reader import load_grids
from .roles import apply_named, check_content
from .table import Column, Table, columns_named, read_as
from .times import Times, read_times, respell_clocks, time_sources
from .unit_names import is_unit_of_time, parse_unit

_END = "end"
_WORDS = {**{kind: kind for kind in (*KINDS, _END)}, "wetting": "wet", "rain": "wet", "drying": "dry"}
_HEADINGS = {
    "duration": r"duration|dauer|length|interval",
    "end": r"(?<![a-z])(?:ends?|ended|until|to|stop(?:ped)?|finish(?:ed)?|ende|bis)(?![a-z])",
    "start": r"(?<![a-z])(?:start(?:s|ed)?|from|begin|beginn|von)(?![a-z])",
}
_KEYS = ("file", "gaps", "saturation", "sheet", "columns", "units", "skip_rows", "date_order", "decimal")
_ENDLESS = 365_250.0  # days: the longest run
_MINUTE = 61 / 86_400  # days: times this close differ by rounding
_LAYOUT = "A log has a header, a column of times such as time [h], and a column of wet, dry or sealed."


class LogOptions(ReadOptions):
    """The keys of `schedule = { file = "log.csv", … }`."""

    file: str | Path
    gaps: Literal["dry", "sealed"] | None = None  # the phase between the log's rows, and after the last
    saturation: Number | None = None  # of dry gaps, and of all dry phases if the log has no such column


def read_schedule(
    given: str | PathLike[str] | Mapping[str, Any], locate: Callable[[str], Path] = user_path
) -> list[dict[str, Any]]:
    """The phases in a log. `given` is its name, or a table of `LogOptions`; `locate` finds the file."""
    keys = dict(given) if isinstance(given, Mapping) else {"file": str(given)}
    if unknown := [key for key in keys if key not in _KEYS]:
        raise InputError(unknown_name(unknown[0], _KEYS, "key"))
    options = LogOptions(**keys)
    path = locate(str(options.file))
    try:
        tables = [table for grid in load_grids(path, options) if (table := _table(grid, options))]
        if len(tables) != 1:
            raise InputError(f"holds {len(tables) or 'no'} logs of phases, and must hold one. {_LAYOUT}")
        return _phases(*tables[0], options)
    except Question as asked:
        keys["file"] = str(options.file)
        choices = (replace(choice, options={"schedule": keys | choice.options}) for choice in asked.choices)
        cause = f"{path}: {asked.cause}" + " Put the unit in the heading." * (asked.code == "time_unit")
        place = "the problem file, in place of its schedule"
        raise ask(asked.code, cause, choices, asked.cells, table=place) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _table(grid: Grid, options: ReadOptions) -> tuple[Table, Column] | None:
    """The log and its column of phases. Units may follow the header, and each later row is a phase."""
    rows = {n: row for n, row in enumerate(grid.rows, 1) if row and not row[0].startswith("#")}
    found = ((n, at) for n, row in rows.items() for at, cell in enumerate(row) if cell.lower() in _WORDS)
    first, index = next(((n, index) for n, index in found if any(map(has_digit, rows[n]))), (0, 0))
    above = {n: row for n, row in rows.items() if n < first}
    units = [n for n, row in above.items() if all(parse_unit(cell) for cell in row if cell.strip("[]()-–"))]
    named = [n for n, row in above.items() if n not in units and not any(c[:1].isdigit() for c in row)]
    if not named:
        return None
    timed = [n for n in named if any(read_heading(c).role in TIME_ROLES or _meaning(c) for c in rows[n])]
    top = (timed or named)[-1]
    header = [top, top + 1] if top + 1 in units else [top]
    names = zip_longest(*(rows[number] for number in header), [""] * len(rows[first]), fillvalue="")
    columns = columns_named(grid, [" ".join(parts).strip() for parts in names])
    columns[index].set_aside("the phase")
    below = [number for number in rows if number > header[-1] and number not in options.skip_rows]
    return Table(grid, options, columns, header, below), columns[index]


def _meaning(heading: str) -> str:
    return next((name for name, words in _HEADINGS.items() if re.search(words, heading, re.IGNORECASE)), "")


def _read_time_columns(table: Table) -> list[list[Times]]:
    """Every column of times, whatever it is called: the durations, the ends and the starts."""
    apply_named(table)
    found: dict[str, list[Column]] = {name: [] for name in _HEADINGS}
    for column in table.columns:
        unit = column.heading.unit
        may_be_time = _meaning(column.name) or table.mostly(column, is_clock)
        is_timed = is_unit_of_time(unit.text) if unit else may_be_time
        if is_timed and column.role in ("", "other") and not column.reason:
            column.role, column.heading = "time", read_heading(column.name, "time")
        if column.role == "time" and not unit and all(map(is_serial_date, filter(None, table.cells(column)))):
            column.role = "date"
        check_content(table, column)
        settle_unit(table, column)
        if column.role in TIME_ROLES:
            respell_clocks(table, column)
            found[_meaning(column.name) or "start"].append(column)
    return [[read_times(table, source) for source in time_sources(table, own)] for own in found.values()]


def _agreed(table: Table, days: dict[Column, Floats], count: int) -> Floats | None:
    """The times in the first `count` rows, on which all these columns must agree. None if there are none."""
    first = next(iter(days), None)
    for column, own in days.items():
        if rows := table.rows_at(np.flatnonzero(np.isnan(own[:count]))):
            raise InputError(f"row {rows[0]} has no time in {column}. Fill it in.")
        if first and (rows := table.rows_at(np.flatnonzero(abs(own - days[first]) > 0.01 * own + _MINUTE))):
            problem = f"{first} and {column} disagree in {rows}. Mend the log, or leave one of them out."
            choices = read_as("ignore", column), read_as("ignore", first)
            raise table.ask("times_differ", problem, rows, *choices)
    return to_milliseconds(days[first]) if first else None


def _durations_and_gaps(table: Table, count: int) -> tuple[Floats, Floats]:
    """How many days each row's phase lasts, and the gap before it. The first `count` rows are phases."""
    lengths, ends, starts = _read_time_columns(table)
    if ends and not starts:
        raise InputError(f"{ends[0].column} seems to say when a phase ends. Give when each starts too.")
    elapsed = {times.column: times.days - (times.days[0] if times.by_clock else 0) for times in starts}
    begins = _agreed(table, elapsed, len(table.rows))
    spans = {times.column: times.days for times in lengths}
    for end in ends:
        start = next((times for times in starts if times.has_dates == end.has_dates), starts[0])
        if start.has_dates and not end.has_dates:  # a time of day, which may be past midnight
            spans[end.column] = 1 - (start.days - end.days) % 1
        else:
            spans[end.column] = end.days - start.days
    durations, gaps = _agreed(table, spans, count), np.zeros(len(table.rows))
    if durations is not None and begins is not None:
        gaps = to_milliseconds(begins - np.append(0, (begins + durations)[:-1]))
        gaps[1:][abs(gaps[1:]) <= np.minimum(0.01 * durations[:-1], _MINUTE)] = 0  # rounding
    elif begins is not None and begins[0] != 0:
        problem = f"{starts[0].column} must say when each phase starts, from 0."
        raise InputError(f"{problem} Add the first phase, or call the column duration if it holds those.")
    elif begins is not None:
        durations = np.append(to_milliseconds(np.diff(begins)), _ENDLESS)
    if durations is None:
        raise InputError(f"has no column of times. {_LAYOUT}")
    if rows := table.rows_at(np.flatnonzero(durations[:count] < SHORTEST_PHASE * (1 - 1e-6))):
        raise InputError(f"the phase in {rows} has no duration. The times must rise.")
    if rows := table.rows_at(np.flatnonzero(gaps < 0)):
        raise InputError(f"the phase in {rows} starts before the one above it ends. Mend the times.")
    return durations, gaps


def _phases(table: Table, words: Column, options: LogOptions) -> list[dict[str, Any]]:
    cells = table.cells(words)
    kinds = [_WORDS.get(cell.lower(), "") for cell in cells]
    for index, kind in enumerate(kinds):
        if kind == _END and index < len(kinds) - 1:
            raise InputError(f"{table.place(words, index)}: the log ends here. Remove the rows that follow.")
        if not kind:
            raise InputError(f"{table.place(words, index)}: {unknown_name(cells[index], KINDS, 'phase')}")
    durations, gaps = _durations_and_gaps(table, len(kinds) - (kinds[-1] == _END))
    # A list of showers says nothing of the time after the last one either.
    is_open = kinds[-1] != _END and durations[-1] < _ENDLESS and (gaps.any() or set(kinds) == {"wet"})
    if (gaps.any() or is_open) and options.gaps is None:
        rows = table.rows_at(np.flatnonzero(gaps) if gaps.any() else [-1])
        problem = f"does not say what happens in the gap {'before' if gaps.any() else 'after'} {rows}."
        dry = Choice("The gaps are dry", {"gaps": "dry", "saturation": 0.5}, "change 0.5 to yours", True)
        raise table.ask("gaps", problem, rows, dry, Choice("The gaps are sealed", {"gaps": "sealed"}))
    usual = np.nan if options.saturation is None else options.saturation
    stated = next((read_amounts(table, column) for column in table.with_role("saturation")), 0 * gaps + usual)
    entries: list[tuple[str, str, float, float]] = []
    for row, kind, duration, own, gap in zip(table.rows, kinds, durations, stated, gaps, strict=True):
        entries.append(("the gaps", str(options.gaps), gap, usual))
        entries.append((f"row {row}", kind, 0 if kind == _END else duration, own))
    entries.append(("the gaps", str(options.gaps), _ENDLESS if is_open else 0, usual))
    phases: list[dict[str, Any]] = []
    for where, name, duration, saturation in (entry for entry in entries if entry[2] > 0):
        if name == "dry" and not 0 <= saturation <= 1:
            found = "no saturation" if np.isnan(saturation) else f"the saturation {saturation:g}"
            raise InputError(
                f"the dry phase in {where} has {found}. Give it from 0 to 1, in a column or a key named "
                "saturation; the air's humidity is not the same thing."
            )
        level = {"saturation": float(saturation)} if name == "dry" else {}
        if not (phases and name in phases[-1] and level.items() <= phases[-1].items()):
            phases.append({name: 0.0, **level})  # a logger writes rows whether or not anything changed
        phases[-1][name] += float(duration)
    return phases
