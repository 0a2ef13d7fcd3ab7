"""The result of planning a test."""

from typing import Literal

from pydantic import Field

from rewet_opt.schema import Array, Record
from rewet_opt.tasks.plan.spec import PlanSpec
from rewet_opt.tasks.result import Result


class Reading(Record):
    """One reading to take. `due` is its date and time, if the plan has a start."""

    mixture: str
    kind: Literal["uptake", "front_depth"]
    time: float = Field(alias="time_d")
    due: str | None
    expected: float = Field(alias="expected_cm")


class Precision(Record):
    """What a fit to one schedule's readings should give. What it would not determine is None."""

    readings: int
    std_error: dict[str, float | None]  # in model units
    depth_std_error: float | None = Field(alias="depth_std_error_cm")
    region: float | None  # the volume of the goal's joint confidence region, over that of the plan


class Course(Record):
    """One kind of reading on one mixture, over time. `effects` has a column for each unknown.

    An effect is how far the reading moves, over its noise, if that unknown moves by its planned error.
    """

    mixture: str
    kind: str
    time: Array = Field(alias="time_d")
    expected: Array = Field(alias="expected_cm")
    effects: Array


class DesignedDepth(Record):
    """The quantity of the designed mixture that the test is to pin."""

    design: dict[str, float]
    quantity: str
    time: float = Field(alias="time_d")
    value: float = Field(alias="value_cm")


class PlanResult(Result):
    """`expected` has the keys planned, even, standard and standard_full, and fit if that was counted."""

    kind: Literal["plan"] = "plan"
    schedule: tuple[Reading, ...]
    mixtures: tuple[str, ...]  # those to test
    values: dict[str, float]  # of the unknowns, at which the plan was made
    expected: dict[str, Precision]
    correlation: Array  # of the planned estimates, in the order of `values`
    efficiency: float  # at least this share of the precision of the best possible schedule
    guarded: tuple[str, ...]  # unknowns for which some efficiency went to ruling out far-off values
    depth: DesignedDepth | None
    courses: tuple[Course, ...]

    @property
    def spec(self) -> PlanSpec:
        """`inputs.plan`, with what it left out filled in."""
        assert self.inputs.plan is not None
        return self.inputs.plan
