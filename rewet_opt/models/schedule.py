"""A schedule of exposure: phases that follow one another from time 0, and then repeat."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from rewet_opt.errors import InputError
from rewet_opt.schema import Duration, Floats, Indices, Record, in_unit

KINDS = ("wet", "dry", "sealed")
_MAX_PHASES = 100_000  # a run with so many takes some minutes
SHORTEST_PHASE = 1 / 86400  # days
ROUNDING = 1e-12  # a time within this relative distance of a switch counts as being on it
_EXAMPLE = '[{ wet = "6 h" }, { dry = "162 h", saturation = 0.5 }]'


class Phase(Record):
    """How long the face is wet, sealed, or dry at a `saturation`."""

    wet: Duration | None = None
    dry: Duration | None = None
    sealed: Duration | None = None
    saturation: Annotated[float, Field(ge=0, le=1), in_unit("")] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [kind for kind in KINDS if getattr(self, kind) is not None]
        if len(given) != 1:
            raise InputError(
                "must give the duration of one of wet, dry and sealed, but gives "
                f"{' and '.join(given) or 'none'}. Write the phases like {_EXAMPLE}."
            )
        if self.duration < SHORTEST_PHASE * (1 - 1e-6):
            raise InputError(f"must last 1 s or more, but lasts {self.duration:g} d.", (self.kind,))
        if self.dry is not None and self.saturation is None:
            raise InputError(
                "is missing. Give the saturation at which the concrete is in balance with the air, from 0 to "
                "1.",
                ("saturation",),
            )
        if self.dry is None and self.saturation is not None:
            raise InputError(
                f"belongs to a dry phase, and this one is {self.kind}. Remove it.", ("saturation",)
            )
        return self

    @property
    def kind(self) -> str:
        return next(kind for kind in KINDS if getattr(self, kind) is not None)

    @property
    def duration(self) -> float:
        return float(getattr(self, self.kind))


def _phases(given: Any) -> Any:
    if isinstance(given, Mapping | Phase):
        given = [given]
    if not isinstance(given, list | tuple):
        raise InputError(f"must be a list of phases like {_EXAMPLE}, but is {given!r:.80}.")
    if not given:
        raise InputError(f"is empty. Give phases like {_EXAMPLE}, or leave it out to keep the face wet.")
    if len(given) > _MAX_PHASES:
        raise InputError(f"holds {len(given):,} phases. Give {_MAX_PHASES:,} or fewer; a schedule repeats.")
    return given


Phases = Annotated[tuple[Phase, ...], BeforeValidator(_phases)]


@dataclass(frozen=True)
class Schedule:
    """The phases of one cycle, as the solvers use them. The saturation matters only in a dry phase."""

    kinds: tuple[str, ...]
    durations: tuple[float, ...]
    saturations: tuple[float, ...]

    @classmethod
    def of(cls, phases: Sequence[Phase] | None) -> "Schedule | None":
        """The schedule of `phases`, or None if the face is always wet."""
        if not phases or all(phase.wet for phase in phases):
            return None
        return cls(
            *zip(*((phase.kind, phase.duration, phase.saturation or 0.0) for phase in phases), strict=True)
        )

    @cached_property
    def ends(self) -> Floats:
        return np.cumsum(self.durations)

    @property
    def period(self) -> float:
        return float(self.ends[-1])

    def numbers_at(self, times: Any) -> Indices:
        """The index of the phase at each time, across cycles. A switch belongs to the phase that ends."""
        cycles, within = np.divmod(np.multiply(times, 1 - ROUNDING), self.period)
        return np.asarray(cycles.astype(np.intp) * len(self.kinds) + np.searchsorted(self.ends, within))

    def numbers_between(self, start: float, end: float) -> Indices:
        return np.arange(int(self.numbers_at(start * (1 + 2 * ROUNDING))), self.count_until(end))

    def end_of(self, numbers: Any) -> Floats:
        cycles, places = np.divmod(numbers, len(self.kinds))
        return np.asarray(cycles * self.period + self.ends[places])

    def count_until(self, time: float) -> int:
        """The number of phases up to `time`. Raises `InputError` if a run cannot have so many."""
        if (count := time / self.period * len(self.kinds)) < 2 * _MAX_PHASES:
            count = int(self.numbers_at(time)) + 1
        if count > _MAX_PHASES:
            raise InputError(
                f"repeats to {math.floor(count):,} phases by {time:g} d, and a run may have {_MAX_PHASES:,}. "
                "Check the phases' units, or end sooner.",
                ("schedule",),
            )
        return int(count)

    def spans(self, until: float) -> Iterator[tuple[str, float, float]]:
        """The kind, the start and the end of each phase."""
        ends = self.end_of(np.arange(self.count_until(until))).clip(max=until).tolist()
        for number, (start, end) in enumerate(zip([0.0, *ends], ends, strict=False)):
            yield self.kinds[number % len(self.kinds)], start, end

    def sample_times(self, start: float, end: float, most: int) -> Floats:
        """About `most` times from `start` to `end` for plotting, spaced most closely after each switch."""
        numbers = self.numbers_between(start, end)
        if len(numbers) > most:  # sample pairs of phases, so that both peaks and troughs show
            firsts = numbers[np.linspace(0, len(numbers) - 2, most // 2).astype(int)]
            numbers = np.union1d(firsts, firsts + 1)
        begins, ends = self.end_of(numbers - 1).clip(start), self.end_of(numbers).clip(max=end)
        shares = np.linspace(1, 0, most // len(numbers), endpoint=False) ** 2
        times = ends[:, None] - (ends - begins)[:, None] * (1 - shares)
        return np.union1d(times[times < end * (1 - 1e-9)], end)


def is_ever_wet(schedule: Schedule | None) -> bool:
    return schedule is None or "wet" in schedule.kinds
