"""The result of a simulation."""

from typing import Literal

from pydantic import Field

from rewet_opt.schema import Array, Record
from rewet_opt.tasks.result import Result


class Profiles(Record):
    """Cell averages: a row for each `time`, which ascend, and a column for each `position`."""

    time: Array = Field(alias="time_d")
    position: Array = Field(alias="position_cm")
    water_content: Array
    porosity: Array
    alite: Array = Field(alias="alite_g_cm3")
    belite: Array = Field(alias="belite_g_cm3")
    aqueous_csh: Array = Field(alias="aqueous_csh_g_cm3")
    gel: Array = Field(alias="gel_g_cm3")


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
    profiles: Profiles
