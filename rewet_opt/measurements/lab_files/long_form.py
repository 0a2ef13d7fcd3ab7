"""Lay out a table with times or positions across its header again, with a row for each reading."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.measurements.lab_files import unit_names as units
from rewet_opt.measurements.lab_files.across import POSITIONS, Across
from rewet_opt.measurements.lab_files.amounts import read_amounts
from rewet_opt.measurements.lab_files.cells import (
    has_digit,
    is_summary,
    is_value,
    rough_number,
    shown,
    split_number,
)
from rewet_opt.measurements.lab_files.grid import MAX_ROWS, too_large
from rewet_opt.measurements.lab_files.groups import GROUP_ROLES, mixture_of_rows
from rewet_opt.measurements.lab_files.header import READINGS
from rewet_opt.measurements.lab_files.headings import Heading, read_heading
from rewet_opt.measurements.lab_files.options import PROFILE_ROLES, READING_ROLES, TIME_ROLES, ask
from rewet_opt.measurements.lab_files.table import Column, Table, cell_at, row_list
from rewet_opt.measurements.lab_files.unit_names import parse_unit

_LONGEST_HEADING = 3  # words that name no quantity; with more, a title is prose
_NO_SPECIMEN = re.compile(r"(?i)\b(?:mean|average|avg)\b|^(?:temp(?:erature)?|rh|humidity)\b[^\d]*$")


def to_long_form(table: Table, across: Across) -> None:
    """Each row is repeated for each of its readings, so that messages still name the file's rows."""
    _refuse_overhang(table, across)
    _drop_summaries(table, across)
    _refuse_other_quantities(table, across)
    numbers = _chosen_columns(table, across)
    if len(table.rows) * len(numbers) > MAX_ROWS:
        raise too_large(MAX_ROWS, "readings")
    others = [column for column in table.columns if column.number not in across.columns]
    values = [[cell_at(table.grid.rows[row - 1], n) for n in numbers] for row in table.rows]
    axis = across.axis
    if across.side:
        side = table.columns[across.side - 1]
        axis = _orient(table, across, side, values)
        role = "position" if side.role in TIME_ROLES else "time"
    else:
        role = "time"
        _name_specimens(table, others)
    for column in others:
        _set_aside_beside(table, column, across)
    if role == "time" and read_heading(axis).role in TIME_ROLES:
        role = read_heading(axis).role
    elif role == "time" and not axis and not across.under and _are_serial_dates(across.labels):
        role = "date"
    labels = Column(numbers[0], axis, read_heading(axis, role), spans=numbers, in_row=across.row)
    readings = Column(numbers[0], *_title(table, across, numbers), spans=numbers)
    repeated = {column: [cell for cell in table.cells(column) for _ in numbers] for column in others}
    cells = _labels(table, across)
    repeated[labels] = [cells[number] for number in numbers] * len(table.rows)
    repeated[readings] = [cell for row in values for cell in row]
    table.keep_rows([row for row in table.rows for _ in numbers])
    table.columns = sorted(repeated, key=lambda column: column.number)
    for column, own in repeated.items():
        table.set_cells(column, own)


def refuse_disorder(table: Table) -> None:
    """Labels out of order have lost a unit or been cut at a decimal comma, or they head several tables."""
    for column in (column for column in table.columns if column.in_row and column.role):
        cells = table.cells(column)[: len(column.spans)]
        if column.role != "date" and table.mostly(column, split_number):
            amounts = read_amounts(table, column)[: len(cells)]
            places = np.flatnonzero(np.isfinite(amounts))
            steps = np.sign(np.diff(amounts[places]))
            wrong = places[1:][(steps != steps[:1]) | (steps == 0)].tolist()
        else:
            wrong = [index for index, cell in enumerate(cells) if cell and cell in cells[:index]]
        if wrong:
            raise InputError(
                f"{table.place(column, wrong[0])}: {shown(cells[wrong[0]])} is out of order in the header. "
                "Give it its unit, as in 2 h, or name the columns to read, as in "
                f'columns.mass = "{column.spans[0]}-{column.spans[wrong[0] - 1]}".'
            )


def _are_serial_dates(labels: list[str]) -> bool:
    """As a spreadsheet counts days. No test has all its elapsed times so close together."""
    numbers = np.array([rough_number(label) for label in labels])
    return bool(numbers.min() > 30_000 and np.ptp(numbers) < 1000)


def _refuse_overhang(table: Table, across: Across) -> None:
    """A number past the end of the header means that none is surely under its own heading."""
    named = len(table.grid.rows[across.row - 1])
    rows = [table.grid.rows[number - 1] for number in table.rows]
    if named == across.columns[-1] and all(is_value(cell_at(row, named + 1)) for row in rows):
        raise InputError(
            f"the rows under row {across.row} have more cells than it has headings. Give each column its "
            "heading, and look for numbers that are cut in two at a decimal comma."
        )


def _drop_summaries(table: Table, across: Across) -> None:
    leading = {number: table.grid.rows[number - 1][: across.columns[0] - 1] for number in table.rows}
    found = {
        number: name
        for number, cells in leading.items()
        for name in cells
        if is_summary(name) or _NO_SPECIMEN.search(name)
    }
    if found and len(found) < len(leading):
        table.details.append(
            f"Skipped {row_list(found)}, as no readings: {shown(next(iter(found.values())))}."
        )
        table.keep_rows([number for number in table.rows if number not in found])


def _refuse_other_quantities(table: Table, across: Across) -> None:
    for column in table.columns[: across.columns[0] - 1]:
        cells = table.cells(column) if column.role != "ignore" else []
        if wrong := [index for index, cell in enumerate(cells) if read_heading(cell).role in READING_ROLES]:
            raise table.bad_cells(column, wrong, "names a quantity, where the other rows name a specimen")


def _chosen_columns(table: Table, across: Across) -> list[int]:
    """`columns` may name some of the readings' columns, or leave some out. One of them stands for all."""
    named: dict[str, set[int]] = {}
    keys = {}
    for role in table.options.columns:
        if role in (*READING_ROLES, "ignore"):
            found = {column.number for column in _named(table, role)}
            named[role] = found & set(across.columns)
            if across.side and role not in (*PROFILE_ROLES, "ignore"):
                raise InputError(
                    f"columns.{role} is given, but this is a table of time by position. Name its readings as "
                    "water_content or saturation."
                )
            if role != "ignore" and not named[role]:
                raise InputError(
                    f"columns.{role} names no column that has a time or a position in row {across.row}. "
                    f"Give it one there, or name {row_list(across.columns, 'column')}."
                )
            keys[role] = tuple(found - named[role])
    ignored = named.pop("ignore", set())
    wanted = next((each for each in named.values() if len(each) > 1), set(across.columns))
    numbers = sorted(wanted - ignored)
    if not numbers:
        raise InputError(f"columns leaves none of {row_list(across.columns, 'column')} to read.")
    if left := set(across.columns) - set(numbers):
        table.details.append(f"Skipped {row_list(left, 'column')}, as columns asks.")
    keys |= dict.fromkeys(named, (numbers[0],))
    table.options = table.options.replace(columns=table.options.columns | keys)
    return numbers


def _labels(table: Table, across: Across) -> dict[int, str]:
    """With the unit that stands under each, or over it and its neighbours."""
    labels = dict(zip(across.columns, across.labels, strict=True))
    for row in filter(None, (across.under, *across.titles[:1])):
        unit = None
        for number, label in labels.items():
            if cell := cell_at(table.grid.rows[row - 1], number):
                unit = parse_unit(cell) or read_heading(cell).unit
                unit = unit if unit and unit.dimension == units.TIME and cell != across.axis else None
            if unit and split_number(label) == (label, ""):
                labels[number] = f"{label} {unit.text}"
    return labels


def _title(table: Table, across: Across, numbers: list[int]) -> tuple[str, Heading]:
    """What the readings are: from their headings, a title above, or the name of the sheet."""
    grid, roles = table.grid, PROFILE_ROLES if across.side else READINGS
    under = (cell_at(grid.rows[across.under - 1], number) for number in numbers if across.under)
    unit = next((f" [{cell.strip('[]()')}]" for cell in under if cell and not _is_time(cell)), "")
    texts = [(across.words, across.row)]
    for number in across.titles:
        row = grid.rows[number - 1][: numbers[-1]]
        titles = {n: cell for n, cell in enumerate(row, 1) if read_heading(cell).role in roles}
        # A title reaches right as far as the next one.
        own = max((n for n in titles if n <= numbers[0]), default=min(titles, default=0))
        if later := [n for n in titles if n > own and titles[n] != titles[own]]:
            raise InputError(
                f"row {number} has several titles over the readings, such as {shown(titles[later[0]])}. Name "
                f'the columns of one, as in columns.mass = "{numbers[0]}-{later[0] - 1}".'
            )
        if own and not any(map(is_value, row)):  # not a line such as "Dry mass, 1871.42"
            texts.append((titles[own], number))
    for text, number in [*texts, (grid.sheet, 0)]:
        if (heading := read_heading(text + unit)).role not in roles:
            continue
        if not any(role in table.options.columns for role in READING_ROLES):
            is_prose = len(heading.label.split()) > _LONGEST_HEADING and not heading.unit
            source = f"row {number}" if number else "the name of the sheet"
            log = table.notes if is_prose or not number else table.details
            log.append(
                f"Took the readings as {heading.role.replace('_', ' ')}, from {source}: {shown(text)}."
            )
        unread = heading.unread if parse_unit(heading.unread) or has_digit(heading.unread) else ""
        return text + unit, replace(heading, label="", at=None, is_mean=False, unread=unread)
    return unit.strip(), read_heading(unit.strip())


def _is_time(cell: str) -> bool:
    return (unit := parse_unit(cell)) is not None and unit.dimension == units.TIME


def _orient(table: Table, across: Across, side: Column, values: list[list[str]]) -> str:
    """Settle which axis runs down the side, and give the heading of the other."""
    down_is_time = side.role not in POSITIONS
    named = [role for role in table.options.columns if side in _named(table, role)]
    if named and across.may_be_swapped and (named[0] in TIME_ROLES) != down_is_time:
        other, side.name = side.name, across.axis
        side.role, side.heading = named[0], read_heading(side.name, named[0])
        return other
    looks_like_time = _rises_downward(table.cells(side), across.labels, values)
    if across.may_be_swapped and not named and looks_like_time is (not down_is_time):
        stated, other = ("time", "position") if down_is_time else ("position", "time")
        raise ask(
            f"the corner in row {across.row} names the {stated} first, but the readings change as if the "
            f"{other} ran down the side: water content rises with time and falls with depth.",
            f"columns.{other} = {side.number}   # the {other} runs down the side",
            f"columns.{stated} = {side.number}",
        )
    side.role = side.role if down_is_time else "position"
    return across.axis


def _rises_downward(downs: list[str], labels: list[str], values: list[list[str]]) -> bool | None:
    """Whether the readings grow more down the side than across, as they do if time runs down the side."""
    # Radiographs give negative numbers, which grow in size as water comes in.
    matrix = np.abs([[rough_number(cell) for cell in row] for row in values])
    growth = []
    for axis, cells in enumerate((downs, labels)):
        steps = np.diff([rough_number(cell) for cell in cells])
        direction = -1 if (steps < 0).sum() > (steps > 0).sum() else 1
        growth.append(direction * np.nansum(np.diff(matrix, axis=axis)) / matrix.shape[1 - axis])
    return None if growth[0] == growth[1] else bool(growth[0] > growth[1])


def _name_specimens(table: Table, others: list[Column]) -> None:
    """Each row is a specimen, so it gets a name that no other row has. It may add a column to `others`."""
    named = _named(table, "specimen")
    chosen = named or [column for column in others if column.role == "specimen"]
    mixtures = mixture_of_rows(table)
    taken = chosen + _named(table, "ignore")
    spare = [column for column in others if column not in taken and _may_name_rows(table, column)]
    spare.sort(key=lambda column: len(set(table.cells(column))) < len(table.rows))

    def names() -> list[tuple[str, ...]]:
        return list(zip(mixtures, *(map(str.casefold, table.cells(each)) for each in chosen), strict=True))

    while spare and not named and (not (chosen or any(mixtures)) or len(set(names())) < len(table.rows)):
        chosen.append(spare.pop(0))
    if not chosen:
        others.append(numbering := Column(0, "", read_heading("")))
        is_named = table.with_role("group") or any(mixtures)
        table.set_cells(numbering, ["" if is_named else f"row {number}" for number in table.rows])
        chosen.append(numbering)
    chosen.sort(key=lambda column: column.number)
    for column in chosen:
        column.role = "specimen"
        cells = table.cells(column)
        for index in range(1, len(cells)):  # a mixture's name that is written once
            cells[index] = cells[index] or cells[index - 1]
    counts, seen, cells = Counter(names()), Counter[tuple[str, ...]](), table.cells(chosen[-1])
    for index, name in enumerate(names()):
        seen[name] += 1
        if counts[name] > 1:
            cells[index] = f"{cells[index]} {seen[name]}".strip()


def _named(table: Table, role: str) -> list[Column]:
    return [column for key in table.options.columns.get(role, ()) for column in table.find(key)]


def _may_name_rows(table: Table, column: Column) -> bool:
    """Text or whole numbers, and no measure."""
    cells = [cell for cell in table.cells(column) if cell]
    measures = column.heading.unit or not any(cell.isdecimal() or not is_value(cell) for cell in cells)
    return not column.role and not measures


def _set_aside_beside(table: Table, column: Column, across: Across) -> None:
    """Beside the readings, a date or a height tells of the specimen, and is no axis."""
    if column.number == across.side or column.role in (
        "specimen",
        "dry_mass",
        "wet_face",
        "ignore",
        *GROUP_ROLES,
    ):
        return
    unknown = not column.role and (not column.name or column.number > across.columns[-1])
    may_be_reading = unknown or column.role in READING_ROLES
    unwanted = column.heading.is_mean or column in _named(table, "ignore")
    if may_be_reading and not unwanted and table.mostly(column, split_number):
        table.note(f"Skipped {column}: it has no time in row {across.row}.")
    column.set_aside("beside the readings" if any(table.cells(column)) else "empty")
