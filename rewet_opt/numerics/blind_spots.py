"""Errors that two meshes can share, so that comparing them does not show them. Each is a relative error."""

import numpy as np

from rewet_opt.numerics.trajectory import Trajectory
from rewet_opt.numerics.volumes import BLOCK, cell_points

_SHOCK = 0.65  # of the open porosity


def shock_error(run: Trajectory) -> float:
    """In the uptake, where the water drops across a plug within two cells.

    Such a drop sticks to a face, so it can be out by a cell's worth of water.
    """
    c, cells = run.c, cell_points(run.states, run.c)
    drops = cells.water[:, :-2] - cells.water[:, 2:]
    plugged = cells.porosity[:, 1:-1] < c.residual_water + c.open_porosity / 2
    misplaced = np.where(plugged & (drops > _SHOCK * c.open_porosity), drops * run.mesh.widths[1:-1], 0.0)
    return float(c.length * (misplaced.max(axis=1) / (np.abs(run.states[:, 0]) + 1e-300)).max())


def arrival_error(coarser: Trajectory, run: Trajectory) -> float:
    """In a front that has only just reached the sealed end, and on a finer mesh might not have."""
    at_end, on_coarser = (each.states[:, -BLOCK] for each in (run, coarser))
    margin = at_end - run.c.front_tolerance
    return (
        float(run.mesh.widths[-1]) if ((margin > 0) & (margin < np.abs(at_end - on_coarser))).any() else 0.0
    )
