"""What a model states for a fit: its usual unknowns, where to look for them, and what readings cannot fix."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from rewet_opt.errors import InputError
from rewet_opt.notices import Notice

WIDE = 1e4  # rates and diffusivities are known only to orders of magnitude
MARGIN = 0.02  # of the way to a limit at which the model has no open pores
SHAPES = (0.1, 14.0)  # to search, for moisture_shape
POROSITY_ADVICE = (
    "measure it by soaking: vacuum saturation or boiling gives a larger value, and too shallow a front"
)


class CurveFeatures(NamedTuple):
    """The outline of an experiment's readings, in days and cm."""

    first: float  # the time of the first reading
    last: float
    bend: float  # when the curve has clearly left its early line in √t
    plateau: float | None  # the uptake at which it flattens, if it does

    @property
    def middle(self) -> float:
        """Of the readings, on a logarithmic axis."""
        return math.sqrt(self.first * self.last)


class Evidence(NamedTuple):
    """What the readings of one experiment cover, as fitted."""

    kinds: Collection[str]
    times: Sequence[float]  # distinct, ascending and above 0
    fills: bool  # the specimen, before the last reading
    estimated: Collection[str]
    wetted: bool  # else it only dried


class Variant(NamedTuple):
    """One form of a model, which a comparison sets against the others."""

    mechanisms: tuple[str, ...] = ()
    switches: Mapping[str, Any] = {}  # the parameters that choose it
    law: str = ""  # of its diffusivity, where the readings can tell laws apart


class Assumed(NamedTuple):
    """A value that nobody measured, and its plausible range."""

    name: str
    low: float
    high: float
    # Of a log-normal one, the two ends are one standard deviation from its median.
    distribution: Literal["uniform", "log-uniform", "log-normal"] = "uniform"
    source: str = ""  # under which results report it, if that is not its name

    def at(self, quantile: float) -> float:
        """A value in the range, from 0 at its low end to 1 at its high one."""
        if self.distribution == "uniform":
            return self.low + quantile * (self.high - self.low)
        return float(self.low * (self.high / self.low) ** quantile)


class Assumptions(NamedTuple):
    """One of several equally likely choices, with the values that are still open under it."""

    changes: Mapping[str, Any] = {}  # of the parameters: the switches that choose it, and values to keep
    values: Sequence[Assumed] = ()


class CommonTerms(NamedTuple):
    """A specimen, as any model can take it over from another."""

    shared: dict[str, float]  # parameters that have one name and meaning in both
    porosity: float
    porosity_is_given: bool
    saturation: float | None  # before the test; None if it was left at a default that may not hold
    shape: float  # the logarithm of the diffusivity when wet, over that before the test
    immersion_depth: float = 0.0


def shared_terms(p: Any) -> dict[str, float]:
    """The recipe, and the test."""
    recipe = ("water_cement_ratio", "aggregate_cement_ratio", "cement_density", "aggregate_density")
    test = (
        "length",
        "front_tolerance",
        "uptake_offset",
        *(("position_offset",) if p.position_offset else ()),
    )
    return {name: getattr(p, name) for name in (*recipe, *test)}


def shows_depth(kinds: Collection[str]) -> bool:
    """Whether readings of these kinds say where the water is. Weighings say only how much there is."""
    return not {"front_depth", "water_content", "saturation"}.isdisjoint(kinds)


class Fitting:
    """These defaults serve any model. `p` is its parameters."""

    diffusivities: tuple[str, ...] = ()  # the parameters to which the flow is proportional
    conditions: tuple[str, ...] = ()  # those that describe how a specimen was dried, and leave its porosity
    between_mixtures: tuple[str, ...] = ()  # those that relate mixtures, and so have no value in one specimen
    rates: tuple[str, ...] = ()  # if one of these is estimated, the fit is compared with an inert one
    inert: Mapping[str, float] = {}  # the changes that stop all reactions
    starts_from_data = (
        False  # whether an unknown that was left at its default starts where the readings point
    )
    suggested: Mapping[str, tuple[str, str]] = {}  # for a new problem file: a value, and what it means
    specimen_parameters: tuple[
        str, ...
    ] = ()  # assumed values that may differ between a test and a prediction
    advice: Mapping[str, str] = {}  # for each assumed value, how to find it; it follows "To narrow it,"
    switches: tuple[str, ...] = ()  # the parameters that choose among its variants

    @property
    def mechanisms(self) -> tuple[str, ...]:
        """Those that its variants switch on and off."""
        return ()

    def variants(self, p: Any, ranks_laws: bool) -> list[Variant]:
        """A model that has any takes part in comparisons, and must state the next two as well.

        `p` is the problem's parameters, which may be those of another model.
        """
        return []

    def common_terms(self, p: Any) -> CommonTerms:
        raise InputError("the problem's model cannot be compared with others. Choose another.", ("model",))

    def from_common_terms(self, terms: CommonTerms) -> dict[str, Any]:
        """Its parameters for that specimen. Raises `InputError` if it cannot describe it."""
        raise NotImplementedError

    def completed(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """The parameters of a new problem file."""
        return dict(given)

    def usual_unknowns(self, p: Any, kinds: Collection[str]) -> dict[str, str]:
        """For readings of these kinds, each with what it means."""
        return dict.fromkeys(self.diffusivities[:1], "how fast water moves")

    def law_unknowns(self, p: Any) -> list[str]:
        """The parameters that set the shape of the diffusivity's law, which only depths can fix."""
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
        """What a prediction with `p` rests on, after a fit to the `measured` mixtures.

        `stated` names values that are known although `p` does not give them.
        """
        return [Assumptions()]

    def is_rate(self, name: str) -> bool:
        """Whether it is known only to orders of magnitude, and cannot start from 0."""
        return name in self.diffusivities

    def typical(self, name: str, p: Any) -> float | None:
        """A size for a parameter that starts at 0, if its default gives none."""
        return None

    def bounds(self, name: str, start: float, p: Any) -> tuple[float, float] | None:
        """Where to search. None leaves it at some decades around the start."""
        return None

    def usual_ranges(self, p: Any) -> Mapping[str, tuple[float, float]]:
        """Of real concrete."""
        return {}

    def starts(self, p: Any, features: CurveFeatures) -> list[dict[str, float]]:
        """Values other than the diffusivity from which to fit such readings, the likeliest first."""
        return [{}]

    def notices(self, p: Any, evidence: Evidence) -> Iterator[Notice]:
        """What such readings cannot fix."""
        return iter(())

    def mixture_notices(self, mixtures: Sequence[Any]) -> Iterator[Notice]:
        """What experiments on these `mixtures` share, and should not."""
        return iter(())


def rate_bounds(start: float, typical: float = math.nan) -> tuple[float, float]:
    return start / WIDE, (start or typical) * WIDE
