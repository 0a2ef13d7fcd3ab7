"""The schedules that a plan is compared with. They keep its duration, but not its spacing or hours."""

import numpy as np

from rewet_opt.schema import Floats, Indices
from rewet_opt.tasks.sorptivity.rates import INITIAL_TIMES, SECONDARY_TIMES


def baselines(count: int, duration: float, channels: Indices) -> dict[str, tuple[Indices, Floats]]:
    """The channel and the time of each reading. The channels take turns, except in the full standard one."""
    standard = np.concatenate([INITIAL_TIMES, SECONDARY_TIMES])
    standard = standard[standard <= duration * (1 + 1e-6)]
    steps, turns = np.arange(1, count + 1) / count, np.resize(channels, count)
    return {
        "even": (turns, duration * steps),
        "standard": (turns, standard[np.ceil(len(standard) * steps - 1e-9).astype(int) - 1]),
        "standard_full": (np.repeat(channels, len(standard)), np.tile(standard, len(channels))),
    }
