"""What one cell looks like, before its column is known."""

import math
import re
import unicodedata

from rewet_opt.measurements.lab_files.unit_names import PART_SECONDS, parse_unit, plain

PLAIN_NUMBER = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
_NUMBER = re.compile(
    r"([-+]?(?:\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d*)?|\d{1,3}(?:,\d{3})+(?:\.\d*)?(?!\d)"
    r"|\d{1,3}(?:\.\d{3})+(?:,\d*)?(?!\d)|\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?) ?([^\d\s.,:/-].*)?"
)
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_DATE = re.compile(
    r"(?:[a-z]{2,9}[.,]* |\d\d?:[\d:]+(?: ?[ap]m)?,? )?"  # a weekday or a clock time may lead
    r"(?:\d{1,4}([-/.]) ?\d\d?\1 ?\d{1,4}|\d{8}t\d{4}|\d\d?[/.]\d\d?\.? \d\d?:"
    rf"|\d{{1,4}}(?:st|nd|rd|th)?[-/. ]*(?:{_MONTHS})|(?:{_MONTHS})[a-z]*[-/. ]+\d)",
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
_IN_PARTS = re.compile(r"(?:(\d+) ?d ?)?(?:(\d+) ?h ?)?(?:(\d+) ?m(?:in)? ?)?(?:(\d+) ?s)?")
_DRY = re.compile(r"(0 ?\(|oven.)?(dry|initial|start|before|trocken)\b[^\d]*")
# A balance puts blanks between sign, digits and unit, and may lead with a code for a stable reading.
_BALANCE = re.compile(
    r"(?:(?:S +S|ST|[NG]|NET|Net)\b(?=.*\d[.,]\d+ *k?g$),?)? *([-+]?) *(\d[\d.,]*) *([a-z]*)"
)
_LONGEST_VALUE = 60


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


def add_up_parts(cell: str) -> str:
    """Spell "1 h 30 min", or the French "1h30", as one number with a unit."""
    cell += "min" * bool("h" in cell and re.fullmatch(r"\d+ ?h ?[0-5]\d", cell))
    match = _IN_PARTS.fullmatch(cell) if not cell[-1:].isdigit() else None
    if not match or sum(part is not None for part in match.groups()) < 2:
        return cell
    sizes = zip(match.groups("0"), PART_SECONDS.values(), strict=True)
    return f"{sum(int(part) * size for part, size in sizes)} s"


def is_date(cell: str) -> bool:
    return len(cell) <= _LONGEST_VALUE and bool(_DATE.match(cell)) and not _SEVERAL_CELLS.search(cell)


def is_clock(cell: str) -> bool:
    return len(cell) <= _LONGEST_VALUE and bool(_ZONED_CLOCK.fullmatch(" ".join(cell.split())))


def is_value(cell: str) -> bool:
    """A number, a date or a clock time."""
    return bool(split_number(cell)) or is_clock(cell) or is_date(cell)


def is_dry(cell: str) -> bool:
    """A word that stands for time zero."""
    return bool(_DRY.fullmatch(plain(cell)))


def has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


def is_summary(cell: str) -> bool:
    """The name of a row that is worked out from the others."""
    return bool(_SUMMARY.fullmatch(plain(cell)))


def shown(cell: str) -> str:
    """A cell as a message quotes it."""
    return repr(cell if len(cell) <= _LONGEST_VALUE else cell[:_LONGEST_VALUE] + "…")
