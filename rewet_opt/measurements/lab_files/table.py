"""A table's header, columns and rows of data, with the notes that are made while it is read."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from itertools import islice, product
from typing import Any

from rewet_opt.errors import InputError, unknown_name
from rewet_opt.questions import Cell, Choice, Question, ask, choice

from .cells import MOST_LISTED, Grid, Numbers, has_digit, shown
from .headings import Heading, read_heading
from .options import READING_ROLES, ReadOptions
from .unit_names import Unit, plain

EMPTY = "empty"  # the reason for which a column with no cells is set aside
_MOST_CELLS = 1000  # that a question or a note lists
_MOST_CELLS_NAMED = 4
_MOST_NAMED = 12
_MOST_SKIPPED = 20


@dataclass(eq=False)
class Column:
    grid: Grid = field(repr=False)
    number: int
    name: str
    heading: Heading
    role: str = field(init=False)  # "" if it is not known, or the column is set aside
    unit: Unit | None = None
    named: bool = False  # by the user, in `columns`
    groups: bool = False  # `group_by` names it
    negated: bool = False  # a loss, which is read as a gain
    reason: str = ""  # why it is set aside
    spans: Sequence[int] = ()  # the file's columns, if several were stacked into this one
    in_row: int = 0  # the row of the file that holds its cells, if they are headings

    def __post_init__(self) -> None:
        self.role = self.heading.role

    @property
    def where(self) -> Numbers:
        return self.grid.column_list(self.spans or [self.number])

    def __str__(self) -> str:
        if self.in_row:
            axis = "position" if self.role == "position" else "time"
            return f"row {self.in_row} (the {axis}s over {self.where})"
        if self.spans:
            return f"the table in {self.where}"
        return f"{self.where} ({shown(self.name)})" if self.name else str(self.where)

    def set_aside(self, reason: str) -> None:
        self.role, self.reason = "", reason


def columns_named(grid: Grid, names: list[str]) -> list[Column]:
    return [Column(grid, number, name, read_heading(name)) for number, name in enumerate(names, 1)]


def read_as(role: str, *columns: Column, remark: str = "") -> Choice:
    """The choice that gives columns a role. It refers to them by name where it can."""
    keys = [c.name if 0 < len(c.name) <= 40 and not c.spans else c.number for c in columns]
    if len(keys) > MOST_LISTED:
        runs = Numbers("column", [column.number for column in columns]).runs()
        keys = [int(run) if run.isdecimal() else run for run in runs]
    return choice(f"columns.{role}", keys if len(keys) > 1 else keys[0], remark)


@dataclass
class Table:
    grid: Grid
    options: ReadOptions
    columns: list[Column]
    header_rows: list[int]
    rows: list[int]  # the numbers of the rows that hold data
    title_rows: list[int] = field(default_factory=list)
    block_titles: dict[int, str] = field(default_factory=dict)  # by row, if the blocks have titles
    block_headers: dict[int, list[str]] = field(default_factory=dict)  # by row, if they name other specimens
    notes: dict[str, dict[str, Any]] = field(default_factory=dict)  # warnings, added by `note`
    details: list[str] = field(default_factory=list)  # the rest of what was skipped or worked out
    spare_clocks: list[list[Column]] = field(default_factory=list)  # dates that stand beside elapsed times
    specimen_groups: dict[str, str] = field(default_factory=dict)  # also of specimens that are left out
    _cells: dict[Column, list[str]] = field(default_factory=dict)

    def cells(self, column: Column) -> list[str]:
        """The column's cells. A merged cell is repeated in each of its rows, unless it is a reading."""
        if column not in self._cells:
            rows, merged = self.rows, self.grid.merged
            if merged and column.role not in READING_ROLES:
                header = max(self.header_rows, default=0)
                tops = (merged.get((number, column.number), 0) for number in rows)
                rows = [top if top > header else number for top, number in zip(tops, rows, strict=True)]
            self._cells[column] = [cell_at(self.grid.rows[number - 1], column.number) for number in rows]
        return self._cells[column]

    def text(self, number: int) -> str:
        return " ".join(filter(None, self.grid.rows[number - 1]))

    def set_cells(self, column: Column, cells: list[str]) -> None:
        self._cells[column] = cells

    def note(self, reason: str, text: str, *about: Column | Numbers | Choice, remedy: str = "") -> None:
        """Add a warning. Its facts are the rows and columns that it concerns, and options that resolve it.

        `remedy` describes those options for a problem file. The fact `cause` is the text without the remedy.
        """
        rows, columns, choices = _split_by_type(about)
        options = [offered.options for offered in choices]
        facts = {"reason": reason, "rows": rows, "columns": columns, "remedies": options}
        self.notes[f"{text} {remedy}".rstrip()] = facts | ({"cause": text} if remedy else {})

    def ask(self, code: str, problem: str, *about: Column | Numbers | Choice) -> Question:
        """A question with the choices in `about`. It points at the header, unless `about` has rows."""
        rows, columns, choices = _split_by_type(about)
        header = self.grid.row_list(self.header_rows or self.rows[:1])
        every = self.grid.column_list(n for column in self.columns if column.number for n in column.where)
        all_rows, all_columns, _ = _split_by_type([header, every])
        cells = islice(product([self.grid.sheet], rows or all_rows, columns or all_columns), _MOST_CELLS)
        return ask(code, problem, choices, map(Cell._make, cells))

    def rows_at(self, indices: Iterable[int]) -> Numbers:
        return self.grid.row_list(self.rows[index] for index in indices)

    def skipping(self, rows: Iterable[int]) -> Choice:
        return choice("skip_rows", sorted({*self.options.skip_rows, *rows}))

    def skip(self, rows: Collection[int], why: str, reason: str = "") -> None:
        """Leave rows out and say why: in a warning if it is given a `reason`, and else among the details."""
        if (skipped := self.grid.row_list(rows)) and reason:
            self.note(reason, f"Skipped {skipped}{why}.", skipped)
        elif skipped:
            self.details.append(f"Skipped {skipped}{why}.")
        self.keep_rows(sorted({*self.rows} - {*skipped}) if skipped else self.rows)

    def keep_rows(self, rows: list[int]) -> None:
        self.rows, self._cells = rows, {}

    def with_role(self, *roles: str) -> list[Column]:
        return [column for column in self.columns if column.role in roles]

    def mostly(self, column: Column, test: Callable[[str], object]) -> bool:
        """Whether most of the column's first cells that hold a digit pass the test."""
        cells = list(islice(filter(has_digit, self.cells(column)), 200))
        return sum(bool(test(cell)) for cell in cells) > len(cells) / 2

    def find(self, key: str | int) -> list[Column]:
        """The columns with this number or name, or in a range such as "2-9".

        A name may leave out the unit, or be that of the column's specimen. A * in it stands for any text.
        """
        for matches in (same_name, is_called) if isinstance(key, str) else ():
            if found := [column for column in self.columns if matches(column.name, str(key))]:
                return found
        if ends := re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", str(key)):
            first, last = int(ends[1]), int(ends[2] or ends[1])
            own = {column: column.where for column in self.columns if not column.in_row}
            if found := [c for c, numbers in own.items() if any(first <= n <= last for n in numbers)]:
                return found
            raise InputError(f"has {max(map(max, own.values()))} columns, so there is no column {key}.")
        if found := [column for column in self.columns if is_called(column.heading.label, str(key))]:
            return found
        names = [column.name for column in self.columns if column.name]
        raise InputError(unknown_name(str(key), names or ["a number from 1"], "column"))

    def file_cells(self, column: Column, indices: Iterable[int]) -> list[tuple[int, int]]:
        """The row and the column that these cells of a column have in the file."""
        spans = column.spans or [column.number]
        cells = [(column.in_row or self.rows[index], spans[index % len(spans)]) for index in indices]
        return [(across, down) for down, across in cells] if self.grid.turned else cells

    def place(self, column: Column, *indices: int) -> str:
        """Words that say where these cells of a column are in the file."""
        if not column.spans:
            return f"{self.rows_at(indices)}, {column}"
        cells = set(self.file_cells(column, indices))
        more = f"; … ({len(cells):,} in all)" if len(cells) > _MOST_CELLS_NAMED else ""
        return "; ".join(f"row {row}, column {n}" for row, n in sorted(cells)[:_MOST_CELLS_NAMED]) + more

    def bad_cells(self, column: Column, indices: Iterable[int], fault: str) -> InputError:
        first, *others = indices
        problem = f"{self.place(column, first)}: {shown(self.cells(column)[first])} {fault}."
        if not column.spans:
            return self.bad_rows([first, *others], problem, column)
        # Its row holds a whole specimen or profile, and cannot be left out.
        more = f" The same holds for {self.place(column, *others)}." if others and not column.in_row else ""
        if column.in_row or len(others) >= _MOST_SKIPPED:
            return InputError(f"{problem} Mend it{'' if column.in_row else ', or empty the cell'}.{more}")
        cells = self.file_cells(column, [first, *others])
        skipped = [list(cell) for cell in sorted({*self.options.skip_cells, *cells})]
        return ask(
            "bad_cells",
            f"{problem} Mend it, or empty the cell.{more}",
            [Choice("Leave out these cells" if others else "Leave out this cell", {"skip_cells": skipped})],
            [Cell(self.grid.sheet, *cell) for cell in cells],
        )

    def bad_rows(self, indices: Sequence[int], problem: str, *columns: Column) -> InputError:
        """The error for rows that share a fault. If they are few, it offers to leave them out."""
        rows = self.rows_at(indices)
        if others := rows[1:]:
            problem += f" The same holds for {self.grid.row_list(others)}."
        if len(rows) > min(max(len(set(self.rows)) / 3, 1), _MOST_SKIPPED):
            return InputError(f"{problem} Mend them in the file: that is too many rows to leave out.")
        problem += " Mend them, or leave those rows out." if others else " Mend it, or leave the row out."
        return self.ask("bad_cells", problem, rows, *columns, self.skipping(rows))


def _split_by_type(about: Sequence[Column | Numbers | Choice]) -> tuple[list[int], list[int], list[Choice]]:
    """Split `about` into the file's row numbers, its column numbers, and the choices."""
    numbers: dict[str, list[int]] = {"row": [], "column": []}
    for part in (item.where if isinstance(item, Column) else item for item in about):
        if isinstance(part, Numbers):
            numbers[part.word] += part[:_MOST_CELLS]
    return numbers["row"], numbers["column"], [part for part in about if isinstance(part, Choice)]


def listed(names: Collection[str]) -> str:
    more = f", … ({len(names)} in all)" if len(names) > _MOST_NAMED else ""
    return ", ".join(repr(name[:40]) for name in list(names)[:_MOST_NAMED]) + more


def cell_at(row: Sequence[str], number: int) -> str:
    return row[number - 1] if number <= len(row) else ""


def as_name(cell: str) -> str:
    """The cell with spaces and accents normalised, and without the .0 that some programs add to integers."""
    return re.sub(r"^(\d+)\.0$", r"\1", " ".join(unicodedata.normalize("NFC", cell).split()))


def same_name(one: str, other: str) -> bool:
    return as_name(plain(one)).replace("_", " ") == as_name(plain(other)).replace("_", " ")


def is_called(name: str, key: str) -> bool:
    if "*" in key and fnmatchcase(plain(name), plain(key).replace("[", "[[]").replace("?", "[?]")):
        return True
    return same_name(name, key) or same_name(re.split(r"[\[(]", name)[0], key)
