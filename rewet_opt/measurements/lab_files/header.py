"""Find the header among the titles, and join its rows into one name for each column."""

from typing import NamedTuple

from rewet_opt.errors import InputError

from .cells import Grid, is_clock, is_date, is_dry, is_value, split_number
from .headings import read_heading
from .options import AXES, READINGS, ReadOptions
from .table import cell_at, is_called
from .unit_names import parse_unit

_NEEDS = "It needs a column of times and a column of readings."
_ROWS_SEARCHED = 300
_LOGGER_WORDS = ("Smp", "Avg", "Min", "Max", "Tot", "Std")  # under the units: how each value was taken
_CELLS_SEARCHED = 60
_DEPTH = 4  # filled rows under a header, within which the data must start


class Candidate(NamedTuple):
    """A row that names a time or a position, in the column `axis`, with values under it."""

    row: int
    axis: int
    has_readings: bool
    is_wide_enough: bool


def find_header(grid: Grid, options: ReadOptions, filled: list[int]) -> tuple[list[int], list[str]]:
    """The header's rows among the `filled` ones, and a name for each column (empty if there is no header)."""
    main, axis = _main_row(grid, options, filled)
    below = [number for number in filled if number > main]
    rows = [main, *_rows_under(grid, main, axis, below)] if main else []
    width = max(len(grid.rows[number - 1]) for number in rows + below)
    if not rows:
        return [], [""] * width
    names = _joined(grid, rows, width)
    if main - 1 in filled[:_ROWS_SEARCHED] and _heads_groups(grid.rows[main - 2], axis, names):
        return [main - 1, *rows], _joined(grid, [main - 1, *rows], width, axis)
    return rows, names


def holds_table(grid: Grid, options: ReadOptions, filled: list[int] | None = None) -> bool:
    filled = filled or [number for number, row in enumerate(grid.rows, 1) if row]
    return any(candidate.has_readings for candidate in _candidates(grid, options, filled))


def _main_row(grid: Grid, options: ReadOptions, filled: list[int]) -> tuple[int, int]:
    """The row of the header and its axis column; 0 for either if there is none."""
    if options.header_row == 0:
        return 0, 0
    candidates = _candidates(grid, options, filled)
    if (row := options.header_row) is not None:
        if row not in filled:
            raise InputError(f"header_row is {row}, but that row is empty.")
        return row, next((candidate.axis for candidate in candidates if candidate.row == row), 0)
    if candidates:
        best = max(candidates, key=lambda candidate: (candidate.has_readings, candidate.is_wide_enough))
        return best.row, best.axis
    # No name is known: the header is the text just above the first row of values.
    for before, number in zip([0, *filled], filled[:_ROWS_SEARCHED], strict=False):
        if sum(map(is_value, grid.rows[number - 1])) >= 2:
            return (before if before and len(grid.rows[before - 1]) > 1 else 0), 0
    if len(filled) == 1:
        raise InputError(f"has no rows of data. {_NEEDS}")
    raise InputError(f"holds no table of numbers ({grid.form}). {_NEEDS}")


def _candidates(grid: Grid, options: ReadOptions, filled: list[int]) -> list[Candidate]:
    found = []
    for index, number in enumerate(filled[:_ROWS_SEARCHED]):
        row = grid.rows[number - 1][:_CELLS_SEARCHED]
        if len(row) < 2 or split_number(row[0]) or any(is_date(cell) or is_clock(cell) for cell in row):
            continue
        below = [grid.rows[later - 1][:_CELLS_SEARCHED] for later in filled[index + 1 : index + 1 + _DEPTH]]
        roles = [_role(cell, options) for cell in row]
        for axis, role in enumerate(roles, 1):
            under = [cells for cells in below if is_value(cell_at(cells, axis))]
            if not under or not (role in AXES or (row[axis - 1] and is_date(cell_at(under[0], axis)))):
                continue
            between = (cell for cells in below[: below.index(under[0])] for cell in cells)
            if any(not parse_unit(cell) and _role(cell, options) in AXES for cell in between):
                break  # this row is a title above the header
            has_readings = any(role in READINGS for n, role in enumerate(roles, 1) if n != axis)
            has_readings |= sum(map(is_value, under[0])) > 1
            is_wide_enough = max(len(row), len(below[0])) >= len(under[0]) - 1
            found.append(Candidate(number, axis, has_readings, is_wide_enough))
            break
    return found


def _role(cell: str, options: ReadOptions) -> str:
    for role, keys in options.columns.items():
        if any(isinstance(key, str) and is_called(cell, key) for key in keys):
            return role
    return "" if is_value(cell) else read_heading(cell).role


def _rows_under(grid: Grid, main: int, axis: int, below: list[int]) -> list[int]:
    """Rows of units or of specimens' names, between the header and the data."""
    top = grid.rows[main - 1]
    extra: list[int] = []
    for number in below[:_DEPTH]:
        row = grid.rows[number - 1]
        values = [n for n, cell in enumerate(row, 1) if is_value(cell)]
        first = cell_at(row, axis) if axis else row[0]
        # Numbers may name specimens, as 1, 2, 3 under a merged "Mass" or beside "Specimen".
        has_no_time = not first or (parse_unit(first) and first != "1")
        under_merged = has_no_time and any(not cell_at(top, n) for n in values if n > axis)
        numbers_name = axis and (under_merged or read_heading(first).role == "specimen")
        if (values and not numbers_name) or is_dry(first):
            break
        names = [cell for cell in row if cell]
        is_rule = all(not cell.strip("-=_:") or (extra and cell in _LOGGER_WORDS) for cell in names)
        if not is_rule and (len(names) > 1 and not names[0].startswith("#") or all(map(parse_unit, names))):
            extra.append(number)
    return extra


def _heads_groups(above: list[str], axis: int, names: list[str]) -> bool:
    """Whether the row above the header belongs to it, as "Mass [g]" over A, B and C does."""
    if not axis:
        return False
    own = [name for name in names[axis:] if name]
    headings = [read_heading(name) for name in own]
    titles = [read_heading(cell) for cell in above if cell]
    clear_of_axis = not any(above[:axis])
    if any(heading.role in READINGS for heading in headings):
        return (clear_of_axis or titles[0].role == "specimen") and len(set(own)) < len(own)
    stated = (len(titles) == 1 and titles[0].unit is not None) or any(heading.at for heading in headings)
    names_readings = any(title.role in READINGS for title in titles)
    return names_readings and (stated or clear_of_axis) and not any(map(is_value, above))


def _joined(grid: Grid, numbers: list[int], width: int, axis: int = 0) -> list[str]:
    """`axis` is given if the first row only heads the groups of columns to its right."""
    rows = [[cell_at(grid.rows[number - 1], n) for n in range(1, width + 1)] for number in numbers]
    for row, lower in zip(rows, rows[1:], strict=False):
        for index in range(1, width):  # a merged cell extends right, over the columns named below it
            role = read_heading(lower[index]).role if not row[index] and lower[index] else None
            if role == "" or (axis and role in READINGS) or (role and parse_unit(lower[index])):
                row[index] = row[index - 1]
    if axis:
        rows[0][:axis] = [""] * axis
    is_unit_row = [index > 0 and _is_unit_row(row) for index, row in enumerate(rows)]
    for row, of_units in zip(rows, is_unit_row, strict=True):
        if of_units:
            row[:] = [f"[{cell.strip('[]')}]" if cell and parse_unit(cell) else cell for cell in row]
    names = [" ".join(" ".join(parts).split()) for parts in zip(*rows, strict=True)]
    return [names[0].lstrip("#% ") or names[0], *names[1:]]


def _is_unit_row(row: list[str]) -> bool:
    """Whether the row holds units. Specimens named A to D, or G and H, are not, though d, g and h are."""
    cells = [cell for cell in row if cell]
    letters = all(len(cell) == 1 and cell.isupper() for cell in cells) and not row[0]
    # A logger's row of units starts with TS for its timestamp, and RN for its record number.
    short = (cell for cell in cells if len(cell) <= 2 and cell.isalnum() and row[0] != "TS")
    return not letters and all(cell != "1" and parse_unit(cell) for cell in short)
