"""Errors that two meshes can share, so that comparing them does not show them. Each is a relative error."""

import numpy as np

from rewet_opt.numerics.trajectory import Trajectory
from rewet_opt.numerics.volumes import cell_widths

_SHOCK = 0.65  # of the open porosity


def shock_error(run: Trajectory) -> float:
    """In the uptake, where the water drops across a plug within two cells.

    Such a drop sticks to a face, so it can be out by a cell's worth of water.
    """
    c, amounts = run.balances.c, run.amounts
    drops = amounts[0][:, :-2] - amounts[0][:, 2:]
    if not (steep := drops > _SHOCK * c.open_porosity).any():
        return 0.0
    plugged = run.balances.plugged([each[:, 1:-1] for each in amounts])
    misplaced = np.where(plugged & steep, drops * cell_widths(run.mesh, run.states)[..., 1:-1], 0.0)
    return float(c.length * (misplaced.max(axis=1) / (np.abs(run.states[:, 0]) + 1e-300)).max())


def arrival_error(coarser: Trajectory, run: Trajectory) -> float:
    """In a front that has only just reached the sealed end, and on a finer mesh might not have."""
    if not (run.front[run.at_stops] >= run.length).any():
        return 0.0
    at_end, on_coarser = (run.balances.wetness(amounts)[:, -1] for amounts in (run.amounts, coarser.amounts))
    margin = at_end - run.balances.c.front_tolerance
    doubtful = (margin > 0) & (margin < np.abs(at_end - on_coarser))
    return float((cell_widths(run.mesh, run.states)[..., -1] * doubtful).max())
