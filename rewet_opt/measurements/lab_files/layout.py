"""Part a grid into titles, header and rows of data, and keep the rows that the options ask for."""

import re
from itertools import zip_longest

from rewet_opt.errors import InputError, unknown_name
from rewet_opt.measurements.lab_files.cells import is_value, shown
from rewet_opt.measurements.lab_files.grid import MAX_COLUMNS, Grid, trimmed
from rewet_opt.measurements.lab_files.header import AXES, READINGS, find_header, holds_table
from rewet_opt.measurements.lab_files.headings import read_heading
from rewet_opt.measurements.lab_files.options import ReadOptions, ask
from rewet_opt.measurements.lab_files.table import Column, Table, cell_at, row_list, same_name
from rewet_opt.measurements.lab_files.unit_names import parse_unit

_MOST_TEXT_ROWS_SEARCHED = 300
_TWO_NUMBERS = re.compile(r"\d[,;\s]+[-+]?\d")


def find_table(grid: Grid, options: ReadOptions) -> Table:
    grid = _upright(grid, options)
    skipped = set(options.skip_rows)
    filled = [number for number, row in enumerate(grid.rows, 1) if row and number not in skipped]
    if not filled:
        raise InputError("is empty. It needs a column of times and a column of readings.")
    header = find_header(grid, options, filled)
    top = min(header.rows, default=0)
    columns = [Column(number, name, read_heading(name)) for number, name in enumerate(header.names, 1)]
    table = Table(
        grid, options, columns, header.rows, [n for n in filled if n > top and n not in header.rows]
    )
    if titles := [number for number in filled if number < top]:
        table.title_rows = titles
        _log_titles(table, titles)
    if skipped:
        table.details.append(f"Skipped {row_list(options.skip_rows)}, as skip_rows asks.")
    if options.rows:
        _keep_range(table, *options.rows)
    for key, wanted in options.where.items():
        _keep_where(table, key, wanted)
    _drop_text_rows(table)
    if not table.rows:
        raise InputError("has no rows of data under its header. Fill in the readings.")
    _refuse_shifted_rows(table)
    return table


def _upright(grid: Grid, options: ReadOptions) -> Grid:
    """Turn a table whose times run along a row."""
    if options.header_row is not None or len(grid.rows) > MAX_COLUMNS or holds_table(grid, options):
        return grid
    starts = (n for n, row in enumerate(grid.rows) if len(row) > 2 and read_heading(row[0]).role in AXES)
    if (start := next(starts, None)) is None:
        return grid
    rows = [trimmed(list(cells)) for cells in zip_longest(*[[]] * start, *grid.rows[start:], fillvalue="")]
    turned = Grid(rows, f"{grid.form}, turned so that each of its rows is a column", sheet=grid.sheet)
    return turned if holds_table(turned, options) and not grid.unplaced else grid


def _text(table: Table, number: int) -> str:
    return " ".join(filter(None, table.grid.rows[number - 1]))


def _log_titles(table: Table, titles: list[int]) -> None:
    cells = {number: list(filter(None, table.grid.rows[number - 1])) for number in titles}
    numeric = [number for number, row in cells.items() if len(row) > 1 and all(map(is_value, row))]
    if numeric and not (table.options.rows or table.options.header_row):
        table.notes.append(f"Skipped {row_list(numeric)}: numbers above the header.")
    table.details.append(f"Skipped {row_list(titles)}, above the header: {shown(_text(table, titles[0]))}.")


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
            raise InputError(f"where.{key}: {unknown_name(value, distinct[:20], 'value')}")
    matching = {cell for cell in distinct if any(same_name(cell, value) for value in wanted)}
    kept = [number for number, cell in zip(table.rows, cells, strict=True) if cell in matching]
    if blank := [number for number, cell in zip(table.rows, cells, strict=True) if not cell]:
        table.notes.append(f"Skipped {row_list(blank)}, where {key} is empty.")
    table.details.append(f"Skipped {len(cells) - len(kept):,} rows where {key} is not {' or '.join(wanted)}.")
    table.keep_rows(kept)
    if not column.role:
        column.set_aside("picks the rows")


def _drop_text_rows(table: Table) -> None:
    """Leave out remarks and repeats of the header. Another header starts another table."""
    headers = [table.grid.rows[number - 1] for number in table.header_rows]
    kept: list[int] = []
    text: list[int] = []
    for number in table.rows:
        row = table.grid.rows[number - 1]
        if row not in headers and not row[0].startswith(("# ", "//")) and any(map(is_value, row)):
            kept.append(number)
            continue
        text.append(number)
        if kept and row not in headers and len(text) < _MOST_TEXT_ROWS_SEARCHED and _is_header(row):
            raise ask(
                f"has a second table, or other units, from row {number}. An experiment reads one table.",
                f"rows = [{kept[0]}, {kept[-1]}]",
                f"rows = [{number + 1}, {len(table.grid.rows)}]",
            )
    remarks = [number for number in text if table.grid.rows[number - 1] not in headers]
    suspect = [number for number in remarks if _TWO_NUMBERS.search(_text(table, number))]
    for log, numbers in ((table.notes, suspect), (table.details, sorted({*text} - {*suspect}))):
        if numbers:
            log.append(f"Skipped {row_list(numbers)}, as text: {shown(_text(table, numbers[0]))}.")
    table.keep_rows(kept)


def _is_header(row: list[str]) -> bool:
    cells = [cell for cell in row if cell]
    if len(cells) < 2:
        return False
    headings = [read_heading(cell) for cell in cells]
    names_both = any(h.role in AXES for h in headings) and any(
        h.role in READINGS or h.unit for h in headings[1:]
    )
    return names_both or all(parse_unit(cell) and re.search("[a-zA-Z]", cell) for cell in cells)


def _refuse_shifted_rows(table: Table) -> None:
    grid = table.grid
    named = max((column.number for column in table.columns if column.name), default=len(table.columns))
    remarks = [each.number for each in table.columns[1:] if re.match("(?i)remark|note|comment", each.name)]
    for index, number in enumerate(table.rows):
        row = grid.rows[number - 1]
        if grid.separator == "," and any(
            cell_at(row, n).isdecimal() and row[n - 2].isdecimal() for n in remarks
        ):
            problem = f"row {number} has digits for a remark. A decimal comma may have cut a number in two."
            raise table.bad_row(index, problem)
        if number in grid.unplaced and sum(map(is_value, row)) > 1:
            problem = f"row {number} has fewer cells than the others, and spaces do not show which."
            raise table.bad_row(index, problem)
        if grid.separator in (",", " ") and len(row) > named and is_value(row[named]):
            cause = "A decimal comma may have cut a number in two." if grid.separator == "," else ""
            problem = f"row {number} has {len(row)} cells, but the header has {named}. {cause}"
            raise table.bad_row(index, problem.strip())
