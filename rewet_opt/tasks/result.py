"""What every result holds."""

from functools import cache
from importlib.metadata import PackageNotFoundError, version
from platform import python_version
from typing import Literal

from pydantic import Field

from rewet_opt.schema import Record
from rewet_opt.tasks.problem import Problem

FORMAT_VERSION = 1


class Notice(Record):
    """A warning: a code for scripts, and a message for people."""

    code: str
    message: str


@cache
def _installed(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:
        return "unknown"


def package_versions() -> dict[str, str]:
    packages = {name: _installed(name) for name in ("rewet_opt", "casadi", "numpy", "scipy")}
    return {**packages, "python": python_version()}


class Result(Record):
    """A finished task. `kind` is the name of its command, and of its package under `tasks`."""

    format_version: int = FORMAT_VERSION
    kind: str
    status: Literal["ok"] = "ok"
    warnings: tuple[Notice, ...] = ()
    inputs: Problem
    versions: dict[str, str] = Field(default_factory=package_versions)


class NlpSummary(Record):
    """The last NLP solved. `max_defect` is its largest gap in continuity, in scaled states."""

    variables: int
    constraints: int
    iterations: int
    max_defect: float
    jacobian_nonzeros: int
    cells: int
    solves: int  # how many NLPs were solved in all
    total_iterations: int
