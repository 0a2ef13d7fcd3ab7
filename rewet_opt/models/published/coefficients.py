"""The few combinations of the parameters that the balances use."""

from typing import Any

import casadi as ca

from rewet_opt.models.published import mixture
from rewet_opt.models.published.balances import PublishedBalances


def derive(p: Any) -> PublishedBalances:
    room = mixture.open_porosity(p)
    exponent = p.moisture_exponent if p.moisture_shape is None else p.moisture_shape / room
    if p.saturated_diffusivity is None:
        dry_diffusivity = p.moisture_prefactor * ca.exp(exponent * p.residual_water)
    else:
        dry_diffusivity = p.saturated_diffusivity * ca.exp(-exponent * room)
    margin = 0.0 if p.reaction_cutoff is None else p.residual_water - p.reaction_cutoff
    # Unless θ_r > θ_min, θ never falls below θ_r. Then the clip at zero is put out of reach,
    # or the whole dry zone would sit on its kink.
    unclipped = (margin >= 0) * (p.reaction_floor <= 0)
    alite, belite = mixture.initial_alite(p), mixture.initial_belite(p)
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
