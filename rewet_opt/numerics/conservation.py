"""The mass balances of a run, from its states alone."""

import numpy as np

from rewet_opt.models.published.balances import Amounts, Ledger, initial_amounts
from rewet_opt.models.published.coefficients import Coefficients
from rewet_opt.numerics.mesh import Mesh
from rewet_opt.numerics.volumes import BLOCK
from rewet_opt.schema import Floats


def mass_balance_error(states: Floats, c: Coefficients, mesh: Mesh) -> float:
    """The larger relative gap in two balances, at its worst over rows of states.

    The uptake must equal the liquid gained plus the water bound in new C-S-H. That C-S-H must equal what the
    lost alite and belite yield. Both count what crossed the wet face.
    """
    blocks = states.reshape(len(states), -1, BLOCK)
    entered = Ledger(*blocks[:, 0].T)
    gained = Amounts(*(c.length * mesh.widths @ (blocks[:, 1:] - np.array(initial_amounts(c)))).T)
    new_csh = gained.aqueous_csh + gained.gel - entered.aqueous_csh
    water_gap = entered.water - gained.water - c.water_binding * new_csh
    yielded = c.alite_yield * (entered.alite - gained.alite) + c.belite_yield * (
        entered.belite - gained.belite
    )
    # C-S-H is measured against the mass that would fill the volume of water taken up.
    gaps = np.maximum(np.abs(water_gap), np.abs(new_csh - yielded) * c.gel_volume)
    return float((gaps / np.maximum(np.abs(entered.water), np.finfo(float).tiny)).max())
