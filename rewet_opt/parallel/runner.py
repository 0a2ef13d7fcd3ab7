"""One call for many runs: tasks in, outcomes out in order."""

import math
import multiprocessing
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import closing
from functools import partial
from statistics import median
from typing import Any, TypeVar

from loky import cpu_count

from rewet_opt.blas_threads import one_blas_thread
from rewet_opt.errors import SolveError
from rewet_opt.models import plugins
from rewet_opt.numerics.c_library import build_is_under_way, slow_runs
from rewet_opt.parallel.checkpoint import Checkpoint
from rewet_opt.parallel.chunks import Finished, Workers, inside_task, run_chunk
from rewet_opt.parallel.cluster import ClusterWorkers
from rewet_opt.parallel.local import LocalWorkers, workers_are_waiting
from rewet_opt.parallel.options import Parallel
from rewet_opt.parallel.outcomes import Failure, Outcomes, Value
from rewet_opt.progress import advance, part, report_compiler, report_progress, stop_if_cancelled

Task = TypeVar("Task")

START_SECONDS = 1.5  # for a new worker to import the package and build the model
CHUNK_SECONDS = 0.2  # long beside the cost of sending a chunk, and short enough to show progress
MOST_DEATHS_IN_A_ROW = 16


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


class _Batch:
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
        self.suspected: set[int] = set()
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
        under_way = deaths_in_a_row = 0
        with closing(workers):
            while self.waiting or self.suspects or under_way:
                while (self.waiting or self.suspects) and under_way < workers.capacity:
                    places = self._next_chunk(workers.capacity)
                    workers.send(places, self._work(places))
                    under_way += 1
                places, finished = workers.receive(self._while_waiting)
                report_compiler(awaited=False)
                under_way -= 1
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

    def _while_waiting(self) -> None:
        stop_if_cancelled()
        report_compiler(awaited=build_is_under_way())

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
