"""What a user should know about a run: what its front means, and its accuracy."""

from rewet_opt.models.schedule import is_ever_wet
from rewet_opt.notices import Notice
from rewet_opt.numerics.solve import Solved
from rewet_opt.numerics.trajectory import Trajectory

FEW_PORES = 2  # times front_tolerance: with no more open porosity, there is no front to speak of


def front_notices(run: Trajectory, breakthrough: float | None) -> list[Notice]:
    c, notices = run.balances.c, []
    if breakthrough is not None:
        message = (
            f"The front reaches the far end by {breakthrough:.3g} d. From then on its depth is the "
            f"specimen's length, {c.length:g} cm, and not a stall."
        )
        notices.append(Notice(code="front_at_end", message=message))
    if is_ever_wet(run.balances.schedule) and c.open_porosity <= FEW_PORES * c.front_tolerance:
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
