"""Progress of long work, on standard error."""

import shutil
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from rewet_opt.cli.console import complain
from rewet_opt.cli.interrupts import stop_if_interrupted
from rewet_opt.progress import Job, on_progress

QUIET_START = 1.5  # seconds: quick work shows no progress in a log
LOG_INTERVAL = 3.0
_REDRAW_INTERVAL = 0.25
_BAR_WIDTH = 20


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
    """A bar on a terminal; elsewhere, or among a solver's own output, a line every few seconds."""
    job, finished, stream = Job(), threading.Event(), sys.stderr  # a quiet solver redirects sys.stderr
    show = _draw_bar if live and stream is not None and stream.isatty() else _write_lines
    # A thread, so that one long step shows signs of life too.
    writer = threading.Thread(target=show, args=(job, stream, finished), daemon=True)
    writer.start()
    try:
        with job, on_progress(lambda *_: stop_if_interrupted()):
            yield
    finally:
        finished.set()
        writer.join()
