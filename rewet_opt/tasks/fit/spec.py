"""The [fit] and [[experiment]] parts of a problem."""

from collections.abc import Mapping
from os import PathLike
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from rewet_opt.errors import InputError, placed, unknown_name
from rewet_opt.measurements.readings import KIND_UNITS, KINDS, Measurements
from rewet_opt.measurements.weighing import Weighing
from rewet_opt.models.catalogue import Overrides, check_name, parameter_value
from rewet_opt.models.mixture import PRESETS
from rewet_opt.models.schedule import Phases
from rewet_opt.numerics.settings import LONGEST_TIME
from rewet_opt.schema import Duration, Length, Number, Record, in_unit, require_table
from rewet_opt.units import to_model_units

Method = Literal["multiple-shooting", "single-shooting", "collocation"]
FEWEST_RESAMPLES, FEWEST_DRAWS, MOST_RUNS = 20, 200, 100_000


class Prior(Record):
    """Prior knowledge of a parameter: `value` ± `sd`, or `value` multiplied or divided by `factor`."""

    value: float
    sd: Annotated[float, Field(gt=0)] | None = None
    factor: Annotated[Number, Field(gt=1)] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.sd is None) == (self.factor is None):
            raise InputError("needs sd or factor, but not both. Write it like { value = 0.5, factor = 2 }.")
        if self.factor is not None and self.value <= 0:
            raise InputError(f"must be positive to go with a factor, but is {self.value:g}.", ("value",))
        return self


class Unknown(Record):
    """A parameter to estimate. It starts from its value in the problem, within sensible bounds."""

    start: float | None = None
    bounds: tuple[float, float] | None = None
    prior: Prior | None = None


def _in_model_units(name: str, given: Any, keys: tuple[str, ...]) -> dict[str, Any]:
    table = dict(given)
    return table | {key: parameter_value(name, table[key]) for key in keys if table.get(key) is not None}


def _unknowns(given: Any) -> dict[str, Any]:
    if isinstance(given, list | tuple):
        given = {str(name): {} for name in given}
    unknowns = {}
    for name, entry in require_table(given).items():
        check_name(name)
        if not isinstance(entry, Mapping | Unknown):
            raise InputError(
                f"must be a table, but is {entry!r:.80}. Write {{}}, {{ start = VALUE }} or "
                "{ bounds = [LOW, HIGH] }.",
                (name,),
            )
        entry = _in_model_units(name, entry, ("start",))
        if isinstance(entry.get("bounds"), list | tuple):
            entry["bounds"] = [parameter_value(name, end) for end in entry["bounds"]]
        if isinstance(entry.get("prior"), Mapping):
            entry["prior"] = _in_model_units(name, entry["prior"], ("value", "sd"))
        unknowns[name] = entry
    return unknowns


Unknowns = Annotated[dict[str, Unknown], BeforeValidator(_unknowns)]


def _by_kind(given: Any) -> Mapping[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(f"must name the kind of reading, as in {{ uptake = ... }}, but is {given!r:.80}.")
    for kind in given:
        if kind not in KINDS:
            raise InputError(unknown_name(kind, KINDS, "kind of reading"))
    return given


def _sigmas(given: Any, info: ValidationInfo) -> dict[str, float]:
    weighing = getattr(info.data.get("data"), "weighing", None) or Weighing()
    sigmas: dict[str, float] = {}
    for kind, value in _by_kind(given).items():
        if KIND_UNITS[kind] and isinstance(value, str) and "%" in value:
            raise InputError(
                f'{value!r} is a share. Write relative_sigma = {{ {kind} = "{value}" }}.', (kind,)
            )
        with placed(kind):
            unit = KIND_UNITS[kind]
            sigmas[kind] = weighing.as_uptake(value) if kind == "uptake" else to_model_units(value, unit)
        if sigmas[kind] <= 0:
            raise InputError(
                f"must be positive, but is {value!r}. Leave it out to have it estimated.", (kind,)
            )
    return sigmas


def _relative_sigmas(given: Any) -> dict[str, Any]:
    shares: dict[str, Any] = {}
    for kind, value in _by_kind(given).items():
        shares[kind] = value if value == "estimate" else to_model_units(value, "")
        if value != "estimate" and not 0 < shares[kind] < 1:
            raise InputError(
                f'must be between 0 and 1, but is {value!r}. Write it like "2%", or "estimate".', (kind,)
            )
    return shares


def _not_a_path(given: Any) -> Any:
    if isinstance(given, str | PathLike):
        raise InputError(f"must be Measurements, but is {given!r:.80}. Read a file with read_measurements.")
    return given


class OwnLength(Record):
    length: Length


class Experiment(Record):
    """Measurements on one material, with their noise and the parameters that apply to them alone.

    `data` holds the readings, and `name` labels the experiment in results. `sigma` gives the standard
    deviation of each kind of reading, as in `{"uptake": "0.02 g"}`; a bare number is in cm, or has no unit
    for a saturation. `relative_sigma` gives it as a share of the reading. Noise that is not given is
    estimated.

    `schedule` lists the wet and dry phases of the test. `position_offset` (cm) is where the wet face lies in
    measured profiles. Readings after `until` (days) are held out of the fit. `mixture` names a preset,
    `parameters` sets values for this experiment alone, `estimate` lists its own unknowns, and `specimens`
    gives single specimens their own length (cm). A task moves the readings after `until` from `data` to
    `held_out`, so you need not give that.
    """

    data: Annotated[Measurements, BeforeValidator(_not_a_path)]
    name: str = ""
    sigma: Annotated[dict[str, float], BeforeValidator(_sigmas)] = {}
    relative_sigma: Annotated[dict[str, float | Literal["estimate"]], BeforeValidator(_relative_sigmas)] = {}
    schedule: Phases | None = None  # left out, the face stays wet
    position_offset: Annotated[float, in_unit("cm")] | None = None  # the wet face's place in profiles
    until: Duration | None = None  # later readings are held out of the fit
    held_out: Measurements | None = None  # those readings, once a task has taken them out of `data`
    mixture: str | None = None
    parameters: Overrides = {}
    estimate: Unknowns = {}
    # Sizes that were given for reading a file are in `data`, since the areas are needed to read it.
    specimens: dict[str, OwnLength] = {}

    @property
    def own_values(self) -> dict[str, float]:
        """The parameter values that this experiment sets, through its preset or one by one."""
        offset = {} if self.position_offset is None else {"position_offset": self.position_offset}
        return PRESETS.get(self.mixture or "", {}) | self.parameters | offset

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.mixture is not None and self.mixture not in PRESETS:
            raise InputError(unknown_name(self.mixture, PRESETS, "mixture"))
        if self.position_offset not in (None, self.parameters.get("position_offset", self.position_offset)):
            raise InputError(
                "is also given under parameters, with another value. Keep one.", ("position_offset",)
            )
        for name in self.specimens.keys() - set(self.data.specimen):
            raise InputError(unknown_name(name, set(self.data.specimen), "specimen"), ("specimens",))
        for kind, share in self.relative_sigma.items():
            if share == "estimate" and kind in self.sigma:
                raise InputError(
                    f"cannot be estimated beside sigma.{kind}. Give its value, or remove sigma.{kind}.",
                    ("relative_sigma", kind),
                )
        return self


def _profiled(given: Any) -> Any:
    names = [given] if isinstance(given, str) else given
    if isinstance(names, bool) or (
        isinstance(names, list | tuple) and all(isinstance(n, str) for n in names)
    ):
        return names
    raise InputError(f"must be true, false or a list of estimated parameters, but is {given!r:.80}.")


class FitSpec(Record):
    """What to estimate, and what to find out beyond the best fit."""

    estimate: Unknowns = {}
    candidate: str | None = None  # one of a comparison's, which sets the model and adds its usual unknowns
    method: Method = "multiple-shooting"
    warm_start: bool = True  # if false, IPOPT starts from the problem's own values, with no search before it
    robust: bool = False
    starts: Annotated[int, Field(ge=1, le=MOST_RUNS)] = 1
    profile: Annotated[bool | tuple[str, ...], BeforeValidator(_profiled)] = False
    bootstrap: Annotated[int, Field(ge=0, le=MOST_RUNS)] = 0
    posterior: Annotated[int, Field(ge=0, le=MOST_RUNS)] = 0
    seed: Annotated[int, Field(ge=0)] = 0
    predict_until: Annotated[Duration, Field(le=LONGEST_TIME)] | None = None

    @property
    def has_many_runs(self) -> bool:
        return bool(self.starts > 1 or self.profile or self.bootstrap or self.posterior)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.starts > 1 and not self.warm_start:
            raise InputError(
                "is a search for the best start, and warm_start = false asks for none. Keep one of the two.",
                ("starts",),
            )
        if 0 < self.bootstrap < FEWEST_RESAMPLES:
            raise InputError(
                f"is the number of refits, and {self.bootstrap} give no interval. Ask for {FEWEST_RESAMPLES} "
                "or more; 200 is usual.",
                ("bootstrap",),
            )
        if 0 < self.posterior < FEWEST_DRAWS:
            raise InputError(
                f"is the number of draws, and {self.posterior} give no interval. Ask for {FEWEST_DRAWS} or "
                "more; 2000 is usual.",
                ("posterior",),
            )
        return self
