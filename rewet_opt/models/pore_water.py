"""The porosity and the initial saturation of a specimen, from three weighings and its volume."""

from typing import NamedTuple

from rewet_opt.errors import InputError

_WATER_DENSITY = 1.0  # g/cm³


class PoreWater(NamedTuple):
    porosity: float
    initial_saturation: float


def pore_water(oven_dry: float, start: float, saturated: float, volume: float) -> PoreWater:
    """The masses are in g, and the volume is in cm³. `start` is the mass just before the test."""
    if saturated <= oven_dry:
        raise InputError(
            f"The saturated mass, {saturated:g} g, must be above the oven-dry mass, {oven_dry:g} g."
        )
    if not oven_dry <= start < saturated:
        raise InputError(
            f"The mass at the start, {start:g} g, must lie between the oven-dry mass, {oven_dry:g} g, and "
            f"the saturated mass, {saturated:g} g."
        )
    pore_volume = (saturated - oven_dry) / _WATER_DENSITY
    if pore_volume >= volume:
        raise InputError(
            f"The masses give {pore_volume:.4g} cm³ of pores in a specimen of {volume:.4g} cm³. Check the "
            "masses and the specimen's size."
        )
    return PoreWater(pore_volume / volume, (start - oven_dry) / (saturated - oven_dry))
