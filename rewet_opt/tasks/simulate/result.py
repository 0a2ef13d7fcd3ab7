"""The result of a simulation."""

from typing import Any, Literal

from pydantic import Field, SerializeAsAny, ValidationInfo, field_validator

from rewet_opt.models.catalogue import model_of
from rewet_opt.models.model import Profiles
from rewet_opt.schema import Array, Record
from rewet_opt.tasks.predict.uncertainty import Sources
from rewet_opt.tasks.result import Result


class History(Record):
    """The front and the uptake along the whole run, for drawing curves."""

    time: Array = Field(alias="time_d")
    front_depth: Array = Field(alias="front_depth_cm")
    uptake: Array = Field(alias="uptake_cm")


class Solver(Record):
    """How the run was solved. `estimated_error` is the largest relative one in front depth or uptake."""

    integrator: str
    mesh: str
    cells: int
    tolerance: float
    estimated_error: float | None


class Sorptivity(Record):
    """Slopes of uptake against √t in mm/s^0.5, or None where the run is too short."""

    initial: float | None = Field(alias="initial_mm_s05")
    secondary: float | None = Field(alias="secondary_mm_s05")


class Cycles(Record):
    """Under a schedule: the saturation, with a row for each `time` and a column for each `position`.

    `swing_depth` is the depth down to which the water content varied by `front_tolerance` in the last cycle.
    It is None if the run is shorter than a cycle.
    """

    swing_depth: float | None = Field(alias="swing_depth_cm")
    time: Array = Field(alias="time_d")
    position: Array = Field(alias="position_cm")
    saturation: Array


class SimulationResult(Result):
    """Front depth and uptake in cm, at the times asked for and in their order."""

    kind: Literal["simulate"] = "simulate"
    time: Array = Field(alias="time_d")
    front_depth: Array = Field(alias="front_depth_cm")
    uptake: Array = Field(alias="uptake_cm")
    deepest_front: float = Field(alias="deepest_front_cm")
    deepest_front_time: float = Field(alias="deepest_front_time_d")
    mass_balance_error: float
    sorptivity: Sorptivity
    derived: dict[str, float]  # porosity, moisture_shape and the like, in model units
    solver: Solver
    history: History
    profiles: SerializeAsAny[Profiles]
    cycles: Cycles | None = None
    # For a prediction from a fit: a 95% interval at each time, and the sources of uncertainty at the last.
    front_depth_interval: Array | None = Field(None, alias="front_depth_interval_cm")
    uptake_interval: Array | None = Field(None, alias="uptake_interval_cm")
    uncertainty: tuple[Sources, ...] = ()

    @field_validator("profiles", mode="before")
    @classmethod
    def _of_the_model(cls, given: Any, info: ValidationInfo) -> Any:
        if not isinstance(given, dict) or "inputs" not in info.data:
            return given
        return model_of(info.data["inputs"].parameters).profiles(**given)
