"""The sheets of an xlsx, xls or ods workbook, as text cells.

Each format is reduced to plain values and number formats, and `_text` alone turns those into cells. So the
same table reads alike in all three.
"""

import io
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, time, timedelta
from typing import Any
from xml.etree.ElementTree import XML, Element, iterparse
from zipfile import ZipFile

from rewet_opt.errors import InputError, unknown_name

from .cells import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, UNSAVED_FORMULA, Grid, too_large
from .dates import DAY_ZERO, spell_clock
from .unit_names import PART_SECONDS, parse_unit

MAX_UNPACKED_BYTES = 200_000_000
_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_XLSX_LINKS = "xl/_rels/workbook.xml.rels"
_DAY_ZERO_1904 = datetime(1904, 1, 1)
_LONGEST_ELAPSED = 10_000  # days: a larger number that is shown as a time is a date
_FORMULA = re.compile(r'<c(?=[^<>]* r="(\w+)")([^<>]*)>\s*<f(?: [^<>]*)?(?:/>|>[^<]*</f>)\s*(?:<v>([^<]*))?')
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|[_*].|\[(?![hms]+\])[^]]*\]|general', re.IGNORECASE)
_ISO_DURATION = re.compile(r"(-?\d+(?:\.\d+)?)([DHMS])")  # LibreOffice also writes PT2H0-1M59.99S
_ODS_CODES = {"year": "y", "day": "d", "hours": "h", "minutes": "m", "seconds": "s", "number": "0"}


class StoredNumber(str):
    """A workbook's number. Unlike typed text, its point is surely a decimal point."""

    __slots__ = ()


class StoredTime(str):
    """A workbook's time, spelled as hours:minutes:seconds. It shows `first_part` first: "d", "h" or "m"."""

    first_part = "h"


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLD_OFFICE))


def read_workbook(content: bytes, sheet: str | int | None) -> list[Grid]:
    """The sheet asked for, or else every visible one."""
    zipped = (_read_ods, _read_xlsx, _read_xlsx_with_calamine)  # each fails at once on another's format
    for read in zipped if content.startswith(_ZIP) else (_read_xls,):
        try:
            with warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles that it drops
                return list(read(content, sheet))
        except (InputError, ImportError, KeyboardInterrupt, SystemExit, MemoryError):
            raise
        except BaseException:  # noqa: BLE001  (damage raises anything, and a panic in calamine is no Exception)
            continue
    raise InputError("is damaged, has a password, or is no workbook. Save it again as xlsx or CSV.")


def _chosen(names: Sequence[str], visible: Sequence[bool], wanted: str | int | None) -> list[int]:
    if wanted is None:
        return [index for index, shown in enumerate(visible) if shown]
    spelled = str(wanted).strip().casefold()
    named = [index for index, name in enumerate(names) if name.strip().casefold() == spelled]
    numbered = [index for index in range(len(names)) if str(index + 1) == spelled]
    if found := (numbered or named) if isinstance(wanted, int) else (named or numbered):
        return found
    raise InputError(unknown_name(str(wanted), names, "sheet"))


def _grid(kind: str, name: str, rows: Iterable[Iterable[str]]) -> Grid:
    grid = Grid([], f"{kind} workbook, sheet {name!r}", sheet=name)
    seen = 0  # empty cells count too, or a small file with one far cell could take hours
    for row, cells in enumerate(map(list, rows), 1):
        if (seen := seen + max(len(cells), 5)) > MAX_CELLS:
            raise too_large(MAX_CELLS, "cells")
        for column, text in enumerate(cells, 1):
            if text:
                grid.put(row, column, text)
    return grid


def _unzipped(content: bytes) -> ZipFile:
    archive = ZipFile(io.BytesIO(content))
    if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise too_large(MAX_UNPACKED_BYTES // 10**6, "MB when unpacked")
    return archive


def _text(value: Any, number_format: str, day_zero: datetime) -> str:
    """A cell with all its digits, and with the unit or as the time that its number format shows."""
    if type(value) not in (int, float):
        return "" if value is None else str(value).strip()
    first = re.split(r';(?=(?:[^"]*"[^"]*")*[^"]*$)', number_format)[0]  # the form of positive numbers
    codes = _LITERAL.sub("", first).lower()
    if (parts := re.findall("[ydhms]", codes)) and not re.search("(?<![.0])[0#]", codes):
        if value < _LONGEST_ELAPSED:
            cell = StoredTime(spell_clock(value * 86_400))
            cell.first_part = parts[0]
            return cell
        moment = day_zero + timedelta(milliseconds=round(value * 86_400_000))
        return str(moment if "h" in parts or moment.time() != time() else moment.date())
    if "%" in codes:
        return StoredNumber(f"{100 * value:.15g}%")
    words = "".join(quoted or escaped for quoted, escaped in _LITERAL.findall(first)).strip()
    is_name = first.startswith(('"', "\\")) and len(words) < 3  # "S"0 shows specimen S1, and no seconds
    if is_name or not re.search(r"[^\W\d]|%", words) or not parse_unit(words):
        return StoredNumber(f"{value:.15g}")
    thousands = len(codes.strip()) - len(codes.strip().rstrip(","))  # 0.0," kg" shows 1500 as 1.5 kg
    return StoredNumber(f"{value / 1000**thousands:.15g} {words}")


def _read_xls(content: bytes, wanted: str | int | None) -> Iterator[Grid]:
    import xlrd

    log = io.StringIO()  # or xlrd would print
    book = xlrd.open_workbook(file_contents=content, logfile=log, formatting_info=True, ragged_rows=True)
    formats = [getattr(book.format_map.get(style.format_key), "format_str", "") for style in book.xf_list]

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        value = bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
        return _text(value, formats[cell.xf_index] or "", _DAY_ZERO_1904 if book.datemode else DAY_ZERO)

    for index in _chosen(book.sheet_names(), [not sheet.visibility for sheet in book.sheets()], wanted):
        sheet = book.sheet_by_index(index)
        grid = _grid("xls", sheet.name, (map(text, row) for row in sheet.get_rows()))
        grid.hidden_rows = {row + 1 for row, info in sheet.rowinfo_map.items() if info.hidden}
        grid.hidden_columns = {column + 1 for column, info in sheet.colinfo_map.items() if info.hidden}
        for top, bottom, column, _ in sheet.merged_cells:
            grid.merge(top + 1, bottom, column + 1)
        yield grid


def _read_xlsx(content: bytes, wanted: str | int | None) -> Iterator[Grid]:
    from openpyxl import load_workbook

    archive = _unzipped(content)
    book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    book._date_formats = set()  # keep times as numbers: as dates, day 59 and day 60 would be the same
    if not (sheets := book.worksheets):
        raise LookupError("openpyxl finds no sheets in a strict Open XML file")
    for index in _chosen([s.title for s in sheets], [s.sheet_state == "visible" for s in sheets], wanted):
        sheet = sheets[index]
        sheet.reset_dimensions()  # some programs save a wrong size, and rows past it would be lost
        rows = ([_text(c.value, c.number_format or "", book.epoch) for c in row] for row in sheet.iter_rows())
        yield _xlsx_grid(sheet.title, rows, archive, sheet._worksheet_path)


def _read_xlsx_with_calamine(content: bytes, wanted: str | int | None) -> Iterator[Grid]:
    """For a file that openpyxl refuses. Calamine gives no number formats or errors, so we look those up."""
    from openpyxl.styles.numbers import BUILTIN_FORMATS
    from openpyxl.utils import coordinate_to_tuple
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    archive, book = _unzipped(content), CalamineWorkbook.from_filelike(io.BytesIO(content))
    settings, styles = XML(archive.read("xl/workbook.xml")), XML(archive.read("xl/styles.xml"))
    paths = {link.get("Id"): link.attrib["Target"] for link in XML(archive.read(_XLSX_LINKS))}
    codes = {str(number): code for number, code in BUILTIN_FORMATS.items()}
    codes |= {own.get("numFmtId", ""): own.get("formatCode") for own in styles.iterfind("{*}numFmts/*")}
    formats = [codes.get(style.get("numFmtId", ""), "") for style in styles.iterfind("{*}cellXfs/*")]
    from_1904 = any(part.get("date1904") in ("1", "true") for part in settings)
    visible = [sheet.visible == SheetVisibleEnum.Visible for sheet in book.sheets_metadata]
    for index in _chosen(book.sheet_names, visible, wanted):
        target = paths[_attributes(settings.findall("{*}sheets/*")[index])["id"]]
        path = target[1:] if target.startswith("/") else f"xl/{target}"
        values = book.get_sheet_by_index(index).to_python(skip_empty_area=False)
        rows = [[_text(value, "", DAY_ZERO) for value in row] for row in values]
        for cell in XML(archive.read(path)).iterfind(".//{*}c[@r]"):
            if (written := cell.findtext("{*}v")) and cell.get("t", "n") in ("n", "e"):
                row, column = coordinate_to_tuple(cell.attrib["r"])
                value = written if cell.get("t") == "e" else float(written)
                code = formats[int(cell.get("s", 0))]
                rows[row - 1][column - 1] = _text(value, code, _DAY_ZERO_1904 if from_1904 else DAY_ZERO)
        yield _xlsx_grid(book.sheet_names[index], rows, archive, path)


def _xlsx_grid(name: str, rows: Iterable[list[str]], archive: ZipFile, path: str) -> Grid:
    """The grid, with what neither library reports: hidden and merged cells, and uncalculated formulas."""
    from openpyxl.utils import coordinate_to_tuple, range_boundaries

    grid, xml = _grid("xlsx", name, rows), archive.read(path).decode(errors="replace")
    for tag in re.findall(r'<(?:\w+:)?(?:row|col)(?= )[^<>]* hidden="(?:1|true)"[^<>]*', xml):
        numbers = {key: int(value) for key, value in re.findall(r' (r|min|max)="(\d+)"', tag)}
        grid.hidden_rows.add(numbers.get("r", 0))
        grid.hidden_columns.update(range(numbers.get("min", 1), min(numbers.get("max", 0), MAX_COLUMNS) + 1))
    for column, top, _, bottom in map(range_boundaries, re.findall(r'mergeCell ref="(\w+:\w+)"', xml)):
        grid.merge(top, bottom, column)
    formulas = _FORMULA.findall(xml) if "<f" in xml else []
    # A program that cannot calculate saves 0 for each formula, and asks the next one to do it.
    settings = b"".join(archive.read(part) for part in archive.namelist() if part.endswith("workbook.xml"))
    at_zero = re.search(b'fullCalcOnLoad="(1|true)"', settings) and {v for _, _, v in formulas} <= {"", "0"}
    for reference, attributes, value in formulas:
        if at_zero or not (value or 't="str"' in attributes):  # that type may hold empty text
            grid.put(*coordinate_to_tuple(reference), UNSAVED_FORMULA)  # type: ignore[call-arg]
    return grid


def _attributes(element: Element) -> dict[str, str]:
    """Attributes without namespaces. LibreOffice's own value-type, which marks errors, takes precedence."""
    return {name.rpartition("}")[2]: value for name, value in element.items()}


def _read_ods(content: bytes, wanted: str | int | None) -> Iterator[Grid]:
    """Parse the XML directly, since calamine gives no number formats, drops errors and misreads durations."""
    archive, grids, visible = _unzipped(content), [], []
    styles: dict[str, dict[str, str]] = {}  # the attributes of each
    grid, row, column_styles, day_zero = Grid([], ""), 1, list[str](), DAY_ZERO
    parts = [archive.open(name) for name in (*{"styles.xml"} & {*archive.namelist()}, "content.xml")]
    for element in (element for part in parts for _, element in iterparse(part)):
        tag, own = element.tag.rpartition("}")[2], _attributes(element)
        is_hidden = own.get("visibility", "visible") != "visible"
        if tag.endswith("style") and "name" in own:
            styles[own["name"]] = _ods_style(element)
        elif tag == "null-date":
            day_zero = datetime.fromisoformat(own.get("date-value", "1899-12-30"))
        elif tag == "table-column":
            columns = _repeated(own, len(column_styles) + 1)[:MAX_COLUMNS]
            column_styles += [own.get("default-cell-style-name", "")] * len(columns)
            grid.hidden_columns.update(columns if is_hidden else ())
        elif tag == "table-row":
            rows, columns = _repeated(own, row), range(1, 1)
            for cell, about in zip(element, map(_attributes, element), strict=True):
                columns = _repeated(about, columns.stop)
                style = about.get("style-name") or "".join(column_styles[columns[0] - 1 : columns[0]])
                grid.merge(row, row + int(about.get("number-rows-spanned", 1)) - 1, columns[0])
                if text := _ods_text(cell, _ods_format(styles, style), day_zero):
                    for number, column in ((number, column) for number in rows for column in columns):
                        grid.put(number, column, text)
            grid.hidden_rows.update(rows[:MAX_ROWS] if is_hidden else ())
            row = rows.stop
            element.clear()
        elif tag == "table":
            grids.append(replace(grid, form=f"ods workbook, sheet {own['name']!r}", sheet=own["name"]))
            visible.append(styles.get(own.get("style-name", ""), {}).get("display") != "false")
            grid, row, column_styles = Grid([], ""), 1, []
    return (grids[index] for index in _chosen([grid.sheet for grid in grids], visible, wanted))


def _repeated(attributes: dict[str, str], first: int) -> range:
    count = attributes.get("number-rows-repeated") or attributes.get("number-columns-repeated") or 1
    return range(first, first + int(count))


def _ods_style(style: Element) -> dict[str, str]:
    """Its attributes and those of its parts, and under "code" a number format as xlsx would spell it."""
    attributes, code = _attributes(style), ""
    for part in style:
        tag, own = part.tag.rpartition("}")[2], _attributes(part)
        code += f'"{part.text or ""}"' if tag == "text" else _ODS_CODES.get(tag, "")
        code += "," * (own.get("display-factor", "").count("000"))
        attributes = own | attributes
    return attributes | {"code": code}


def _ods_format(styles: dict[str, dict[str, str]], name: str) -> str:
    """A cell's style names its number format, or inherits it."""
    own = styles.get(name, {})
    inherited = styles.get(own.get("parent-style-name", ""), {}).get("data-style-name", "")
    number_style = styles.get(own.get("data-style-name", inherited), {})
    return styles.get(number_style.get("apply-style-name", ""), number_style).get("code", "")


def _ods_text(cell: Element, code: str, day_zero: datetime) -> str:
    own = _attributes(cell)
    if "date-value" in own:
        days = (datetime.fromisoformat(own["date-value"]).replace(tzinfo=None) - day_zero) / timedelta(1)
        return _text(days, code or "y", day_zero)
    if duration := own.get("time-value"):
        parts = _ISO_DURATION.findall(duration.replace("0-", "-"))
        seconds = sum(float(amount) * PART_SECONDS[part.lower()] for amount, part in parts)
        return _text((-seconds if duration.startswith("-") else seconds) / 86_400, code or "h", day_zero)
    if "value" in own and own.get("value-type") != "error":
        return _text(float(own["value"]), "0%" if own.get("value-type") == "percentage" else code, day_zero)
    if "formula" in own and "value-type" not in own and not len(cell):
        return UNSAVED_FORMULA
    for space in cell.iterfind(".//{*}s"):
        space.text = " "
    return "\n".join("".join(line.itertext()) for line in cell.iterfind("{*}p")).strip()
