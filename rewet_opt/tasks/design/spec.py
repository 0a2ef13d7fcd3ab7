"""The [design] table of a problem, and the exposure classes that it may name."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from rewet_opt.errors import InputError, unknown_name
from rewet_opt.models.catalogue import MODELS, Overrides, allowed_range, check_name, parameter_value
from rewet_opt.models.schedule import Phases, Schedule
from rewet_opt.notices import Notice
from rewet_opt.numerics.settings import Times
from rewet_opt.schema import Length, Number, Record, in_unit, require_table
from rewet_opt.tasks.fit.spec import Method
from rewet_opt.tasks.predict.uncertainty import FitUncertainty

# The source of the limits for exposure classes. It is an old edition, and national annexes differ from it.
SOURCE = "EN 206-1:2000, Table F.1"


class ClassLimits(NamedTuple):
    max_water_cement_ratio: float | None
    min_cement: float | None  # g/cm³


EXPOSURE_CLASSES = {
    name: limits
    for names, limits in (
        ("X0", ClassLimits(None, None)),
        ("XC1", ClassLimits(0.65, 0.260)),
        ("XC2", ClassLimits(0.60, 0.280)),
        ("XC3", ClassLimits(0.55, 0.280)),
        ("XD1 XD2 XF1 XF2 XA1", ClassLimits(0.55, 0.300)),
        ("XC4 XS1", ClassLimits(0.50, 0.300)),
        ("XF3 XA2", ClassLimits(0.50, 0.320)),
        ("XS2 XD3", ClassLimits(0.45, 0.320)),
        ("XS3 XF4", ClassLimits(0.45, 0.340)),
        ("XA3", ClassLimits(0.45, 0.360)),
    )
    for name in names.split()
}
_ALSO_REQUIRED = {
    "a minimum strength class": tuple(EXPOSURE_CLASSES),
    "an air content of at least 4%": ("XF2", "XF3", "XF4"),
    "sulfate-resisting cement": ("XA2", "XA3"),
}


def also_required(classes: Sequence[str]) -> str:
    """A phrase that lists what the standard requires of these classes, besides w/c and cement content."""
    asked = {what: [name for name in classes if name in names] for what, names in _ALSO_REQUIRED.items()}
    return "; ".join(f"{what} in {', '.join(names)}" for what, names in asked.items() if names)


FRONTS = ("front_depth", "deepest_front")
QUANTITIES = (*FRONTS, "uptake", "swing_depth")
_MOST_GOALS = 24
_DENSEST_CEMENT = 3.5  # g/cm³


class Goal(Record):
    """A target or a limit for one of the quantities, at one time or at each of several times."""

    front_depth: Length | None = None
    deepest_front: Length | None = None
    uptake: Length | None = None
    swing_depth: Length | None = None  # in the cycle of the schedule that ends at that time
    at: Times = (28.0,)

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [name for name in QUANTITIES if getattr(self, name) is not None]
        if len(given) != 1:
            raise InputError(
                f"must give one of {', '.join(QUANTITIES)}, but gives {' and '.join(given) or 'none'}. "
                "For several, write a list of tables."
            )
        if min(self.at) == 0:
            raise InputError("must be above 0: at time 0 no water has entered.", ("at",))
        return self

    @property
    def quantity(self) -> str:
        return next(name for name in QUANTITIES if getattr(self, name) is not None)


def _as_goals(given: Any) -> Any:
    """Accept one table in place of a list. It is validated here, so that its errors show no list index."""
    if isinstance(given, Mapping):
        return (Goal(**given),)
    if not isinstance(given, Goal | list | tuple):
        raise InputError(
            f'must be a table like {{ front_depth = "15 mm", at = "28 d" }}, but is {given!r:.60}.'
        )
    return (given,) if isinstance(given, Goal) else given


def _as_ranges(given: Any) -> dict[str, tuple[float, float]]:
    ranges, recipe = {}, {name: None for model in MODELS.values() for name in model.designing.variables}
    for name, ends in require_table(given).items():
        if check_name(name) not in recipe:
            raise InputError(f"{name} is not part of a recipe. Choose from: {', '.join(recipe)}.")
        if (
            not isinstance(ends, list | tuple | np.ndarray)
            or np.ndim(np.array(ends, dtype=object)) != 1
            or len(ends) != 2
        ):
            raise InputError(f"must be [low, high], but is {ends!r:.80}.", (name,))
        low, high = (parameter_value(name, end) for end in ends)
        least, most = allowed_range(name)
        if not low < high:
            raise InputError(
                f"the bounds [{low:g}, {high:g}] must be a lower and then a higher value. To fix it at one "
                "value, set it under [parameters].",
                (name,),
            )
        if low < least or high > most:
            raise InputError(
                f"the bounds [{low:g}, {high:g}] go outside {least:g} to {most:g}. Narrow them.", (name,)
            )
        ranges[name] = (low, high)
    if not ranges:
        raise InputError("names nothing. Write it like { water_cement_ratio = [0.30, 0.60] }.")
    return ranges


def _as_classes(given: Any) -> tuple[str, ...]:
    names = tuple(
        str(name).strip().upper() for name in (given if isinstance(given, list | tuple) else [given])
    )
    for name in names:
        if name not in EXPOSURE_CLASSES:
            raise InputError(unknown_name(name, sorted(EXPOSURE_CLASSES), "exposure class"))
    return names


def _possible_content(value: float) -> float:
    if value > _DENSEST_CEMENT:
        raise InputError(f'is {value:g} g/cm^3, more than solid cement. Give its unit, as in "300 kg/m^3".')
    return value


Content = Annotated[float, Field(ge=0), in_unit("g/cm^3"), AfterValidator(_possible_content)]
Share = Annotated[float, Field(ge=0, le=1), in_unit("")]
Strength = Annotated[float, Field(gt=0, le=1000), in_unit("MPa")]
PerKg = Annotated[float, Field(ge=0, le=1e12), in_unit("")]


class Constraints(Record):
    """Practical limits on the mixture. A limit that is given here replaces that of the exposure class."""

    exposure: Annotated[tuple[str, ...], BeforeValidator(_as_classes)] = ()
    max_water_cement_ratio: Annotated[float, Field(gt=0), in_unit("")] | None = None
    min_cement: Content | None = None
    max_cement: Annotated[Content, Field(gt=0)] | None = None
    min_paste: Share | None = None  # of the concrete's volume
    max_paste: Annotated[Share, Field(gt=0)] | None = None
    min_strength: Strength | None = None
    abrams_a: Strength = 96.0
    abrams_b: Annotated[float, Field(gt=1, le=1000), in_unit("")] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min_strength is not None and self.abrams_b is None:
            raise InputError(
                "min_strength needs abrams_b, the B in Abrams' law A / B^(w/c). Published values are 4, 7 "
                "and 8.2; take yours from trial batches."
            )
        return self


class UnitFigures(Record):
    """The cost, or the kg of CO2, of one kg of each ingredient."""

    cement: PerKg = 0.0
    water: PerKg = 0.0
    aggregate: PerKg = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.cement or self.water or self.aggregate):
            raise InputError("holds no figure above 0. Give cement, water or aggregate, per kg.")
        return self


class FromFit(FitUncertainty):
    """What a design took from a fit. It is stored, so that the design can be run again without the fit."""

    taken: Overrides  # the values that came from the fit, whether estimated or not
    kept: tuple[str, ...]  # the parameters that the problem stated itself, in place of the fit's
    measured: dict[str, tuple[Number, Number]]  # the range of each variable over the fit's experiments
    caveats: tuple[Notice, ...] = ()  # the fit's warnings that also apply to the design

    @model_validator(mode="after")
    def _check(self) -> Self:
        count = len(self.estimates)
        misshapen = any(
            matrix is not None and matrix.size != count**2
            for matrix in (self.covariance, self.scatter, self.of_their_mean, self.mixture_scatter)
        )
        misshapen |= self.posterior is not None and self.posterior.shape[1:] != (count,)
        if misshapen or self.estimates.keys() - self.taken.keys():
            raise InputError("does not match its estimates. Remove it, and give the fit again.")
        return self


ObjectiveName = Literal["highest-water-cement-ratio", "least-cement", "lowest-cost", "lowest-co2"]


class DesignSpec(Record):
    """Optimise the `objective`, subject to reaching each `target` and staying under each `limit`."""

    target: Annotated[tuple[Goal, ...], BeforeValidator(_as_goals)] = ()
    limit: Annotated[tuple[Goal, ...], BeforeValidator(_as_goals)] = ()
    vary: Annotated[dict[str, tuple[float, float]], BeforeValidator(_as_ranges)] = {
        "water_cement_ratio": (0.30, 0.60)
    }
    schedule: Phases | None = None  # by default that of [simulation]; with neither, the face stays wet
    objective: ObjectiveName | None = None  # by default the highest w/c if that varies, else the least cement
    constraints: Constraints = Field(default_factory=Constraints)
    cost: UnitFigures | None = None
    co2: UnitFigures | None = None
    confidence: Annotated[float, Field(ge=0.5, le=0.999), in_unit("")] | None = None
    batching_sd: Annotated[float, Field(ge=0, le=0.1), in_unit("")] = 0.0  # of w/c
    specimen_scatter: bool = True  # whether a confidence is for one new specimen, or for the material's mean
    samples: Annotated[int, Field(ge=100, le=100_000)] | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    method: Method = "multiple-shooting"
    warm_start: bool = True  # if false, IPOPT starts from the problem's own values, with no search before it
    from_fit: FromFit | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        targets, limits = (sum(len(set(goal.at)) for goal in goals) for goals in (self.target, self.limit))
        if not targets + limits:
            raise InputError(
                'needs a target or a limit, as in target = { front_depth = "15 mm", at = "28 d" }.'
            )
        if targets + limits > _MOST_GOALS:
            raise InputError(f"has {targets + limits} targets and limits. Give {_MOST_GOALS} or fewer.")
        if targets > len(self.vary) and not self.targets_are_limits:
            raise InputError(
                f"{targets} targets need as many variables, but vary lists {len(self.vary)}. Vary more "
                "parameters, or turn some of the targets into limits.",
                ("target",),
            )
        if schedule := Schedule.of(self.schedule):
            schedule.count_until(max(time for goal in (*self.target, *self.limit) for time in goal.at))
        for name in ("cost", "co2"):
            if self.objective == f"lowest-{name}" and getattr(self, name) is None:
                raise InputError(
                    f"{self.objective} needs figures per kg, as in {name} = {{ cement = 0.9 }}.",
                    ("objective",),
                )
        return self

    @property
    def targets_are_limits(self) -> bool:
        """With a confidence, a target acts as a limit, since an exact depth has a probability of zero."""
        return self.confidence is not None and not self.limit
