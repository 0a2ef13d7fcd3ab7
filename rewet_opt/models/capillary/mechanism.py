"""What a mechanism states."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from rewet_opt.models.fitting import Sketch
from rewet_opt.schema import Record


class Mechanism(ABC):
    """One local state, its rate, and what it does to the permeability, the porosity and the water.

    `p` is the model's parameters, and `c` its coefficients. Both may hold CasADi symbols.
    """

    name: str  # as users list it
    state: str  # as profiles show it
    parameters: type[Record]  # its own
    usual_ranges: Mapping[str, tuple[float, float]]  # of those, in real concrete
    bounds: Mapping[str, tuple[float, float]] = {}  # for a fit; a rate or a time needs none
    unknowns: tuple[str, ...]  # those that a fit would usually estimate

    @abstractmethod
    def coefficients(self, p: Any) -> dict[str, Any]: ...

    @abstractmethod
    def rate(self, c: Any, saturation: Any, state: Any) -> Any: ...

    @abstractmethod
    def starts(self, sketch: Sketch) -> list[dict[str, float]]:
        """Values from which to fit the `unknowns` to such readings, the likeliest first."""

    def initial(self, c: Any) -> Any:
        return c.initial_saturation

    def log_permeability(self, c: Any, state: Any) -> Any:
        """The logarithm of its factor in K."""
        return 0

    def water_held(self, c: Any) -> Any:
        """The water that a rise of 1 in the state takes out of the pores, per volume of concrete."""
        return 0

    def pores_filled(self, c: Any) -> Any:
        """The porosity that a rise of 1 in the state takes away."""
        return 0

    def clogging_time(self, c: Any) -> float:
        """About when it would shut the pores at the wet face, if it can. The mesh is then finer there."""
        return math.inf

    def check(self, p: Any) -> None:  # noqa: B027 - most mechanisms go with any concrete
        """Raise `InputError` for a concrete in which it cannot run."""


def check_composition(mechanisms: Sequence[Mechanism], defaults: Record) -> None:
    """For whoever adds one: of two equal names, one would silently take the other's place."""
    for each in mechanisms:
        if not isinstance(defaults, each.parameters):
            raise TypeError(f"Add {each.parameters.__name__} to the bases of {type(defaults).__name__}.")
    for kind, names in (
        ("name", [each.name for each in mechanisms]),
        ("state", [each.state for each in mechanisms]),
        ("parameter", [name for each in mechanisms for name in each.parameters.model_fields]),
        ("coefficient", [name for each in mechanisms for name in each.coefficients(defaults)]),
    ):
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise TypeError(f"Two mechanisms have the {kind} {twice[0]!r}. Rename one.")
