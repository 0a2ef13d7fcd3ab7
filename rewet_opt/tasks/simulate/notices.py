"""What a user should know about a run: what its front means, and its accuracy."""

from rewet_opt.models.parameters import ModelParameters, Source, source_of
from rewet_opt.models.schedule import is_ever_wet
from rewet_opt.notices import Notice
from rewet_opt.numerics.solve import Solved
from rewet_opt.numerics.trajectory import Trajectory
from rewet_opt.units import spell_days, spell_length

FEW_PORES = 2  # times front_tolerance: with no more open porosity, there is no front to speak of
# A front is ill-defined if half the tolerance would deepen it by more than both of these.
_DEEPER_BY_SHARE, _DEEPER_BY_CM = 0.25, 0.1


def _ill_defined(run: Trajectory) -> list[Notice]:
    faint, tolerance = run.history.faint_fronts, run.balances.c.front_tolerance
    changes = [
        f"the {which} front from {spell_length(depth)} to {spell_length(deeper)}"
        for which, depth, deeper in (
            ("last", run.front[-1], faint.last),
            ("deepest", run.peak.depth, faint.deepest),
        )
        if deeper - depth > max(_DEEPER_BY_SHARE * depth, _DEEPER_BY_CM)
    ]
    message = (
        f"Halving front_tolerance, from {tolerance:g} to {tolerance / 2:g}, would move "
        f"{' and '.join(changes)}. The water content fades too gradually to mark a front, so the threshold "
        "decides the depth. Look at the profiles, and judge by the uptake"
        f"{' or the swing depth' if run.balances.schedule else ''} instead."
    )
    return [Notice(code="front_ill_defined", message=message)] if changes else []


def front_notices(run: Trajectory, breakthrough: float | None) -> list[Notice]:
    c, notices = run.balances.c, _ill_defined(run)
    if breakthrough is not None:
        message = (
            f"The front reaches the far end by {spell_days(breakthrough, 2)}. From then on its depth is the "
            f"specimen's length, {spell_length(run.length, 4)}, and not a stall."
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


def offset_notices(p: ModelParameters) -> list[Notice]:
    if not getattr(p, "position_offset", 0) or source_of(p, "position_offset") == Source.FIT:
        return []
    message = "position_offset has no effect here, since a simulation counts depths from the wet face."
    return [Notice(code="parameter_unused", message=message)]
