"""A simulation's states along the specimen."""

from pydantic import ConfigDict, Field

from rewet_opt.schema import Array, Record


class Profiles(Record):
    """A row for each `time`, which ascend, and a column for each `position`. The model names the rest."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Array]

    time: Array = Field(alias="time_d")
    position: Array = Field(alias="position_cm")
    water_content: Array
