"""Text files: their encoding, and the separators or spaces between their cells."""

import codecs
import csv
import re
from collections import Counter

from rewet_opt.errors import InputError
from rewet_opt.questions import ask, choice

from .cells import MAX_CELLS, MAX_ROWS, Grid, is_value, too_large, trimmed
from .headings import STANDS_ALONE
from .options import ReadOptions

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
Span = tuple[int, int]

_CELL = re.compile(
    r'"[^"]*"'
    r"|(?:\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4} +)?\d+:\d\d\S*(?: [AaPp][Mm]\b)?"  # a date keeps its clock time
    r"|(?:\+ +(?=\d))?\S+"  # a balance's sign keeps its digits
)
_WORD = re.compile(r'"[^"]*"|(?:[^\s\[(]|\[[^\]]{0,40}\]|\([^)]{0,40}\))+|\S+')


def read_text(content: bytes, options: ReadOptions) -> Grid:
    encoding = options.encoding or _encoding(content)
    try:
        text = _INVISIBLE.sub("", content.decode(encoding))
    except (LookupError, UnicodeError):
        offered = choice("encoding", "cp1252", "or what it is")
        raise ask("encoding", f"cannot be read as {encoding} text.", [offered]) from None
    if re.match(r"(?i)\s*<(?:!doctype|html|table|meta|\?xml)\b", text):
        raise InputError("is an HTML or XML page. Open it in a spreadsheet program, and save it as xlsx.")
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
    """The most likely separator. Spaces also occur in dates and remarks, so their score is halved."""
    return max(_SEPARATORS, key=lambda mark: _clean_rows(lines, mark) / (2 if mark == " " else 1))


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


def split_on_spaces(lines: list[str]) -> tuple[list[list[str]], set[int]]:
    """The rows, and the numbers of those whose cells cannot be assigned to columns."""
    lines = [line.expandtabs().rstrip() for line in lines]
    spans = {index: found for index, line in enumerate(lines) if (found := _data_spans(line))}
    counts = Counter(_up_to_last_value(lines[index], found) for index, found in spans.items())
    width = max((count for count, times in counts.items() if times > len(spans) / 10), default=0)
    full = [index for index, found in spans.items() if _up_to_last_value(lines[index], found) >= width]
    padded = any("  " in lines[index] for index in full)
    extents = [
        (min(spans[index][column][0] for index in full), max(spans[index][column][1] for index in full))
        for column in range(width)
    ]
    rows, unplaced = [], set()
    for index, line in enumerate(lines):
        if index not in spans:
            rows.append(trimmed(_names(line, width)))
            continue
        found = spans[index]
        cells = [line[start:end].strip('"') for start, end in found]
        if len(found) >= width and (_up_to_last_value(line, found) >= width or not padded):
            rows.append(trimmed([*cells[:width], " ".join(cells[width:])]))
        elif padded and (placed := _by_position(cells, found, extents)):
            rows.append(trimmed(placed))
        else:
            rows.append(trimmed(cells))
            unplaced.add(index + 1)
    return rows, unplaced


def _data_spans(line: str) -> list[Span]:
    """Where the cells are, if one of the first three is a value and this is no header."""
    matches = list(_CELL.finditer(line))
    values = any(is_value(match[0].strip('"')) for match in matches[:3])
    named = matches and not is_value(matches[0][0].strip('"')) and re.search(r"[\[(]\S+[\])]", line)
    return [match.span() for match in matches] if values and not named and line[0] != "#" else []


def _up_to_last_value(line: str, spans: list[Span]) -> int:
    """How many cells come before the remark, which starts at the first two words in a row."""
    count, words = 0, 0
    for number, (start, end) in enumerate(spans, 1):
        if is_value(line[start:end].strip('"')):
            count, words = number, 0
        elif (words := words + bool(count and line[start:end].isalpha() and end - start > 1)) == 2:
            break
    return count


def _by_position(cells: list[str], spans: list[Span], extents: list[Span]) -> list[str] | None:
    placed = [""] * (len(extents) + 1)
    for cell, (start, end) in zip(cells, spans, strict=True):
        under = [column for column, (left, right) in enumerate(extents) if start < right and end > left]
        if start > extents[-1][1] and not is_value(cell) or placed[-1]:
            placed[-1] = f"{placed[-1]} {cell}".strip()
        elif len(under) == 1 and not placed[under[0]]:
            placed[under[0]] = cell
        else:
            return None
    return placed


def _names(line: str, width: int) -> list[str]:
    """Cut a line of text into names: at wide gaps if there are enough, and else after each unit."""
    line = re.sub(r"(?i)\b(date) +(time)\b", r"\1_\2", line.strip().lstrip("#% "))
    if len(wide := re.split(r" {2,}", line)) >= width:
        return [name.strip('"') for name in wide]
    names: list[str] = []
    bracketed = bool(re.search(r"[\])]", line)) and '"' not in line
    for word in _WORD.findall(line):
        last = names[-1] if names else "]"
        ended = last[-1] in "])" or (last.casefold() in STANDS_ALONE and len(word) > 2)
        if (word[0] in "[(" and last[-1] not in "])") or (bracketed and not ended):
            names[-1] += f" {word}"
        else:
            names.append(word.strip('"') or " ")
    return names
