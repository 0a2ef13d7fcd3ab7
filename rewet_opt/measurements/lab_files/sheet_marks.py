"""What a sheet says beside its values, and the libraries that read the values leave out."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, iterparse

from rewet_opt.measurements.lab_files.grid import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, too_large

_HIDDEN = rb' hidden="(?:1|true)"'
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_VALUE_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"


@dataclass
class Marks:
    """Rows and columns count from 1."""

    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: set[int] = field(default_factory=set)
    merged: list[tuple[int, int, int]] = field(default_factory=list)  # top row, bottom row, first column
    formats: dict[tuple[int, int], str] = field(default_factory=dict)
    unsaved: set[tuple[int, int]] = field(default_factory=set)  # formulas with no value


def xlsx_marks(xml: bytes) -> Marks:
    from openpyxl.utils import column_index_from_string

    marks = Marks()
    for tag in re.findall(rb"<(?:\w+:)?(?:row|col)(?= )[^<>]*" + _HIDDEN + rb"[^<>]*", xml):
        numbers = {name: int(value) for name, value in re.findall(rb' (r|min|max)="(\d+)"', tag)}
        if b"r" in numbers:
            marks.hidden_rows.add(numbers[b"r"])
        elif b"min" in numbers:
            marks.hidden_columns.update(range(numbers[b"min"], min(numbers[b"max"], MAX_COLUMNS) + 1))
    for column, top, bottom in re.findall(rb'mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"', xml):
        marks.merged.append((int(top), int(bottom), column_index_from_string(column.decode())))
    return marks


def ods_marks(xml: bytes) -> list[Marks]:
    """It also keeps a small file from asking for a huge sheet, by repeats of one cell."""
    sheets: list[Marks] = []
    marks, row, column, width = Marks(), 1, 1, 0
    for _, element in iterparse(io.BytesIO(xml)):
        hidden = element.get(f"{_TABLE}visibility", "visible") != "visible"
        if element.tag == f"{_TABLE}table-column":
            end = column + _count(element, "columns-repeated")
            marks.hidden_columns.update(range(column, min(end, MAX_COLUMNS)) if hidden else ())
            column = end
        elif element.tag == f"{_TABLE}table-row":
            rows = range(row, row + _count(element, "rows-repeated"))
            if cells := list(_filled_cells(element)):
                if (width := max(width, cells[-1][0][-1])) * rows[-1] > MAX_CELLS:
                    raise too_large(MAX_CELLS, "cells")
                marks.hidden_rows.update(rows if hidden else ())
                for columns, cell in cells:
                    _mark_ods_cell(marks, rows, columns, cell)
            row = rows.stop
            element.clear()
        elif element.tag == f"{_TABLE}table":
            sheets.append(marks)
            marks, row, column, width = Marks(), 1, 1, 0
    return sheets


def _count(element: Element, what: str) -> int:
    return min(max(int(element.get(f"{_TABLE}number-{what}", 1)), 1), 2 * MAX_ROWS)


def _filled_cells(row: Element) -> Iterator[tuple[range, Element]]:
    columns = range(1, 1)
    for cell in row:
        columns = range(columns.stop, columns.stop + _count(cell, "columns-repeated"))
        if len(cell) or cell.get(_VALUE_TYPE) or cell.get(f"{_TABLE}formula"):
            yield columns, cell


def _mark_ods_cell(marks: Marks, rows: range, columns: range, cell: Element) -> None:
    places = ((row, column) for row in rows for column in columns)
    if cell.get(_VALUE_TYPE) == "percentage":
        marks.formats.update(dict.fromkeys(places, "0%"))
    elif cell.get(f"{_TABLE}formula") and not cell.get(_VALUE_TYPE) and not len(cell):
        marks.unsaved.update(places)
    if (height := _count(cell, "rows-spanned")) > 1:
        marks.merged.append((rows[0], rows[0] + height - 1, columns[0]))
