"""Find the header among the titles, and the rows of data under it."""

import re

from rewet_opt.errors import InputError, unknown_name
from rewet_opt.files.measurements.cells import is_clock, is_date, is_dry, is_value, shown, split_number
from rewet_opt.files.measurements.grid import Grid
from rewet_opt.files.measurements.headings import read_heading
from rewet_opt.files.measurements.options import AXIS_ROLES, READING_ROLES, ReadOptions, ask
from rewet_opt.files.measurements.table import Column, Table, cell_at, row_list, same_name
from rewet_opt.files.measurements.unit_names import parse_unit

_ROWS_SEARCHED = 300
_HEADER_DEPTH = 4  # filled rows under a header, within which the data must start
_AXES = (*AXIS_ROLES, "depth")
_READINGS = (*READING_ROLES, "depth", "penetration")


def find_table(grid: Grid, options: ReadOptions) -> Table:
    skipped = set(options.skip_rows)
    filled = [number for number, row in enumerate(grid.rows, 1) if row and number not in skipped]
    if not filled:
        raise InputError("is empty. It needs a column of times and a column of readings.")
    header, axis = _find_header(grid, options, filled)
    below = [number for number in filled if number > header]
    extra = _rest_of_header(grid, header, axis, below) if header else []
    rows = [number for number in below if number not in extra]
    header_rows = [header, *extra] if header else []
    width = max(len(grid.rows[number - 1]) for number in header_rows + rows)
    names = _names(grid, header_rows, width)
    if header - 1 in filled and _heads_groups(grid, header, axis, names):
        header_rows.insert(0, header - 1)
        names = _names(grid, header_rows, width, axis)
    headings = [read_heading(name) for name in names]
    columns = [Column(n, *each, each[1].role) for n, each in enumerate(zip(names, headings, strict=True), 1)]
    table = Table(grid, options, columns, header_rows, rows)
    if titles := [number for number in filled if number < header and number not in header_rows]:
        _log_titles(table, titles)
    _select_rows(table)
    if not table.rows:
        raise InputError("has no rows of data under its header. Fill in the readings.")
    return table


def holds_table(grid: Grid, options: ReadOptions) -> bool:
    filled = [number for number, row in enumerate(grid.rows, 1) if row]
    return any(score[0] for score, _, _ in _candidates(grid, options, filled))


def find_column(table: Table, key: str | int) -> list[Column]:
    """The columns with this number, or this name, with or without its unit."""
    if isinstance(key, int):
        if key > len(table.columns):
            raise InputError(f"has {len(table.columns)} columns, so there is no column {key}.")
        return [table.columns[key - 1]]
    found = [column for column in table.columns if same_name(column.name, key)]
    found = found or [column for column in table.columns if _is_called(column.name, key)]
    if "*" in key and not found:
        pattern = re.compile(".*?".join(map(re.escape, key.split("*", 2))), re.IGNORECASE)
        found = [column for column in table.columns if pattern.fullmatch(column.name)]
    if not found:
        names = [column.name for column in table.columns if column.name]
        raise InputError(unknown_name(key, names or ["a number from 1"], "column"))
    return found


def _is_called(name: str, key: str) -> bool:
    return same_name(name, key) or same_name(re.split(r"[\[(]", name)[0], key)


def _find_header(grid: Grid, options: ReadOptions, filled: list[int]) -> tuple[int, int]:
    """The row of the header (0 if there is none), and the column that says where data start."""
    if options.header_row == 0:
        return 0, 0
    candidates = _candidates(grid, options, filled)
    if options.header_row is not None:
        if options.header_row not in filled:
            raise InputError(f"header_row is {options.header_row}, but that row is empty.")
        return options.header_row, next((axis for _, row, axis in candidates if row == options.header_row), 0)
    if options.rows:  # of several tables, the one that the rows belong to
        above = [each for each in candidates if each[1] <= options.rows[0] and each[0][0]]
        candidates = [each for each in above if each[1] >= above[-1][1] - 1] or candidates
    if candidates:
        _, row, axis = max(candidates, key=lambda each: each[0])
        return row, axis
    # No name is known: the header is the text just above the first row of values.
    for before, number in zip([0, *filled], filled[:_ROWS_SEARCHED], strict=False):
        row = grid.rows[number - 1]
        if sum(map(is_value, row)) >= 2:
            return (before if before and len(grid.rows[before - 1]) > 1 else 0), 0
    if len(filled) == 1 and len(grid.rows[filled[0] - 1]) > 1:
        return filled[0], 0
    raise InputError(
        f"holds no table of numbers ({grid.form}). It needs a column of times and a column of readings."
    )


def _candidates(
    grid: Grid, options: ReadOptions, filled: list[int]
) -> list[tuple[tuple[bool, bool], int, int]]:
    """Rows that name a time or a position above values, each with a score and that column."""
    wanted = {role: [key for key in keys if isinstance(key, str)] for role, keys in options.columns.items()}
    found = []
    for place, number in enumerate(filled[:_ROWS_SEARCHED]):
        row = grid.rows[number - 1]
        if len(row) < 2 or any(is_date(cell) or is_clock(cell) for cell in row) or split_number(row[0]):
            continue
        below = [grid.rows[later - 1] for later in filled[place + 1 : place + 1 + _HEADER_DEPTH]]
        roles = [
            next((role for role, keys in wanted.items() if any(_is_called(cell, key) for key in keys)), "")
            or ("" if is_value(cell) else read_heading(cell).role)
            for cell in row
        ]
        for axis, role in enumerate(roles, 1):
            under = [each for each in below if is_value(cell_at(each, axis))]
            if role in _AXES and under:
                as_wide = len(row) >= len(under[0]) - 1 or any(len(each) > len(row) for each in below[:1])
                next_is_header = any(
                    read_heading(cell).role in _AXES for cell in below[0] if not parse_unit(cell)
                )
                names_reading = any(each in _READINGS for n, each in enumerate(roles, 1) if n != axis)
                if not next_is_header or below[0] is under[0]:
                    found.append(((names_reading or sum(map(is_value, under[0])) > 1, as_wide), number, axis))
                break
    return found


def _rest_of_header(grid: Grid, header: int, axis: int, below: list[int]) -> list[int]:
    """Rows of units or of specimens' names, between the header and the data."""
    top = grid.rows[header - 1]
    extra = []
    for number in below[:_HEADER_DEPTH]:
        row = grid.rows[number - 1]
        values = [n for n, cell in enumerate(row, 1) if is_value(cell)]
        under_merged = axis and any(not cell_at(top, n) for n in values) and not cell_at(row, axis)
        if (values and not under_merged) or (axis and is_dry(cell_at(row, axis))):
            break
        names = [cell for cell in row if cell]
        if not names[0].startswith("#") and len(names) > 1 or all(map(parse_unit, names)):
            extra.append(number)
    return extra


def _heads_groups(grid: Grid, header: int, axis: int, names: list[str]) -> bool:
    """Whether the row above the header belongs to it, as "Mass [g]" over A, B and C does."""
    above = grid.rows[header - 2]
    if not axis or any(map(is_value, above)):
        return False
    headings = [read_heading(name) for name in names[axis:] if name]
    if any(heading.role in _READINGS for heading in headings):
        return not any(above[:axis]) and len(set(names[axis:])) < len(names[axis:])
    titles = [read_heading(cell) for cell in above if cell]
    stated = len(titles) == 1 and titles[0].unit is not None or any(heading.at for heading in headings)
    return any(title.role in _READINGS for title in titles) and (stated or not any(above[:axis]))


def _names(grid: Grid, header_rows: list[int], width: int, axis: int = 0) -> list[str]:
    """One name for each column. A merged cell reaches right, over the columns that are named below it."""
    rows = [[cell_at(grid.rows[number - 1], n) for n in range(1, width + 1)] for number in header_rows]
    for row, lower in zip(rows, rows[1:], strict=False):
        for index in range(1, width):
            if (
                not row[index]
                and lower[index]
                and (
                    parse_unit(lower[index])
                    or not read_heading(lower[index]).role
                    or axis
                    and read_heading(lower[index]).role in _READINGS
                )
            ):
                row[index] = row[index - 1]
    if axis:
        rows[0][:axis] = [""] * axis
    for row in rows[1:]:
        if all(parse_unit(cell) or not cell.isalnum() or len(cell) > 2 for cell in row):  # not A, B, C, D
            row[:] = [f"[{cell.strip('[]')}]" if cell and parse_unit(cell) else cell for cell in row]
    names = [" ".join(" ".join(parts).split()) for parts in zip(*rows, strict=True)]
    return [names[0].lstrip("#% ") or names[0], *names[1:]]


def _log_titles(table: Table, titles: list[int]) -> None:
    rows = table.grid.rows
    numeric = [n for n in titles if len(rows[n - 1]) > 1 and all(map(is_value, filter(None, rows[n - 1])))]
    if numeric and not (table.options.rows or table.options.header_row):
        table.notes.append(f"Skipped {row_list(numeric)}: numbers above the header.")
    first = " ".join(filter(None, rows[titles[0] - 1]))
    table.details.append(f"Skipped {row_list(titles)}, above the header: {shown(first)}.")


def _select_rows(table: Table) -> None:
    options = table.options
    if options.skip_rows:
        table.details.append(f"Skipped {row_list(options.skip_rows)}, as skip_rows asks.")
    if options.rows:
        first, last = options.rows
        if outside := [number for number in table.rows if not first <= number <= last]:
            table.details.append(f"Skipped {row_list(outside)}, outside rows = [{first}, {last}].")
        table.keep_rows([number for number in table.rows if first <= number <= last])
        if not table.rows:
            raise InputError(f"has no data in rows = [{first}, {last}]. Widen that range.")
    for key, wanted in options.where.items():
        column = find_column(table, key)[0]
        cells = table.cells(column)
        matching = {cell for cell in set(cells) if any(same_name(cell, value) for value in wanted)}
        if not matching:
            raise InputError(
                f"where.{key}: {unknown_name(wanted[0] if wanted else '', list(dict.fromkeys(cells))[:20], 'value')}"
            )
        kept = [number for number, cell in zip(table.rows, cells, strict=True) if cell in matching]
        table.details.append(
            f"Skipped {len(cells) - len(kept):,} rows where {key} is not {' or '.join(wanted)}."
        )
        table.keep_rows(kept)
    _drop_text_rows(table)


def _drop_text_rows(table: Table) -> None:
    """Leave out remarks and repeats of the header. Another header starts another table."""
    grid = table.grid
    headers = [grid.rows[number - 1] for number in table.header_rows]
    kept: list[int] = []
    text: list[int] = []
    for number in table.rows:
        row = grid.rows[number - 1]
        if row not in headers and not row[0].startswith(("# ", "//")) and any(map(is_value, row)):
            kept.append(number)
            continue
        text.append(number)
        headings = [read_heading(cell) for cell in row if cell] if len(text) < _ROWS_SEARCHED else []
        roles = {heading.role for heading in headings}
        new_units = len(headings) > 1 and all(parse_unit(cell) and cell.isalpha() for cell in row if cell)
        if (
            kept
            and row not in headers
            and (new_units or len(roles) > 1 and roles & {*_AXES} and roles & {*_READINGS})
        ):
            raise ask(
                f"has a second table, or other units, from row {number}. An experiment reads one table.",
                f"rows = [{kept[0]}, {kept[-1]}]",
                f"rows = [{number + 1}, {len(grid.rows)}]",
            )
    if text:
        first = " ".join(filter(None, grid.rows[text[0] - 1]))
        holds_digits = any(
            re.search(r"\d.*[,;\s].*\d", " ".join(grid.rows[n - 1]))
            for n in text
            if grid.rows[n - 1] not in headers
        )
        (table.notes if holds_digits else table.details).append(
            f"Skipped {row_list(text)}, as text: {shown(first)}."
        )
    table.keep_rows(kept)
