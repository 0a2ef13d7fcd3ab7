"""The capillary model's equations, put together from those of its law and its mechanisms.

∂θ/∂t = −∂u/∂x − (the mechanisms' sinks)
u = −ε° K D(S) ∂S/∂x,   where S = θ/ε, D is the law, and K is the product of the mechanisms' factors

A dissolved state is a concentration c in the pore water, with a binding b and a diffusivity D_c:
∂((θ + b) c)/∂t = −∂(u c − θ D_c ∂c/∂x)/∂x + source

The immersed part of a specimen fills at once, so these hold only in the rest of it.
"""

import math
from collections.abc import Hashable, Iterator
from types import SimpleNamespace
from typing import Any

import casadi as ca

from rewet_opt.models.balances import Amounts, Balances, Face, LocalState
from rewet_opt.models.capillary import paste, registry
from rewet_opt.models.capillary.mechanism import TracedMechanism
from rewet_opt.models.schedule import Schedule

# The floor on θ in θ + b, since an oven-dry specimen has no water to hold a solute.
_MIN_WATER = 1e-5
_NO_FLOW = 1e-30  # cm/d; it keeps a square root differentiable where nothing moves
_DRY_SHARE = 0.05  # the diffusivity of drying in dry concrete, as a fraction of D_dry


def _produced(name: str) -> str:
    """The name of a hidden state that integrates a dissolved state's source, to check its mass balance."""
    return f"{name} produced"


class CapillaryBalances(Balances):
    """The states are the water in the pores θ, and those of the mechanisms that are on.

    A dissolved state's amount is (θ + b) c. Its value in a `LocalState` is the concentration c.
    """

    algebraic = "saturation"

    def __init__(self, p: Any) -> None:
        self.law, self.mechanisms = registry.LAWS[p.law], registry.mechanisms_of(p)
        self._own_states = tuple(name for mechanism in self.mechanisms for name in mechanism.states)
        self.dissolved = tuple(name for mechanism in self.mechanisms for name in mechanism.dissolved)
        self._reacting = tuple(name for mechanism in self.mechanisms for name in mechanism.reacting)
        self.states = ("water", *self._own_states, *map(_produced, self._reacting))
        self.immobile = tuple(name for name in self.states[1:] if name not in self.dissolved)

        law = self.law.values(registry.inputs_of(self.law, p))
        self.is_exponential = self.law.is_exponential
        self._law_coefficients = [f"law {number}" for number in range(len(law.coefficients))]
        own = dict(zip(self._law_coefficients, law.coefficients, strict=True))
        self._hints = []
        for mechanism in self.mechanisms:
            own |= mechanism.coefficients(inputs := registry.inputs_of(mechanism, p))
            self._hints.append(mechanism.hints(inputs))
        permeability = ca.exp(sum(hints.log_permeability_at_start for hints in self._hints))
        diffusivity, open_porosity = paste.saturated_diffusivity(p), paste.open_porosity(p)
        super().__init__(
            porosity=paste.porosity(p),
            initial_saturation=p.initial_saturation,
            saturated_diffusivity=diffusivity,
            dry_diffusivity=diffusivity * law.at_start * permeability,
            shape=law.shape,
            open_porosity=open_porosity,
            length=p.length - p.immersion_depth,
            immersion_depth=p.immersion_depth,
            position_offset=p.position_offset,
            front_tolerance=p.front_tolerance,
            uptake_offset=p.uptake_offset + open_porosity * p.immersion_depth,
            **own,
        )

    @property
    def equations_key(self) -> Hashable:
        return super().equations_key, *(component.fingerprint for component in (self.law, *self.mechanisms))

    def _constant(self, state: str, method: str) -> Any:
        """The value that the mechanism's `method`, such as "binding", gives for `state`. By default 0."""
        return getattr(self.c, f"{state}.{method}", 0)

    def _by_name(self, amounts: Amounts) -> dict[str, Any]:
        return dict(zip(self.states, amounts, strict=False))  # a mesh may add entries of its own

    def _with_states(self, at: LocalState) -> Iterator[tuple[TracedMechanism, list[Any]]]:
        for mechanism in self.mechanisms:
            yield mechanism, [getattr(at, name) for name in mechanism.states]

    # Quantities derived from the amounts.

    def _porosity(self, amounts: Amounts) -> Any:
        porosity = self.c.porosity
        for name, amount in zip(self.states, amounts, strict=False):
            if hasattr(self.c, f"{name}.pores_filled"):
                rise = amount - self._constant(name, "initial")
                porosity = porosity - self._constant(name, "pores_filled") * rise
        return porosity

    def _capacity(self, name: str, water: Any) -> Any:
        """θ + b, the amount of a dissolved state for each unit of its concentration."""
        return (water**2 + _MIN_WATER**2) ** 0.5 + self._constant(name, "binding")

    def local_state(self, amounts: Amounts) -> LocalState:
        values = self._by_name(amounts)
        for name in self.dissolved:
            values[name] = values[name] / self._capacity(name, values["water"])
        return LocalState(saturation=self.saturation(amounts), **values)

    def water_content(self, amounts: Amounts) -> Any:
        return amounts[0]

    def saturation(self, amounts: Amounts) -> Any:
        return amounts[0] / self._porosity(amounts)

    def wetness(self, amounts: Amounts) -> Any:
        return self.c.porosity * (self.saturation(amounts) - self.c.initial_saturation)

    def profiles(self, amounts: Amounts) -> dict[str, Any]:
        """The exact saturation lies between 0 and 1, so any excess is numerical error, and is clipped."""
        saturation, porosity = self.saturation(amounts).clip(0, 1), self._porosity(amounts) + 0 * amounts[0]
        found = {"water_content": saturation * porosity, "saturation": saturation, "porosity": porosity}
        for mechanism, states in self._with_states(self.local_state(amounts)):
            for name, state in zip(mechanism.states, states, strict=True):
                found[name] = state.clip(*mechanism.state_range)
        return found | {f"{name}_content": self._by_name(amounts)[name] for name in self.dissolved}

    # The equations.

    def initial_amounts(self) -> Amounts:
        water = self.c.porosity * self.c.initial_saturation
        values = {name: self._constant(name, "initial") for name in self.states[1:]}
        for name in self.dissolved:
            values[name] = values[name] * self._capacity(name, water)
        return [water, *values.values()]

    def face_amounts(self, on_face: Amounts, inner: Amounts) -> Amounts:
        """The wet face is saturated, and has the concentrations of the water outside."""
        outside = {name: self._constant(name, "at_wet_face") for name in self.dissolved}
        return self._face_with(self._porosity(on_face), outside, on_face)

    def _face_with(self, water: Any, concentrations: dict[str, Any], on_face: Amounts) -> Amounts:
        solutes = {name: value * self._capacity(name, water) for name, value in concentrations.items()}
        return list((self._by_name(on_face) | {"water": water} | solutes).values())

    def face_diffusivity(self, face: Face) -> Any:
        states = self._with_states(face.middle)
        log_permeability = sum(mechanism.log_permeability(self.c, own) for mechanism, own in states)
        coefficients = [getattr(self.c, name) for name in self._law_coefficients]
        return self.c.saturated_diffusivity * self.law.across(coefficients, face, log_permeability)

    def fluxes(self, face: Face, diffusivity: Any) -> Amounts:
        flow = -self.c.porosity * diffusivity * face.slope.saturation
        carried = {name: self._solute_flux(name, face, flow) for name in self.dissolved}
        return [flow, *(carried.get(name, 0) for name in self.states[1:])]

    def _solute_flux(self, name: str, face: Face, flow: Any) -> Any:
        """Central differences where diffusion dominates, and upwind ones where the flow does."""
        left, right = getattr(face.left, name), getattr(face.right, name)
        conductance = (
            (face.left.water + face.right.water) / 2 * self._constant(name, "diffusivity") / face.spacing
        )
        return flow * (left + right) / 2 - ca.sqrt(conductance**2 + flow**2 / 4 + _NO_FLOW**2) * (
            right - left
        )

    def sources(self, at: LocalState) -> Amounts:
        rates: dict[str, Any] = {}
        for mechanism, states in self._with_states(at):
            rates |= zip(mechanism.states, mechanism.rates(self.c, at.saturation, states), strict=True)
        return [-self._water_held(rates), *rates.values(), *(rates[name] for name in self._reacting)]

    def _water_held(self, rises: dict[str, Any]) -> Any:
        return sum(self._constant(name, "water_held") * rises[name] for name in self._own_states)

    def imbalances(self, entered: Amounts, gained: Amounts) -> list[Any]:
        inflows, gains, sizes = (
            self._by_name(values) for values in (entered, gained, self.typical_amounts())
        )
        gaps = [inflows["water"] - gains["water"] - self._water_held(gains)]
        for name in self.dissolved:
            gap = inflows[name] + gains.get(_produced(name), 0) - gains[name]
            gaps.append(gap * self.c.porosity / sizes[name])  # in terms of the water that holds it
        return gaps

    # Hints for the mesh and the time steps.

    def typical_amounts(self) -> Amounts:
        typical = (abs(size) or 1.0 for hints in self._hints for size in hints.typical)
        sizes = dict(zip(self._own_states, typical, strict=True))
        for name in self.dissolved:
            sizes[name] *= self._capacity(name, self.c.porosity)
        return [self.c.open_porosity, *sizes.values(), *(sizes[name] for name in self._reacting)]

    def rests_when_dry(self, changes: SimpleNamespace) -> bool:
        return all(mechanism.rests_when_dry for mechanism in self.mechanisms)

    def clogging_time(self) -> float:
        return min((hints.clogging_time for hints in self._hints), default=math.inf)

    def solute_diffusivities(self) -> list[float]:
        retarded = (
            self._constant(name, "diffusivity") * self.c.porosity / self._capacity(name, self.c.porosity)
            for name in self.dissolved
        )
        return [float(value) for value in retarded if value > 0]


class ScheduledBalances(CapillaryBalances):
    """The capillary model under a schedule. The law of the whole specimen switches with the phase.

    wet:     S = 1 on the face, and the flow of absorption
    dry:     the phase's saturation on the face, and u = −ε° D_dry (0.05 + 0.95/(1 + ((1 − S)/0.2)^12)) ∂S/∂x
    sealed:  no flux through the face, and the flow of a dry phase

    The switch follows Li, Li and Chen. The law of drying is Bažant and Najjar's, written in terms of S.
    """

    def __init__(self, p: Any, schedule: Schedule) -> None:
        super().__init__(p)
        self.schedule = schedule
        vars(self.c).update(drying_diffusivity=p.drying_diffusivity, **self.phase("wet", 0.0))

    def phase(self, kind: str, saturation: float) -> dict[str, float]:
        return {
            "in_water": float(kind == "wet"),
            "face_is_open": float(kind != "sealed"),
            "face_saturation": 1.0 if kind == "wet" else saturation,
        }

    def face_diffusivity(self, face: Face) -> Any:
        c, falling = self.c, 1 / (1 + ((1 - face.middle.saturation) / 0.2) ** 12)
        drying = c.drying_diffusivity * (_DRY_SHARE + (1 - _DRY_SHARE) * falling)
        return c.in_water * super().face_diffusivity(face) + (1 - c.in_water) * drying

    def face_amounts(self, on_face: Amounts, inner: Amounts) -> Amounts:
        c = self.c
        saturation = c.face_is_open * c.face_saturation + (1 - c.face_is_open) * self.saturation(inner)
        concentrations = {
            name: c.in_water * self._constant(name, "at_wet_face")
            + (1 - c.in_water) * getattr(self.local_state(inner), name)
            for name in self.dissolved
        }
        return self._face_with(saturation * self._porosity(on_face), concentrations, on_face)

    def _solute_flux(self, name: str, face: Face, flow: Any) -> Any:
        """Water leaves a dry face as vapour, and its solutes stay behind."""
        return (self.c.in_water if face.is_wet_face else 1) * super()._solute_flux(name, face, flow)

    def typical_amounts(self) -> Amounts:
        return [self.c.porosity, *super().typical_amounts()[1:]]

    def slowest_diffusivity(self) -> float:
        return float(self.c.drying_diffusivity * _DRY_SHARE)
