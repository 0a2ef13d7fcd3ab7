"""The sizes that turn a mass into uptake, and the masses that give a porosity."""

import math
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from rewet_opt.errors import InputError
from rewet_opt.schema import Length, Record, in_unit
from rewet_opt.units import is_like, to_model_units

WATER_DENSITY = 1.0  # g/cm³
Mass = Annotated[float, Field(gt=0), in_unit("g")]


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
    """Where one specimen differs from the rest of its experiment."""

    length: Length | None = None


class Weighing(WetFace):
    """The size of the wet face, for all specimens or for each, and the density of the liquid."""

    liquid_density: Annotated[float, Field(gt=0), in_unit("g/cm^3")] = 1.0
    specimens: dict[str, SpecimenSize] = {}

    def as_uptake(self, value: Any) -> float:
        """In cm, from a depth of liquid, a mass per area or a mass."""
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


class PoreMasses(Record):
    """The masses of one specimen, or their means over replicates, that give its porosity and saturation."""

    oven_dry: Mass | None = None
    conditioned: Mass | None = None  # at the start of the test
    saturated: Mass | None = None  # with its surface wiped
    submerged: Mass | None = None  # saturated, and hanging in water

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        dry, start, full = self.oven_dry, self.conditioned, self.saturated
        if dry and full and full <= dry:
            raise InputError(f"must be above the oven-dry mass of {dry:g} g.", ("saturated",))
        if dry and start and start < dry:
            raise InputError(f"cannot be below the oven-dry mass of {dry:g} g.", ("conditioned",))
        for name in ("conditioned", "submerged"):
            if full and (getattr(self, name) or 0) >= full:
                raise InputError(f"must be below the saturated mass of {full:g} g.", (name,))
        return self

    def parameters(self, volume: float | None) -> dict[str, float]:
        """Those of `porosity` and `initial_saturation` that follow. `volume` is in cm³, from the size."""
        if self.oven_dry is None or self.saturated is None:
            return {}
        found, pores = {}, (self.saturated - self.oven_dry) / WATER_DENSITY
        if self.submerged is not None:
            volume = (self.saturated - self.submerged) / WATER_DENSITY
        if volume is not None:
            if pores >= volume:
                raise InputError(
                    f"gives {pores:.4g} cm³ of pores in a specimen of {volume:.4g} cm³. Check the masses "
                    "and the size.",
                    ("saturated",),
                )
            found["porosity"] = pores / volume
        if self.conditioned is not None:
            found["initial_saturation"] = (self.conditioned - self.oven_dry) / WATER_DENSITY / pores
        return found
