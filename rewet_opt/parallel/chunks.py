"""A chunk is a few tasks that travel to a worker together. This is what runs there."""

import time
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Protocol

from rewet_opt.errors import InputError, SolveError
from rewet_opt.models import plugins
from rewet_opt.numerics.c_library import slow_runs
from rewet_opt.numerics.rosenbrock.compiled import wait_for_compiler
from rewet_opt.parallel.outcomes import Failure
from rewet_opt.progress import stages_hidden

# True inside a task, whose own tasks must not start more workers.
inside_task: ContextVar[bool] = ContextVar("inside_task", default=False)


@dataclass(frozen=True)
class Finished:
    outcomes: list[Any]
    seconds_each: float
    slow_because: str | None  # why the process that ran them has no compiled code


class Workers(Protocol):
    """Other processes that run chunks. A chunk is known by the places of its tasks in the job."""

    @property
    def capacity(self) -> int:
        """How many chunks may be under way at once."""

    @property
    def lost(self) -> int:
        """How many workers have died."""

    def send(self, places: list[int], work: Callable[[], Finished]) -> None: ...

    def receive(self, meanwhile: Callable[[], None]) -> tuple[list[int], Finished | None]:
        """Wait for any chunk, and call `meanwhile` a few times a second. None means that its worker died."""

    def close(self) -> None:
        """Stop whatever is still under way."""


def run_chunk(
    function: Callable[[Any], Any], tasks: Sequence[Any], plugged_in: Sequence[Any] = ()
) -> Finished:
    plugins.install(plugged_in)
    wait_for_compiler()  # compiled and interpreted steps round differently: every run must use the same
    start = time.perf_counter()
    token = inside_task.set(True)
    try:
        with stages_hidden():
            outcomes = [_attempt(function, task) for task in tasks]
    finally:
        inside_task.reset(token)
    return Finished(outcomes, (time.perf_counter() - start) / len(tasks), slow_runs.cause)


def _attempt(function: Callable[[Any], Any], task: Any) -> Any:
    try:
        return function(task)
    except InputError as error:
        return Failure(cause="bad_input", message=str(error))
    except SolveError as error:
        return Failure(cause="no_solution", message=str(error))
