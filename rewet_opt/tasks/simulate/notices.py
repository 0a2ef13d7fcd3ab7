"""What a user should know about a run: where it leaves the physical range, or its accuracy."""

import numpy as np

from rewet_opt.models.published.coefficients import Coefficients
from rewet_opt.notices import Notice
from rewet_opt.numerics.refinement import shape
from rewet_opt.numerics.solve import Solved
from rewet_opt.numerics.trajectory import Trajectory
from rewet_opt.tasks.simulate.result import Profiles

USUAL_SHAPES = (2.0, 8.0)  # of building materials, by the paper's sources
_NOTICEABLE = 0.01  # of the open porosity
_UNDERSHOOT = 1e-3  # g/cm³


def shape_notices(c: Coefficients) -> list[Notice]:
    low, high = USUAL_SHAPES
    if low - 1e-9 <= shape(c) <= high + 1e-9:
        return []
    message = (
        f"B (θ_max − θ_min) is {shape(c):.3g}, outside the {low:g} to {high:g} of real materials. The paper "
        "calibrated A and B on one mixture; for this one, fit saturated_diffusivity and moisture_shape."
    )
    return [Notice(code="outside_calibration", message=message)]


def range_notices(run: Trajectory, profiles: Profiles) -> list[Notice]:
    c, notices = run.c, []
    excess, lowest = float((profiles.water_content - profiles.porosity).max()), float(profiles.porosity.min())
    if excess > _NOTICEABLE * c.open_porosity:
        message = (
            f"The water content exceeds the porosity by up to {excess:.2g}, since gel does not displace "
            "water in this model. The profiles show it unclipped."
        )
        notices.append(Notice(code="water_exceeds_porosity", message=message))
    if lowest < 0:
        message = (
            f"The porosity falls to {lowest:.2g}, since gel goes on forming in closed pores in this model."
        )
        notices.append(Notice(code="negative_porosity", message=message))
    least = min(
        float(each.min()) for each in (profiles.alite, profiles.belite, profiles.aqueous_csh, profiles.gel)
    )
    if least < -_UNDERSHOOT:
        message = (
            f"A concentration dips to {least:.2g} g/cm³ where the mesh does not resolve its profile. "
            "If you use the profiles, ask for more cells."
        )
        notices.append(Notice(code="negative_concentration", message=message))
    if (through := np.flatnonzero(run.front >= c.length * (1 - 1e-12))).size:
        message = (
            f"The front reaches the far end by {run.times[through[0]]:.3g} d. From then on its depth is the "
            f"specimen's length, {c.length:g} cm, and not a stall."
        )
        notices.append(Notice(code="front_at_end", message=message))
    if c.open_porosity <= 2 * c.front_tolerance:
        message = (
            f"The open porosity, {c.open_porosity:.2g}, is near or below front_tolerance, so the front marks "
            "little of the wetted zone. Lower front_tolerance."
        )
        notices.append(Notice(code="pores_nearly_closed", message=message))
    return notices


def accuracy_notices(solved: Solved, accuracy: float) -> list[Notice]:
    notices = []
    if solved.mesh_error > accuracy:
        message = (
            f"On {solved.run.mesh.cells} cells the estimated error in front depth or uptake is "
            f"{100 * solved.mesh_error:.2g}%, above the accuracy of {100 * accuracy:.2g}%. "
            "Use more cells, on the graded mesh."
        )
        notices.append(Notice(code="coarse_mesh", message=message))
    if solved.step_error > accuracy / 2:
        message = (
            f"The tolerance {solved.run.tolerance:g} moves front depth or uptake by up to "
            f"{100 * solved.step_error:.2g}%. Lower it, or leave it out."
        )
        notices.append(Notice(code="loose_tolerance", message=message))
    return notices
