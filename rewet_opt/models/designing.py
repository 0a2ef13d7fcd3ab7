"""What a model states for a design: what a recipe is, where it has no meaning, and what it rests on."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from rewet_opt.notices import Notice

RECIPE = ("water_cement_ratio", "aggregate_cement_ratio")
OPEN_PORES = "open_pores"  # the key of the limit that leaves room for a front
USUAL_PORES = 0.03  # the open porosity of the paper's concrete


class Limit(NamedTuple):
    """What the model itself needs of a recipe. `of` takes parameters, as numbers or as CasADi symbols."""

    key: str
    label: str
    of: Callable[[Any], Any]
    sense: Literal["<=", ">="]
    bound: float
    scale: float  # of a large miss
    phrase: str = "the open porosity is"  # to go before a value


class Calibration(NamedTuple):
    ranges: Mapping[str, tuple[float, float]]  # of the recipe's variables
    source: str


class Designing:
    """These defaults serve any model. A search also tries parameters `p` that are not valid."""

    variables: tuple[str, ...] = RECIPE
    laws: tuple[str, ...] = ()  # the parameters whose change would alter a fitted mixture; see `restated`
    # Whether a fit's experiments, where they agree, tell what the design's problem leaves open.
    learns_from_experiments = False

    def limits(self, p: Any, varied: Collection[str], for_a_front: bool) -> list[Limit]:
        return []

    def has_open_pores(self, p: Any) -> bool:
        """If not, it takes in nothing, and is not simulated."""
        return True

    def closing_water_cement_ratio(self, p: Any) -> float | None:
        """The w/c under which it has no open pores, if depths rise steeply from there."""
        return None

    def steepness(self, p: Any) -> float:
        """How many times the accuracy of a design may be halved, since its depth is that steep in w/c."""
        return 0.0

    def calibration(self, p: Any) -> Calibration | None:
        """The mixtures that `p` describes, if it was not fitted."""
        return None

    def measured_notices(self, measured: Sequence[Any]) -> Iterator[Notice]:
        """What a design needs to know of the `measured` mixtures, and the fit did not state."""
        return iter(())

    def carried_over(self, p: Any, measured: Sequence[Any]) -> tuple[Any, dict[str, str]]:
        """`p`, as found on the `measured` mixtures, in terms that hold for any recipe.

        Also gives the new name of each parameter that was replaced by one in proportion to it.
        """
        return p, {}

    def restated(self, p: Any, measured: Sequence[Any], stated: Mapping[str, Any]) -> dict[str, float]:
        """The changes to `p` by which the `measured` mixtures stay as they are under newly `stated` laws."""
        return {}

    def ineffective_variable_warnings(self, p: Any) -> list[Notice]:
        """Parameters that, once given, cut the link from the recipe to the depth."""
        return []

    def assumption_notices(self, p: Any, varied: Collection[str]) -> Iterator[Notice]:
        return iter(())
