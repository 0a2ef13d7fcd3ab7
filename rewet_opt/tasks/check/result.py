"""The result of a check."""

from typing import Literal

from rewet_opt.measurements.readings import FileAccount
from rewet_opt.tasks.result import Result


class CheckResult(Result):
    """How each file was read. `problem_file` is empty if a data file was checked by itself."""

    kind: Literal["check"] = "check"
    problem_file: str
    n_observations: int
    files: tuple[FileAccount, ...]
