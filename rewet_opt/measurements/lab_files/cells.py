"""A sheet as a grid of text cells, and tests of what a single cell holds."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import pairwise

from rewet_opt.errors import InputError

from .unit_names import parse_unit, plain

MAX_BYTES = 50_000_000
MAX_ROWS = 1_000_000
MAX_CELLS = 10_000_000
MAX_COLUMNS = 2_000
MOST_LISTED = 8
UNSAVED_FORMULA = "(a formula with no saved value)"
PLAIN_NUMBER = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
_NUMBER = re.compile(
    r"([-+]?(?:\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d*)?|\d{1,3}(?:,\d{3})+(?:\.\d*)?(?!\d)"
    r"|\d{1,3}(?:\.\d{3})+(?:,\d*)?(?!\d)|\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?) ?([^\d\s.,:/-].*)?"
)
MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_DATE = re.compile(
    r"(?:[a-z]{2,9}[.,]* |\d\d?:[\d:]+(?: ?[ap]m)?,? )?"  # a weekday or a clock time may lead
    r"(?:\d{1,4}([-/.]) ?\d\d?\1 ?\d{1,4}|\d{8}t\d{4}|\d\d?[/.]\d\d?\.? \d\d?:"
    rf"|\d{{1,4}}(?:st|nd|rd|th)?[-/. ]*(?:{MONTHS})|(?:{MONTHS})[a-z]*[-/. ]+\d)",
    re.IGNORECASE,
)
CLOCK = re.compile(
    r"(?:(?P<days>\d+)(?: ?(?:days?|d),? |[:.](?=\d\d:\d\d:\d\d)))?(?P<first>\d+):(?P<second>[0-5]\d)"
    r"(?::(?P<third>[0-5]\d(?:[.,]\d+)?))? ?(?:(?P<half>[ap])\.?m\.?|h|uhr)?",
    re.IGNORECASE,
)
_ZONED_CLOCK = re.compile(
    rf"{CLOCK.pattern}(?: ?(?:(?:UTC|GMT)(?:[-+]\d[\d:]*)?|(?-i:[A-Z]{{2,3}}T)))?", re.IGNORECASE
)
_SEVERAL_CELLS = re.compile(r'[;|\t"]|(?<!:\d\d:\d\d),(?! |\d\d?:|\d{4} )|:\d\d,? [-+]?\d+[.,]\d+$')
_SUMMARY = re.compile(
    r"(mean|average|avg|median|mittel(wert)?|moyenne|promedio|std|st(d|andard)?\.? ?dev\w*|standard error"
    r"|stabw|standardabw\w*|ecart.type|desviacion|variance)\b.*"
    r"|(s\.?d|c\.?o?\.?v|sem|total|sum|summe|min(imum)?|max(imum)?|range|spannweite)\.? ?([\[(].*)?"
)
_DRY = re.compile(r"(0 ?\(|oven.)?(dry|initial|start|before|trocken)\b[^\d]*")
# A balance puts blanks between sign, digits and unit, and may lead with a code for a stable reading.
_BALANCE = re.compile(
    r"(?:(?:S +S|ST|[NG]|NET|Net)\b(?=.*\d[.,]\d+ *k?g$),?)? *([-+]?) *(\d[\d.,]*) *([a-z]*)"
)
_LONGEST_VALUE = 60
_TALLEST_MERGE = 100_000  # rows


class Numbers(list[int]):
    """Rows or columns of a file, which print as "rows 3, 5-9", cut short if there are many."""

    def __init__(self, word: str, numbers: Iterable[int]) -> None:
        super().__init__(sorted(set(numbers)))
        self.word = word

    def runs(self) -> list[str]:
        starts = (number for before, number in pairwise([-1, *self]) if number > before + 1)
        ends = (number for number, after in pairwise([*self, 0]) if after != number + 1)
        return [f"{a}-{b}" if a < b else str(a) for a, b in zip(starts, ends, strict=True)]

    def __str__(self) -> str:
        runs = self.runs()
        more = f", … ({len(self):,} in all)" if len(runs) > MOST_LISTED else ""
        return f"{self.word}{'s' * (len(self) > 1)} {', '.join(runs[:MOST_LISTED])}{more}"


@dataclass
class Grid:
    """Row n of the file is `rows[n - 1]`. Cells are trimmed, and a row ends at its last filled cell."""

    rows: list[list[str]]
    form: str  # how it was saved, in words
    separator: str = ""
    sheet: str = ""
    unplaced: set[int] = field(default_factory=set)  # rows that lack a cell, in an unknown column
    quotes_names: bool = False  # the first cell of a row is in quotes and its numbers are not, as R writes
    merged: dict[tuple[int, int], int] = field(default_factory=dict)  # (row, column) to the top row
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    turned: bool = False  # transposed: its rows are the file's columns
    cell_count: int = 0

    def row_list(self, numbers: Iterable[int]) -> Numbers:
        """Rows of the grid as the file numbers them, which makes them columns if the grid is transposed."""
        return Numbers("column" if self.turned else "row", numbers)

    def column_list(self, numbers: Iterable[int]) -> Numbers:
        return Numbers("row" if self.turned else "column", numbers)

    def without(self, cells: Iterable[tuple[int, int]]) -> "Grid":
        """A copy in which these cells, each a row and a column, are empty."""
        rows = list(self.rows)
        for row, column in cells:
            if row <= len(rows) and column <= len(old := rows[row - 1]):
                rows[row - 1] = trimmed([*old[: column - 1], "", *old[column:]])
        return replace(self, rows=rows)

    def put(self, row: int, column: int, text: str) -> None:
        if row > MAX_ROWS or column > MAX_COLUMNS:
            raise too_large(MAX_ROWS, "rows") if row > MAX_ROWS else too_large(MAX_COLUMNS, "columns")
        self.rows += [[] for _ in range(row - len(self.rows))]
        padding = [""] * (column - len(self.rows[row - 1]))
        self.rows[row - 1] += padding
        self.rows[row - 1][column - 1] = text
        self.cell_count += len(padding)
        if self.cell_count > MAX_CELLS:
            raise too_large(MAX_CELLS, "cells")

    def merge(self, top: int, bottom: int, column: int) -> None:
        self.merged |= {(row, column): top for row in range(top + 1, min(bottom, top + _TALLEST_MERGE) + 1)}


def trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    if len(cells) > MAX_COLUMNS:
        raise too_large(MAX_COLUMNS, "columns")
    return cells


def too_large(limit: int, what: str) -> InputError:
    return InputError(f"is over the limit of {limit:,} {what}. Thin it out, or split it into several files.")


def split_number(cell: str) -> tuple[str, str] | None:
    """The digits of a number and the unit after it, if that is all the cell holds."""
    if len(cell) > _LONGEST_VALUE:
        return None
    if PLAIN_NUMBER.fullmatch(cell):
        return cell, ""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    if printed := _BALANCE.fullmatch(cell):
        cell = "".join(printed.groups())
    match = _NUMBER.fullmatch(cell)
    if not match or (match[2] and not parse_unit(match[2])):
        return None
    return match[1], match[2] or ""


def rough_number(cell: str) -> float:
    """A cell's number with no regard to its unit or to thousands, for judging a trend. NaN if it has none."""
    try:
        return float((split_number(cell) or ("",))[0].replace(",", "."))
    except ValueError:
        return math.nan


def is_date(cell: str) -> bool:
    return len(cell) <= _LONGEST_VALUE and bool(_DATE.match(cell)) and not _SEVERAL_CELLS.search(cell)


def is_clock(cell: str) -> bool:
    return len(cell) <= _LONGEST_VALUE and bool(_ZONED_CLOCK.fullmatch(" ".join(cell.split())))


def is_value(cell: str) -> bool:
    """A number, a date or a clock time."""
    return bool(split_number(cell)) or is_clock(cell) or is_date(cell)


def is_dry(cell: str) -> bool:
    """Whether the cell is a word such as "dry" or "initial", which stands for time zero."""
    return bool(_DRY.fullmatch(plain(cell)))


def has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


def counts_up(cells: list[str], first: int = 1) -> bool:
    return cells == [str(number) for number in range(first, first + len(cells))]


def is_summary(cell: str) -> bool:
    """Whether the cell names a row that is calculated from the others, such as "Mean"."""
    return bool(_SUMMARY.fullmatch(plain(cell)))


def shown(cell: str) -> str:
    """A cell as a message quotes it."""
    return repr(cell if len(cell) <= _LONGEST_VALUE else cell[:_LONGEST_VALUE] + "…")
