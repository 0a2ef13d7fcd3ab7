"""The interface between a model and a design: the recipe's variables, its limits and its assumptions."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from rewet_opt.notices import Notice

RECIPE = ("water_cement_ratio", "aggregate_cement_ratio")
OPEN_PORES = "open_pores"  # the key of the limit that leaves room for a front
USUAL_PORES = 0.03  # the open porosity of the paper's concrete, which scales the limits on porosity


class Limit(NamedTuple):
    """A constraint that the model puts on a recipe. `of` takes parameters, as numbers or CasADi symbols."""

    key: str
    label: str
    of: Callable[[Any], Any]
    sense: Literal["<=", ">="]
    bound: float
    scale: float  # the size of a large violation
    phrase: str = "the open porosity is"  # introduces the value in a message


class Calibration(NamedTuple):
    """The mixtures on which a model's parameters were calibrated."""

    ranges: Mapping[str, tuple[float, float]]  # of the recipe's variables
    source: str


class Designing:
    """A model's rules for designs, with defaults for any model. A search may pass invalid parameters."""

    variables: tuple[str, ...] = RECIPE
    laws: tuple[str, ...] = ()  # the parameters that relate the recipe to the flow; see `restated`
    # Whether a design inherits values that its problem leaves open, if all the fit's experiments share them.
    learns_from_experiments = False

    def limits(self, p: Any, varied: Collection[str], for_a_front: bool) -> list[Limit]:
        return []

    def has_open_pores(self, p: Any) -> bool:
        """If False, the concrete absorbs nothing and is not simulated."""
        return True

    def closing_water_cement_ratio(self, p: Any) -> float | None:
        """The w/c below which there are no open pores, if the depth rises steeply just above it."""
        return None

    def steepness(self, p: Any) -> float:
        """How many times a design may double its allowed error, because the depth is so steep in w/c."""
        return 0.0

    def calibration(self, p: Any) -> Calibration | None:
        """The mixtures that `p` describes, if it was not fitted."""
        return None

    def measured_notices(self, measured: Sequence[Any]) -> Iterator[Notice]:
        """Warnings about properties of the `measured` mixtures that a design needs and the fit assumed."""
        return iter(())

    def carried_over(self, p: Any, measured: Sequence[Any]) -> tuple[Any, dict[str, str]]:
        """Express `p`, which was fitted to the `measured` mixtures, in parameters that hold for any recipe.

        Also returns the new name of each parameter that was replaced by a proportional one.
        """
        return p, {}

    def restated(self, p: Any, measured: Sequence[Any], stated: Mapping[str, Any]) -> dict[str, float]:
        """The changes to `p` that adopt newly `stated` laws without changing the `measured` mixtures."""
        return {}

    def ineffective_variable_warnings(self, p: Any) -> list[Notice]:
        """Warnings about given parameters that keep the recipe from affecting the depth."""
        return []

    def assumption_notices(self, p: Any, varied: Collection[str]) -> Iterator[Notice]:
        return iter(())
