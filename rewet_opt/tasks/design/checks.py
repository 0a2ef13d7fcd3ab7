"""Refuses designs that make no sense, before anything is solved."""

from itertools import product

import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.models.designing import OPEN_PORES
from rewet_opt.models.schedule import Schedule
from rewet_opt.tasks.design.conflicts import no_solution
from rewet_opt.tasks.design.draws import Spread
from rewet_opt.tasks.design.measures import Reading
from rewet_opt.tasks.design.program import Program
from rewet_opt.tasks.design.requirements import limits_of
from rewet_opt.tasks.design.spec import DesignSpec
from rewet_opt.units import spell_days, spell_length


def _check_bounds(program: Program, spec: DesignSpec) -> None:
    variables, place = program.variables, ("design", "vary")
    corners = [
        program.mixture(np.array(u)) for u in product(*zip(variables.lower, variables.upper, strict=True))
    ]
    for each in limits_of(spec, program.parameters):
        sign = 1 if each.sense == ">=" else -1
        best = corners[int(np.argmax([sign * each.of(corner) for corner in corners]))]
        if sign * (each.of(best) - each.bound) > -1e-9:
            continue
        if each.key != OPEN_PORES:
            raise InputError(
                f"within these bounds, at best, {each.phrase} {each.of(best):.4g}, and the model needs "
                f"{each.bound:g} or {'less' if sign < 0 else 'more'}. Move them.",
                place,
            )
        if (closing := program.designing.closing_water_cement_ratio(best)) is None:
            remedy = f"They are {each.of(best):.2g} at most. Lower front_tolerance, or design for an uptake"
        else:
            remedy = (
                f"At best they open at a water_cement_ratio of {closing:.4f}. Allow more water, or less "
                "aggregate"
            )
        raise InputError(
            f"no mixture within these bounds has enough open pores for a front. {remedy}.", place
        )


def _check_confidence(spread: Spread) -> None:
    place = ("design", "confidence")
    if spread.undetermined:
        raise InputError(
            f"the fit does not determine {', '.join(spread.undetermined)}, so no probability can be given. "
            "Fit with --posterior 2000, or hold a parameter, give it a prior, or add data.",
            place,
        )
    if not spread.can_be_drawn:
        raise InputError("nothing is uncertain. Give a fit, with --fit DIR, or a batching_sd.", place)


def _check_cycles(spec: DesignSpec) -> None:
    schedule = Schedule.of(spec.schedule)
    for key in ("target", "limit"):
        for goal in (goal for goal in getattr(spec, key) if goal.swing_depth is not None):
            if schedule is None:
                raise InputError(
                    "swing_depth is the depth to which the water content changes in each cycle, and there "
                    "are no cycles. Give a schedule of wet and dry phases, or limit deepest_front.",
                    ("design", key),
                )
            if min(goal.at) < schedule.period * (1 - 1e-9):
                raise InputError(
                    f"swing_depth needs a whole cycle, which takes {spell_days(schedule.period)}, but is "
                    f"asked for at {spell_days(min(goal.at))}. Give a later time.",
                    ("design", key),
                )


def check(program: Program, spec: DesignSpec, spread: Spread) -> None:
    _check_bounds(program, spec)
    if spec.objective is not None and not program.has_objective:
        raise InputError(
            f"no variable changes the {program.objective.measure.label}. Vary water_cement_ratio, or choose "
            "another objective.",
            ("design", "objective"),
        )
    _check_cycles(spec)
    if spec.confidence is not None:
        _check_confidence(spread)
    for goal in program.goals:
        if isinstance(goal.measure, Reading) and goal.bound >= goal.measure.most(program.parameters):
            if goal.key == "target":
                raise no_solution(program, [goal])
            raise InputError(
                f"{spell_length(goal.bound, 4)} is not within the specimen's length of "
                f"{spell_length(program.parameters.length, 4)}, so the front could never pass it. Set length "
                "to the thickness of the member.",
                ("design", "limit"),
            )
