"""The absorption rates of a test."""

from typing import Literal

from pydantic import Field

from rewet_opt.schema import Record
from rewet_opt.tasks.result import Result
from rewet_opt.tasks.simulate.result import Sorptivity


class Rate(Record):
    """The line through one specimen's uptake against √t, in one window."""

    slope: float = Field(alias="slope_mm_s05")
    std_error: float | None = Field(alias="std_error_mm_s05")
    intercept: float = Field(alias="intercept_mm")
    correlation: float | None
    readings: int
    linear: bool  # whether the correlation reaches the limit; if not, the slope is no rate to quote


class SpecimenRates(Record):
    name: str
    initial: Rate | None
    secondary: Rate | None
    left_out: tuple[float, ...] = Field((), alias="left_out_d")  # the times that are in neither window


class SorptivityResult(Result):
    """`sorptivity` is the mean of the specimens' slopes, under the keys that a simulation uses."""

    kind: Literal["sorptivity"] = "sorptivity"
    sorptivity: Sorptivity
    specimens: tuple[SpecimenRates, ...]
    initial_window: tuple[float, float] = Field(alias="initial_window_d")
    secondary_window: tuple[float, float] = Field(alias="secondary_window_d")
    least_correlation: float
