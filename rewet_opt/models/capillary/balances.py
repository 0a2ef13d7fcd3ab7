"""The capillary model's equations, put together from those of its mechanisms.

∂θ/∂t = −∂u/∂x − (the mechanisms' sinks)
u = −ε° K D_sat exp(B̄ (S − 1)) ∂S/∂x,   where S = θ/ε, and K is the product of the mechanisms' factors
"""

import math
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import casadi as ca

from rewet_opt.models.balances import Amounts, Balances, Point
from rewet_opt.models.capillary import paste
from rewet_opt.models.capillary.mechanism import Mechanism
from rewet_opt.models.capillary.parameters import MECHANISMS


class CapillaryBalances(Balances):
    """The states are the water in the pores θ, and one for each mechanism that is on."""

    algebraic = "saturation"

    def __init__(self, p: Any) -> None:
        self.mechanisms = [MECHANISMS[name] for name in p.mechanisms]
        self.immobile = tuple(each.state for each in self.mechanisms)
        self.states = ("water", *self.immobile)
        wet, dry_share = paste.saturated_diffusivity(p), 1 - p.initial_saturation
        super().__init__(
            porosity=paste.porosity(p),
            initial_saturation=p.initial_saturation,
            saturated_diffusivity=wet,
            moisture_shape=p.moisture_shape,
            open_porosity=paste.open_porosity(p),
            shape=p.moisture_shape * dry_share,
            length=p.length,
            front_tolerance=p.front_tolerance,
            uptake_offset=p.uptake_offset,
            **{name: value for each in self.mechanisms for name, value in each.coefficients(p).items()},
        )
        self.c.dry_diffusivity = self.absorbing_diffusivity(self.point(self.initial_amounts()))

    def _with_states(self, at: Point) -> Iterator[tuple[Mechanism, Any]]:
        return ((each, getattr(at, each.state)) for each in self.mechanisms)

    def _porosity(self, amounts: Amounts) -> Any:
        porosity = self.c.porosity
        for each, state in zip(self.mechanisms, amounts[1:], strict=True):
            if not isinstance(filled := each.pores_filled(self.c), int):  # most fill none
                porosity = porosity - filled * (state - each.initial(self.c))
        return porosity

    def point(self, amounts: Amounts) -> Point:
        return Point(
            saturation=self.saturation(amounts), **dict(zip(self.immobile, amounts[1:], strict=True))
        )

    def diffusivity(self, at: Point) -> Any:
        return self.absorbing_diffusivity(at)

    def absorbing_diffusivity(self, at: Point) -> Any:
        c = self.c
        log_permeability = sum(each.log_permeability(c, state) for each, state in self._with_states(at))
        return c.saturated_diffusivity * ca.exp(c.moisture_shape * (at.saturation - 1) + log_permeability)

    def log_diffusivity_step(self, left: Point, right: Point) -> Any:
        return self.c.moisture_shape * (right.saturation - left.saturation)

    def fluxes(self, at: Point, slope: Point, diffusivity: Any) -> Amounts:
        return [-self.c.porosity * diffusivity * slope.saturation, *[0] * len(self.mechanisms)]

    def sources(self, at: Point) -> Amounts:
        rates = [each.rate(self.c, at.saturation, state) for each, state in self._with_states(at)]
        return [-self._water_held(rates), *rates]

    def _water_held(self, rises: Amounts) -> Any:
        return sum(each.water_held(self.c) * rise for each, rise in zip(self.mechanisms, rises, strict=True))

    def face_amounts(self, on_face: Amounts, inner: Amounts) -> Amounts:
        """The wet face is saturated."""
        return [self._porosity(on_face), *on_face[1:]]

    def initial_amounts(self) -> Amounts:
        c = self.c
        return [c.porosity * c.initial_saturation, *(each.initial(c) for each in self.mechanisms)]

    def water_content(self, amounts: Amounts) -> Any:
        return amounts[0]

    def saturation(self, amounts: Amounts) -> Any:
        return amounts[0] / self._porosity(amounts)

    def wetness(self, amounts: Amounts) -> Any:
        return self.c.porosity * (self.saturation(amounts) - self.c.initial_saturation)

    def profiles(self, amounts: Amounts) -> dict[str, Any]:
        """The equations keep the saturation within 0 and 1. A step's own error may not, and is cut off."""
        saturation, porosity = self.saturation(amounts).clip(0, 1), self._porosity(amounts) + 0 * amounts[0]
        return {
            "water_content": saturation * porosity,
            "saturation": saturation,
            "porosity": porosity,
            **{name: state.clip(0, 1) for name, state in zip(self.immobile, amounts[1:], strict=True)},
        }

    def imbalances(self, entered: Amounts, gained: Amounts) -> list[Any]:
        return [entered[0] - gained[0] - self._water_held(gained[1:])]

    def rests_when_dry(self, changes: SimpleNamespace) -> bool:
        return True

    def clogging_time(self) -> float:
        return min((each.clogging_time(self.c) for each in self.mechanisms), default=math.inf)
