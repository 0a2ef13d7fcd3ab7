"""Cut a sheet into the tables that stand under one another on it."""

import re
from dataclasses import dataclass, field

from rewet_opt.measurements.lab_files.across import Across, find_across
from rewet_opt.measurements.lab_files.cells import is_date, is_value
from rewet_opt.measurements.lab_files.grid import Grid
from rewet_opt.measurements.lab_files.groups import group_role
from rewet_opt.measurements.lab_files.header import AXES, READINGS, holds_table
from rewet_opt.measurements.lab_files.headings import read_heading
from rewet_opt.measurements.lab_files.options import PROFILE_ROLES, TIME_ROLES, ReadOptions
from rewet_opt.measurements.lab_files.unit_names import parse_unit

_TOP = 20  # rows of a sheet that may be lines such as "Operator, 7" with a header right under them
_LOGGED = 2000  # rows; a longer table is a logger's, whose empty lines part nothing
_MOST_TEXT_ROWS = 300  # that are looked at between two rows of data


@dataclass
class Section:
    """A table with its titles."""

    grid: Grid
    rows: list[int] = field(default_factory=list)  # all that are filled
    heads: list[int] = field(default_factory=list)  # those above the data
    data: list[int] = field(default_factory=list)
    across: Across | None = None

    def cells(self, numbers: list[int]) -> list[list[str]]:
        return [self.grid.rows[number - 1] for number in numbers]


def cut_into_sections(grid: Grid, options: ReadOptions) -> list[Section]:
    skipped = set(options.skip_rows)
    filled = [number for number, row in enumerate(grid.rows, 1) if row and number not in skipped]
    sections = [Section(grid)]
    run: list[int] = []  # the rows since the last one of data
    across = None
    for place, number in enumerate(filled):
        row, section = grid.rows[number - 1], sections[-1]
        in_data = not run and (section.data[-1:] == [number - 1] or len(section.data) > _LOGGED)
        looks = not (across or grid.turned) and (not in_data or section.across or len(section.data) < _TOP)
        if looks and (across := find_across(grid, options, filled, place, _may_go_on(section, run, row))):
            run.append(number)
            continue
        below = grid.rows[filled[min(place + 1, len(filled) - 1)] - 1]
        if not any(map(is_value, row)) or not (in_data or across) and _is_title(row, below):
            run.append(number)
            continue
        if run and section.data and options.header_row != 0 and _starts_table(section, run, row, across):
            start = _first_title(section, run, across)
            section.rows += run[:start]
            sections.append(section := Section(grid))
            run = run[start:]
        if not section.data:
            section.heads = run
            section.across = across and across._replace(titles=[n for n in across.titles if n in run])
        section.rows += [*run, number]
        section.data.append(number)
        run, across = [], None
    sections[-1].rows += run
    return [section for section in sections if section.rows]


def _may_go_on(section: Section, run: list[int], row: list[str]) -> bool:
    """Whether `row` would be more data of this section, unless it shows itself to be a header."""
    if not (across := section.across):
        return bool(section.data) and not run
    start = across.columns[0] - 1
    return row[start:] != section.grid.rows[across.row - 1][start:]


def has_readings(section: Section, options: ReadOptions) -> bool:
    """Whether it is a table against time, or a profile. One of sizes or of mixtures is not."""
    if section.across:
        return True
    if not holds_table(section.grid, options, section.rows):
        return False
    headings = [read_heading(cell) for row in section.cells(section.heads[-4:]) for cell in row[:60] if cell]
    if options.columns or any(map(is_date, section.cells(section.data[:1])[0] if section.data else ())):
        return True
    return any(each.role in (*TIME_ROLES, *PROFILE_ROLES, "boltzmann") or each.at for each in headings)


def _is_title(row: list[str], below: list[str]) -> bool:
    """Text that has numbers in it: a line such as "Scale factor:, 0.8", or a header such as "x, 1 h, 4 h"."""
    cells = [cell for cell in row if cell]
    if is_value(cells[0]):
        return False
    is_named_number = len(cells) == 2 and (
        cells[0][-1] in ":=" or sum(map(bool, below)) > 2 or bool(group_role(cells[0]))
    )
    return is_named_number or (len(cells[0]) > 1 and read_heading(cells[0]).role in AXES and _is_header(row))


def _starts_table(section: Section, run: list[int], first: list[str], across: Across | None) -> bool:
    """A repeat of the header starts no new table, unless a title gives it another quantity or unit."""
    heads, rows = section.cells(section.heads[-_MOST_TEXT_ROWS:]), section.cells(run[-_MOST_TEXT_ROWS:])
    new = [row for row in rows if row not in heads]
    if across and (not section.across or section.grid.rows[across.row - 1] in new):
        return True
    if any(map(_is_header, new)) or _quantities(new, bool(across)) - _quantities(heads, bool(across)):
        return True
    # Names that we do not know, over rows of another shape.
    last = section.grid.rows[section.data[-1] - 1]
    after_gap = run[-1] - section.data[-1] > len(run)
    return after_gap and new[-1:] == rows[-1:] and 2 < len(rows[-1]) == len(first) != len(last)


def _quantities(rows: list[list[str]], bare_too: bool) -> set[tuple[str, float]]:
    headings = (read_heading(cell) for row in rows for cell in row[:60] if cell and not is_value(cell))
    return {
        (each.role, each.unit.factor if each.unit else 0)
        for each in headings
        if each.role in READINGS and (bare_too or (each.unit and len(each.label.split()) < 4))
    }


def _first_title(section: Section, run: list[int], across: Across | None) -> int:
    """Text right under a table is its footnote, if an empty row parts it from the next header."""
    headers = (n for n, row in enumerate(section.cells(run)) if _is_header(row))
    header = run.index(across.row) if across else next(headers, len(run) - 1)
    return next((n for n in range(header + 1) if not section.grid.rows[run[n] - 2]), 0)


def _is_header(row: list[str]) -> bool:
    cells = [cell for cell in row[:60] if cell]
    if len(cells) < 2 or is_value(cells[0]):
        return False
    headings = [read_heading(cell) for cell in cells]
    names_both = any(h.role in AXES for h in headings) and any(
        h.role in READINGS or h.unit or h.at for h in headings[1:]
    )
    return names_both or all(parse_unit(cell) and re.search("[a-zA-Z]", cell) for cell in cells)
