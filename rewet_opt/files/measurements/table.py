"""A table under its header, with a log of what is done to it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from rewet_opt.errors import InputError
from rewet_opt.files.measurements.cells import shown
from rewet_opt.files.measurements.grid import Grid
from rewet_opt.files.measurements.headings import Heading
from rewet_opt.files.measurements.options import ReadOptions, ask, quoted
from rewet_opt.files.measurements.unit_names import Unit, plain

_MOST_LISTED = 8


@dataclass(eq=False)
class Column:
    number: int
    name: str
    heading: Heading
    role: str  # "" once the column is set aside
    unit: Unit | None = None
    named: bool = False  # by the user, in `columns`
    reason: str = ""  # why it is set aside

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
    notes: list[str] = field(default_factory=list)  # what could change a result: these become warnings
    details: list[str] = field(default_factory=list)  # the rest of what was skipped or worked out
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


def row_list(rows: Sequence[int]) -> str:
    """ "row 3" or "rows 3, 5-9", cut short if there are many."""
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
