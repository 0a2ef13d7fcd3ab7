"""Splits a table into titles, header and data, and reshapes it so that its times run down a column."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from rewet_opt.errors import InputError, unknown_name
from rewet_opt.questions import choice

from . import unit_names as units
from .across import POSITIONS, Across
from .amounts import read_amounts
from .cells import MAX_ROWS, has_digit, is_summary, is_value, rough_number, shown, split_number, too_large
from .groups import GROUP_ROLES, find_block_titles, find_group_columns, group_role, mixture_of_rows
from .header import find_header
from .headings import Heading, read_heading
from .options import AXES, PROFILE_ROLES, READING_ROLES, READINGS, TIME_ROLES, ReadOptions
from .sections import Section
from .table import EMPTY, Column, Table, cell_at, columns_named, is_called, same_name
from .unit_names import is_unit_of_time, parse_unit

_SAMPLE = 300
_CUT = "A decimal comma may have cut a number in two."
_TWO_NUMBERS = re.compile(r"\d[,;\s]+[-+]?\d")
_KEPT_BESIDE = ("specimen", "dry_mass", "wet_face", "ignore", *GROUP_ROLES)
_LONGEST_HEADING = 3  # words that name no quantity; with more, a title is prose
_NO_SPECIMEN = re.compile(r"(?i)\b(?:mean|average|avg)\b|^(?:temp(?:erature)?|rh|humidity)\b[^\d]*$")


def table_under_header(section: Section, options: ReadOptions) -> Table:
    grid, filled, across = section.grid, section.rows, section.across
    if across:
        width = max(len(grid.rows[number - 1]) for number in filled if number >= across.row)
        own = [cell_at(grid.rows[across.row - 1], n) for n in range(across.columns[0], width + 1)]
        heads, names = [across.row, *filter(None, [across.under])], across.names + own
    else:
        heads, names = find_header(grid, options, filled)
    top = min(heads, default=0)
    rows = [number for number in filled if number > top and number not in heads]
    titles = [number for number in filled if number < top]
    return Table(grid, options, columns_named(grid, names), heads, rows, titles)


def find_rows(table: Table, section: Section) -> None:
    """Keep the rows that hold data and that the options ask for, with one reading of each column in each."""
    grid, options, across = table.grid, table.options, section.across
    table.skip(section.others, ", as another table", "another_table")
    if titles := table.title_rows:
        cells = {number: list(filter(None, grid.rows[number - 1])) for number in titles}
        numeric = [number for number, row in cells.items() if len(row) > 1 and all(map(is_value, row))]
        if not (options.rows or options.header_row):
            table.skip(numeric, ": numbers above the header", "above_header")
        table.skip(titles, f", above the header: {shown(table.text(titles[0]))}")
    find_block_titles(table, set(section.data), bool(across and not across.side))
    table.skip(options.skip_rows, ", as skip_rows asks")
    if options.rows:
        first, last = options.rows
        table.skip([n for n in table.rows if not first <= n <= last], f", outside rows = [{first}, {last}]")
        if not table.rows:
            raise InputError(f"has no data in rows = [{first}, {last}]. Widen that range.")
    if not across and _has_row_names(table):
        names = ["", *(column.name for column in table.columns)]
        table.columns = columns_named(grid, names[: max(len(names) - 1, 2)])
        table.columns[0].set_aside("names the rows")
    for key, wanted in options.where.items():
        _keep_where(table, key, wanted)
    _drop_text_rows(table, set(section.data))
    if not table.rows:
        raise InputError("has no rows of data under its header. Fill in the readings.")
    _refuse_shifted_rows(table)
    find_group_columns(table)
    if across:
        to_long_form(table, across)


def _has_row_names(table: Table) -> bool:
    """R gives the names of the rows no heading, so each heading stands one cell too far to the left."""
    if table.options.row_names is not None:
        return table.options.row_names
    grid, named = table.grid, max((column.number for column in table.columns if column.name), default=0)
    rows = [row for number in table.rows[:_SAMPLE] if any(map(is_value, row := grid.rows[number - 1]))]
    names = [row[0] for row in rows]
    if not (grid.separator and named and table.columns[0].name) or len(set(names)) < max(len(rows), 2):
        return False
    if sum(len(row) == named + 1 for row in rows) < 0.75 * len(rows):
        return False
    axis = next((column.number for column in table.with_role(*AXES)), 1)
    if not all(is_value(cell_at(row, axis + 1)) for row in rows):
        return False
    if grid.quotes_names or not any(is_value(cell_at(row, axis)) for row in rows):
        return True
    if all(map(str.isdecimal, names)) and max(map(int, names)) - min(map(int, names)) < 5 * len(rows):
        raise table.ask(
            "row_names",
            f"the header has {named} cells, and the rows have {named + 1}. They may start with a row number, "
            "or end with a column that has no heading.",
            choice("row_names", True, f"{shown(table.columns[axis - 1].name)} starts at {rows[0][axis]}"),
            choice("row_names", False, f"it starts at {rows[0][axis - 1]}"),
        )
    return False


def _keep_where(table: Table, key: str, wanted: tuple[str, ...]) -> None:
    column = table.find(key)[0]
    cells = table.cells(column)
    distinct, matching = list(dict.fromkeys(cells)), set[str]()
    for value in wanted:
        matches = is_called if "*" in value else same_name
        if not (found := {cell for cell in distinct if matches(cell, value)}):
            raise InputError(f"where.{key}: {unknown_name(value, distinct, 'value')}")
        matching |= found
    kept = [number for number, cell in zip(table.rows, cells, strict=True) if cell in matching]
    blank = table.rows_at(index for index, cell in enumerate(cells) if not cell)
    table.skip(blank, f", where {key} is empty", "empty_cells")
    table.details.append(f"Skipped {len(cells) - len(kept):,} rows where {key} is not {' or '.join(wanted)}.")
    table.keep_rows(kept)
    if not column.role:
        column.set_aside("picks the rows")


def _drop_text_rows(table: Table, with_values: set[int]) -> None:
    """Leave out remarks and repeats of the header."""
    headers = [table.grid.rows[number - 1] for number in table.header_rows]
    text = []
    for number in table.rows:
        row = table.grid.rows[number - 1]
        # A line such as "w/c, 0.45" is a title, though it has a value.
        is_title = number not in with_values and group_role(row[0].rstrip(":="))
        has_values = number in with_values or (any(map(is_value, row)) and not is_title)
        if not has_values or row in headers or row[0].startswith(("# ", "//")):
            text.append(number)
    remarks = (number for number in text if table.grid.rows[number - 1] not in headers)
    suspect = [number for number in remarks if _TWO_NUMBERS.search(table.text(number))]
    for rows, reason in ((suspect, "text_rows"), (sorted({*text} - {*suspect}), "")):
        table.skip(rows, f", as text: {shown(table.text(rows[0]))}" if rows else "", reason)


def _refuse_shifted_rows(table: Table) -> None:
    grid = table.grid
    named = max((column.number for column in table.columns if column.name), default=len(table.columns))
    remarks = [c.number for c in table.columns[1:] if re.match("(?i)remark|note|comment", c.name)]
    faults, usual = dict[int, str](), len(grid.rows[table.rows[0] - 1])
    for index, number in enumerate(table.rows):
        row = grid.rows[number - 1]
        is_cut = any(cell_at(row, n).isdecimal() and row[n - 2].isdecimal() for n in remarks)
        if grid.separator == "," and is_cut:
            faults[index] = f"row {number} has digits for a remark. {_CUT}"
        elif number in grid.unplaced and sum(map(is_value, row)) > 1:
            faults[index] = f"row {number} has fewer cells than the others, and spaces do not show which."
        elif grid.separator in (",", " ") and len(row) > named and is_value(row[named]):
            if table.options.row_names is False and len(row) == named + 1 == usual:
                continue
            cause = f" {_CUT}" if grid.separator == "," else ""
            faults[index] = f"row {number} has {len(row)} cells, but the header has {named}.{cause}"
    if faults:
        raise table.bad_rows(list(faults), next(iter(faults.values())))


def to_long_form(table: Table, across: Across) -> None:
    """Reshape to one reading in each row. Rows keep their numbers, so messages still name the file's rows."""
    _refuse_overhang(table, across)
    _drop_summaries(table, across)
    _refuse_other_quantities(table, across)
    numbers = _chosen_columns(table, across)
    if len(table.rows) * len(numbers) > MAX_ROWS:
        raise too_large(MAX_ROWS, "readings")
    others = [column for column in table.columns if column.number not in across.columns]
    values = [[cell_at(table.grid.rows[row - 1], n) for n in numbers] for row in table.rows]
    axis, role = across.axis, "time"
    if across.side:
        side = table.columns[across.side - 1]
        axis = _orient(table, across, side, values)
        role = "position" if side.role in TIME_ROLES else "time"
    else:
        _name_specimens(table, others)
    for column in others:
        _set_aside_beside(table, column, across)
    if role == "time" and read_heading(axis).role in TIME_ROLES:
        role = read_heading(axis).role
    elif role == "time" and not axis and not across.under and _are_serial_dates(across.labels):
        role = "date"
    labels = Column(table.grid, numbers[0], axis, read_heading(axis, role), spans=numbers, in_row=across.row)
    readings = Column(table.grid, numbers[0], *_title(table, across, numbers), spans=numbers)
    repeated = {column: [cell for cell in table.cells(column) for _ in numbers] for column in others}
    cells = _labels(table, across)
    repeated[labels] = [cells[number] for number in numbers] * len(table.rows)
    repeated[readings] = [cell for row in values for cell in row]
    table.keep_rows([row for row in table.rows for _ in numbers])
    table.columns = sorted(repeated, key=lambda column: column.number)
    for column, own in repeated.items():
        table.set_cells(column, own)


def refuse_disorder(table: Table) -> None:
    """Refuse header labels out of order: they lack a unit, were cut at a comma, or head several tables."""
    for column in (column for column in table.columns if column.in_row and column.role):
        cells = table.cells(column)[: len(column.spans)]
        if column.role != "date" and table.mostly(column, split_number):
            amounts = read_amounts(table, column)[: len(cells)]
            indices = np.flatnonzero(np.isfinite(amounts))
            steps = np.sign(np.diff(amounts[indices]))
            wrong = indices[1:][(steps != steps[:1]) | (steps == 0)].tolist()
        else:
            wrong = [index for index, cell in enumerate(cells) if cell and cell in cells[:index]]
        if wrong:
            raise InputError(
                f"{table.place(column, wrong[0])}: {shown(cells[wrong[0]])} is out of order in the header. "
                "Give it its unit, as in 2 h, or name the columns to read, as in "
                f'columns.mass = "{column.spans[0]}-{column.spans[wrong[0] - 1]}".'
            )


def _are_serial_dates(labels: list[str]) -> bool:
    """Whether the labels are a spreadsheet's day numbers. Elapsed times are never so large and so close."""
    numbers = np.array([rough_number(label) for label in labels])
    return bool(numbers.min() > 30_000 and np.ptp(numbers) < 1000)


def _refuse_overhang(table: Table, across: Across) -> None:
    """Refuse rows that are longer than the header, since any number might be under the wrong heading."""
    named = len(table.grid.rows[across.row - 1])
    rows = [table.grid.rows[number - 1] for number in table.rows]
    if named == across.columns[-1] and all(is_value(cell_at(row, named + 1)) for row in rows):
        raise InputError(
            f"the rows under row {across.row} have more cells than it has headings. Give each column its "
            "heading, and look for numbers that are cut in two at a decimal comma."
        )


def _drop_summaries(table: Table, across: Across) -> None:
    leading = {number: table.grid.rows[number - 1][: across.columns[0] - 1] for number in table.rows}
    names = ((number, name) for number, cells in leading.items() for name in cells)
    found = {number: name for number, name in names if is_summary(name) or _NO_SPECIMEN.search(name)}
    if found and len(found) < len(leading):
        table.skip(found, f", as no readings: {shown(next(iter(found.values())))}")


def _refuse_other_quantities(table: Table, across: Across) -> None:
    for column in table.columns[: across.columns[0] - 1]:
        cells = table.cells(column) if column.role != "ignore" else []
        if wrong := [index for index, cell in enumerate(cells) if read_heading(cell).role in READING_ROLES]:
            raise table.bad_cells(column, wrong, "names a quantity, where the other rows name a specimen")


def _chosen_columns(table: Table, across: Across) -> list[int]:
    """The columns of readings to use, given the option `columns`. Naming just one of them selects all."""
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
                    f"Give it one there, or name {table.grid.column_list(across.columns)}."
                )
            keys[role] = tuple(found - named[role])
    ignored = named.pop("ignore", set())
    wanted = next((given for given in named.values() if len(given) > 1), set(across.columns))
    numbers = sorted(wanted - ignored)
    if not numbers:
        raise InputError(f"columns leaves none of {table.grid.column_list(across.columns)} to read.")
    if left := set(across.columns) - set(numbers):
        table.details.append(f"Skipped {table.grid.column_list(left)}, as columns asks.")
    keys |= dict.fromkeys(named, (numbers[0],))
    table.options = table.options.replace(columns=table.options.columns | keys)
    return numbers


def _labels(table: Table, across: Across) -> dict[int, str]:
    """The label of each column, with the unit that is under it, or above it and its neighbours."""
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
    unit = next((f" [{cell.strip('[]()')}]" for cell in under if cell and not is_unit_of_time(cell)), "")
    texts = [(across.words, across.row)]
    for number in across.titles:
        row = grid.rows[number - 1][: numbers[-1]]
        titles = {n: cell for n, cell in enumerate(row, 1) if read_heading(cell).role in roles}
        # A title applies to the columns on its right, up to the next title.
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
            said = f"Took the readings as {heading.role.replace('_', ' ')}, from {source}: {shown(text)}."
            if is_prose or not number:
                table.note("quantity_assumed", said)
            else:
                table.details.append(said)
        unread = heading.unread if parse_unit(heading.unread) or has_digit(heading.unread) else ""
        return text + unit, replace(heading, label="", at=None, is_mean=False, unread=unread)
    return unit.strip(), read_heading(unit.strip())


def _orient(table: Table, across: Across, side: Column, values: list[list[str]]) -> str:
    """Decide which axis runs down the side, and return the heading of the other."""
    down_is_time = side.role not in POSITIONS
    named = [role for role in table.options.columns if side in _named(table, role)]
    if named and across.may_be_swapped and (named[0] in TIME_ROLES) != down_is_time:
        other, side.name = side.name, across.axis
        side.role, side.heading = named[0], read_heading(side.name, named[0])
        return other
    looks_like_time = _rises_downward(table.cells(side), across.labels, values)
    if across.may_be_swapped and not named and looks_like_time is (not down_is_time):
        stated, other = ("time", "position") if down_is_time else ("position", "time")
        raise table.ask(
            "matrix_orientation",
            f"the corner in row {across.row} names the {stated} first, but the readings change as if the "
            f"{other} ran down the side: water content rises with time and falls with depth.",
            side,
            choice(f"columns.{other}", side.number, f"the {other} runs down the side"),
            choice(f"columns.{stated}", side.number),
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
        return list(zip(mixtures, *(map(str.casefold, table.cells(part)) for part in chosen), strict=True))

    while spare and not named and (not (chosen or any(mixtures)) or len(set(names())) < len(table.rows)):
        chosen.append(spare.pop(0))
    if not chosen:
        others.append(numbering := Column(table.grid, 0, "", read_heading("")))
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
    """Whether the column could name specimens: it holds text or whole numbers, and has no unit."""
    cells = [cell for cell in table.cells(column) if cell]
    measures = column.heading.unit or not any(cell.isdecimal() or not is_value(cell) for cell in cells)
    return not column.role and not measures


def _set_aside_beside(table: Table, column: Column, across: Across) -> None:
    """Set aside a column beside the readings. A date or a height there describes the specimen."""
    if column.number == across.side or column.role in _KEPT_BESIDE:
        return
    unknown = not column.role and (not column.name or column.number > across.columns[-1])
    may_be_reading = unknown or column.role in READING_ROLES
    unwanted = column.heading.is_mean or column in _named(table, "ignore")
    if may_be_reading and not unwanted and table.mostly(column, split_number):
        table.note("column_skipped", f"Skipped {column}: it has no time in row {across.row}.", column)
    column.set_aside("beside the readings" if any(table.cells(column)) else EMPTY)
