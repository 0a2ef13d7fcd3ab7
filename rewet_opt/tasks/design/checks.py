"""Refuses designs that make no sense, before anything is solved."""

from itertools import product

import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.models.published.parameters import closing_water_cement_ratio
from rewet_opt.tasks.design.conflicts import no_solution
from rewet_opt.tasks.design.draws import Spread
from rewet_opt.tasks.design.measures import CLINKER, OPEN_PORES, Reading
from rewet_opt.tasks.design.program import Program
from rewet_opt.tasks.design.spec import DesignSpec


def _check_bounds(program: Program) -> None:
    variables, place = program.variables, ("design", "vary")
    if (least := CLINKER.of(program.mixture(variables.lower))) > 1 + 1e-9:
        raise InputError(f"the cement's fractions sum to {least:g} or more. Lower them to 1 or less.", place)
    corners = product(*zip(variables.lower, variables.upper, strict=True))
    loosest = max((program.mixture(np.array(corner)) for corner in corners), key=OPEN_PORES.of)
    if any(
        each.measure is OPEN_PORES and OPEN_PORES.of(loosest) < each.bound for each in program.requirements
    ):
        raise InputError(
            "no mixture within these bounds has enough open pores for a front. At best they open at a "
            f"water_cement_ratio of {closing_water_cement_ratio(loosest):.4f}. Allow more water, or less "
            "aggregate.",
            place,
        )


def _check_confidence(spread: Spread) -> None:
    place = ("design", "confidence")
    if spread.undetermined:
        raise InputError(
            f"the fit does not determine {', '.join(spread.undetermined)}, so no probability can be given. "
            "Follow the fit's warnings: hold a parameter, give it a prior, or add data.",
            place,
        )
    if not spread.can_be_drawn:
        raise InputError("nothing is uncertain. Give a fit, with --fit DIR, or a batching_sd.", place)


def check(program: Program, spec: DesignSpec, spread: Spread) -> None:
    _check_bounds(program)
    if spec.objective is not None and not program.has_objective:
        raise InputError(
            f"no variable changes the {program.objective.measure.label}. Vary water_cement_ratio, or choose "
            "another objective.",
            ("design", "objective"),
        )
    if spec.confidence is not None:
        _check_confidence(spread)
    for goal in program.goals:
        if isinstance(goal.measure, Reading) and goal.bound >= goal.measure.most(program.parameters):
            if goal.key == "target":
                raise no_solution(program, [goal])
            raise InputError(
                f"{goal.bound:g} cm is not within the specimen's length of {program.parameters.length:g} "
                "cm, so the front could never pass it. Set length to the thickness of the member.",
                ("design", "limit"),
            )
