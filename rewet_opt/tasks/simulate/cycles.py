"""What a schedule does inside the specimen."""

import numpy as np

from rewet_opt.numerics import volumes
from rewet_opt.numerics.trajectory import Trajectory
from rewet_opt.schema import Floats
from rewet_opt.tasks.simulate.result import Cycles

_MOST_POSITIONS = 80  # about as many as a picture can show


def _deepest_swing(run: Trajectory, depths: Floats, saturation: Floats) -> float:
    """Water that is still on its way in is no swing, so the net change over the cycle is left out."""
    c = run.balances.c
    initial = run.balances.saturation(run.balances.initial_amounts())
    swing = np.ptp(saturation, axis=0) - np.abs(saturation[-1] - saturation[0])
    excess = swing * c.open_porosity / (1 - initial) - c.front_tolerance
    if not (excess > 0).any() or excess[-1] > 0:
        return run.length * float(excess[-1] > 0)
    last = int(np.flatnonzero(excess > 0)[-1])
    return float(np.interp(0, excess[[last + 1, last]], depths[[last + 1, last]]))


def _snapshots(run: Trajectory) -> tuple[Floats, Floats, Floats]:
    """Times, depths, and the saturation with a row for each time."""
    balances, mesh, snapshots = run.balances, run.mesh, run.history.snapshots
    states = np.array([volumes.initial_state(balances, mesh), *snapshots.values()])
    saturation = balances.saturation(volumes.cell_amounts(balances, mesh, states)).clip(0, 1)
    return np.array([0, *snapshots]), run.length * mesh.depths(np.arange(1, mesh.cells + 1), None), saturation


def swing_depth(run: Trajectory) -> float | None:
    """In the last cycle of the run. None without a schedule, or if the run is shorter than a cycle."""
    if run.balances.schedule is None:
        return None
    times, depths, saturation = _snapshots(run)
    if (start := times[-1] - run.balances.schedule.period) < -1e-9 * times[-1]:
        return None
    first = [np.interp(start, times, column) for column in saturation.T]
    return _deepest_swing(run, depths, np.vstack([first, saturation[times > start]]))


def cycles_of(run: Trajectory) -> Cycles | None:
    if run.balances.schedule is None:
        return None
    times, depths, saturation = _snapshots(run)
    kept = np.unique(np.linspace(0, run.mesh.cells - 1, _MOST_POSITIONS).astype(int))
    return Cycles(
        swing_depth=swing_depth(run),
        time=times,
        position=depths[kept],
        saturation=saturation[:, kept].round(4),
    )
