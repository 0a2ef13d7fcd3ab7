"""Part a grid into titles, header and rows of data, and keep the rows that the options ask for."""

import re
from itertools import zip_longest

from rewet_opt.errors import InputError
from rewet_opt.measurements.lab_files.cells import is_value, shown
from rewet_opt.measurements.lab_files.grid import MAX_COLUMNS, Grid, trimmed
from rewet_opt.measurements.lab_files.groups import find_block_titles, find_group_columns, group_role
from rewet_opt.measurements.lab_files.header import AXES, Header, find_header, holds_table
from rewet_opt.measurements.lab_files.headings import read_heading
from rewet_opt.measurements.lab_files.long_form import to_long_form
from rewet_opt.measurements.lab_files.options import ReadOptions, ask
from rewet_opt.measurements.lab_files.sections import Section
from rewet_opt.measurements.lab_files.table import Column, Table, cell_at, row_list, same_name, unknown_among

_SAMPLE = 300
_CUT = "A decimal comma may have cut a number in two."
_TWO_NUMBERS = re.compile(r"\d[,;\s]+[-+]?\d")


def find_table(section: Section, options: ReadOptions) -> Table:
    grid, filled, across = section.grid, section.rows, section.across
    if across:
        width = max(len(grid.rows[number - 1]) for number in filled if number >= across.row)
        own = [cell_at(grid.rows[across.row - 1], n) for n in range(across.columns[0], width + 1)]
        header = Header([across.row, *filter(None, [across.under])], across.names + own)
    else:
        header = find_header(grid, options, filled)
    top = min(header.rows, default=0)
    table = Table(grid, options, columns_named(header.names), header.rows, [])
    table.keep_rows([number for number in filled if number > top and number not in header.rows])
    if titles := [number for number in filled if number < top]:
        table.title_rows = titles
        _log_titles(table, titles)
    find_block_titles(table, set(section.data), bool(across and not across.side))
    if options.skip_rows:
        table.details.append(f"Skipped {row_list(options.skip_rows)}, as skip_rows asks.")
    if options.rows:
        _keep_range(table, *options.rows)
    if not across and _has_row_names(table):
        table.columns = columns_named(["", *header.names][: max(len(header.names), 2)])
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
    return table


def columns_named(names: list[str]) -> list[Column]:
    return [Column(number, name, read_heading(name)) for number, name in enumerate(names, 1)]


def upright(grid: Grid, options: ReadOptions) -> Grid:
    """Turn a table whose times run along a row, and whose other rows each name their quantity."""
    if options.header_row is not None or len(grid.rows) > MAX_COLUMNS or holds_table(grid, options):
        return grid
    starts = (n for n, row in enumerate(grid.rows) if len(row) > 2 and read_heading(row[0]).role in AXES)
    if (start := next(starts, None)) is None:
        return grid
    rows = [trimmed(list(cells)) for cells in zip_longest(*[[]] * start, *grid.rows[start:], fillvalue="")]
    turned = Grid(rows, f"{grid.form}, with a row for each quantity", sheet=grid.sheet, turned=True)
    turned.hidden_rows, turned.hidden_columns = grid.hidden_columns, grid.hidden_rows
    return turned if holds_table(turned, options) and not grid.unplaced else grid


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
        raise ask(
            f"the header has {named} cells, and the rows have {named + 1}. They may start with a row number, "
            "or end with a column that has no heading.",
            f"row_names = true   # {shown(table.columns[axis - 1].name)} starts at {rows[0][axis]}",
            f"row_names = false   # it starts at {rows[0][axis - 1]}",
        )
    return False


def _log_titles(table: Table, titles: list[int]) -> None:
    cells = {number: list(filter(None, table.grid.rows[number - 1])) for number in titles}
    numeric = [number for number, row in cells.items() if len(row) > 1 and all(map(is_value, row))]
    if numeric and not (table.options.rows or table.options.header_row):
        table.notes.append(f"Skipped {row_list(numeric)}: numbers above the header.")
    table.details.append(f"Skipped {row_list(titles)}, above the header: {shown(table.text(titles[0]))}.")


def _keep_range(table: Table, first: int, last: int) -> None:
    if outside := [number for number in table.rows if not first <= number <= last]:
        table.details.append(f"Skipped {row_list(outside)}, outside rows = [{first}, {last}].")
    table.keep_rows([number for number in table.rows if first <= number <= last])
    if not table.rows:
        raise InputError(f"has no data in rows = [{first}, {last}]. Widen that range.")


def _keep_where(table: Table, key: str, wanted: tuple[str, ...]) -> None:
    column = table.find(key)[0]
    cells = table.cells(column)
    distinct = list(dict.fromkeys(cells))
    for value in wanted:
        if not any(same_name(cell, value) for cell in distinct):
            raise InputError(f"where.{key}: {unknown_among(value, distinct, 'value')}")
    matching = {cell for cell in distinct if any(same_name(cell, value) for value in wanted)}
    kept = [number for number, cell in zip(table.rows, cells, strict=True) if cell in matching]
    if blank := [number for number, cell in zip(table.rows, cells, strict=True) if not cell]:
        table.notes.append(f"Skipped {row_list(blank)}, where {key} is empty.")
    table.details.append(f"Skipped {len(cells) - len(kept):,} rows where {key} is not {' or '.join(wanted)}.")
    table.keep_rows(kept)
    if not column.role:
        column.set_aside("picks the rows")


def _drop_text_rows(table: Table, with_values: set[int]) -> None:
    """Leave out remarks and repeats of the header."""
    headers = [table.grid.rows[number - 1] for number in table.header_rows]
    kept: list[int] = []
    text: list[int] = []
    for number in table.rows:
        row = table.grid.rows[number - 1]
        is_title = (
            number not in with_values and group_role(row[0].rstrip(":=")) and len(row) == 2
        )  # such as "w/c, 0.45"
        has_values = number in with_values or (any(map(is_value, row)) and not is_title)
        is_data = has_values and row not in headers and not row[0].startswith(("# ", "//"))
        (kept if is_data else text).append(number)
    remarks = [number for number in text if table.grid.rows[number - 1] not in headers]
    suspect = [number for number in remarks if _TWO_NUMBERS.search(table.text(number))]
    for log, numbers in ((table.notes, suspect), (table.details, sorted({*text} - {*suspect}))):
        if numbers:
            log.append(f"Skipped {row_list(numbers)}, as text: {shown(table.text(numbers[0]))}.")
    table.keep_rows(kept)


def _refuse_shifted_rows(table: Table) -> None:
    grid = table.grid
    named = max((column.number for column in table.columns if column.name), default=len(table.columns))
    remarks = [each.number for each in table.columns[1:] if re.match("(?i)remark|note|comment", each.name)]
    faults: dict[int, str] = {}
    for index, number in enumerate(table.rows):
        row = grid.rows[number - 1]
        if grid.separator == "," and any(
            cell_at(row, n).isdecimal() and row[n - 2].isdecimal() for n in remarks
        ):
            faults[index] = f"row {number} has digits for a remark. {_CUT}"
        elif number in grid.unplaced and sum(map(is_value, row)) > 1:
            faults[index] = f"row {number} has fewer cells than the others, and spaces do not show which."
        elif grid.separator in (",", " ") and len(row) > named and is_value(row[named]):
            if table.options.row_names is False and len(row) == named + 1 == len(
                grid.rows[table.rows[0] - 1]
            ):
                continue
            cause = f" {_CUT}" if grid.separator == "," else ""
            faults[index] = f"row {number} has {len(row)} cells, but the header has {named}.{cause}"
    if faults:
        raise table.bad_rows(list(faults), next(iter(faults.values())))
