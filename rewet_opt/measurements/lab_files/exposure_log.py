"""A weather or lab log as a schedule: a row for each phase, with its start or its duration."""

import re
from itertools import zip_longest
from os import PathLike
from typing import Any

import numpy as np

from rewet_opt.errors import InputError, unknown_name
from rewet_opt.measurements.lab_files.amounts import read_amounts
from rewet_opt.measurements.lab_files.cells import shown
from rewet_opt.measurements.lab_files.grid import Grid
from rewet_opt.measurements.lab_files.layout import columns_named
from rewet_opt.measurements.lab_files.options import TIME_ROLES, Question, ReadOptions
from rewet_opt.measurements.lab_files.reader import load_grids
from rewet_opt.measurements.lab_files.roles import settle_columns
from rewet_opt.measurements.lab_files.table import Column, Table
from rewet_opt.measurements.lab_files.time_columns import most_detailed
from rewet_opt.measurements.lab_files.times import read_times
from rewet_opt.measurements.lab_files.unit_names import parse_unit
from rewet_opt.models.schedule import KINDS, SHORTEST_PHASE
from rewet_opt.paths import user_path
from rewet_opt.schema import Floats

_END = "end"
_WORDS = {**{kind: kind for kind in (*KINDS, _END)}, "wetting": "wet", "rain": "wet", "drying": "dry"}
_ENDLESS = 365_250.0  # days: the longest run
_LAYOUT = "A log has a header, a column of times such as time [h], and a column of wet, dry or sealed."


def read_schedule(path: str | PathLike[str]) -> list[dict[str, Any]]:
    """The last phase goes on, unless a row of `end` or a column of durations lets the log repeat."""
    try:
        tables = [table for grid in load_grids(user_path(path), ReadOptions()) if (table := _table(grid))]
        if len(tables) != 1:
            raise InputError(f"holds {len(tables) or 'no'} logs of phases, and must hold one. {_LAYOUT}")
        return _phases(*tables[0])
    except Question as question:  # its remedy is a key that only an experiment has
        raise InputError(
            f"{path}: {question.cause} Put the unit in the heading, and write dates like 2026-03-02 09:00."
        ) from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _phase_cell(row: list[str]) -> int | None:
    return next((place for place, cell in enumerate(row) if cell.lower() in _WORDS), None)


def _table(grid: Grid) -> tuple[Table, Column] | None:
    """From the header, which names a time. A row of units may follow it, and every other row is a phase."""
    rows = {number: row for number, row in enumerate(grid.rows, 1) if any(row) and not row[0].startswith("#")}
    first = next(
        (
            n
            for n, row in rows.items()
            if _phase_cell(row) is not None and any(map(str.isdigit, "".join(row)))
        ),
        0,
    )
    above = [number for number in rows if number < first]
    units = [n for n in above if all(parse_unit(cell) for cell in rows[n] if cell.strip("[]()-–"))]
    named = [n for n in above if n not in units and not any(cell[:1].isdigit() for cell in rows[n])]
    timed = [n for n in named if any(each.role in TIME_ROLES for each in columns_named(rows[n]))]
    if not named:
        return None
    header = [(timed or named)[-1]]
    header += [number for number in units if number == header[0] + 1]
    names = zip_longest(*(rows[number] for number in header), [""] * len(rows[first]), fillvalue="")
    columns = columns_named([" ".join(parts).strip() for parts in names])
    words = columns[_phase_cell(rows[first]) or 0]
    words.set_aside("the phase")
    return Table(grid, ReadOptions(), columns, header, [n for n in rows if n > header[-1]]), words


def _durations(table: Table, kinds: list[str]) -> Floats:
    given = table.with_role(*TIME_ROLES)
    lengths = [each for each in given if re.search("duration|dauer", each.name, re.IGNORECASE)]
    if not given:
        raise InputError(f"has no column of times. {_LAYOUT}")
    source = most_detailed(table, lengths or given)
    if not lengths and any(
        re.search(r"\b(end|until|stop|ende|bis)\b", each.name, re.IGNORECASE) for each in source
    ):
        raise InputError(
            f"{source[0]} seems to say when a phase ends. Give when each starts, or its duration."
        )
    times = read_times(table, source)
    if (missing := np.isnan(times.days[: len(kinds) - (bool(lengths) and kinds[-1] == _END)])).any():
        raise InputError(f"row {table.rows[missing.argmax()]} has no time. Fill it in.")
    if lengths:
        durations = times.days
    elif not times.by_clock and times.days[0] != 0:
        raise InputError(
            f"{source[0]} must say when each phase starts, from 0, but begins at "
            f"{shown(table.cells(source[0])[0])}. Add the first phase, or call the column duration if that "
            "is what it holds."
        )
    else:
        durations = np.append(np.round(np.diff(times.days) * 86_400_000) / 86_400_000, _ENDLESS)
    if (brief := durations < SHORTEST_PHASE * (1 - 1e-6)).any():
        raise InputError(
            f"the phase in row {table.rows[brief.argmax()]} has no duration. The times must rise."
        )
    return durations


def _phases(table: Table, words: Column) -> list[dict[str, Any]]:
    cells = table.cells(words)
    kinds = [_WORDS.get(cell.lower(), "") for cell in cells]
    for index, kind in enumerate(kinds):
        if kind == _END and index < len(kinds) - 1:
            raise InputError(f"{table.place(words, index)}: the log ends here. Remove the rows that follow.")
        if not kind:
            raise InputError(f"{table.place(words, index)}: {unknown_name(cells[index], KINDS, 'phase')}")
    settle_columns(table)
    durations, saturations = _durations(table, kinds), np.full(len(kinds), np.nan)
    for column in table.with_role("saturation")[:1]:
        saturations = read_amounts(table, column)
    phases: list[dict[str, Any]] = []
    for row, kind, duration, saturation in zip(
        table.rows, kinds, durations.tolist(), saturations.tolist(), strict=True
    ):
        if kind == "dry" and not 0 <= saturation <= 1:
            found = "no saturation" if np.isnan(saturation) else f"the saturation {saturation:g}"
            raise InputError(
                f"the dry phase in row {row} has {found}. Give it from 0 to 1, in a column named saturation; "
                "the air's humidity is not the same thing."
            )
        level = {"saturation": saturation} if kind == "dry" else {}
        if phases and kind in phases[-1] and level.items() <= phases[-1].items():
            phases[-1][kind] += duration  # a logger writes a row every hour, whether or not anything changed
        elif kind != _END:
            phases.append({kind: duration, **level})
    return phases
