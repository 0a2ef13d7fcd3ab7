"""The equations of Chapwanya, Stockie and Liu: the only place where they are written.

Five amounts are conserved at each point: the imbibed water θ − θ_min, and θ C for alite, belite, aqueous
C-S-H and gel. Alite and belite are measured against their initial concentrations, so a cement with none of
either is no special case.
"""

import math
from types import SimpleNamespace
from typing import Any

import casadi as ca

from rewet_opt.models.balances import (
    Amounts,
    Balances,
    Face,
    LocalState,
    exponential_mean_factor,
    odd_power,
    open_share_log,
)
from rewet_opt.models.published.parameters import initial_alite, initial_belite, open_porosity


class PublishedBalances(Balances):
    states = ("water", "alite", "belite", "aqueous_csh", "gel")
    immobile = ("gel",)
    algebraic = "porosity"
    steep_shape_remedy = "Lower moisture_exponent, or give saturated_diffusivity and moisture_shape"
    front_is_first_crossing = True

    def local_state(self, amounts: Amounts) -> LocalState:
        """The imbibed water, the concentrations, and the porosity ε = ε° − C_gel / ρ_gel."""
        c, per_water = self.c, 1 / self.water_content(amounts)
        alite, belite, aqueous_csh, gel = (amount * per_water for amount in amounts[1:])
        porosity = c.residual_water + c.open_porosity - gel * c.gel_volume
        return LocalState(
            water=amounts[0], alite=alite, belite=belite, aqueous_csh=aqueous_csh, gel=gel, porosity=porosity
        )

    def diffusivity(self, at: LocalState) -> Any:
        """D = φ^m A exp(B θ), where φ = (ε − θ_min)/(ε° − θ_min) is the share of the pores still open."""
        c = self.c
        still_open = open_share_log((at.porosity - c.residual_water) / c.open_porosity)
        return c.dry_diffusivity * ca.exp(c.moisture_exponent * at.water + c.clogging_exponent * still_open)

    def face_diffusivity(self, face: Face) -> Any:
        log_step = self.c.moisture_exponent * (face.right.water - face.left.water)
        return self.diffusivity(face.middle) * exponential_mean_factor(face.corrects_steep_fronts * log_step)

    def fluxes(self, face: Face, diffusivity: Any) -> Amounts:
        """Darcy's law for the water, which carries the solutes as they diffuse. The gel stays put."""
        c, at, slope = self.c, face.at, face.slope
        velocity = -diffusivity * slope.water
        water_content = c.residual_water + at.water
        return [
            velocity,
            velocity * at.alite - water_content * c.alite_diffusivity * slope.alite,
            velocity * at.belite - water_content * c.belite_diffusivity * slope.belite,
            velocity * at.aqueous_csh - water_content * c.csh_diffusivity * slope.aqueous_csh,
            0,
        ]

    def sources(self, at: LocalState) -> Amounts:
        """Hydration and precipitation, which run only where θ exceeds the cut-off θ_r."""
        c = self.c
        wetness = ca.fmax(at.water + c.cutoff_margin, c.least_reaction_factor)
        alite_rate = wetness * c.k_alite * odd_power(at.alite, c.n_alite)
        belite_rate = wetness * c.k_belite * odd_power(at.belite, c.n_belite)
        csh_rate = c.alite_yield * alite_rate + c.belite_yield * belite_rate
        precipitation = wetness * (c.k_precipitation * at.aqueous_csh - c.k_dissolution * at.gel)
        return [
            -c.water_binding * csh_rate,
            -alite_rate,
            -belite_rate,
            csh_rate - precipitation,
            precipitation,
        ]

    def face_amounts(self, on_face: Amounts, inner: Amounts) -> Amounts:
        """The immersed face is saturated, θ = θ_max − C_gel / ρ_gel, and a perfect sink for the solutes."""
        c, gel = self.c, on_face[-1]
        most = c.residual_water + c.open_porosity
        water_content = (most + (most**2 - 4 * gel * c.gel_volume) ** 0.5) / 2
        return [water_content - c.residual_water, 0, 0, 0, gel]

    def initial_amounts(self) -> Amounts:
        c, held = self.c, self.c.residual_water
        return [0, held, held, held * c.initial_aqueous_csh, held * c.initial_gel]

    def water_content(self, amounts: Amounts) -> Any:
        return self.c.residual_water + amounts[0]

    def wetness(self, amounts: Amounts) -> Any:
        return amounts[0]

    def profiles(self, amounts: Amounts) -> dict[str, Any]:
        at = self.local_state(amounts)
        return {
            "water_content": self.water_content(amounts),
            "porosity": at.porosity,
            "alite": self.c.initial_alite * at.alite,
            "belite": self.c.initial_belite * at.belite,
            "aqueous_csh": at.aqueous_csh,
            "gel": at.gel,
        }

    def imbalances(self, entered: Amounts, gained: Amounts) -> list[Any]:
        """The uptake is the liquid gained plus the water bound in new C-S-H, which the lost cement yields."""
        c = self.c
        water, alite, belite, aqueous_csh = (entered[i] - gained[i] for i in range(4))
        new_csh = gained[4] - aqueous_csh
        yielded = c.alite_yield * alite + c.belite_yield * belite
        return [water - c.water_binding * new_csh, (new_csh - yielded) * c.gel_volume]

    def typical_amounts(self) -> Amounts:
        """For C-S-H, the typical amount is the one that would fill the open pores."""
        c = self.c
        csh = (c.residual_water + c.open_porosity) * c.open_porosity / c.gel_volume
        return [c.open_porosity, c.residual_water, c.residual_water, csh, csh]

    def rests_when_dry(self, changes: SimpleNamespace) -> bool:
        moved = changes.cutoff_margin.any() or changes.least_reaction_factor.any()
        return bool(self.c.cutoff_margin <= 0 and self.c.least_reaction_factor <= 0 and not moved)

    def clogging_time(self) -> float:
        """When gel would fill saturated pores, at the initial rates."""
        c = self.c
        wet_share = c.open_porosity / (c.residual_water + c.open_porosity)
        production = wet_share * (c.alite_yield * c.k_alite + c.belite_yield * c.k_belite)
        precipitation = wet_share * c.k_precipitation
        if precipitation == 0 or c.clogging_exponent == 0:
            return math.inf
        filling = c.open_porosity / c.gel_volume
        times = [filling / (precipitation * c.initial_aqueous_csh) if c.initial_aqueous_csh else math.inf]
        if production > 0:
            times.append(max(filling / production, math.sqrt(2 * filling / production / precipitation)))
        return float(min(times))

    def dry_zone_diffusivity(self) -> float:
        c = self.c
        return float(max(c.dry_diffusivity, c.alite_diffusivity, c.belite_diffusivity, c.csh_diffusivity))

    def plugged(self, amounts: Amounts) -> Any:
        return self.local_state(amounts).porosity < self.c.residual_water + self.c.open_porosity / 2

    def abruptness(self) -> float:
        exponent = self.c.clogging_exponent
        return float(min(2 - exponent, 1.5)) if 0 < exponent < 2 and self.c.k_precipitation else 0.0


def published_balances(p: Any) -> PublishedBalances:
    """The balances for the parameters `p`, whose coefficients are a few combinations of the parameters."""
    room = open_porosity(p)
    exponent = p.moisture_exponent if p.moisture_shape is None else p.moisture_shape / room
    if p.saturated_diffusivity is None:
        dry_diffusivity = p.moisture_prefactor * ca.exp(exponent * p.residual_water)
    else:
        dry_diffusivity = p.saturated_diffusivity * ca.exp(-exponent * room)
    margin = 0.0 if p.reaction_cutoff is None else p.residual_water - p.reaction_cutoff
    # Unless θ_r > θ_min, θ never falls below θ_r. The floor is then moved to −1, where it has no effect,
    # since otherwise the whole dry zone would sit on the kink of max(θ − θ_r, 0).
    unclipped = (margin >= 0) * (p.reaction_floor <= 0)
    alite, belite = initial_alite(p), initial_belite(p)
    return PublishedBalances(
        residual_water=p.residual_water,
        open_porosity=room,
        dry_diffusivity=dry_diffusivity,  # A exp(B θ_min)
        shape=exponent * room,
        moisture_exponent=exponent,
        clogging_exponent=p.clogging_exponent,
        gel_volume=1 / p.gel_density,  # per mass
        alite_diffusivity=p.alite_diffusivity,
        belite_diffusivity=p.belite_diffusivity,
        csh_diffusivity=p.csh_diffusivity,
        k_alite=p.rate_scale * p.k_alite,
        k_belite=p.rate_scale * p.k_belite,
        n_alite=p.n_alite,
        n_belite=p.n_belite,
        k_precipitation=p.rate_scale * p.k_precipitation,
        k_dissolution=p.k_dissolution,
        alite_yield=alite * p.csh_molar_mass / (2 * p.alite_molar_mass),  # C-S-H from all the alite
        belite_yield=belite * p.csh_molar_mass / (2 * p.belite_molar_mass),
        # The volume of water that is bound per mass of C-S-H.
        water_binding=p.water_stoichiometry * p.water_molar_mass / (p.water_density * p.csh_molar_mass),
        cutoff_margin=margin,  # θ_min − θ_r
        least_reaction_factor=p.reaction_floor - unclipped,
        length=p.length,
        initial_alite=alite,
        initial_belite=belite,
        initial_aqueous_csh=p.initial_aqueous_csh,
        initial_gel=p.initial_gel,
        front_tolerance=p.front_tolerance,
        uptake_offset=p.uptake_offset,
        position_offset=p.position_offset,
    )
