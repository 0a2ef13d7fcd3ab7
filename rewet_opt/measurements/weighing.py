"""The sizes that turn a mass into uptake."""

import math
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from rewet_opt.errors import InputError
from rewet_opt.schema import Length, Record, in_unit
from rewet_opt.units import is_like, to_model_units


class WetFace(Record):
    diameter: Length | None = None
    area: Annotated[float, Field(gt=0), in_unit("cm^2")] | None = None

    @model_validator(mode="after")
    def _check_face(self) -> Self:
        if self.diameter is not None and self.area is not None:
            raise InputError("diameter and area both give the size of the wet face. Keep one.")
        return self

    def face_area(self) -> float | None:
        """In cm², if it is given."""
        return self.area if self.diameter is None else math.pi * self.diameter**2 / 4


class SpecimenSize(WetFace):
    """The size of one specimen, where it differs from that of the others in its experiment."""

    length: Length | None = None


class Weighing(WetFace):
    """The size of the wet face, for all specimens or for each, and the density of the liquid."""

    liquid_density: Annotated[float, Field(gt=0), in_unit("g/cm^3")] = 1.0
    specimens: dict[str, SpecimenSize] = {}

    def as_uptake(self, value: Any) -> float:
        """Convert a depth of liquid, a mass per area or a mass to an uptake in cm."""
        if is_like(value, "g/cm^2"):
            return to_model_units(value, "g/cm^2") / self.liquid_density
        if not is_like(value, "g"):
            return to_model_units(value, "cm")
        own = [area for size in self.specimens.values() if (area := size.face_area())]
        if (area := self.face_area() or (sum(own) / len(own) if own else None)) is None:
            raise InputError(
                f"{value!r} is a mass, and the size of the wet face is needed to turn it into uptake. "
                'Add a line like diameter = "100 mm", or give it in mm or kg/m^2.'
            )
        return to_model_units(value, "g") / (self.liquid_density * area)
