"""Progress of long work, on standard error."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rewet_opt.cli.console import complain
from rewet_opt.cli.failures import stop_if_interrupted
from rewet_opt.progress import on_progress

QUIET_START = 1.5  # seconds: quick work shows no progress in a log
LOG_INTERVAL = 3.0


def _describe(stage: str, done: int, total: int | None) -> str:
    return f"{stage}: {done} of {total}" if total else f"{stage}: {done}" if done else stage


@contextmanager
def _log_lines() -> Iterator[None]:
    start, latest, finished = time.monotonic(), "working", threading.Event()
    stream = sys.stderr  # a quiet solver redirects it while it runs

    def listen(stage: str, done: int, total: int | None) -> None:
        nonlocal latest
        stop_if_interrupted()
        latest = _describe(stage, done, total)

    # A thread, so that one long step shows signs of life too.
    def write_lines() -> None:
        pause = QUIET_START
        while not finished.wait(pause):
            elapsed = time.monotonic() - start
            complain(f"[{elapsed:3.0f} s] {latest}", stream)
            pause = max(LOG_INTERVAL, elapsed / 10)

    writer = threading.Thread(target=write_lines, daemon=True)
    writer.start()
    try:
        with on_progress(listen):
            yield
    finally:
        finished.set()
        writer.join()


@contextmanager
def _live_bar() -> Iterator[None]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (TimeElapsedColumn(), BarColumn(20), TextColumn("{task.description}", markup=False))
    with Progress(*columns, console=Console(file=sys.stderr), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("working", total=None)

        def listen(stage: str, done: int, total: int | None) -> None:
            stop_if_interrupted()
            bar.tasks[0].total = total + 1e-9 if total else None  # a full bar would stop the clock
            bar.update(task, description=_describe(stage, done, total), completed=done)

        with on_progress(listen):
            yield


@contextmanager
def show_progress(*, live: bool = True) -> Iterator[None]:
    """A bar on a terminal; elsewhere, or among a solver's own output, a line every few seconds."""
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    with _live_bar() if live and on_terminal else _log_lines():
        yield
