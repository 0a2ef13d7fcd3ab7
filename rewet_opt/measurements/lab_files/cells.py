"""What one cell looks like, before its column is known."""

import re
import unicodedata

from rewet_opt.measurements.lab_files.unit_names import parse_unit, plain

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
    r"(?:(?P<days>\d+) ?(?:days?|d),? )?(?P<first>\d+):(?P<second>[0-5]\d)"
    r"(?::(?P<third>[0-5]\d(?:[.,]\d+)?))? ?(?:(?P<half>[ap])\.?m\.?|h|uhr)?",
    re.IGNORECASE,
)
_SEVERAL_CELLS = re.compile(r'[;|\t"]|(?<!:\d\d:\d\d),(?! |\d\d?:|\d{4} )|:\d\d,? [-+]?\d+[.,]\d+$')
_DRY = re.compile(r"(0 ?\(|oven.)?(dry|initial|start|before|trocken)\b[^\d]*")
_LONGEST_VALUE = 60


def split_number(cell: str) -> tuple[str, str] | None:
    """The digits of a number and the unit after it, if that is all the cell holds."""
    if len(cell) > _LONGEST_VALUE:
        return None
    if PLAIN_NUMBER.fullmatch(cell):
        return cell, ""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    match = _NUMBER.fullmatch(cell)
    if not match or (match[2] and not parse_unit(match[2])):
        return None
    return match[1], match[2] or ""


def is_date(cell: str) -> bool:
    return len(cell) <= _LONGEST_VALUE and bool(_DATE.match(cell)) and not _SEVERAL_CELLS.search(cell)


def is_clock(cell: str) -> bool:
    return len(cell) <= _LONGEST_VALUE and bool(CLOCK.fullmatch(" ".join(cell.split())))


def is_value(cell: str) -> bool:
    """A number, a date or a clock time."""
    return bool(split_number(cell)) or is_clock(cell) or is_date(cell)


def is_dry(cell: str) -> bool:
    """A word that stands for time zero."""
    return bool(_DRY.fullmatch(plain(cell)))


def has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


def shown(cell: str) -> str:
    """A cell as a message quotes it."""
    return repr(cell if len(cell) <= _LONGEST_VALUE else cell[:_LONGEST_VALUE] + "…")
