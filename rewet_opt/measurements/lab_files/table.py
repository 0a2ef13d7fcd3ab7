"""A table under its header, with a log of what is done to it."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from itertools import islice

from rewet_opt.errors import InputError, unknown_name
from rewet_opt.measurements.lab_files.cells import has_digit, shown
from rewet_opt.measurements.lab_files.grid import Grid
from rewet_opt.measurements.lab_files.headings import Heading
from rewet_opt.measurements.lab_files.options import READING_ROLES, ReadOptions, ask, quoted
from rewet_opt.measurements.lab_files.unit_names import Unit, plain

_MOST_LISTED = 8
_MOST_NAMED = 12
_MOST_SKIPPED = 20
_MOST_NAMES_OFFERED = 20


@dataclass(eq=False)
class Column:
    number: int
    name: str
    heading: Heading
    role: str = field(init=False)  # "" if it is not known, or the column is set aside
    unit: Unit | None = None
    named: bool = False  # by the user, in `columns`
    groups: bool = False  # `group_by` names it
    negated: bool = False  # a loss, which is read as a gain
    reason: str = ""  # why it is set aside
    spans: Sequence[int] = ()  # the file's columns, if it is made of several in turn
    in_row: int = 0  # the row of the file that holds its cells, if they are headings

    def __post_init__(self) -> None:
        self.role = self.heading.role

    def __str__(self) -> str:
        where = row_list(self.spans or [self.number], "column")
        if self.in_row:
            return (
                f"row {self.in_row} (the {'position' if self.role == 'position' else 'time'}s over {where})"
            )
        if self.spans:
            return f"the table in {where}"
        return where + (f" ({shown(self.name)})" if self.name else "")

    @property
    def key(self) -> str | int:
        """How a problem file refers to it."""
        return self.name if 0 < len(self.name) <= 40 and not self.spans else self.number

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
    block_titles: dict[int, str] = field(default_factory=dict)  # by row, if the blocks have titles
    notes: list[str] = field(default_factory=list)  # what could change a result: these become warnings
    details: list[str] = field(default_factory=list)  # the rest of what was skipped or worked out
    spare_clocks: list[list[Column]] = field(default_factory=list)  # dates that stand beside elapsed times
    _cells: dict[Column, list[str]] = field(default_factory=dict)

    def cells(self, column: Column) -> list[str]:
        """A merged cell holds for each of its rows, unless it is a reading, which must count once."""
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

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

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
        readings = self.with_role(*READING_ROLES) + [each for each in self.columns if each.heading.label]
        is_range = re.fullmatch(r"\d+(-\d+)?", str(key))
        if not is_range and (found := [each for each in readings if is_called(each.heading.label, str(key))]):
            return sorted(set(found), key=lambda column: column.number)
        if ends := re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", str(key)):
            first, last = int(ends[1]), int(ends[2] or ends[1])
            own = {each: each.spans or [each.number] for each in self.columns if not each.in_row}
            if found := [each for each, numbers in own.items() if any(first <= n <= last for n in numbers)]:
                return found
            raise InputError(f"has {max(map(max, own.values()))} columns, so there is no column {key}.")
        names = [column.name for column in self.columns if column.name]
        raise InputError(unknown_among(str(key), names or ["a number from 1"], "column"))

    def place(self, column: Column, index: int) -> str:
        if column.spans:
            return (
                f"row {column.in_row or self.rows[index]}, column {column.spans[index % len(column.spans)]}"
            )
        return f"row {self.rows[index]}, {column}"

    def bad_cells(self, column: Column, places: Iterable[int], fault: str) -> InputError:
        places = list(places)
        problem = f"{self.place(column, places[0])}: {shown(self.cells(column)[places[0]])} {fault}."
        if column.spans:  # its row holds a whole specimen or profile
            remedy = "Mend it." if column.in_row else "Mend it, or empty the cell."
            cells = list(dict.fromkeys(self.place(column, index) for index in places))
            more = f" The same holds for {'; '.join(cells[1:_MOST_LISTED])}." if cells[1:] else ""
            return InputError(f"{problem} {remedy}{more}")
        return self.bad_rows(places, problem)

    def bad_rows(self, places: Sequence[int], problem: str) -> InputError:
        """All the rows with one fault. If they are many, the fault is in how the file is written."""
        rows = sorted({self.rows[index] for index in places})
        if len(rows) > 1:
            problem += f" The same holds for {row_list(rows[1:])}."
        if len(rows) > min(max(len(set(self.rows)) / 3, 1), _MOST_SKIPPED):
            return InputError(f"{problem} Mend them in the file: that is too many rows to leave out.")
        remedy = "Mend it, or leave the row out." if len(rows) == 1 else "Mend them, or leave those rows out."
        return ask(f"{problem} {remedy}", f"skip_rows = {sorted({*self.options.skip_rows, *rows})}")


def unknown_among(name: str, known: Sequence[str], what: str) -> str:
    """As `unknown_name`, but short even where there are hundreds."""
    message = unknown_name(name, known, what)
    if len(known) <= _MOST_NAMES_OFFERED or "Choose from" not in message:
        return message
    return unknown_name(name, [*known[:_MOST_NAMES_OFFERED], "…"], what)


def listed(names: Collection[str]) -> str:
    more = f", … ({len(names)} in all)" if len(names) > _MOST_NAMED else ""
    return ", ".join(repr(name[:40]) for name in list(names)[:_MOST_NAMED]) + more


def keys_of(columns: Sequence[Column]) -> str:
    """How a problem file refers to these columns."""
    keys = [column.key for column in columns]
    if len(keys) > _MOST_LISTED:
        keys = [a if a == b else f"{a}-{b}" for a, b in _runs([column.number for column in columns])]
    return quoted(keys if len(keys) > 1 else keys[0])


def cell_at(row: Sequence[str], number: int) -> str:
    return row[number - 1] if number <= len(row) else ""


def same_name(one: str, other: str) -> bool:
    return plain(one).replace("_", " ") == plain(other).replace("_", " ")


def is_called(name: str, key: str) -> bool:
    if "*" in key and fnmatchcase(plain(name), plain(key).replace("[", "[[]").replace("?", "[?]")):
        return True
    return same_name(name, key) or same_name(re.split(r"[\[(]", name)[0], key)


def _runs(numbers: Iterable[int]) -> list[list[int]]:
    runs: list[list[int]] = []
    for number in sorted(set(numbers)):
        if runs and runs[-1][1] == number - 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return runs


def row_list(rows: Collection[int], word: str = "row") -> str:
    """Such as "rows 3, 5-9", cut short if there are many."""
    runs = _runs(rows)
    listed = ", ".join(
        str(first) if first == last else f"{first}-{last}" for first, last in runs[:_MOST_LISTED]
    )
    more = f", … ({len(set(rows)):,} in all)" if len(runs) > _MOST_LISTED else ""
    return f"{word}{'s' * (len(set(rows)) > 1)} {listed}{more}"
