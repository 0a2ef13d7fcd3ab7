"""A statement with its test, and the few thresholds that turn the paper's words into numbers."""

from collections.abc import Callable
from typing import NamedTuple

from rewet_opt.tasks.paper.evidence import BASE, Evidence

VISIBLE = 0.02  # a smaller change is "the same", or "no visible effect"
LARGE = 0.10  # a smaller change is "little", and a larger one "sensitive"

STALLS = f"The front never reaches the far end, and gains under {LARGE:.0%} from 7 to 28 d."

Checked = tuple[bool, str]  # whether the statement holds, and the value that says so


class Claim(NamedTuple):
    """Without a `check` it is not checkable, and `criterion` says why."""

    topic: str
    statement: str
    criterion: str
    check: Callable[[Evidence], Checked] | None = None


def stalls(case: str, evidence: Evidence) -> Checked:
    early, late = evidence.front(case, 7), evidence.front(case)
    deepest = evidence.cases[case].deepest_front
    value = f"{early:.2f} cm at 7 d, {late:.2f} at 28 d"
    return (
        deepest < BASE.length and late < (1 + LARGE) * early,
        f"deepest {deepest:.2f} cm, then {value}" if deepest > (1 + VISIBLE) * late else value,
    )


def never_stalls(case: str, evidence: Evidence) -> Checked:
    holds, value = stalls(case, evidence)
    return not holds, value


def follows_inert(case: str, time: float, within: float, evidence: Evidence) -> Checked:
    change = evidence.change(case, "no reactions", time)
    value = f"{evidence.front(case, time):.2f} against {evidence.front('no reactions', time):.2f} cm"
    return abs(change) < within, f"{value} ({change:+.1%})"
