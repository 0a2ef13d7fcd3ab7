"""The result of a sensitivity study."""

from typing import Literal

from pydantic import Field

from rewet_opt.schema import Array, Record
from rewet_opt.tasks.result import Result

OUTPUTS = ("front_depth", "uptake", "deepest_front")


class Slope(Record):
    """The sensitivity of one output to one parameter, at each time.

    `derivative` is in cm per unit of the parameter. `elasticity` is the percentage change of the output for
    a change of 1% in the parameter, and `size` is its root mean square over the times after 0.
    """

    derivative: Array
    elasticity: Array
    size: float


class SobolIndex(Record):
    """The share of an output's variance that a parameter explains alone, and with all its interactions."""

    first_order: float
    first_order_interval: tuple[float, float]  # 95%
    total: float
    total_interval: tuple[float, float]


class Sobol(Record):
    """`indices[output][parameter]` at the last time, largest total first. A constant output has none."""

    time: float = Field(alias="time_d")
    runs: int
    mean: dict[str, float] = Field(alias="mean_cm")
    standard_deviation: dict[str, float] = Field(alias="standard_deviation_cm")
    indices: dict[str, dict[str, SobolIndex]]


class SensitivityResult(Result):
    """`local[output][parameter]` is ranked, largest first. `deepest_front` has a single value."""

    kind: Literal["sensitivity"] = "sensitivity"
    time: Array = Field(alias="time_d")
    local: dict[str, dict[str, Slope]]
    sobol: Sobol | None
