"""The [fit] and [[experiment]] parts of a problem."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from rewet_opt.errors import InputError, unknown_name
from rewet_opt.model.parameters import Overrides, check_name, parameter_value
from rewet_opt.schema import Record, require_table
from rewet_opt.tasks.measurements import KIND_UNITS, KINDS, Measurements
from rewet_opt.units import to_model_units

Method = Literal["multiple-shooting", "single-shooting", "collocation"]


class Unknown(Record):
    """A parameter to estimate. It starts from its value in the problem, within sensible bounds."""

    start: float | None = None
    bounds: tuple[float, float] | None = None


def _unknowns(given: Any) -> dict[str, Any]:
    if isinstance(given, list | tuple):
        given = {name: {} for name in given}
    unknowns = {}
    for name, entry in require_table(given).items():
        check_name(name)
        entry = dict(entry if isinstance(entry, Unknown) else require_table(entry))
        if entry.get("start") is not None:
            entry["start"] = parameter_value(name, entry["start"])
        if isinstance(entry.get("bounds"), list | tuple):
            entry["bounds"] = [parameter_value(name, end) for end in entry["bounds"]]
        unknowns[name] = entry
    return unknowns


Unknowns = Annotated[dict[str, Unknown], BeforeValidator(_unknowns)]


def _sigmas(given: Any) -> dict[str, float]:
    sigmas: dict[str, float] = {}
    for kind, value in require_table(given).items():
        if kind not in KINDS:
            raise InputError(unknown_name(kind, KINDS, "kind of reading"))
        sigmas[kind] = to_model_units(value, KIND_UNITS[kind])
        if sigmas[kind] <= 0:
            raise InputError(
                f"must be positive, but is {value!r}. Leave it out to have it estimated.", (kind,)
            )
    return sigmas


class Experiment(Record):
    """Measurements on one material, with their noise and the parameters that hold for them alone."""

    data: Measurements
    name: str = ""
    sigma: Annotated[dict[str, float], BeforeValidator(_sigmas)] = {}
    parameters: Overrides = {}


class FitSpec(Record):
    estimate: Unknowns = {}
    method: Method = "multiple-shooting"
