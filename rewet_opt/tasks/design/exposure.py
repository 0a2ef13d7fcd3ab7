"""Recommended limits for exposure classes. They are from an old edition, and national annexes differ."""

from collections.abc import Sequence
from typing import NamedTuple

SOURCE = "EN 206-1:2000, Table F.1"


class Recommended(NamedTuple):
    max_water_cement_ratio: float | None
    min_cement: float | None  # g/cm³


EXPOSURE_CLASSES = {
    name: limits
    for names, limits in (
        ("X0", Recommended(None, None)),
        ("XC1", Recommended(0.65, 0.260)),
        ("XC2", Recommended(0.60, 0.280)),
        ("XC3", Recommended(0.55, 0.280)),
        ("XD1 XD2 XF1 XF2 XA1", Recommended(0.55, 0.300)),
        ("XC4 XS1", Recommended(0.50, 0.300)),
        ("XF3 XA2", Recommended(0.50, 0.320)),
        ("XS2 XD3", Recommended(0.45, 0.320)),
        ("XS3 XF4", Recommended(0.45, 0.340)),
        ("XA3", Recommended(0.45, 0.360)),
    )
    for name in names.split()
}
_ALSO = {
    "a least strength class": tuple(EXPOSURE_CLASSES),
    "4% of air": ("XF2", "XF3", "XF4"),
    "sulfate-resisting cement": ("XA2", "XA3"),
}


def also_required(classes: Sequence[str]) -> str:
    """What the table asks of these classes beyond w/c and cement."""
    asked = {what: [name for name in classes if name in names] for what, names in _ALSO.items()}
    return "; ".join(f"{what} in {', '.join(names)}" for what, names in asked.items() if names)
