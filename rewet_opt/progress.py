"""Progress of long work. The library never prints: it tells whoever listens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, int, int | None], None]

_listener: ContextVar[Listener | None] = ContextVar("progress_listener", default=None)


@contextmanager
def on_progress(listener: Listener | None) -> Iterator[None]:
    """Call `listener(stage, done, total)` as work inside the block advances. `total` may be None."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report_progress(stage: str, done: int = 0, total: int | None = None) -> None:
    if (listener := _listener.get()) is not None:
        listener(stage, done, total)
