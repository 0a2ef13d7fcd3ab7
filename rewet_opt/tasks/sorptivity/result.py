"""The absorption rates of a test."""

from typing import Literal

from pydantic import Field

from rewet_opt.schema import Record
from rewet_opt.tasks.result import Result
from rewet_opt.tasks.simulate.result import Sorptivity

Stage = Literal["initial", "secondary"]


class Rate(Record):
    """The line through one specimen's uptake against √t, in one window."""

    slope: float = Field(alias="slope_mm_s05")
    std_error: float | None = Field(alias="std_error_mm_s05")
    intercept: float = Field(alias="intercept_mm")
    correlation: float | None
    readings: int
    linear: bool  # whether the correlation reaches the limit; if not, do not report the slope


class SpecimenRates(Record):
    name: str
    initial: Rate | None
    secondary: Rate | None
    left_out: tuple[float, ...] = Field((), alias="left_out_d")  # the times that are in neither window
    fills_in: Stage | None = None  # the window within which it fills, if it does
    fills_at: float | None = Field(None, alias="fills_at_d")  # the first reading at which it is full
    until_full: Rate | None = None  # the line through that window's readings before then


class GroupRates(Sorptivity):
    """The mean rates of one mixture's specimens. Its name is "" if the data hold no other.

    If any specimen fills within a window, `until_full` is the mean rate in that window before filling, and
    `fills_at` is the median time of filling among those that fill.
    """

    name: str
    water_cement_ratio: float | None
    specimens: tuple[str, ...]
    fills_in: Stage | None = None
    fills_at: float | None = Field(None, alias="fills_at_d")
    until_full: float | None = Field(None, alias="until_full_mm_s05")


class SorptivityResult(Result):
    """`sorptivity` is the mean of the specimens' slopes, under the keys that a simulation uses.

    A mean over several mixtures would describe none of them, so it is then None, and `groups` has the rates.
    """

    kind: Literal["sorptivity"] = "sorptivity"
    sorptivity: Sorptivity
    specimens: tuple[SpecimenRates, ...]
    groups: tuple[GroupRates, ...] = ()
    initial_window: tuple[float, float] = Field(alias="initial_window_d")
    secondary_window: tuple[float, float] = Field(alias="secondary_window_d")
    least_correlation: float
