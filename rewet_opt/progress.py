"""Progress and cancellation of long work. The library never prints; it reports to a `Job` or a listener.

A task divides its work into nested parts, each of which takes a share of the work that remains. So even a
loop of unknown length can never move the overall fraction backwards or past 1.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar, Token
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeVar

from rewet_opt.errors import Cancelled

Item = TypeVar("Item")
Listener = Callable[[str, int, int | None], None]

_listener: ContextVar[Listener | None] = ContextVar("progress_listener", default=None)
_job: ContextVar["Job | None"] = ContextVar("job", default=None)
_stages_are_hidden: ContextVar[bool] = ContextVar("stages_are_hidden", default=False)


class Progress(NamedTuple):
    """How far a job has come. `fraction` never falls, and is 1 only once the job has succeeded."""

    fraction: float
    stage: str
    seconds: float  # since the start
    seconds_left: float | None  # a rough estimate, or None while it is too early to say
    waiting_for_compiler: bool

    def __str__(self) -> str:
        if self.waiting_for_compiler:
            return f"{self.fraction:.0%}: Waiting for the C compiler, which is needed only once"
        left = "" if self.seconds_left is None else f", about {_rounded(self.seconds_left)} left"
        return f"{self.fraction:.0%}{left}: {self.stage}"


def _rounded(seconds: float) -> str:
    if seconds < 90:
        return f"{max(round(seconds), 1) if seconds < 15 else 5 * round(seconds / 5)} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


@dataclass
class _Part:
    """An interval of the overall fraction. If `expected_runs` is set, finished simulations advance it."""

    start: float
    end: float
    expected_runs: float | None = None
    runs: float = 0.0


class Job:
    """Tracks the progress of one call, such as a fit or a design, made inside `with job:`.

    It takes no arguments. Any other thread may read `job.progress` or call `job.cancel()`.
    """

    def __init__(self) -> None:
        self._parts = [_Part(0.0, 0.99)]
        self._fraction, self._stage, self._cancelled = 0.0, "Starting", False
        self._started: float | None = None
        self._ended: float | None = None
        self._waiting_since: float | None = None
        self._waited = 0.0
        self._token: Token[Job | None] | None = None

    def __enter__(self) -> Self:
        if self._started is not None:
            raise RuntimeError("A Job follows one call. Make a new one for the next.")
        self._started, self._token = time.monotonic(), _job.set(self)
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        assert self._token is not None
        _job.reset(self._token)
        self._ended, self._waiting_since = time.monotonic(), None
        if failure is None:
            self._fraction, self._stage = 1.0, "Done"

    def cancel(self) -> None:
        """Make the call raise `Cancelled` within about a second, and stop its workers."""
        self._cancelled = True

    @property
    def progress(self) -> Progress:
        """The fraction done (0 to 1), the current stage, and the time spent and left in seconds."""
        now, fraction, waiting = self._ended or time.monotonic(), self._fraction, self._waiting_since
        seconds = now - (self._started or now)
        # The wait for the compiler says nothing about the pace of the work.
        worked, left = seconds - self._waited, None
        if waiting is None and (fraction == 1 or (fraction > 0 and worked > 1 and worked * fraction > 0.03)):
            left = worked * (1 - fraction) / fraction
        return Progress(fraction, self._stage, seconds, left, waiting is not None)


@contextmanager
def part(share: float, runs: float | None = None) -> Iterator[None]:
    """Give the block this `share` of the work that remains in the enclosing part, or in the job.

    `runs` is the number of simulations that the block is expected to make. If it is given, progress is
    measured by counting them, and nested parts are ignored.
    """
    job = _job.get()
    if job is None or job._parts[-1].expected_runs is not None:
        yield
        return
    start = job._fraction
    job._parts.append(this := _Part(start, start + share * (job._parts[-1].end - start), runs))
    try:
        yield
        job._fraction = max(job._fraction, this.end)
    finally:
        job._parts.pop()


def advance(share: float) -> None:
    """Record that this `share` of the remaining work in the enclosing part is done."""
    with part(share):
        pass


def counted(items: Sequence[Item], stage: str) -> Iterator[Item]:
    """Yield `items` and report progress. They should take equally long, and fill the enclosing part."""
    for done, item in enumerate(items):
        report_progress(stage, done, len(items))
        yield item
        advance(1 / (len(items) - done))


def count_runs(runs: float) -> None:
    """Record that `runs` simulations have finished. It may be a fraction."""
    job = _job.get()
    if job is not None and (this := job._parts[-1]).expected_runs:
        this.runs += runs
        done = this.runs / this.expected_runs
        # Near the expected number the fraction slows down, so that it keeps moving if there are more.
        done = done if done < 0.7 else 1 - 0.09 / (done - 0.4)
        job._fraction = max(job._fraction, this.start + done * (this.end - this.start))


def stop_if_cancelled() -> None:
    """Raise `Cancelled` if the job was cancelled. Any loop that can last a second must check this."""
    if (job := _job.get()) is not None and job._cancelled:
        raise Cancelled("The job was cancelled.")


def report_compiler(awaited: bool) -> None:
    """Say whether the job is held up by the one-time build of its compiled code."""
    if (job := _job.get()) is None:
        return
    if awaited:
        job._waiting_since = job._waiting_since or time.monotonic()
    elif job._waiting_since is not None:
        job._waited += time.monotonic() - job._waiting_since
        job._waiting_since = None


@contextmanager
def on_progress(listener: Listener | None) -> Iterator[None]:
    """Within a `with` block, report the progress of each stage to a function.

    For one overall fraction and the time left, use a `Job` instead.

    Args:
        listener: Called as `listener(stage, done, total)` with the stage's name, the number of its items
            that are done, and their total, which is None if unknown. None turns the reports off.
    """
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def stages_hidden() -> Iterator[None]:
    """Hide the stages of one task in a batch, so that the stage of the whole batch stays on display."""
    token = _stages_are_hidden.set(True)
    try:
        yield
    finally:
        _stages_are_hidden.reset(token)


def report_progress(stage: str, done: int = 0, total: int | None = None, *, detail: bool = False) -> None:
    """Check for cancellation, and report the stage. A `detail` goes to listeners but not to a `Job`."""
    stop_if_cancelled()
    if _stages_are_hidden.get():
        return
    if (job := _job.get()) is not None and not detail:
        job._stage = stage
    if (listener := _listener.get()) is not None:
        listener(stage, done, total)
