"""The terminal: text in any encoding, the progress of long work, and Ctrl-C."""

import codecs
import errno
import io
import logging
import os
import re
import shutil
import signal
import sys
import threading
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from rewet_opt.log import log
from rewet_opt.progress import Job, on_progress

_SPELLED = {
    "±": "+/-", "√": "sqrt ", "²": "^2", "³": "^3", "−": "-", "–": "-", "—": "-", "×": "x", "·": "*",
    "≤": "<=", "≥": ">=", "≈": "~", "…": "...", "°": "0", "∞": "inf", "→": "->", "µ": "u",
    "\u0304": "_bar", "\u0302": "_hat",
}  # fmt: skip
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
QUIET_START = 1.5  # seconds: quick work shows no progress in a log
LOG_INTERVAL = 3.0  # seconds
_REDRAW_INTERVAL = 0.25  # seconds
_BAR_WIDTH = 20  # characters

_interrupted = threading.Event()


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
        # Control characters in users' text could otherwise move the cursor or clear the screen.
        stream.write(_CONTROL.sub("?", text) + "\n")
        stream.flush()
    except OSError as error:
        # Python flushes once more at exit, which would fail again, so the stream is pointed at nothing.
        with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), stream.fileno())
        # Windows reports a pipe that has no reader as an invalid argument.
        if not isinstance(error, BrokenPipeError) and not (os.name == "nt" and error.errno == errno.EINVAL):
            raise


def say(text: str = "") -> None:
    """Write a line to standard output. It is not an error if the reader, such as `head`, has stopped."""
    _write(text, sys.stdout)


def complain(text: str, stream: TextIO | None = None) -> None:
    """Write a line to standard error."""
    with suppress(OSError):
        _write(text, stream or sys.stderr)


class _LogHandler(logging.StreamHandler[TextIO]):
    def emit(self, record: logging.LogRecord) -> None:
        complain(record.getMessage(), self.stream)


@contextmanager
def show_log() -> Iterator[None]:
    """Write the library's log to standard error, even while that is redirected to silence a solver."""
    handler = _LogHandler(sys.stderr)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


def _write_lines(job: Job, stream: TextIO, finished: threading.Event) -> None:
    pause = QUIET_START
    while not finished.wait(pause):
        progress = job.progress
        complain(f"[{progress.seconds:3.0f} s] {progress}", stream)
        pause = max(LOG_INTERVAL, progress.seconds / 10)


def _draw_bar(job: Job, stream: TextIO, finished: threading.Event) -> None:
    """The cursor goes back to the start of the line, so that any message overwrites the bar."""
    width = 0
    with suppress(OSError):
        while not finished.wait(_REDRAW_INTERVAL):
            progress, width = job.progress, shutil.get_terminal_size().columns - 1
            bar = "#" * round(_BAR_WIDTH * progress.fraction)
            line = f"{progress.seconds:3.0f} s [{bar:{_BAR_WIDTH}}] {progress}"
            stream.write(f"{line:{width}.{width}}\r")
            stream.flush()
        if width:
            stream.write(" " * width + "\r")
            stream.flush()


@contextmanager
def show_progress(*, live: bool = True) -> Iterator[None]:
    """Show a bar on a terminal. Elsewhere, or unless `live`, write a line every few seconds."""
    job, finished, stream = Job(), threading.Event(), sys.stderr  # before a solver redirects it
    show = _draw_bar if live and stream is not None and stream.isatty() else _write_lines
    # A thread, so that the clock keeps running during one long step.
    writer = threading.Thread(target=show, args=(job, stream, finished), daemon=True)
    writer.start()
    try:
        with job, on_progress(lambda *_: _stop_if_interrupted()):
            yield
    finally:
        finished.set()
        writer.join()


def _stop_if_interrupted() -> None:
    """A solver may swallow Ctrl-C or mistake it for a failed step, so its result cannot be trusted then."""
    if _interrupted.is_set():
        raise KeyboardInterrupt


@contextmanager
def interrupt_prevails() -> Iterator[None]:
    """After Ctrl-C the block ends in `KeyboardInterrupt`, whatever it returned or raised."""
    try:
        yield
    finally:
        _stop_if_interrupted()


@contextmanager
def watch_for_interrupt() -> Iterator[None]:
    """Remember a Ctrl-C during the block, for `interrupt_prevails`."""

    def note(*_: object) -> None:
        _interrupted.set()
        raise KeyboardInterrupt

    _interrupted.clear()
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, note)
    try:
        with interrupt_prevails():
            yield
    finally:
        signal.signal(signal.SIGINT, previous)
