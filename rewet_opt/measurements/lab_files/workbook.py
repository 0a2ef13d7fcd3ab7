"""The sheets of a workbook, as text cells."""

import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, time, timedelta
from typing import Any

from rewet_opt.errors import InputError
from rewet_opt.measurements.lab_files.grid import (
    MAX_CELLS,
    MAX_ROWS,
    UNSAVED_FORMULA,
    Grid,
    StoredNumber,
    StoredTime,
    spell_clock,
    too_large,
    trimmed,
)
from rewet_opt.measurements.lab_files.sheet_marks import Marks, ods_marks, xlsx_marks
from rewet_opt.measurements.lab_files.table import unknown_among
from rewet_opt.measurements.lab_files.xls_marks import xls_marks

MAX_UNPACKED_BYTES = 200_000_000
_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_FORMULA = rb"(?:</f>|<f [^<>]*/>)"
_FORMULA_ALONE = re.compile(_FORMULA + rb"(?:<v ?/>|<v></v>)?</c>")
_FORMULA_AT_ZERO = re.compile(_FORMULA + rb"<v>0</v>")
_FORMULA_WITH_VALUE = re.compile(_FORMULA + rb"<v>(?!0?</v>)")
_ISO_DURATION = re.compile(r"PT(\d{1,7})H(\d\d?)M(\d\d?(?:\.\d+)?)S")
# What zipfile, the XML parser and openpyxl raise on a damaged file.
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, LookupError, SyntaxError, TypeError, ValueError)
_DAMAGED = "is damaged, has a password, or is no workbook. Save it again as xlsx or CSV."


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLD_OFFICE))


def read_workbook(content: bytes, sheet: str | int | None) -> list[Grid]:
    """The sheet asked for, or else every visible one."""
    try:
        if content.startswith(_OLD_OFFICE):
            return _read_with_calamine(content, sheet, "xls", xls_marks(content))
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise too_large(MAX_UNPACKED_BYTES // 10**6, "MB when unpacked")
            if "content.xml" in archive.namelist():
                return _read_with_calamine(content, sheet, "ods", ods_marks(archive.read("content.xml")))
            with warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles that it drops
                return list(_read_xlsx(content, archive, sheet))
    except InputError:
        raise
    except (*_DAMAGE, RuntimeError, AttributeError):
        raise InputError(_DAMAGED) from None


def _chosen(names: Sequence[str], visible: Sequence[bool], wanted: str | int | None) -> list[int]:
    if wanted is None:
        return [index for index, shown in enumerate(visible) if shown]
    spelled = str(wanted).strip().casefold()
    named = [index for index, name in enumerate(names) if name.strip().casefold() == spelled]
    numbered = [index for index in range(len(names)) if str(index + 1) == spelled]
    if found := (numbered or named) if isinstance(wanted, int) else (named or numbered):
        return found
    raise InputError(unknown_among(str(wanted), names, "sheet"))


def _grid(rows: Iterable[list[str]], kind: str, name: str, marks: Marks) -> Grid:
    grid = Grid([], f"{kind} workbook, sheet {name!r}", sheet=name)
    count = 0
    for cells in rows:
        if (count := count + len(cells)) > MAX_CELLS:
            raise too_large(MAX_CELLS, "cells")
        grid.rows.append(trimmed(cells))
        if cells and len(grid.rows) > MAX_ROWS or len(grid.rows) > 2 * MAX_ROWS:
            raise too_large(MAX_ROWS, "rows")
    grid.hidden_rows, grid.hidden_columns = marks.hidden_rows, marks.hidden_columns
    for top, bottom, column in marks.merged:
        grid.merged |= {(row, column): top for row in range(top + 1, min(bottom, len(grid.rows)) + 1)}
    return grid


def _read_xlsx(content: bytes, archive: zipfile.ZipFile, wanted: str | int | None) -> Iterator[Grid]:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    sheets, formulas = book.worksheets, None
    visible = [sheet.sheet_state == "visible" for sheet in sheets]
    # A program that cannot calculate saves 0 for each formula, and asks the next one to do it.
    left_to_next = any(
        re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(name))
        for name in archive.namelist()
        if name.endswith("workbook.xml")
    )
    for index in _chosen([sheet.title for sheet in sheets], visible, wanted):
        sheet = sheets[index]
        xml = archive.read(sheet._worksheet_path)
        at_zero = bool(left_to_next and _FORMULA_AT_ZERO.search(xml) and not _FORMULA_WITH_VALUE.search(xml))
        written = None
        if at_zero or _FORMULA_ALONE.search(xml):
            formulas = formulas or load_workbook(io.BytesIO(content), read_only=True)
            written = formulas.worksheets[index]
        yield _grid(_xlsx_rows(sheet, written, at_zero), "xlsx", sheet.title, xlsx_marks(xml))


def _xlsx_rows(sheet: Any, formulas: Any, none_calculated: bool) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs save a wrong size, and rows past it would be lost
    if formulas is not None:
        formulas.reset_dimensions()
    written = formulas.iter_rows() if formulas is not None else None
    for row in sheet.iter_rows():
        cells = [
            _text(cell.value, cell.number_format or "") if cell.value is not None else "" for cell in row
        ]
        for index, cell in enumerate(next(written) if written else ()):
            # A formula whose saved value is empty text has the type "str".
            unsaved = none_calculated or (not cells[index] and row[index].data_type == "n")
            if cell.data_type == "f" and unsaved:
                cells[index] = UNSAVED_FORMULA
        yield cells


def _read_with_calamine(
    content: bytes, wanted: str | int | None, kind: str, marks: list[Marks]
) -> list[Grid]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    grids = []
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        visible = [sheet.visible == SheetVisibleEnum.Visible for sheet in book.sheets_metadata]
        for index in _chosen(book.sheet_names, visible, wanted):
            own = marks[index] if index < len(marks) else Marks()
            values = book.get_sheet_by_index(index).to_python(skip_empty_area=False)
            rows = (
                [
                    UNSAVED_FORMULA if (r, c) in own.unsaved else _text(value, own.formats.get((r, c), ""))
                    for c, value in enumerate(row, 1)
                ]
                for r, row in enumerate(values, 1)
            )
            grids.append(_grid(rows, kind, book.sheet_names[index], own))
    except BaseException as error:
        # A panic in calamine is no `Exception`, and its class cannot be imported.
        if isinstance(error, CalamineError) or type(error).__name__ == "PanicException":
            raise InputError(_DAMAGED) from None
        raise
    return grids


def _text(value: Any, number_format: str) -> str:
    codes = (
        "" if number_format == "General" else re.sub(r'"[^"]*"|\\.|\[\$[^]]*\]', "", number_format).lower()
    )
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(f"{100 * value:.15g}%" if "%" in codes else f"{value:.15g}")
    if isinstance(value, date) and value.year <= 1904:  # a day or more, formatted as a clock time
        moment = value if isinstance(value, datetime) else datetime.combine(value, time())
        value = moment - _day_zero(moment)
    if isinstance(value, str) and (parts := _ISO_DURATION.fullmatch(value)):  # an ods time of a day or more
        value = timedelta(hours=int(parts[1]), minutes=int(parts[2]), seconds=float(parts[3]))
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    if isinstance(value, timedelta):
        cell = StoredTime(spell_clock(value.total_seconds()))
        cell.first_part = next((code for code in codes if code in "dhm"), "h")
        return cell
    return str(value).strip()


def _day_zero(moment: datetime) -> datetime:
    """A workbook counts from 1904, or from 1900, which it takes for a leap year."""
    if moment.year == 1904:
        return datetime(1904, 1, 1)
    return datetime(1899, 12, 31 if moment < datetime(1900, 3, 1) else 30)
