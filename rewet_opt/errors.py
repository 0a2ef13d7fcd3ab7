"""The ways a call fails: the input is wrong, it has no solution, or it was cancelled."""

import copy
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import SequenceMatcher, get_close_matches

_MOST_OFFERED = 50  # enough for every parameter of a model, where a sheet can have hundreds of columns


def with_place(message: str, place: tuple[str | int, ...]) -> str:
    """Prefix a message with the key that it concerns, as in "experiment[2].data: ..."."""
    path = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place)
    return f"{path.lstrip('.')}: {message}" if place else message


class InputError(ValueError):
    """The input is wrong. The message names the place, the value and the remedy.

    Args:
        problem: What is wrong, and how to correct it.
        place: The keys and list indices (from 0) that lead to the value, as in ("experiment", 0, "data").
    """

    def __init__(self, problem: str, place: tuple[str | int, ...] = ()) -> None:
        self.problem = problem
        self.place = place
        super().__init__(with_place(problem, place))


class SolveError(RuntimeError):
    """The input is valid, but a solver failed or the target cannot be met. The message says why."""


class Cancelled(Exception):
    """Raised by a call that was stopped with `Job.cancel`."""


@contextmanager
def placed(*place: str | int) -> Iterator[None]:
    """Prepend `place` to the place of any `InputError` raised in the block, keeping the error's class."""
    try:
        yield
    except InputError as error:
        moved = copy.copy(error)
        InputError.__init__(moved, error.problem, (*place, *error.place))
        raise moved from None


def unknown_name(name: str, known: Iterable[str], what: str = "name", only_near_misses: bool = False) -> str:
    """Say that `name` is unknown, and suggest the nearest known one."""
    choices = list(known)
    typed = str(name).lower()
    close = get_close_matches(typed, choices, n=len(choices) or 1, cutoff=0.5)
    nearest = _abbreviated(typed, choices) or [
        choice for choice in close if not only_near_misses or _is_near_miss(typed, choice)
    ]
    offered = choices if len(choices) <= _MOST_OFFERED else [*choices[:_MOST_OFFERED], "…"]
    remedy = f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(offered)}."
    return f"unknown {what} {name!r}. {remedy}"


def _is_near_miss(typed: str, choice: str) -> bool:
    """Whether the two are nearly the same, or every word that was typed is close to a word of the choice."""
    words = choice.split("_")
    return SequenceMatcher(None, typed, choice).ratio() >= 0.9 or all(
        get_close_matches(word, words, cutoff=0.75) or any(known.startswith(word) for known in words)
        for word in re.split(r"[\W_]+", typed)
    )


def _abbreviated(typed: str, choices: list[str]) -> list[str]:
    """The ratios among `choices` that `typed` abbreviates: w/c or wc for water_cement_ratio, for example."""
    letters = "".join(filter(str.isalpha, typed)).removesuffix("ratio")
    ratios = (name for name in choices if name.endswith("_ratio"))
    return [name for name in ratios if letters == "".join(word[:1] for word in name.split("_")[:-1])]
