"""Times contenders in turn, so that a noisy machine treats them alike."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from rewet_opt.numerics.c_library import CachedLibrary


class Timing(NamedTuple):
    """CPU seconds: the median, and the interquartile range as a share of it."""

    median: float
    spread: float

    def __str__(self) -> str:
        return f"{1000 * self.median:9.2f} ms ± {self.spread:3.0%}"


def seconds(call: Callable[[], object]) -> float:
    began = time.process_time()
    call()
    return time.process_time() - began


def race(calls: dict[str, Callable[[], object]], rounds: int = 41, budget: float = 5.0) -> dict[str, Timing]:
    """After a warm-up, each runs once a round. A slow one runs in fewer rounds, three at least."""
    counts = {
        name: int(np.clip(budget / max(seconds(call), 1e-6), 3, rounds)) for name, call in calls.items()
    }
    times: dict[str, list[float]] = {name: [] for name in calls}
    for turn in range(rounds):
        for name, call in calls.items():
            if turn * counts[name] % rounds < counts[name]:
                times[name].append(seconds(call))
    quartiles = {name: np.quantile(each, [0.25, 0.5, 0.75]) for name, each in times.items()}
    return {name: Timing(middle, (high - low) / middle) for name, (low, middle, high) in quartiles.items()}


@contextmanager
def no_compiler() -> Iterator[None]:
    with patch.object(CachedLibrary, "get", lambda self, wait=False: None):
        yield


def verdict(what: str, ratio: float, most: float) -> None:
    print(f"  {what:<58}{ratio:8.3g}   target ≤ {most:<5g}{'met' if ratio <= most else 'NOT MET'}")
