"""Which column times each column of readings, when a sheet gives its times in several ways."""

import re
from itertools import pairwise

import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.measurements.lab_files.cells import is_clock, rough_number
from rewet_opt.measurements.lab_files.options import READING_ROLES, TIME_ROLES
from rewet_opt.measurements.lab_files.table import Column, Table

Source = list[Column]  # one column; or a column of days or dates, and one of clock times

_TIME_OF_DAY = re.compile(r"(?<![:\d])(?!0?0:00)\d+:\d\d")


def time_columns(table: Table) -> dict[Column, Source]:
    """The source is empty if the table has no times."""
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
    chosen = [most_detailed(table, _with_parts_added(table, run)) for run in runs]
    return {user: source for source, group in zip(chosen, users, strict=True) for user in group}


def _with_parts_added(table: Table, run: list[Column]) -> list[Column]:
    """Columns of hours and minutes may be the parts of one time, and not one time said twice."""
    sizes = {
        column: column.unit.factor
        for column in run
        if column.role == "time" and column.unit and not table.mostly(column, is_clock)
    }
    if len(sizes) < 2:
        return run
    days = {each: size * np.array([*map(rough_number, table.cells(each))]) for each, size in sizes.items()}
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
        coarse.set_aside(f"added to the times in column {fine.number}")
    return [column for column in run if column.role]


def _sources(table: Table, run: list[Column]) -> list[Source]:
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


def most_detailed(table: Table, run: list[Column]) -> Source:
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

    sources = _sources(table, run)
    best = max(sources, key=merit) if len(sources) > 1 else [*sources, []][0]
    for source in sources:
        if source is not best:
            if source[0].role == "date":
                table.spare_clocks.append(source)
            for column in source:
                column.set_aside(f"the times are taken from column {best[0].number}")
    return best
