"""Numbers, names and tables as text. People read lengths in mm, and times in the unit that suits them."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from rewet_opt.report.view import Table
from rewet_opt.units import MM_PER_CM, time_unit

Interval = Sequence[float | None]  # None is an open end

# A spreadsheet that splits at semicolons or tabs starts a new cell after each, quoted or not.
_FORMULA_START = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[-=+@＝＋－＠])""")


def number(value: Any, digits: int = 4) -> str:
    """A value to so many significant digits. What is missing or undetermined is a dash."""
    if value is None or (isinstance(value, float | np.floating) and math.isnan(value)):
        return "–"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral) or not isinstance(value, Real):
        return str(value)
    avoids_exponent = 10**digits <= abs(float(value)) + 0.5 < 1e7
    return f"{float(value):.0f}" if avoids_exponent else f"{float(value) + 0.0:.{digits}g}"


def unit_text(unit: str) -> str:
    return unit.replace("^2", "²").replace("^3", "³")


def display_unit(unit: str, value: float) -> tuple[str, float]:
    """The unit in which to show a value that is in the model's `unit`, and the factor that converts it."""
    if unit == "cm":
        return "mm", MM_PER_CM
    if unit == "d":
        name, days = time_unit(abs(value))
        return name, 1 / days
    return "per day" if unit == "1/d" else unit_text(unit), 1


def quantity(value: float | None, unit: str, digits: int = 4) -> str:
    """A value in the model's `unit`, for people to read: "25 mm", "52 min", "29 cm²/d"."""
    if value is None:
        return number(value)
    shown, factor = display_unit(unit, value)
    return f"{number(factor * value, digits)} {shown}".rstrip()


def span(interval: Interval, unit: str, digits: int = 4) -> str:
    """A range whose ends may be open, or far apart: "1.4 min to 10 d", "up to 3 mm (open below)"."""
    low, high = interval
    if low is None:
        return "open on both sides" if high is None else f"up to {quantity(high, unit, digits)} (open below)"
    if high is None:
        return f"from {quantity(low, unit, digits)} (open above)"
    shared_unit = f" {display_unit(unit, high)[0]}"
    return f"{quantity(low, unit, digits).removesuffix(shared_unit)} to {quantity(high, unit, digits)}"


def with_interval(value: float, interval: Interval | None, unit: str, label: str = "95% interval ") -> str:
    """Three digits, which is about the default accuracy, or as many as tell the interval's ends apart."""
    if interval is not None:
        for digits in range(3, 7):
            if quantity(interval[0], unit, digits) != quantity(interval[1], unit, digits):
                return f"{quantity(value, unit, digits)} ({label}{span(interval, unit, digits)})"
    return quantity(value, unit, 3)


def with_unit(label: str, unit: str) -> str:
    """A header in the model's `unit`. A pure number gets a dash."""
    return f"{label} [{unit_text(unit) or '-'}]"


def words(name: str) -> str:
    return name.replace("_", " ")


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(parts: Iterable[str]) -> str:
    """As in a sentence: "a, b and c"."""
    items = list(parts)
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def first_few(parts: Sequence[str], most: int, separator: str = ", ") -> str:
    """A list that is cut short if it is long: "a, b, … (12 in all)"."""
    rest = [f"… ({len(parts):,} in all)"] if len(parts) > most else []
    return separator.join([*parts[:most], *rest])


def sentences(*parts: str) -> str:
    """Those parts that are not empty, as one paragraph."""
    return " ".join(filter(None, parts))


def spread_evenly(count: int, most: int) -> np.ndarray:
    """At most `most` indices into `count` items, from the first to the last."""
    return np.linspace(0, count - 1, min(most, count)).round().astype(int)


def readable(table: Table) -> Table:
    """The table as a summary or a page shows it, with lengths in mm and times such as "52 min"."""
    columns: dict[str, Any] = {}
    without_unit: list[list[Any]] = []
    for header, cells in table.columns.items():
        if header.endswith(" [cm]"):
            columns[header.removesuffix("[cm]") + "[mm]"] = [cell and MM_PER_CM * cell for cell in cells]
        elif header.endswith(" [d]"):
            columns[header.removesuffix(" [d]")] = [quantity(cell, "d") for cell in cells]
        elif header == "unit":
            columns[header] = [
                _convert_row(without_unit, row, str(unit or "")) for row, unit in enumerate(cells)
            ]
        else:
            columns[header] = list(cells)
            without_unit.append(columns[header])
    return replace(table, columns=columns)


def _convert_row(columns: list[list[Any]], row: int, unit: str) -> str:
    """Convert the row's numbers from the model's `unit` in place, and return their new unit."""
    numeric = [cells for cells in columns if isinstance(cells[row], float)]
    if not numeric:
        return unit
    shown, factor = display_unit(unit, numeric[0][row])
    for cells in numeric:
        cells[row] *= factor
    return shown


def sample_rows(table: Table, most: int) -> list[list[str]]:
    """The rows as text. A longer table gives `most` of them, evenly spread from its first to its last."""
    rows = spread_evenly(len(table), most)
    return [[number(column[row]) for column in table.columns.values()] for row in rows]


def text_columns(table: Table) -> list[bool]:
    """Which columns hold words, and so align to the left."""
    return [any(isinstance(value, str) for value in column[:100]) for column in table.columns.values()]


def _csv_cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, float) or (isinstance(value, Real) and not isinstance(value, Integral)):
        return f"{float(value):.12g}" if math.isfinite(value) else ""
    return str(value) if isinstance(value, Integral) else _FORMULA_START.sub(r"\1'", str(value))


def to_csv(table: Table) -> bytes:
    """The table as CSV, in which users' text never becomes a formula.

    A table that is not ASCII gets a byte-order mark, without which Excel does not recognise UTF-8.
    """
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_csv_cell, table.columns))
    writer.writerows(zip(*(map(_csv_cell, column) for column in table.columns.values()), strict=True))
    content = text.getvalue()
    return content.encode("ascii" if content.isascii() else "utf-8-sig", errors="replace")
