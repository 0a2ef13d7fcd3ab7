"""What comes back from many runs."""

from collections.abc import Iterable
from typing import Literal, TypeVar

from rewet_opt.notices import Notice
from rewet_opt.schema import Record

Value = TypeVar("Value")


class Failure(Record):
    """Stands in the place of a run that gave no value."""

    cause: Literal["bad_input", "no_solution", "worker_died"]
    message: str


class Outcomes(list[Value | Failure]):
    """A list with a value or a `Failure` for each task, in the order of the tasks."""

    def __init__(self, outcomes: Iterable[Value | Failure] = (), lost_workers: int = 0) -> None:
        super().__init__(outcomes)
        self.lost_workers = lost_workers

    @property
    def values(self) -> list[Value]:
        return [outcome for outcome in self if not isinstance(outcome, Failure)]

    @property
    def failures(self) -> dict[int, Failure]:
        """The failures, by their place in the list."""
        return {place: outcome for place, outcome in enumerate(self) if isinstance(outcome, Failure)}

    def notices(self, runs: str = "runs") -> list[Notice]:
        """Warnings that count the failed `runs` and the dead workers."""
        notices = []
        if failures := list(self.failures.values()):
            message = f"{len(failures)} of {len(self)} {runs} failed. The first: {failures[0].message}"
            notices.append(Notice(code="failed_runs", message=message))
        if self.lost_workers:
            message = (
                f"Worker processes died during the {runs}: {self.lost_workers}. Their work was run again. "
                "If memory ran out, use fewer workers."
            )
            notices.append(Notice(code="worker_died", message=message))
        return notices
