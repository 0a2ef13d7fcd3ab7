"""The [design] part of a problem."""

from rewet_opt.schema import Duration, Length, Record
from rewet_opt.tasks.fit.spec import Method


class Target(Record):
    front_depth: Length | None = None
    deepest_front: Length | None = None
    at: Duration = 28.0


class DesignSpec(Record):
    target: Target
    vary: dict[str, tuple[float, float]] = {"water_cement_ratio": (0.30, 0.60)}
    method: Method = "multiple-shooting"
