"""The meshes that a fit runs on, and whether their error is small beside the noise."""

from dataclasses import replace

import numpy as np

from rewet_opt.measurements.readings import PROFILE_KINDS
from rewet_opt.notices import Notice
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.optimise.case import Case, Level
from rewet_opt.progress import report_progress
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.trust_region import Point

MESH_HOLDS = 1.0  # a mesh serves for changes in u up to this
SOLVER_ERROR = 3e-4  # of the readings; data with less noise than this are synthetic
_MESH_ERROR = 0.6  # the length of the vector of errors over noise, before extrapolation takes most of it away
_MESH_ERROR_EACH = 0.02  # of the noise: enough, however many readings there are
_RESOLUTION = 10  # of a corrected mesh: coarse, as only the change in its error from u matters
_TOLERANCE = 1.5e-3  # looser steps in time would make the readings jump as u moves
_TYPICAL, _LARGEST = 0.5, 2.0  # errors that get a warning, in units of the noise or of a larger misfit


def allowed_errors(sd: Floats, values: Floats) -> Floats:
    """What a fine mesh may get wrong in readings of these `values`, whose noise is `sd`."""
    share = max(_MESH_ERROR / np.sqrt(len(sd)), _MESH_ERROR_EACH)
    return np.maximum(min(share, 0.15) * sd, SOLVER_ERROR * np.abs(values))


def on_fine_meshes(point: Point, spec: SimulationSpec, misfit_is_real: bool = True) -> Point:
    """The same point, on meshes whose error there is well under the noise, or under a larger real misfit."""
    report_progress("Choosing the mesh")
    scatter = point.sd * (np.sqrt(point.dispersion) if misfit_is_real else 1)
    levels = point.data.fine_levels(point.u, allowed_errors(scatter, point.prediction.values), spec)
    return Point.at(point.data, levels, point.u, point.sd)


def corrected_level(case: Case, u: Floats, fine: Level) -> Level:
    """A coarse mesh, less its error at `u`. There it gives the `fine` level's readings, for far less work.

    A moisture profile keeps the fine mesh, since its error moves with the front.
    """
    coarse = replace(case.coarse_level(u, _RESOLUTION), tolerance=_TOLERANCE)
    if np.isin(case.readings.kind, PROFILE_KINDS).any():
        return fine
    if coarse.mesh.cells >= fine.mesh.cells and fine.integrator == coarse.integrator:
        return fine
    return replace(coarse, error=case.values(u, coarse) - case.values(u, fine))


def check_mesh(point: Point) -> tuple[list[Notice], float]:
    """A warning if it is due, and the largest error of a reading in units of its noise."""
    errors = [
        (level.error + level.uncorrected_error) / point.sd[run.rows]
        for run, level in zip(point.data.runs, point.levels, strict=True)
    ]
    relative = np.abs(np.concatenate(errors))
    largest, typical = float(relative.max()), np.sqrt(np.mean(relative**2))
    if max(typical / _TYPICAL, largest / _LARGEST) < np.sqrt(point.dispersion):
        return [], largest
    message = (
        f"On {max(level.mesh.cells for level in point.levels)} cells the mesh's error is up to "
        f"{largest:.2g} times the noise. It can pass for lack of fit, and move the estimates by more than "
        "their errors. Give more simulation.cells, or a larger sigma."
    )
    return [Notice(code="coarse_mesh", message=message)], largest
