"""The [simulation] part of a problem."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from rewet_opt.arrays import as_vector
from rewet_opt.errors import InputError
from rewet_opt.models.schedule import Phases, Schedule
from rewet_opt.schema import Duration, Floats, Record, in_unit

MAX_CELLS = 5000
MAX_TIMES = 1_000_000
LONGEST_TIME = 365_250.0  # days: a thousand years
SHORTEST_TIME = 1e-9  # days: under a tenth of a millisecond
_DEFAULT_DURATION = 28.0  # days: the paper's test
DEFAULT_ACCURACY = 0.005  # the relative error in front depth and uptake
_DEFAULT_TIME_COUNT = 41


def as_times(given: Any) -> Floats:
    """Times in days, from one or many numbers, durations, quantities or texts such as "6 h"."""
    times = as_vector(given, "d")
    if not 0 < len(times) <= MAX_TIMES:
        raise InputError(f"holds {len(times)} times. Give from 1 to {MAX_TIMES:,}.")
    if (wrong := ~((times == 0) | ((times >= SHORTEST_TIME) & (times <= LONGEST_TIME)))).any():
        raise InputError(
            f"the time {times[wrong][0]:g} d is out of range. A time is 0, or from {SHORTEST_TIME:g} d to "
            "1000 years; it cannot be negative."
        )
    return times


Times = Annotated[tuple[float, ...], BeforeValidator(lambda given: as_times(given).tolist())]


class SimulationSpec(Record):
    """When to report, and how accurately to solve. Settings that are left out are chosen automatically."""

    times: Times | None = None
    duration: Duration | None = None
    schedule: Phases | None = None  # left out, the face stays wet
    integrator: Literal["rosenbrock", "cvodes", "idas"] = "rosenbrock"
    accuracy: Annotated[float, Field(ge=1e-5, le=0.1), in_unit("")] = DEFAULT_ACCURACY
    cells: Annotated[int, Field(ge=4, le=MAX_CELLS)] | None = None
    # auto: graded, or stretching with the front. uniform: the paper's scheme, on 100 cells unless given.
    mesh: Literal["auto", "graded", "uniform"] = "auto"
    tolerance: Annotated[float, Field(ge=1e-12, le=0.1), in_unit("")] | None = None
    estimate_error: bool = False  # measure the error against a finer run
    verbose: bool = False  # show the solvers' own output

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.times is not None and self.duration is not None:
            raise InputError("times and duration both say when to report. Keep one.")
        if schedule := Schedule.of(self.schedule):
            schedule.count_until(max(self.times) if self.times else self.duration or 0.0)
        return self

    @property
    def gives_mesh(self) -> bool:
        return self.cells is not None or self.mesh == "uniform"

    def with_default_integrator(self) -> Self:
        """A copy for the searches and refits that only prepare or assess an answer."""
        return self.model_copy(update={"integrator": "rosenbrock"})

    def output_times(self) -> Floats:
        """The given times, or else times over the duration that are even in √t or follow the schedule."""
        if self.times is not None:
            return np.array(self.times)
        duration = self.duration or _DEFAULT_DURATION
        if schedule := Schedule.of(self.schedule):
            schedule.count_until(duration)
            return as_times(np.append(0, schedule.sample_times(0, duration, _DEFAULT_TIME_COUNT - 1)))
        return as_times(duration * np.linspace(0, 1, _DEFAULT_TIME_COUNT) ** 2)
