"""Makes sure that a command which gets Ctrl-C ends as interrupted."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_interrupted = threading.Event()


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
