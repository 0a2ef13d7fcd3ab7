"""The interface between a model and a fit: usual unknowns, starting values, bounds and warnings."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from rewet_opt.errors import InputError
from rewet_opt.notices import Notice

WIDE = 1e4  # rates and diffusivities are known only to orders of magnitude
MARGIN = 0.02  # bounds stop this fraction short of a limit at which the model has no open pores
SHAPE_BOUNDS = (0.1, 14.0)  # the bounds of moisture_shape in a fit, well beyond the 2 to 8 of real materials
POROSITY_ADVICE = (
    "measure it by soaking: vacuum saturation or boiling gives a larger value, and too shallow a front"
)


class CurveFeatures(NamedTuple):
    """The main features of an experiment's curve, in days and cm."""

    first: float  # the time of the first reading
    last: float
    bend: float  # the time by which the curve is clearly no longer linear in √t
    plateau: float | None  # the uptake at which it flattens, if it does

    @property
    def middle(self) -> float:
        """The geometric mean of the first and the last time."""
        return math.sqrt(self.first * self.last)


class Evidence(NamedTuple):
    """What the readings of one experiment cover, according to the fitted model."""

    kinds: Collection[str]
    times: Sequence[float]  # distinct, ascending and above 0
    fills: bool  # whether the specimen is full before the last reading
    estimated: Collection[str]
    wetted: bool  # False if the specimen only dried


class Variant(NamedTuple):
    """One form of a model, which a comparison sets against the others."""

    mechanisms: tuple[str, ...] = ()
    switches: Mapping[str, Any] = {}  # the values of the parameters that select it
    law: str = ""  # its diffusivity law, if the readings can tell laws apart


class Assumed(NamedTuple):
    """A value that nobody measured, and its plausible range."""

    name: str
    low: float
    high: float
    # For a log-normal distribution, `low` and `high` are one standard deviation from the median.
    distribution: Literal["uniform", "log-uniform", "log-normal"] = "uniform"
    source: str = ""  # the name under which results report it, if that differs from `name`

    def at(self, quantile: float) -> float:
        """A value in the range, from 0 at its low end to 1 at its high one."""
        if self.distribution == "uniform":
            return self.low + quantile * (self.high - self.low)
        return float(self.low * (self.high / self.low) ** quantile)


class Assumptions(NamedTuple):
    """One of several equally likely forms of the model, with the values that are uncertain in it."""

    changes: Mapping[str, Any] = {}  # the parameters that select this form, and values to keep fixed
    values: Sequence[Assumed] = ()


class CommonTerms(NamedTuple):
    """A description of a specimen that can be translated from one model to another."""

    shared: dict[str, float]  # parameters that have one name and meaning in both
    porosity: float
    porosity_is_given: bool
    saturation: float | None  # before the test; None if it was left at a default that may not hold
    shape: float  # the logarithm of the diffusivity when wet, over that before the test
    immersion_depth: float = 0.0


def shared_terms(p: Any) -> dict[str, float]:
    """The parameters of the recipe and the test, which mean the same in every model."""
    recipe = ("water_cement_ratio", "aggregate_cement_ratio", "cement_density", "aggregate_density")
    test = ("length", "front_tolerance", "uptake_offset")
    offset = ("position_offset",) if p.position_offset else ()
    return {name: getattr(p, name) for name in (*recipe, *test, *offset)}


def shows_depth(kinds: Collection[str]) -> bool:
    """Whether readings of these kinds say where the water is. Weighings say only how much there is."""
    return not {"front_depth", "water_content", "saturation"}.isdisjoint(kinds)


class Fitting:
    """A model's rules for fits, with defaults for any model. `p` is always the model's parameters."""

    diffusivities: tuple[str, ...] = ()  # the parameters to which the flow is proportional
    conditions: tuple[str, ...] = ()  # those that describe a specimen's drying, and do not alter its porosity
    between_mixtures: tuple[str, ...] = ()  # those that relate mixtures, so that one specimen cannot fix them
    rates: tuple[str, ...] = ()  # reaction rates; a fit that estimates one is compared with an inert fit
    inert: Mapping[str, float] = {}  # the changes that stop all reactions
    starts_from_data = False  # whether unknowns that are left at their defaults start from the readings
    suggested: Mapping[str, tuple[str, str]] = {}  # for a new problem file: a value, and what it means
    specimen_parameters: tuple[str, ...] = ()  # assumed values that may differ between test and prediction
    advice: Mapping[str, str] = {}  # how to measure each assumed value; it completes "To narrow it, ..."
    switches: tuple[str, ...] = ()  # the parameters that select a variant

    @property
    def mechanisms(self) -> tuple[str, ...]:
        """The mechanisms that the variants switch on and off."""
        return ()

    def variants(self, p: Any, ranks_laws: bool) -> list[Variant]:
        """The forms to compare. A model that has any must also define `common_terms` and its inverse.

        Here `p` is the problem's parameters, which may belong to another model.
        """
        return []

    def common_terms(self, p: Any) -> CommonTerms:
        raise InputError("the problem's model cannot be compared with others. Choose another.", ("model",))

    def from_common_terms(self, terms: CommonTerms) -> dict[str, Any]:
        """This model's parameters for a specimen. Raises `InputError` if it cannot describe the specimen."""
        raise NotImplementedError

    def completed(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The parameters to write in a new problem file, given those that the user chose."""
        return dict(given)

    def usual_unknowns(self, p: Any, kinds: Collection[str]) -> dict[str, str]:
        """The parameters that are usually estimated from these kinds of readings, with their meanings."""
        return dict.fromkeys(self.diffusivities[:1], "how fast water moves")

    def law_unknowns(self, p: Any) -> list[str]:
        """The parameters of the diffusivity law's shape, which only depths and profiles can determine."""
        return []

    def further_unknowns(self, names: Collection[str], p: Any, mixtures: Sequence[Any]) -> list[str]:
        """What must be estimated too, if `names` are shared by experiments on these `mixtures`."""
        return []

    def assumptions(
        self,
        p: Any,
        measured: Sequence[Any],
        estimated: Collection[str],
        stated: Collection[str],
        dries: bool,
    ) -> list[Assumptions]:
        """The unmeasured values on which a prediction with `p` depends, after a fit to `measured`.

        `stated` names values that are known although `p` does not give them.
        """
        return [Assumptions()]

    def is_rate(self, name: str) -> bool:
        """Whether the parameter is known only to orders of magnitude, and so cannot start from 0."""
        return name in self.diffusivities

    def typical(self, name: str, p: Any) -> float | None:
        """A size for a parameter that starts at 0, if its default gives none."""
        return None

    def bounds(self, name: str, start: float, p: Any) -> tuple[float, float] | None:
        """The bounds of the search, or None for a few decades around the start."""
        return None

    def usual_ranges(self, p: Any) -> Mapping[str, tuple[float, float]]:
        """The range of each parameter in real concrete."""
        return {}

    def starts(self, p: Any, features: CurveFeatures) -> list[dict[str, float]]:
        """Starting values of the parameters other than the diffusivity, the likeliest first."""
        return [{}]

    def notices(self, p: Any, evidence: Evidence) -> Iterator[Notice]:
        """Warnings about what such readings cannot determine."""
        return iter(())

    def mixture_notices(self, mixtures: Sequence[Any]) -> Iterator[Notice]:
        """Warnings about parameters that experiments on these `mixtures` share, but should not."""
        return iter(())


def rate_bounds(start: float, typical: float = math.nan) -> tuple[float, float]:
    return start / WIDE, (start or typical) * WIDE
