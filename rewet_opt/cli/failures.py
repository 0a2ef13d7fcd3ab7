"""How a command ends when it does not succeed."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from rewet_opt.errors import InputError, SolveError

FAILURES = (InputError, SolveError, OSError, MemoryError, KeyboardInterrupt)

_interrupted = threading.Event()


class Failure(NamedTuple):
    exit_status: int
    status: str  # for --json
    message: str


INTERRUPTED = Failure(130, "interrupted", "Interrupted.")


def classify(error: BaseException) -> Failure:
    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTED
    if isinstance(error, SolveError):
        return Failure(3, "no-solution", f"No solution: {error}")
    if isinstance(error, MemoryError):
        return Failure(3, "no-solution", "No solution: out of memory. Ask for fewer cells, times or runs.")
    return Failure(2, "bad-input", f"Error: {error}")


def stop_if_interrupted() -> None:
    """A solver may swallow Ctrl-C, or take it for a failed step. What it returns after that is no result."""
    if _interrupted.is_set():
        raise KeyboardInterrupt


@contextmanager
def interrupt_prevails() -> Iterator[None]:
    """After Ctrl-C the block ends in `KeyboardInterrupt`, whatever it returned or raised."""
    try:
        yield
    finally:
        stop_if_interrupted()


@contextmanager
def watch_for_interrupt() -> Iterator[None]:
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
