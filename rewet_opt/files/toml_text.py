"""TOML as editors really save it, with syntax errors explained."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from rewet_opt.errors import InputError
from rewet_opt.paths import as_typed, similar_file

MAX_BYTES = 50_000_000
_DATA_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".dat")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Slips that people make, by the look of the line, and their remedies.
_SLIPS = (
    (r"[“”„‘’]", 'Use straight quotes: "...".'),
    (r'"[^"]*\\', "Write a path with / in place of \\."),
    (r"=\s*[-+]?\d+,\d+\s*(#|$)", "Write a decimal point, not a comma."),
    (r"[=\[,]\s*[-+]?(\.\d|\d+\.(?!\d))", "Write a digit on both sides of the decimal point: 0.5."),
    (
        r"[=\[,]\s*[-+]?[\d.]+(e[-+]?\d+)?\s*(?!e[-+]?\d)([^\W\d]|%)",
        'Put a value with a unit in quotes: "100 mm".',
    ),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*(?!true|false)[^\W\d]", 'Put text in quotes: "text".'),
)


def _decode(raw: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 0 in raw[:2]:  # UTF-16 with no mark
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")  # what Windows editors call ANSI
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    if path.suffix.lower() in _DATA_SUFFIXES and path.exists():
        raise InputError(
            f"{path} is a data file, not a problem file. Make one with: rewet-opt init {as_typed(path)}"
        )
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        remedy = similar_file(path) or "Check its name and folder."
        raise InputError(f"the problem file {path} does not exist. {remedy}") from None
    except OSError as error:
        raise InputError(f"cannot read the problem file {path}: {error.strerror}.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path} is over {MAX_BYTES // 10**6} MB, too large for a problem file.")
    text = _decode(raw)
    try:
        return _parse(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {_explain(error, text)}") from None


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return tomllib.loads(text.replace("\xa0", " "))  # no-break spaces come with text from a web page


def _explain(error: Exception, text: str) -> str:
    if not (place := re.search(r"at line (\d+)", str(error))):
        return f"{error}."
    line = text.split("\n")[int(place[1]) - 1].strip()[:160]
    if re.search("overwrite|twice", str(error)):
        remedy = "It is given twice. Keep one."
    else:
        remedy = next((remedy for slip, remedy in _SLIPS if re.search(slip, line)), "")
    return f"{error}.\n    {line}\n{remedy}".rstrip()
