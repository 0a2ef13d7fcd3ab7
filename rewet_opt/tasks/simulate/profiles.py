"""A run's states along the specimen, on one axis of positions for all times."""

import numpy as np

from rewet_opt.models.model import Model
from rewet_opt.models.profiles import Profiles
from rewet_opt.numerics import volumes
from rewet_opt.numerics.knots import MOST_STOPS
from rewet_opt.numerics.legs import phase_count
from rewet_opt.numerics.mesh import FixedMesh
from rewet_opt.numerics.mesh_choice import first_grading, mesh_at, regraded
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.numerics.trajectory import Trajectory, integrate
from rewet_opt.schema import Floats

MOST_PROFILES = 200
_RESOLUTION = (
    60  # of the positions for a mesh that stretched: it draws a steep front to within 1% of its depth
)


def profiles_of(model: Model, run: Trajectory, time: Floats, frames: int, spec: SimulationSpec) -> Profiles:
    wanted, balances = np.unique(time), run.balances
    if len(wanted) > MOST_PROFILES:
        available = wanted if len(wanted) < MOST_STOPS else run.stops
        wanted = np.unique(available[np.linspace(0, len(available) - 1, MOST_PROFILES).round().astype(int)])
    elif frames and wanted[-1] > 0 and phase_count(balances, run.stops) <= frames:
        even = wanted[-1] * np.linspace(0, 1, frames + 1)[1:] ** 2
        even = even if balances.schedule is None else balances.schedule.sample_times(0, wanted[-1], frames)
        wanted = np.union1d(wanted, even[~np.isclose(even[:, None], wanted, rtol=1e-6, atol=0).any(axis=1)])
        # A run of its own, so that the frames cannot change the answer.
        stops = wanted[wanted > 0]
        run = integrate(balances, run.mesh, stops, run.tolerance, None, spec.integrator, spec.verbose)
    states = run.states[np.searchsorted(run.stops, wanted)]
    if isinstance(run.mesh, FixedMesh):
        positions, amounts = run.mesh.centres, np.array(volumes.cell_amounts(balances, run.mesh, states))
    else:
        edges = mesh_at(regraded(first_grading(balances, run.stops), run), _RESOLUTION).edges
        positions = (edges[1:] + edges[:-1]) / 2
        amounts = volumes.amounts_at(balances, run.mesh, states, positions)
    amounts[:, wanted == 0] = np.reshape(balances.initial_amounts(), (-1, 1, 1))
    depths = balances.c.immersion_depth + positions * balances.c.length
    return model.profiles(time=wanted, position=depths, **balances.profiles(list(amounts)))
