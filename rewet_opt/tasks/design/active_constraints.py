"""Which requirements bind, and what relaxing each would gain, found by solving again."""

from dataclasses import replace

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.models.catalogue import allowed_range
from rewet_opt.optimise.variables import Variables
from rewet_opt.progress import report_progress
from rewet_opt.schema import Floats
from rewet_opt.tasks.design.measures import Formula, Reading
from rewet_opt.tasks.design.optimum import Optimum
from rewet_opt.tasks.design.program import Program
from rewet_opt.tasks.design.requirements import Requirement
from rewet_opt.tasks.design.result import RequirementStatus
from rewet_opt.tasks.design.search import MEDIUM, settle

_RELAXATION = 0.05  # of a bound
_BINDS = 1e-4  # the gap of a constraint, or a variable's distance from its bound
_GOAL_BINDS = 5e-3  # a limit is aimed under by the mesh's error


def interval(values: Floats, nominal: float, most: float) -> tuple[float, float]:
    """It takes in the `nominal` value, whose defaults may lie at an extreme of their ranges."""
    low, high = np.minimum(np.nanquantile(values, [0.025, 0.975]), most)
    return min(float(low), nominal), max(float(high), nominal)


class _ShadowPrices:
    def __init__(self, program: Program, u: Floats) -> None:
        self._u = u
        self._base = self._best(program) if program.has_objective else None

    def _best(self, program: Program) -> float | None:
        report_progress("Relaxing what binds")
        measure = program.objective.measure
        assert isinstance(measure, Formula)
        try:
            found = settle(program, self._u, MEDIUM, 0.02)
        except SolveError:
            return None
        return float(measure.of(program.mixture(found.u))) if found.feasible and found.converged else None

    def of(self, relaxed: Program, bound: float) -> dict[str, float]:
        if self._base is None or (best := self._best(relaxed)) is None:
            return {}
        change = best - self._base
        return {"relaxed_to": bound, "gain": change if abs(change) > 1e-6 * abs(best) else 0.0}


def _gain(program: Program, wanted: Requirement, prices: _ShadowPrices) -> dict[str, float]:
    """A target moves in whichever direction does the objective more good."""
    found = []
    for sign in {"<=": (1,), ">=": (-1,), "=": (1, -1)}[wanted.sense]:
        bound = wanted.bound * (1 + sign * _RELAXATION)
        moved = tuple(replace(each, bound=bound) if each is wanted else each for each in program.requirements)
        found.append(prices.of(replace(program, requirements=moved), bound))
    return min(filter(None, found), key=lambda each: program.objective.sign * each["gain"], default={})


def _bounds_reached(program: Program, u: Floats, prices: _ShadowPrices) -> list[RequirementStatus]:
    found = []
    for place, (each, value) in enumerate(zip(program.variables, program.variables.values(u), strict=True)):
        for end, sense, sign in (("low", ">=", -1), ("high", "<=", 1)):
            bound = getattr(each, end)
            if abs(value - bound) > _BINDS * min(each.scale, 10 * (each.high - each.low)):
                continue
            looser = float(np.clip(bound * (1 + sign * _RELAXATION), *allowed_range(each.label)))
            variables = list(program.variables)
            variables[place] = replace(each, **{end: looser})  # type: ignore[arg-type]
            gain = (
                prices.of(replace(program, variables=Variables(variables)), looser) if looser != bound else {}
            )
            found.append(
                RequirementStatus(
                    key="vary",
                    label=each.label,
                    sense=sense,
                    bound=bound,
                    value=value,
                    unit="",
                    source="given",
                    binds=True,
                    **gain,
                )
            )
    return found


def statuses(optimum: Optimum, samples: Floats | None) -> tuple[RequirementStatus, ...]:
    """The program's requirements in order, and then the variables' bounds that are reached."""
    program, u = optimum.point.program, optimum.point.u
    prices, found = _ShadowPrices(program, u), []
    for place, (each, gap) in enumerate(zip(program.requirements, optimum.point.gaps, strict=True)):
        measure, spread = each.measure, None
        if isinstance(measure, Reading):
            value, binds = optimum.achieved[measure], each.sense == "=" or gap > -_GOAL_BINDS
            if samples is not None:
                spread = interval(samples[:, place], value, measure.most(optimum.parameters))
        else:
            value, binds = measure.of(optimum.parameters), gap > -_BINDS
        gain = _gain(program, each, prices) if binds and not each.is_inherent else {}
        found.append(
            RequirementStatus(
                key=each.key,
                label=measure.label,
                sense=each.sense,
                bound=each.bound,
                value=value,
                unit=measure.unit,
                source=each.source,
                binds=bool(binds),
                interval=spread,
                **gain,
            )
        )
    return (*found, *_bounds_reached(program, u, prices))
