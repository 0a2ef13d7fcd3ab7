"""Text files: their encoding, and the separator between their cells."""

import codecs
import csv
import re

from rewet_opt.errors import InputError
from rewet_opt.measurements.lab_files.cells import is_value
from rewet_opt.measurements.lab_files.grid import MAX_CELLS, MAX_ROWS, Grid, too_large, trimmed
from rewet_opt.measurements.lab_files.options import ReadOptions, ask
from rewet_opt.measurements.lab_files.spaced import split_on_spaces

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SAMPLE_LINES = 300
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a]")
# Balances and loggers pad cells and lines with NUL, and frame lines with STX and ETX.
_PADDING = re.compile(
    r"(?<![^\r\n,;\t \x02])\0+|\0++(?![^\r\n,;\t \x03])|(?<![^\r\n\x03])\x02|\x03(?![^\r\n\x02])"
)
_WESTERN_SIGNS = re.escape("\xa0«»°²³µ±½·×§€–—‘’“”„…".encode("cp1252"))
_QUOTED_ROW_NAME = re.compile(r'"[^"]*"[,;\t ]+[^",;\t ]|"[^"]*"(?:[,;\t ]+"[^"]*")+[,;\t ]+[-\d]')
_RUN_TOGETHER = re.compile(r"[-+]?\d.*(?:[;|\t]|\s.*\d$)")


def read_text(content: bytes, options: ReadOptions) -> Grid:
    encoding = options.encoding or _encoding(content)
    try:
        text = _INVISIBLE.sub("", content.decode(encoding))
    except (LookupError, UnicodeError):
        raise ask(f"cannot be read as {encoding} text.", 'encoding = "cp1252"   # or what it is') from None
    if re.search("[\0-\x08]", text) and re.search("[\0-\x08]", text := _PADDING.sub("", text)):
        raise InputError("is neither text nor a workbook. Save the table as CSV or xlsx.")
    text = re.sub(r"\r+\n|\r", "\n", text)
    if text.count("\n") > MAX_ROWS:
        raise too_large(MAX_ROWS, "rows")
    lines = text.split("\n")
    separator = options.separator
    if declared := re.fullmatch(r'"?sep=([^"])"?[,;\t ]*', lines[0], re.IGNORECASE):
        lines[0], separator = "", separator or declared[1]
    separator = separator or _separator(lines[:_SAMPLE_LINES])
    if separator != " " and text.count(separator) > MAX_CELLS:
        raise too_large(MAX_CELLS, "cells")
    form = f"{encoding} text, separated by {_SEPARATORS.get(separator, repr(separator))}"
    rows, unplaced = split_on_spaces(lines) if separator == " " else (_split(lines, separator), set())
    last = next(filter(str.strip, reversed(lines)), "")
    return Grid(rows, form, separator, unplaced=unplaced, quotes_names=bool(_QUOTED_ROW_NAME.match(last)))


def _encoding(content: bytes) -> str:
    for mark, name in _MARKS.items():
        if content.startswith(mark):
            return name
    # UTF-16 has a zero in every other byte, where padding has runs of them.
    start = re.sub(rb"(?:\0\0)+", b"", content[:4096])
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(odd - even) > len(start) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return _code_page(content)
    return "utf-8"


def _code_page(content: bytes) -> str:
    """Numbers read the same in every code page, so a wrong one can only garble names and units."""
    # Detection is unreliable on a few stray accents, and those are nearly always Western European.
    if re.search(rb"[^\0-\x7f%s]{3}" % _WESTERN_SIGNS, content):
        from charset_normalizer import from_bytes

        if (best := from_bytes(content).best()) and not best.encoding.startswith("utf"):
            return best.encoding
    if re.search(rb"\xc3[tsmh(]", content):  # √
        return "mac-roman"
    if re.search(rb"/c?m\xfd|[\[(]\xe6m", content):  # ² and µ
        return "cp850"
    return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", content) else "cp1252"


def _separator(lines: list[str]) -> str:
    """Spaces also stand inside dates and remarks, so they must do clearly better than the others."""
    return max(_SEPARATORS, key=lambda each: _clean_rows(lines, each) / (2 if each == " " else 1))


def _clean_rows(lines: list[str], separator: str) -> int:
    """How many lines this separator cuts into values, with no two left in one cell."""
    count = 0
    for line in (line[:2000] for line in lines):
        cells = line.split() if separator == " " else _split_line(line, separator)
        others = [cell for cell in cells if not is_value(cell)]
        whole = not any(_RUN_TOGETHER.match(cell[:60]) for cell in others[:1] + others[1:-1])
        count += len(cells) > 1 and len(others) < len(cells) and whole
    return count


def _split_line(line: str, separator: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def _split(lines: list[str], separator: str) -> list[list[str]]:
    """Rows as a spreadsheet numbers them. A quoted cell may run over several lines."""
    rows: list[list[str]] = []
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if any(_swallows_rows(cell, separator) for cell in cells if "\n" in cell):
                raise csv.Error
            rows.append(trimmed([cell.strip() for cell in cells]))
    except csv.Error:
        raise InputError(
            f"row {len(rows) + 1} has a quotation mark that is not closed, or a cell that is far too long. "
            "Mend that row."
        ) from None
    return rows


def _swallows_rows(cell: str, separator: str) -> bool:
    later_lines = (line.split(separator) for line in cell.split("\n")[1:])
    return any(sum(is_value(part.strip()) for part in parts) > 1 for parts in later_lines)
