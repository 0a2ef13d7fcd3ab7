"""Progress and cancellation of long work. The library never prints: it tells whoever listens.

A task divides its work into nested parts, each a share of what is left. So a loop whose length nobody knows
can never push the overall fraction backwards or past the end.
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
_in_detail: ContextVar[bool] = ContextVar("in_detail", default=False)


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
    """A stretch of the overall fraction. If it expects a number of simulations, they move the job along."""

    start: float
    end: float
    expected_runs: float | None = None
    runs: float = 0.0


class Job:
    """Follows one call, such as a fit or a design, that is made inside `with job:`.

    Any other thread may read `job.progress`, or call `job.cancel()`.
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
        """The call raises `Cancelled` within about a second, and its workers are stopped."""
        self._cancelled = True

    @property
    def progress(self) -> Progress:
        now, fraction, waiting = self._ended or time.monotonic(), self._fraction, self._waiting_since
        seconds = now - (self._started or now)
        # The wait for the compiler says nothing about the pace of the work.
        worked, left = seconds - self._waited, None
        if waiting is None and (fraction == 1 or (fraction > 0 and worked > 1 and worked * fraction > 0.03)):
            left = worked * (1 - fraction) / fraction
        return Progress(fraction, self._stage, seconds, left, waiting is not None)


@contextmanager
def part(share: float, runs: float | None = None) -> Iterator[None]:
    """The block takes this `share` of the time that is left of the enclosing part, or of the job.

    With `runs`, it is expected to make about so many simulations, and those measure it. Any parts inside it
    are then ignored.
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
    """This `share` of what was left of the enclosing part has been done."""
    with part(share):
        pass


def counted(items: Sequence[Item], stage: str) -> Iterator[Item]:
    """Yield items that take about equally long, and that together fill the enclosing part."""
    for done, item in enumerate(items):
        report_progress(stage, done, len(items))
        yield item
        advance(1 / (len(items) - done))


def count_runs(runs: float) -> None:
    """A simulation has been made, or this share of one."""
    job = _job.get()
    if job is not None and (this := job._parts[-1]).expected_runs:
        this.runs += runs
        done = this.runs / this.expected_runs
        # Near the expected number the fraction slows down, so that it keeps moving if there are more.
        done = done if done < 0.7 else 1 - 0.09 / (done - 0.4)
        job._fraction = max(job._fraction, this.start + done * (this.end - this.start))


def stop_if_cancelled() -> None:
    """Every loop that can last for a second calls this, or `report_progress`."""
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
    """Call `listener(stage, done, total)` as each stage inside the block advances. `total` may be None.

    For one overall fraction and the time left, use a `Job`.
    """
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def stages_hidden() -> Iterator[None]:
    """For one task of many, whose own stages would hide that of the whole."""
    token = _in_detail.set(True)
    try:
        yield
    finally:
        _in_detail.reset(token)


def report_progress(stage: str, done: int = 0, total: int | None = None, *, detail: bool = False) -> None:
    """Name what is being done. A `detail` comes up in many stages, so a `Job` does not show it."""
    stop_if_cancelled()
    if _in_detail.get():
        return
    if (job := _job.get()) is not None and not detail:
        job._stage = stage
    if (listener := _listener.get()) is not None:
        listener(stage, done, total)
