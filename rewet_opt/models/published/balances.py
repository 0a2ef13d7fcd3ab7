"""The equations of Chapwanya, Stockie and Liu: the only place where they are written.

Five amounts are conserved at each point: the imbibed water θ − θ_min, and θ C for alite, belite, aqueous
C-S-H and gel. Each obeys ∂(amount)/∂t = −∂(flux)/∂x + source. Alite and belite are measured against their
initial concentrations, so a cement with none of either is no special case.
"""

from typing import Any, NamedTuple

import casadi as ca

from rewet_opt.models.published.coefficients import Coefficients

# Keeps the base of a power positive, so that its exponent has a derivative.
_TINY_CONCENTRATION = 1e-6
_CLOSED = 1e-100


class Amounts(NamedTuple):
    """The conserved amounts, or their fluxes or sources."""

    water: Any
    alite: Any
    belite: Any
    aqueous_csh: Any
    gel: Any


class Ledger(NamedTuple):
    """What has crossed the wet face into the specimen, and the amount of gel on that face."""

    water: Any
    alite: Any
    belite: Any
    aqueous_csh: Any
    gel_on_face: Any


class Point(NamedTuple):
    """The imbibed water θ − θ_min, the concentrations and the porosity at one place, or their slopes."""

    water: Any
    alite: Any
    belite: Any
    aqueous_csh: Any
    gel: Any
    porosity: Any


def porosity(gel: Any, c: Coefficients) -> Any:
    """ε = ε° − C_gel / ρ_gel."""
    return c.residual_water + c.open_porosity - gel * c.gel_volume


def point(amounts: Amounts, c: Coefficients) -> Point:
    per_water = 1 / (c.residual_water + amounts.water)
    alite, belite, aqueous_csh, gel = (amount * per_water for amount in amounts[1:])
    return Point(amounts.water, alite, belite, aqueous_csh, gel, porosity(gel, c))


def moisture_diffusivity(at: Point, c: Coefficients) -> Any:
    """D = φ^m A exp(B θ), where φ = (ε − θ_min)/(ε° − θ_min) is the share of the pores still open."""
    still_open = ca.fmax((at.porosity - c.residual_water) / c.open_porosity, _CLOSED)
    return c.dry_diffusivity * ca.exp(
        c.moisture_exponent * at.water + c.clogging_exponent * ca.log(still_open)
    )


def fluxes(at: Point, slope: Point, c: Coefficients, diffusivity: Any) -> Amounts:
    """Darcy's law for the water, which carries the solutes as they diffuse. The gel stays put."""
    velocity = -diffusivity * slope.water
    water_content = c.residual_water + at.water
    return Amounts(
        water=velocity,
        alite=velocity * at.alite - water_content * c.alite_diffusivity * slope.alite,
        belite=velocity * at.belite - water_content * c.belite_diffusivity * slope.belite,
        aqueous_csh=velocity * at.aqueous_csh - water_content * c.csh_diffusivity * slope.aqueous_csh,
        gel=0,
    )


def _power(concentration: Any, order: Any) -> Any:
    """concentration^order, continued as an odd function so that an undershoot decays."""
    return concentration * ca.exp((order - 1) / 2 * ca.log(concentration**2 + _TINY_CONCENTRATION**2))


def sources(at: Point, c: Coefficients) -> Amounts:
    """Hydration and precipitation, which run only where θ exceeds the cut-off θ_r."""
    wetness = ca.fmax(at.water + c.cutoff_margin, c.least_reaction_factor)
    alite_rate = wetness * c.k_alite * _power(at.alite, c.n_alite)
    belite_rate = wetness * c.k_belite * _power(at.belite, c.n_belite)
    csh_rate = c.alite_yield * alite_rate + c.belite_yield * belite_rate
    precipitation = wetness * (c.k_precipitation * at.aqueous_csh - c.k_dissolution * at.gel)
    return Amounts(
        -c.water_binding * csh_rate, -alite_rate, -belite_rate, csh_rate - precipitation, precipitation
    )


def rests_when_dry(c: Coefficients, changes: Coefficients) -> bool:
    """Whether the `sources` vanish in the initial state, also after small `changes` in the coefficients."""
    margin, floor = changes.cutoff_margin, changes.least_reaction_factor
    return bool(c.cutoff_margin <= 0 and c.least_reaction_factor <= 0 and not (margin.any() or floor.any()))


def wet_face(gel_amount: Any, c: Coefficients) -> Point:
    """The immersed face is saturated, θ = θ_max − C_gel / ρ_gel, and a perfect sink for the solutes."""
    most = c.residual_water + c.open_porosity
    water_content = (most + ca.sqrt(most**2 - 4 * gel_amount * c.gel_volume)) / 2
    return Point(water_content - c.residual_water, 0, 0, 0, gel_amount / water_content, water_content)


def initial_amounts(c: Coefficients) -> Amounts:
    held = c.residual_water
    return Amounts(0, held, held, held * c.initial_aqueous_csh, held * c.initial_gel)


def typical_amounts(c: Coefficients) -> Amounts:
    """The size of each amount, for scaling. That of C-S-H would fill the open pores."""
    csh = (c.residual_water + c.open_porosity) * c.open_porosity / c.gel_volume
    return Amounts(c.open_porosity, c.residual_water, c.residual_water, csh, csh)
