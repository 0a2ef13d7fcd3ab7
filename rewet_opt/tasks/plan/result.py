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
    """The precision to expect of a fit to one schedule's readings. An undetermined value is None."""

    readings: int
    std_error: dict[str, float | None]  # in model units
    depth_std_error: float | None = Field(alias="depth_std_error_cm")
    region: float | None  # the volume of the goal's joint confidence region, relative to the plan's


class Course(Record):
    """The expected curve of one kind of reading on one mixture. `effects` has a column for each unknown.

    An effect is the change in the reading, relative to its noise, for one standard error of that unknown.
    """

    mixture: str
    kind: str
    time: Array = Field(alias="time_d")
    expected: Array = Field(alias="expected_cm")
    effects: Array


class DesignedDepth(Record):
    """The depth or uptake of the designed mixture that the test should determine."""

    design: dict[str, float]
    quantity: str
    time: float = Field(alias="time_d")
    value: float = Field(alias="value_cm")


class PlanResult(Result):
    """A schedule of readings, and the precision that it should give.

    `expected` has the keys "planned", "even", "standard" and "standard_full", and "fit" if one was counted.
    """

    kind: Literal["plan"] = "plan"
    schedule: tuple[Reading, ...]
    mixtures: tuple[str, ...]  # those to test
    values: dict[str, float]  # of the unknowns, at which the plan was made
    expected: dict[str, Precision]
    correlation: Array  # of the planned estimates, in the order of `values`
    efficiency: float  # a lower bound on its precision, as a share of that of the best possible schedule
    guarded: tuple[str, ...]  # the unknowns for which some efficiency was traded to rule out distant values
    depth: DesignedDepth | None
    courses: tuple[Course, ...]

    @property
    def spec(self) -> PlanSpec:
        """`inputs.plan`, with its defaults filled in."""
        assert self.inputs.plan is not None
        return self.inputs.plan
