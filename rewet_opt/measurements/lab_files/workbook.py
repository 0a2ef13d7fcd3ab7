"""The sheets of an xlsx workbook, as text cells."""

import io
import re
import warnings
import zipfile
import zlib
from datetime import date, datetime, time, timedelta
from typing import Any

from rewet_opt.errors import InputError, unknown_name
from rewet_opt.measurements.lab_files.grid import MAX_CELLS, MAX_ROWS, Grid, StoredNumber, too_large, trimmed

MAX_UNPACKED_BYTES = 200_000_000
UNSAVED_FORMULA = "(a formula with no saved value)"
_FORMULA_ALONE = re.compile(rb"(?:</f>|<f [^<>]*/>)(?:<v ?/>|<v></v>)?</c>")
# What zipfile, the XML parser and openpyxl raise on a damaged file.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, LookupError, SyntaxError, TypeError, ValueError)


def read_workbook(content: bytes, sheet: str | int | None) -> list[Grid]:
    """The sheet asked for, or else every visible one."""
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles that it drops
            return _read(content, sheet)
    except InputError:
        raise
    except (*_DAMAGE, RuntimeError, AttributeError):
        raise InputError("is damaged, or is no xlsx workbook. Save it again as xlsx or CSV.") from None


def _read(content: bytes, wanted: str | int | None) -> list[Grid]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise too_large(MAX_UNPACKED_BYTES // 10**6, "MB when unpacked")
        parts = (name for name in archive.namelist() if "worksheets/" in name)
        unsaved = any(_FORMULA_ALONE.search(archive.read(name)) for name in parts)
    values = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    formulas = load_workbook(io.BytesIO(content), read_only=True) if unsaved else None
    return [
        Grid(
            _rows(sheet, formulas[sheet.title] if formulas else None),
            f"xlsx workbook, sheet {sheet.title!r}",
            sheet=sheet.title,
        )
        for sheet in _chosen(values.worksheets, wanted)
    ]


def _chosen(sheets: list[Any], wanted: str | int | None) -> list[Any]:
    if wanted is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    named = [sheet for sheet in sheets if sheet.title.strip().casefold() == str(wanted).strip().casefold()]
    numbered = [sheet for number, sheet in enumerate(sheets, 1) if str(number) == str(wanted)]
    if found := (numbered or named) if isinstance(wanted, int) else (named or numbered):
        return found
    raise InputError(unknown_name(str(wanted), [sheet.title for sheet in sheets], "sheet"))


def _rows(sheet: Any, formulas: Any) -> list[list[str]]:
    sheet.reset_dimensions()  # some programs save a wrong size, and rows past it would be lost
    if formulas is not None:
        formulas.reset_dimensions()
    written = formulas.iter_rows() if formulas is not None else None
    rows: list[list[str]] = []
    count = 0
    for row in sheet.iter_rows():
        cells = [_text(cell) for cell in row]
        for index, cell in enumerate(next(written) if written else ()):
            # A formula whose saved value is empty text has the type "str".
            if cell.data_type == "f" and not cells[index] and row[index].data_type == "n":
                cells[index] = UNSAVED_FORMULA
        if (count := count + len(cells)) > MAX_CELLS:
            raise too_large(MAX_CELLS, "cells")
        rows.append(trimmed(cells))
        if cells and len(rows) > MAX_ROWS or len(rows) > 2 * MAX_ROWS:
            raise too_large(MAX_ROWS, "rows")
    return rows


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool):
        percent = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")
        return StoredNumber(f"{100 * value:.15g}%" if percent else f"{value:.15g}")
    if isinstance(value, datetime) and value.year <= 1900:  # a day or more, formatted as a clock time
        value = value - datetime(1899, 12, 31 if value < datetime(1900, 3, 1) else 30)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, date | time):
        return str(value)
    return "" if value is None else str(value).strip()
