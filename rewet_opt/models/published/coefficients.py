"""The few combinations of the parameters that the balances use, and their exact derivatives."""

from collections.abc import Sequence
from functools import cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from rewet_opt.models.published import mixture
from rewet_opt.models.published.parameters import NAMES, Parameters
from rewet_opt.schema import Floats


class Coefficients(NamedTuple):
    """Numbers or CasADi symbols, in cm, g and day."""

    residual_water: Any
    open_porosity: Any
    dry_diffusivity: Any  # A exp(B θ_min)
    moisture_exponent: Any
    clogging_exponent: Any
    gel_volume: Any  # per mass
    alite_diffusivity: Any
    belite_diffusivity: Any
    csh_diffusivity: Any
    k_alite: Any
    k_belite: Any
    n_alite: Any
    n_belite: Any
    k_precipitation: Any
    k_dissolution: Any
    alite_yield: Any  # C-S-H from all the initial alite
    belite_yield: Any
    water_binding: Any  # volume of water bound per mass of C-S-H
    cutoff_margin: Any  # θ_min − θ_r
    least_reaction_factor: Any
    length: Any
    initial_alite: Any
    initial_belite: Any
    initial_aqueous_csh: Any
    initial_gel: Any
    front_tolerance: Any


def derive(p: Any) -> Coefficients:
    """The coefficients for `p`: a `Parameters`, or its like with symbols for values."""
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
    return Coefficients(
        residual_water=p.residual_water,
        open_porosity=room,
        dry_diffusivity=dry_diffusivity,
        moisture_exponent=exponent,
        clogging_exponent=p.clogging_exponent,
        gel_volume=1 / p.gel_density,
        alite_diffusivity=p.alite_diffusivity,
        belite_diffusivity=p.belite_diffusivity,
        csh_diffusivity=p.csh_diffusivity,
        k_alite=p.rate_scale * p.k_alite,
        k_belite=p.rate_scale * p.k_belite,
        n_alite=p.n_alite,
        n_belite=p.n_belite,
        k_precipitation=p.rate_scale * p.k_precipitation,
        k_dissolution=p.k_dissolution,
        alite_yield=alite * p.csh_molar_mass / (2 * p.alite_molar_mass),
        belite_yield=belite * p.csh_molar_mass / (2 * p.belite_molar_mass),
        water_binding=p.water_stoichiometry * p.water_molar_mass / (p.water_density * p.csh_molar_mass),
        cutoff_margin=margin,
        least_reaction_factor=p.reaction_floor - unclipped,
        length=p.length,
        initial_alite=alite,
        initial_belite=belite,
        initial_aqueous_csh=p.initial_aqueous_csh,
        initial_gel=p.initial_gel,
        front_tolerance=p.front_tolerance,
    )


def symbolic_coefficients() -> tuple[ca.SX, Coefficients]:
    vector = ca.SX.sym("coefficients", len(Coefficients._fields))
    return vector, Coefficients(*ca.vertsplit(vector))


def effective_value(p: Parameters, name: str) -> float:
    """The value of a parameter, also where it is not given but follows from others."""
    if (given := getattr(p, name)) is not None:
        return float(given)
    c = derive(p)
    shape = c.moisture_exponent * c.open_porosity
    with np.errstate(over="ignore"):
        follows = {
            "porosity": c.residual_water + c.open_porosity,
            "reaction_cutoff": c.residual_water,
            "moisture_exponent": c.moisture_exponent,
            "moisture_shape": shape,
            "moisture_prefactor": c.dry_diffusivity * np.exp(-c.moisture_exponent * c.residual_water),
            "saturated_diffusivity": c.dry_diffusivity * np.exp(shape),
        }
    return float(follows[name])


def made_explicit(p: Parameters, names: Sequence[str]) -> Parameters:
    """The same concrete, with each of `names` given rather than following from others."""
    missing = {name: effective_value(p, name) for name in names if getattr(p, name) is None}
    return p.replace(**missing) if missing else p


def coefficient_expression(values: dict[str, Any], names: Sequence[str], symbols: ca.SX) -> ca.SX:
    """The coefficients of the parameters `values`, with a vector of `symbols` standing in for `names`."""
    free = dict(zip(names, ca.vertsplit(symbols), strict=True))
    return ca.vertcat(*derive(SimpleNamespace(**{**values, **free})))


@cache
def _jacobian_function(given: tuple[str, ...], names: tuple[str, ...]) -> ca.Function:
    symbols = ca.SX.sym("parameters", len(given))
    slopes = ca.jacobian(coefficient_expression(dict.fromkeys(NAMES), given, symbols), symbols)
    return ca.Function("slopes", [symbols], [ca.densify(slopes[:, [given.index(name) for name in names]])])


def coefficient_jacobian(p: Parameters, names: Sequence[str]) -> Floats:
    """The derivative of each coefficient (rows) in each of `names` (columns), which `p` must give."""
    given = {name: value for name, value in p.__dict__.items() if value is not None}
    return np.array(_jacobian_function(tuple(given), tuple(names))(list(given.values())).full())
