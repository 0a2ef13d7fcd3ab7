"""Columns of numbers, with either decimal mark and any grouping of thousands."""

import re
from collections.abc import Iterable

import numpy as np

from rewet_opt.measurements.lab_files.cells import PLAIN_NUMBER, has_digit, shown, split_number
from rewet_opt.measurements.lab_files.grid import UNSAVED_FORMULA, StoredNumber
from rewet_opt.measurements.lab_files.options import ask
from rewet_opt.measurements.lab_files.table import Column, Table
from rewet_opt.schema import Floats

_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NO_VALUE = re.compile(r"#div/0!?", re.IGNORECASE)
_INFINITE = re.compile(r"[-+]?(inf(inity)?|∞)", re.IGNORECASE)


def read_numbers(table: Table, column: Column) -> tuple[Floats, dict[str, list[int]]]:
    """The numbers as written, NaN where there is none; and the places of the cells that carry each unit."""
    cells = table.cells(column)
    values = np.full(len(cells), np.nan)
    own_units: dict[str, list[int]] = {}
    mark = None
    for index, cell in enumerate(cells):
        if PLAIN_NUMBER.fullmatch(cell) and (mark == "." or cell[-4:-3] != "."):  # a logger's, so be quick
            values[index] = float(cell)
            continue
        if not (parts := split_number(cell)):
            values[index] = np.inf if _is_mistyped(cell) else np.nan
            continue
        digits, unit = parts
        if _EITHER_WAY.fullmatch(digits) and not isinstance(cell, StoredNumber):
            mark = mark or _decimal_mark(table, column, index)
            values[index] = _to_float(digits, mark)
        else:
            values[index] = _to_float(digits, _own_mark(digits))
        if unit:
            own_units.setdefault(unit, []).append(index)
    if np.isinf(values).any():
        raise table.bad_cells(column, np.flatnonzero(np.isinf(values)), "is not a finite number")
    return values, own_units


def _is_mistyped(cell: str) -> bool:
    """Text with no digit in it is a missing reading. Text with one may be a mistyped reading."""
    if cell == UNSAVED_FORMULA or _INFINITE.fullmatch(cell):
        return True
    return has_digit(cell) and not _NO_VALUE.fullmatch(cell)


def _own_mark(digits: str) -> str:
    """The decimal mark of a number that can be read in one way only; "" if it has none."""
    points, commas = digits.count("."), digits.count(",")
    if points and commas:
        return "." if digits.rfind(".") > digits.rfind(",") else ","
    if points + commas > 1:
        return "," if points else "."
    return "." if points else "," if commas else ""


def _to_float(digits: str, mark: str) -> float:
    return float(
        re.sub(r"[ '’.]", "", digits).replace(",", ".") if mark == "," else re.sub("[ '’,]", "", digits)
    )


def _marks_shown(cells: Iterable[str]) -> set[str]:
    numbers = (split_number(cell) for cell in cells if not isinstance(cell, StoredNumber))
    return {_own_mark(each[0]) for each in numbers if each and not _EITHER_WAY.fullmatch(each[0])} - {""}


def _decimal_mark(table: Table, column: Column, index: int) -> str:
    """Settle a number such as 1,871 from its column, or else from the rest of the table."""
    if table.options.decimal:
        return table.options.decimal
    cells = table.cells(column)
    if len(marks := _marks_shown(cells)) == 1:
        return marks.pop()
    used = "," if "," in cells[index] else "."
    # Grouping shows itself beside smaller whole numbers, as in 720 and 1,440.
    beside_whole = any(cell.isdecimal() and cell.strip("0") for cell in cells)
    if not marks:
        marks = _marks_shown(cell for other in table.columns for cell in table.cells(other)[:5000])
        if marks == {used} or (len(marks) == 1 and (beside_whole or table.grid.separator == ",")):
            return marks.pop()
        if (
            not marks
            and used == "."
            and table.grid.separator in ((",",) if beside_whole else (",", "\t", " ", "|"))
        ):
            return "."
    digits = (split_number(cells[index]) or ("",))[0]
    raise ask(
        f"{table.place(column, index)}: the {used!r} in {shown(cells[index])} may be a decimal mark or a "
        "thousands separator.",
        *(f'decimal = "{mark}"   # it is {_to_float(digits, mark):g}' for mark in ".,"),
    )
