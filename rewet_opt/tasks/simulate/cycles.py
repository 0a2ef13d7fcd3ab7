"""What a schedule does inside the specimen."""

import numpy as np

from rewet_opt.numerics import volumes
from rewet_opt.numerics.trajectory import Trajectory
from rewet_opt.schema import Floats
from rewet_opt.tasks.simulate.result import Cycles

_MOST_POSITIONS = 80  # about as many as a picture can show


def _swing_depth(run: Trajectory, depths: Floats, saturation: Floats) -> float:
    """Water that is still on its way in is no swing, so the net change over the cycle is left out."""
    c = run.balances.c
    initial = run.balances.saturation(run.balances.initial_amounts())
    swing = np.ptp(saturation, axis=0) - np.abs(saturation[-1] - saturation[0])
    excess = swing * c.open_porosity / (1 - initial) - c.front_tolerance
    if not (excess > 0).any() or excess[-1] > 0:
        return run.length * float(excess[-1] > 0)
    last = int(np.flatnonzero(excess > 0)[-1])
    return float(np.interp(0, excess[[last + 1, last]], depths[[last + 1, last]]))


def cycles_of(run: Trajectory) -> Cycles | None:
    balances, mesh, snapshots = run.balances, run.mesh, run.history.snapshots
    if balances.schedule is None:
        return None
    times, states = (
        np.array([0, *snapshots]),
        np.array([volumes.initial_state(balances, mesh), *snapshots.values()]),
    )
    saturation = balances.saturation(volumes.cell_amounts(balances, mesh, states)).clip(0, 1)
    depths = run.length * mesh.depths(np.arange(1, mesh.cells + 1), None)
    start = times[-1] - balances.schedule.period
    swing_depth = None
    if start >= -1e-9 * times[-1]:
        first = [np.interp(start, times, column) for column in saturation.T]
        swing_depth = _swing_depth(run, depths, np.vstack([first, saturation[times > start]]))
    kept = np.unique(np.linspace(0, mesh.cells - 1, _MOST_POSITIONS).astype(int))
    return Cycles(
        swing_depth=swing_depth, time=times, position=depths[kept], saturation=saturation[:, kept].round(4)
    )
