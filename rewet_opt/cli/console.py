"""Writing to terminals, files and pipes of any encoding."""

import codecs
import io
import logging
import os
import re
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from rewet_opt.log import log

_SPELLED = {
    "±": "+/-", "√": "sqrt ", "²": "^2", "³": "^3", "−": "-", "–": "-", "—": "-", "×": "x", "·": "*",
    "≤": "<=", "≥": ">=", "≈": "~", "…": "...", "°": "0", "∞": "inf", "→": "->", "µ": "u", "\u0304": "_bar",
}  # fmt: skip
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def _spell(character: str) -> str:
    name = unicodedata.name(character, "")
    if name.startswith("GREEK SMALL LETTER "):
        return name.split()[-1].lower()
    return _SPELLED.get(character) or character.encode("ascii", "backslashreplace").decode()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spell, error.object[error.start : error.end])), error.end


def tolerate_any_encoding() -> None:
    """Spell out what the console cannot show: θ becomes theta."""
    codecs.register_error("spell_out", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spell_out")


def _write(text: str, stream: TextIO | None) -> None:
    if stream is None:
        return
    try:
        # Users' text must not steer the terminal.
        stream.write(_CONTROL.sub("?", text) + "\n")
        stream.flush()
    except OSError as error:
        # Python flushes once more at exit, and would fail again.
        with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), stream.fileno())
        if not isinstance(error, BrokenPipeError):
            raise


def say(text: str = "") -> None:
    """Write a line to standard output. A reader that has left, such as `head`, is no failure."""
    _write(text, sys.stdout)


def complain(text: str, stream: TextIO | None = None) -> None:
    """Write a line to standard error."""
    with suppress(OSError):
        _write(text, stream or sys.stderr)


class _Remarks(logging.StreamHandler[TextIO]):
    def emit(self, record: logging.LogRecord) -> None:
        complain(record.getMessage(), self.stream)


@contextmanager
def show_log() -> Iterator[None]:
    """Write what the library logs to standard error, even while a quiet solver has redirected that."""
    handler = _Remarks(sys.stderr)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
