"""The mass balances of a run, from its states alone."""

import numpy as np

from rewet_opt.models.balances import Balances
from rewet_opt.numerics.mesh import Mesh
from rewet_opt.numerics.volumes import blocks_of
from rewet_opt.schema import Floats


def mass_balance_error(balances: Balances, mesh: Mesh, states: Floats) -> float:
    """The largest gap in the model's balances, relative to the uptake, at its worst over rows of states."""
    blocks = blocks_of(states, mesh)
    entered, gained = blocks[..., 0], balances.c.length * mesh.gains(balances, blocks[..., 1:])
    gaps = np.abs(balances.imbalances(entered, gained))
    return float((gaps / np.maximum(np.abs(entered[0]), np.finfo(float).tiny)).max())
