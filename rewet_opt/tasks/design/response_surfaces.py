"""The response curve, feasible region and trade-off around a design, on cheap meshes, for its pictures."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.progress import report_progress
from rewet_opt.schema import Floats
from rewet_opt.tasks.design.optimum import Optimum
from rewet_opt.tasks.design.program import TINY, Program
from rewet_opt.tasks.design.requirements import CEMENT, NOMINAL, Formula, Reading, Scenario, properties
from rewet_opt.tasks.design.result import Region, Response, Tradeoff
from rewet_opt.tasks.design.scenarios import read_once
from rewet_opt.tasks.design.search import COARSE, settle
from rewet_opt.tasks.design.spec import DesignSpec
from rewet_opt.tasks.predict.draws import ENDS

_RESOLUTION = 16.0  # good to about 1%, which a picture cannot show
_CURVE_POINTS, _GRID_POINTS = 17, 25  # enough to look smooth
_CLOSE_UP = np.array([-1, -0.5, 0, 0.5, 1]) / 30  # in units of a large change
_BAND_DRAWS = 400  # 10 beyond each edge
_BAND_REFITS = 80  # if all of them must be run at each point
_TAIL = 0.06  # of the draws at the design: only these can set an edge of the band nearby
_OTHER_BOUNDS = 2 ** (np.arange(1, 5) / 4)  # times the goal, and over it
_LOWEST_GAP = -2.0  # a mixture that takes in nothing would flatten the contours


def _leading_variables(program: Program) -> list[int]:
    """Their places, with w/c first."""
    return sorted(
        range(len(program.variables)),
        key=lambda place: program.designing.variables.index(program.variables[place].label),
    )


def response(
    optimum: Optimum, goal: int, scenarios: Sequence[Scenario], samples: Floats | None, reorders: bool
) -> Response:
    """`reorders` if other scenarios than at the design may be the extreme ones at another recipe."""
    program, designed = optimum.point.program, optimum.parameters
    reading, variable = program.requirements[goal].measure, program.variables[_leading_variables(program)[0]]
    assert isinstance(reading, Reading)
    most, answer = reading.most(designed), getattr(designed, variable.label)

    def read(value: float, resolution: float = COARSE, scenario: Scenario = NOMINAL) -> float:
        try:
            p = designed.model_copy(update={variable.label: value})
            return read_once(p, [reading], resolution, scenario)[0]
        except SolveError:
            return math.nan

    low, high = variable.low, variable.high
    closing = program.designing.closing_water_cement_ratio(designed)
    if variable.label == "water_cement_ratio" and closing is not None:
        # The points go where the curve moves: from where the pores open to where the front is through.
        low = max(low, closing)
        beyond = np.geomspace(min(0.02, high - answer + TINY), high - answer + TINY, 12) + answer
        high = min(next((x for x in beyond.tolist() if not read(x) < most), high), high)
    near = (answer + variable.scale * _CLOSE_UP).clip(variable.low, variable.high)
    even = np.append(np.linspace(low, high, _CURVE_POINTS), [variable.low, variable.high])
    at = np.union1d(near, even[(even < near[0]) | (even > near[-1])])
    values = np.array([read(x, _RESOLUTION) for x in at.tolist()])
    values *= optimum.achieved[reading] / max(values[np.abs(at - answer).argmin()], TINY)
    curve = Response(requirement=goal, variable=variable.label, at=at, value=np.minimum(values, most))
    if samples is None:
        return curve
    drawn = samples[:_BAND_DRAWS, goal]
    order = np.argsort(drawn)[: np.isfinite(drawn).sum()]
    tail, edge = math.ceil(_TAIL * len(order)), int(0.025 * len(order))
    # A run under a schedule is slow, and its model has no cliff that the band could miss between points.
    knots = (
        np.union1d(np.linspace(at[0], at[-1], 3 if reorders else 4), answer)
        if reading.schedule or reorders
        else at
    )
    ratios = np.empty((len(knots), 2))
    for row, x in enumerate(knots.tolist()):
        report_progress("Drawing the band", row, len(knots))
        if reorders and x == answer:
            ratios[row] = np.nanquantile(samples[:, goal], ENDS) / max(optimum.achieved[reading], TINY)
        elif reorders:
            some = [read(x, COARSE, scenario) for scenario in scenarios[:_BAND_REFITS]]
            ratios[row] = np.nanquantile(some, ENDS, method="hazen") / (read(x) or 1.0)
        else:
            lows, highs = (
                [read(x, COARSE, scenarios[index]) for index in side]
                for side in (order[:tail], order[-tail:])
            )
            ratios[row] = np.divide([np.sort(lows)[edge], -np.sort(np.negative(highs))[edge]], read(x) or 1.0)
    ratios = np.column_stack([ratios[:, 0].clip(max=1), ratios[:, 1].clip(1)]) if reorders else ratios
    # Where the curve is 0, the ratios are the band's edges themselves.
    lower, upper = (np.interp(at, knots, side) * np.where(values, values, 1.0) for side in ratios.T)
    return curve.replace(low=np.minimum(lower, most), high=np.minimum(upper, most))


def region(optimum: Optimum) -> Region | None:
    program, designed = optimum.point.program, optimum.point.u
    places = _leading_variables(program)[:2]
    if len(places) < 2:
        return None
    measure = program.objective.measure
    assert isinstance(measure, Formula)
    variables = [program.variables[place] for place in places]
    x, y = (np.linspace(variable.low, variable.high, _GRID_POINTS) for variable in variables)
    factors = optimum.point.readings / program.readings(designed, COARSE).clip(TINY)
    gaps, objective = np.empty((len(program.requirements), len(y), len(x))), np.empty((len(y), len(x)))
    for row, column in np.ndindex(objective.shape):
        report_progress("Mapping the region", row, len(y))
        u = designed.copy()
        u[places] = variables[0].to_u(x.item(column)), variables[1].to_u(y.item(row))
        objective[row, column] = measure.of(program.mixture(u))
        try:
            gaps[:, row, column] = program.judge(u, factors * program.readings(u, COARSE))[1].clip(
                _LOWEST_GAP
            )
        except SolveError:
            gaps[:, row, column] = np.nan
    names = (variables[0].label, variables[1].label)
    return Region(variables=names, x=x, y=y, gaps=gaps.round(4), objective=objective.round(4))


def _with_goal_scaled(program: Program, goal: int, factor: float) -> Program:
    """The goal's other times move with it."""
    chosen = program.requirements[goal]
    requirements = tuple(
        replace(requirement, bound=requirement.bound * factor)
        if (requirement.key, requirement.bound) == (chosen.key, chosen.bound)
        else requirement
        for requirement in program.requirements
    )
    return replace(program, requirements=requirements)


def tradeoff(optimum: Optimum, goal: int, spec: DesignSpec) -> Tradeoff:
    """Followed from the design in both directions, for as long as the requirements can be met."""
    program, scaled = optimum.point.program, partial(_with_goal_scaled, optimum.point.program, goal)
    chosen = program.requirements[goal]
    assert isinstance(chosen.measure, Reading)
    found = {chosen.bound: optimum.parameters}
    for factors in (_OTHER_BOUNDS, 1 / _OTHER_BOUNDS):
        u = optimum.point.u
        for factor in factors[factors * chosen.bound < chosen.measure.most(optimum.parameters)].tolist():
            report_progress("Following the trade-off")
            try:
                best = settle(scaled(factor), u, _RESOLUTION)
            except SolveError:
                break
            if not best.feasible:
                break
            u, found[factor * chosen.bound] = best.u, program.mixture(best.u)
    mixtures = [found[bound] for bound in sorted(found)]
    return Tradeoff(
        bound=sorted(found),
        design={name: [getattr(p, name) for p in mixtures] for name in spec.vary},
        cement=[CEMENT.of(p) for p in mixtures],
        properties={key: [formula.of(p) for p in mixtures] for key, formula in properties(spec).items()},
    )
