"""The failures that a user can cause or meet, as the command line and the page report them."""

from typing import NamedTuple

from rewet_opt.errors import InputError, SolveError

FAILURES = (InputError, SolveError, OSError, MemoryError, KeyboardInterrupt)


class Failure(NamedTuple):
    exit_status: int
    status: str  # for --json
    message: str


def classify(error: BaseException) -> Failure:
    if isinstance(error, KeyboardInterrupt):
        return Failure(130, "interrupted", "Interrupted.")
    if isinstance(error, SolveError):
        return Failure(3, "no-solution", f"No solution: {error}")
    if isinstance(error, MemoryError):
        return Failure(3, "no-solution", "No solution: out of memory. Ask for fewer cells, times or runs.")
    return Failure(2, "bad-input", f"Error: {error}")
