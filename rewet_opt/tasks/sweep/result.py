"""The result of a sweep."""

from typing import Literal

from pydantic import Field

from rewet_opt.parallel.outcomes import Failure
from rewet_opt.schema import Array
from rewet_opt.tasks.result import Result


class FailedPoint(Failure):
    values: dict[str, float]


class SweepResult(Result):
    """Arrays have an axis for each parameter of `values`, then one for `time`. A failed run is NaN."""

    kind: Literal["sweep"] = "sweep"
    values: dict[str, Array]
    time: Array = Field(alias="time_d")
    front_depth: Array = Field(alias="front_depth_cm")
    uptake: Array = Field(alias="uptake_cm")
    deepest_front: Array = Field(alias="deepest_front_cm")
    failures: tuple[FailedPoint, ...]
