"""Splits each sheet into the tables that are stacked on it, and picks the one to read."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import zip_longest
from textwrap import shorten
from typing import Any

from rewet_opt.errors import InputError
from rewet_opt.measurements.readings import FileAccount
from rewet_opt.questions import MOST_CHOICES_SHOWN, Cell, Choice, Question, ask
from rewet_opt.units import spell_days

from .across import Across, find_across
from .cells import MAX_COLUMNS, Grid, is_date, is_value, shown, trimmed
from .groups import NAMES_MIXTURE, group_role, is_like_header
from .header import holds_table
from .headings import read_heading
from .options import AXES, PROFILE_ROLES, READINGS, TIME_ROLES, ReadOptions
from .unit_names import parse_unit

_TOP = 20  # rows of a sheet that may be lines such as "Operator, 7" with a header right under them
_LOGGED = 2000  # rows; a longer table is from a data logger, and its empty lines do not end it
_MOST_TEXT_ROWS = 300  # that are looked at between two rows of data

_LONGEST_REASON = 110
_MOST_MORE = 40
_MOST_AHEAD = 3
_TRIED = {"units", "columns", "mass", "decimal", "date_order", "row_names"}  # safe to try: they drop no rows
_GUESSED = ("time_unit", "matrix_orientation")  # questions whose first choice is based on evidence


@dataclass
class Section:
    """A table with its titles."""

    grid: Grid
    rows: list[int] = field(default_factory=list)  # all that are filled
    heads: list[int] = field(default_factory=list)  # those above the data
    data: list[int] = field(default_factory=list)
    across: Across | None = None
    others: list[int] = field(default_factory=list)  # rows of numbers on its sheet that are left out

    def cells(self, numbers: list[int]) -> list[list[str]]:
        return [self.grid.rows[number - 1] for number in numbers]


Read = Callable[[Section, ReadOptions], FileAccount]


def cut_into_sections(grid: Grid, options: ReadOptions) -> list[Section]:
    skipped = set(options.skip_rows)
    filled = [number for number, row in enumerate(grid.rows, 1) if row and number not in skipped]
    sections = [Section(grid)]
    run: list[int] = []  # the rows since the last one of data
    across = None
    for index, number in enumerate(filled):
        row, section = grid.rows[number - 1], sections[-1]
        in_data = not run and (section.data[-1:] == [number - 1] or len(section.data) > _LOGGED)
        search = not (across or grid.turned) and (not in_data or section.across or len(section.data) < _TOP)
        if search and (across := find_across(grid, options, filled, index, _may_go_on(section, run, row))):
            run.append(number)
            continue
        below = grid.rows[filled[min(index + 1, len(filled) - 1)] - 1]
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
    """Whether `row` would continue this section's data, unless it turns out to be a header."""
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
    return any(h.role in (*TIME_ROLES, *PROFILE_ROLES, "boltzmann") or h.at for h in headings)


def _is_title(row: list[str], below: list[str]) -> bool:
    """Whether a row with numbers is not data: a line like "Scale factor:, 0.8", or a header "x, 1 h, 4 h"."""
    cells = [cell for cell in row if cell]
    if is_value(cells[0]):
        return False
    is_label = cells[0][-1] in ":=" or bool(group_role(cells[0]))
    is_named_number = len(cells) == 2 and (is_label or sum(map(bool, below)) > 2)
    return is_named_number or (len(cells[0]) > 1 and read_heading(cells[0]).role in AXES and _is_header(row))


def _starts_table(section: Section, run: list[int], first: list[str], across: Across | None) -> bool:
    """A repeat of the header starts no new table, unless a title gives it another quantity or unit."""
    heads, rows = section.cells(section.heads[-_MOST_TEXT_ROWS:]), section.cells(run[-_MOST_TEXT_ROWS:])
    new = [row for row in rows if row not in heads]
    if any(NAMES_MIXTURE.match(" ".join(row).strip()) for row in new):  # a block that names its own specimens
        new = [row for row in new if not any(is_like_header(row, head) for head in heads)]
    if across and (not section.across or section.grid.rows[across.row - 1] in new):
        return True
    if any(map(_is_header, new)) or _quantities(new, bool(across)) - _quantities(heads, bool(across)):
        return True
    # Unrecognised names also start a table, if the rows under them have a different width.
    last = section.grid.rows[section.data[-1] - 1]
    after_gap = run[-1] - section.data[-1] > len(run)
    return after_gap and new[-1:] == rows[-1:] and 2 < len(rows[-1]) == len(first) != len(last)


def _quantities(rows: list[list[str]], bare_too: bool) -> set[tuple[str, float]]:
    headings = (read_heading(cell) for row in rows for cell in row[:60] if cell and not is_value(cell))
    return {
        (heading.role, heading.unit.factor if heading.unit else 0)
        for heading in headings
        if heading.role in READINGS and (bare_too or (heading.unit and len(heading.label.split()) < 4))
    }


def _first_title(section: Section, run: list[int], across: Across | None) -> int:
    """Where in `run` the next table's titles start. Text before the first empty row is a footnote."""
    headers = (n for n, row in enumerate(section.cells(run)) if _is_header(row))
    header = run.index(across.row) if across else next(headers, len(run) - 1)
    return next((n for n in range(header + 1) if not section.grid.rows[run[n] - 2]), 0)


def _is_header(row: list[str]) -> bool:
    cells = [cell for cell in row[:60] if cell]
    if len(cells) < 2 or is_value(cells[0]):
        return False
    headings = [read_heading(cell) for cell in cells]
    names_readings = any(heading.role in READINGS or heading.unit or heading.at for heading in headings[1:])
    names_both = names_readings and any(heading.role in AXES for heading in headings)
    return names_both or all(parse_unit(cell) and re.search("[a-zA-Z]", cell) for cell in cells)


def upright(grid: Grid, options: ReadOptions) -> Grid:
    """Transpose a table whose times run along a row, and whose other rows each name their quantity."""
    if options.header_row is not None or len(grid.rows) > MAX_COLUMNS or holds_table(grid, options):
        return grid
    starts = (n for n, row in enumerate(grid.rows) if len(row) > 2 and read_heading(row[0]).role in AXES)
    if (start := next(starts, None)) is None:
        return grid
    rows = [trimmed(list(cells)) for cells in zip_longest(*[[]] * start, *grid.rows[start:], fillvalue="")]
    turned = Grid(rows, f"{grid.form}, with a row for each quantity", sheet=grid.sheet, turned=True)
    turned.hidden_rows, turned.hidden_columns = grid.hidden_columns, grid.hidden_rows
    return turned if holds_table(turned, options) and not grid.unplaced else grid


def choose_section(grids: list[Grid], options: ReadOptions, read: Read) -> Section:
    """The table to read. If there are several, the question lists them all."""
    sheets = [_sections(grid, options) for grid in grids]
    found = [section for sheet in sheets for section in sheet if has_readings(section, options)]
    if not found:  # no heading is recognised, so any table of numbers may be the one
        every = [section for sheet in sheets for section in sheet]
        found = [section for section in every if holds_table(section.grid, options, section.rows)]
        found = found or [_joined(sheet, sheet[0]) for sheet in sheets if sheet]
    if not found:
        raise InputError("is empty. It needs a column of times and a column of readings.")
    if options.rows:
        first, last = options.rows
        inside = [section for sheet in sheets for section in sheet if _overlaps(section, first, last)]
        found = [section for section in found if _overlaps(section, first, last)] or inside or found[:1]
    elif options.header_row:
        found = [s for sheet in sheets for s in sheet if options.header_row in s.rows] or found[:1]
    if len(found) > 1:
        raise _listing(found, options, read)
    chosen = found[0]
    sheet = next(sheet for sheet in sheets if sheet and sheet[0].grid is chosen.grid)
    above = [section for section in sheet if section.rows[-1] < chosen.rows[0]]
    # Keep the titles above, which may hold the dry masses, but stop at another table and its header.
    tables = [n for n, s in enumerate(above, 1) if s.across or holds_table(s.grid, options, s.rows)]
    above = above[max(tables, default=0) :]
    rows = _joined([*above, chosen], chosen).rows
    if any(options.header_row in section.rows for section in sheet):
        rows = sorted({*rows, options.header_row or 0})
    others = [number for section in sheet for number in section.data if not rows[0] <= number <= rows[-1]]
    return replace(chosen, rows=rows, others=[] if options.rows or options.header_row else others)


def _sections(grid: Grid, options: ReadOptions) -> list[Section]:
    sections = cut_into_sections(grid, options)
    if any(section.across for section in sections) or (turned := upright(grid, options)) is grid:
        return sections
    return cut_into_sections(turned, options)


def _joined(sections: list[Section], main: Section) -> Section:
    return replace(main, rows=[number for section in sections for number in section.rows])


def _overlaps(section: Section, first: int, last: int) -> bool:
    return any(first <= number <= last for number in section.data)


def _listing(found: list[Section], options: ReadOptions, read: Read) -> Question:
    names = list(dict.fromkeys(section.grid.sheet for section in found))
    choices = []
    for section in found[:MOST_CHOICES_SHOWN]:
        keys: dict[str, Any] = {"sheet": section.grid.sheet} if len(names) > 1 else {}
        if sum(other.grid is section.grid for other in found) > 1:
            keys["rows"] = [section.data[0], section.data[-1]]
        choices.append(_table_choice(section, keys, options.replace(rows=None, header_row=None), read))
    second = found[1]
    on_one_sheet = second.grid is found[0].grid
    where = f"from row {second.rows[0]}" if on_one_sheet else f"on sheet {second.grid.sheet!r}"
    problem = f"holds {len(found)} tables, and an experiment reads one. The second table is {where}."
    if rest := found[MOST_CHOICES_SHOWN : MOST_CHOICES_SHOWN + _MOST_MORE]:
        places = (repr(e.grid.sheet) if len(names) > 1 else f"rows {e.data[0]}-{e.data[-1]}" for e in rest)
        more = ", …" * (len(found) > MOST_CHOICES_SHOWN + _MOST_MORE)
        problem += f" The others are in {', '.join(dict.fromkeys(places))}{more}."
    corners = (Cell(table.grid.sheet, table.rows[0], 1) for table in found if not table.grid.turned)
    return ask("several_tables", problem, choices, corners)


def follow_first_choices(
    question: Question | None, options: ReadOptions, read: Callable[[ReadOptions], FileAccount]
) -> tuple[list[Question], FileAccount | InputError | None]:
    """Answer each question with its first choice. Returns the questions, and the account or the error."""
    asked = [question] if question else []
    while len(asked) <= _MOST_AHEAD:
        if asked:
            if (first := asked[-1].choices[0]).is_example or not first.options.keys() & _TRIED:
                break
            options = options.answered(first.options)
        try:
            return asked, read(options)
        except Question as later:
            if later.choices in [earlier.choices for earlier in asked]:
                break
            asked.append(later)
        except InputError as error:
            return asked, error
    return asked, None


def _table_choice(section: Section, keys: dict[str, Any], options: ReadOptions, read: Read) -> Choice:
    """The choice that selects this table: the options that it needs, and a summary of what it holds."""
    asked, outcome = follow_first_choices(None, options, partial(read, section))
    guesses, needs = [], []
    for question in asked:
        first = question.choices[0]
        if section.across and question.code in _GUESSED:
            keys |= first.options
            guesses.append(f"check that {first.remark}" if first.remark else f"check {first}")
        else:
            needs.append(str(first))
    if isinstance(outcome, InputError):
        fault = f"cannot be used: {shorten(str(outcome), _LONGEST_REASON, placeholder='…')}"
        return Choice(fault, keys, fault, is_complete=False)
    if needs or outcome is None:
        title = next((cell for row in section.cells(section.heads[:1]) for cell in row if cell), "")
        holds = f"{section.grid.row_list(section.data)} under {shown(title)}"
        remark = "; ".join([holds, f"it also needs a line such as {', and '.join(needs)}", *guesses])
        return Choice(holds, keys, remark, is_complete=False)
    holds = "; ".join([_summary(outcome), *guesses])
    return Choice(holds, keys, holds)


def _summary(account: FileAccount) -> str:
    data = account.data
    kinds = [c.read_as.replace("_", " ") for c in account.columns if c.read_as and c.readings]
    specimens = len(set(data.specimen))
    whose = f" of {specimens} specimens" if specimens > 1 else " profiles" if data.position[0] >= 0 else ""
    times = " to ".join(dict.fromkeys(map(spell_days, (data.time.min(), data.time.max()))))
    return f"{' and '.join(dict.fromkeys(kinds))}{whose}, {times}"
