"""A sheet of text cells, and the limits on its size."""

from dataclasses import dataclass, field

from rewet_opt.errors import InputError

MAX_BYTES = 50_000_000
MAX_ROWS = 1_000_000
MAX_CELLS = 10_000_000
MAX_COLUMNS = 2_000
UNSAVED_FORMULA = "(a formula with no saved value)"


class StoredNumber(str):
    """A workbook's number. Unlike typed text, its point is surely a decimal point."""

    __slots__ = ()


class StoredTime(str):
    """A workbook's time, spelled as hours:minutes:seconds. It shows `first_part` first: "d", "h" or "m"."""

    first_part = "h"


@dataclass
class Grid:
    """Row n of the file is `rows[n - 1]`. Cells are trimmed, and a row ends at its last filled cell."""

    rows: list[list[str]]
    form: str  # how it was saved, in words
    separator: str = ""
    sheet: str = ""
    unplaced: set[int] = field(default_factory=set)  # rows with a gap that could be in any column
    quotes_names: bool = False  # the first cell of a row is in quotes and its numbers are not, as R writes
    merged: dict[tuple[int, int], int] = field(default_factory=dict)  # (row, column) to the top row
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    turned: bool = False  # its rows are the file's columns


def trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    if len(cells) > MAX_COLUMNS:
        raise too_large(MAX_COLUMNS, "columns")
    return cells


def spell_clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds, 3), 60)
    return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")


def too_large(limit: int, what: str) -> InputError:
    return InputError(f"is over the limit of {limit:,} {what}. Thin it out, or split it into several files.")
