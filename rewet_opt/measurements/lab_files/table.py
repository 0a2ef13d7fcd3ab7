"""A table under its header, with a log of what is done to it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from itertools import islice

from rewet_opt.errors import InputError, unknown_name
from rewet_opt.measurements.lab_files.cells import has_digit, shown
from rewet_opt.measurements.lab_files.grid import Grid
from rewet_opt.measurements.lab_files.headings import Heading
from rewet_opt.measurements.lab_files.options import ReadOptions, ask, quoted
from rewet_opt.measurements.lab_files.unit_names import Unit, plain

_MOST_LISTED = 8


@dataclass(eq=False)
class Column:
    number: int
    name: str
    heading: Heading
    role: str = field(init=False)  # "" if it is not known, or the column is set aside
    unit: Unit | None = None
    named: bool = False  # by the user, in `columns`
    reason: str = ""  # why it is set aside

    def __post_init__(self) -> None:
        self.role = self.heading.role

    def __str__(self) -> str:
        return f"column {self.number}" + (f" ({shown(self.name)})" if self.name else "")

    @property
    def key(self) -> str | int:
        """How a problem file refers to it."""
        return self.name if 0 < len(self.name) <= 40 else self.number

    def set_aside(self, reason: str) -> None:
        self.role, self.reason = "", reason

    def line(self, role: str) -> str:
        return f"columns.{role} = {quoted(self.key)}"


@dataclass
class Table:
    grid: Grid
    options: ReadOptions
    columns: list[Column]
    header_rows: list[int]
    rows: list[int]  # the numbers of the rows that hold data
    title_rows: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what could change a result: these become warnings
    details: list[str] = field(default_factory=list)  # the rest of what was skipped or worked out
    spare_clocks: list[list[Column]] = field(default_factory=list)  # dates that stand beside elapsed times
    _cells: dict[int, list[str]] = field(default_factory=dict)

    def cells(self, column: Column) -> list[str]:
        if column.number not in self._cells:
            rows = (self.grid.rows[number - 1] for number in self.rows)
            self._cells[column.number] = [cell_at(row, column.number) for row in rows]
        return self._cells[column.number]

    def keep_rows(self, rows: list[int]) -> None:
        self.rows, self._cells = rows, {}

    def with_role(self, *roles: str) -> list[Column]:
        return [column for column in self.columns if column.role in roles]

    def mostly(self, column: Column, test: Callable[[str], object]) -> bool:
        """Whether most of the column's first cells that hold a digit pass the test."""
        cells = list(islice(filter(has_digit, self.cells(column)), 200))
        return sum(bool(test(cell)) for cell in cells) > len(cells) / 2

    def find(self, key: str | int) -> list[Column]:
        """The columns with this number or name. The unit may be left out, and * stands for any text."""
        if isinstance(key, int):
            if key > len(self.columns):
                raise InputError(f"has {len(self.columns)} columns, so there is no column {key}.")
            return [self.columns[key - 1]]
        for matches in (same_name, is_called):
            if found := [column for column in self.columns if matches(column.name, key)]:
                return found
        names = [column.name for column in self.columns if column.name]
        raise InputError(unknown_name(key, names or ["a number from 1"], "column"))

    def place(self, column: Column, index: int) -> str:
        return f"row {self.rows[index]}, {column}"

    def bad_cell(self, column: Column, index: int, fault: str) -> InputError:
        return self.bad_row(
            index, f"{self.place(column, index)}: {shown(self.cells(column)[index])} {fault}."
        )

    def bad_row(self, index: int, problem: str) -> InputError:
        skipped = sorted({*self.options.skip_rows, self.rows[index]})
        return ask(f"{problem} Mend it, or leave the row out.", f"skip_rows = {skipped}")


def cell_at(row: Sequence[str], number: int) -> str:
    return row[number - 1] if number <= len(row) else ""


def same_name(one: str, other: str) -> bool:
    return plain(one).replace("_", " ") == plain(other).replace("_", " ")


def is_called(name: str, key: str) -> bool:
    if "*" in key and fnmatchcase(plain(name), plain(key).replace("[", "[[]").replace("?", "[?]")):
        return True
    return same_name(name, key) or same_name(re.split(r"[\[(]", name)[0], key)


def row_list(rows: Sequence[int]) -> str:
    """Such as "rows 3, 5-9", cut short if there are many."""
    runs: list[list[int]] = []
    for row in sorted(set(rows)):
        if runs and runs[-1][1] == row - 1:
            runs[-1][1] = row
        else:
            runs.append([row, row])
    listed = ", ".join(
        str(first) if first == last else f"{first}-{last}" for first, last in runs[:_MOST_LISTED]
    )
    more = f", … ({len(set(rows)):,} in all)" if len(runs) > _MOST_LISTED else ""
    return f"{'row' if len(set(rows)) == 1 else 'rows'} {listed}{more}"
