"""Runs many tasks, here or on workers, and returns their outcomes in order.

Tasks travel to a worker a few at a time, as a chunk. A task is known by its place in the job.
"""

import math
import multiprocessing
import re
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from statistics import median
from typing import Annotated, Any, NamedTuple, Self, TypeVar

from loky import cpu_count
from pydantic import Field, model_validator

from rewet_opt.blas_threads import one_blas_thread
from rewet_opt.errors import InputError, SolveError
from rewet_opt.models import plugins
from rewet_opt.numerics.c_library import build_is_under_way, slow_runs
from rewet_opt.numerics.rosenbrock.steppers import wait_for_compiler
from rewet_opt.parallel.outcomes import Checkpoint, Failure, Outcomes, Value
from rewet_opt.parallel.workers import ClusterWorkers, LocalWorkers, Workers, workers_are_waiting
from rewet_opt.progress import (
    advance,
    part,
    report_compiler,
    report_progress,
    stages_hidden,
    stop_if_cancelled,
)
from rewet_opt.schema import Record

Task = TypeVar("Task")

START_SECONDS = 1.5  # for a new worker to import the package and build the model
CHUNK_SECONDS = 0.2  # long beside the cost of sending a chunk, and short enough to show progress
MOST_DEATHS_IN_A_ROW = 16
MAX_WORKERS = 256
# Dask would fill in a missing host or port by itself, and the job would go to a place that nobody named.
_ADDRESS = re.compile(r"(\w+://)?[^\s/:][^\s/]*:\d{1,5}")
# True inside a task, whose own tasks must not start more workers.
inside_task: ContextVar[bool] = ContextVar("inside_task", default=False)


class Parallel(Record):
    """Where many runs go. This does not change their results, so it is not part of a problem.

    By default there is one process for each core, once the job is long enough to pay for starting them.

    Args:
        workers: The number of local processes. With 1, everything runs in the calling process.
        scheduler: The address of a running Dask cluster to use instead, such as "tcp://127.0.0.1:8786".
        checkpoint: A file that keeps each finished run, so that a stopped job can resume.
    """

    workers: Annotated[int, Field(ge=1, le=MAX_WORKERS)] | None = None
    scheduler: str | None = None
    checkpoint: Path | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.workers is not None and self.scheduler is not None:
            raise InputError("workers and scheduler both say where to run. Keep one.")
        if self.scheduler is not None and not _ADDRESS.fullmatch(self.scheduler):
            raise InputError(
                f"{self.scheduler!r:.80} is not an address. Write it like tcp://HOST:PORT.", ("scheduler",)
            )
        return self


def run_tasks(
    function: Callable[[Task], Value],
    tasks: Iterable[Task],
    *,
    stage: str,
    seconds_each: float,
    parallel: Parallel | None = None,
    returns: Any = Any,
) -> Outcomes[Value]:
    """Call `function` on each task. An `InputError` or a `SolveError` becomes that task's `Failure`.

    `function` is a top-level function, or a `functools.partial` of one, whose value depends on its
    arguments alone: give each random task its own seed. Then the number of workers changes nothing.
    `seconds_each` is a first guess at a task's cost. `returns` is the type that a value from the
    checkpoint file is turned back into, such as a `Record` class; plain JSON data needs none.
    """
    parallel = parallel or Parallel()
    checkpoint = Checkpoint(parallel.checkpoint, function, returns) if parallel.checkpoint else None
    batch = _Batch(function, list(tasks), stage, seconds_each, checkpoint)
    if parallel.scheduler is not None and batch.waiting:
        batch.run_on(ClusterWorkers(parallel.scheduler))
    elif parallel.workers == 1 or inside_task.get() or multiprocessing.current_process().daemon:
        batch.run_here(until=lambda: False)
    else:
        count = parallel.workers or cpu_count()
        if parallel.workers is None:
            batch.run_here(until=lambda: batch.pays_to_share(count))
        batch.run_on(LocalWorkers(count))
    return Outcomes((batch.outcomes[place] for place in range(len(batch.tasks))), batch.lost_workers)


class Finished(NamedTuple):
    """What a chunk sends back."""

    outcomes: list[Any]
    seconds_each: float
    slow_because: str | None  # why the process that ran them has no compiled code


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


def _next_done(futures: Iterable[Future[Finished]], workers: Workers) -> Future[Finished]:
    while True:
        # Without a timeout, Ctrl-C could not interrupt the wait on Windows.
        done = wait(futures, timeout=0.25, return_when=FIRST_COMPLETED).done
        workers.check()
        report_compiler(awaited=not done and build_is_under_way())
        if done:
            return done.pop()
        stop_if_cancelled()


class _Batch:
    """The state of one job: which tasks are waiting, and the outcomes of those that have run."""

    def __init__(
        self,
        function: Callable[[Any], Any],
        tasks: list[Any],
        stage: str,
        seconds_each: float,
        checkpoint: Checkpoint | None,
    ) -> None:
        self.function, self.tasks, self.stage, self.checkpoint = function, tasks, stage, checkpoint
        self.outcomes = checkpoint.restore(tasks) if checkpoint else {}
        self.waiting = deque(place for place in range(len(tasks)) if place not in self.outcomes)
        self.suspects: deque[int] = deque()  # lost with a worker, and to be run one by one
        self.suspected: set[int] = set()  # all that have ever been among them
        # The median forgets the slow first run, in which the model is built.
        self.timings = deque([seconds_each] * 2, maxlen=5)
        self.lost_workers = 0
        self._report()

    def pays_to_share(self, count: int) -> bool:
        sharers = min(count, len(self.waiting))
        saved = len(self.waiting) * median(self.timings) * (1 - 1 / sharers)
        return saved > (CHUNK_SECONDS if workers_are_waiting() else START_SECONDS)

    def run_here(self, until: Callable[[], bool]) -> None:
        with one_blas_thread():  # as in the workers
            while self.waiting and not until():
                places = [self.waiting.popleft()]
                with part(1 / (len(self.waiting) + 1)):
                    finished = self._work(places)()
                self._finish(places, finished)

    def run_on(self, workers: Workers) -> None:
        under_way: dict[Future[Finished], list[int]] = {}
        deaths_in_a_row = 0
        with closing(workers):
            while self.waiting or self.suspects or under_way:
                while (self.waiting or self.suspects) and len(under_way) < workers.capacity:
                    places = self._next_chunk(workers.capacity)
                    under_way[workers.submit(self._work(places))] = places
                future = _next_done(under_way, workers)
                places, finished = under_way.pop(future), workers.result(future)
                deaths_in_a_row = 0 if finished else deaths_in_a_row + 1
                if deaths_in_a_row >= MOST_DEATHS_IN_A_ROW + workers.capacity:
                    raise SolveError(
                        f"{deaths_in_a_row} worker processes died in a row. Memory may have run out: "
                        "use fewer workers, or 1 to run without any."
                    )
                if finished:
                    advance(len(places) / (len(self.tasks) - len(self.outcomes)))
                    self._finish(places, finished)
                else:
                    self._recover(places)
            self.lost_workers = workers.lost

    def _next_chunk(self, capacity: int) -> list[int]:
        if self.suspects:
            return [self.suspects.popleft()]
        # Chunks shrink toward the end, so that the workers finish together.
        size = min(CHUNK_SECONDS / max(median(self.timings), 1e-6), len(self.waiting) / (2 * capacity))
        return [self.waiting.popleft() for _ in range(math.ceil(size))]

    def _work(self, places: list[int]) -> Callable[[], Finished]:
        return partial(run_chunk, self.function, [self.tasks[place] for place in places], plugins.loaded())

    def _finish(self, places: list[int], finished: Finished) -> None:
        self.timings.append(finished.seconds_each)
        slow_runs.note(finished.slow_because)
        self.outcomes.update(zip(places, finished.outcomes, strict=True))
        if self.checkpoint:
            self.checkpoint.keep([self.tasks[place] for place in places], finished.outcomes)
        self._report()

    def _recover(self, places: list[int]) -> None:
        """After a worker has died, run each task of its chunk alone. One that kills a second worker fails."""
        if places[0] not in self.suspected:
            self.suspected.update(places)
            self.suspects.extend(places)
            return
        # Not kept in the checkpoint: with more memory, a later attempt may succeed.
        self.outcomes[places[0]] = Failure(
            cause="worker_died", message="its worker process died, and died again on a second attempt."
        )
        self._report()

    def _report(self) -> None:
        report_progress(self.stage, len(self.outcomes), len(self.tasks))
