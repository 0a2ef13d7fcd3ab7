"""The data for a design's plots: the response curve, the feasible region and the trade-off."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.progress import report_progress
from rewet_opt.schema import Floats
from rewet_opt.tasks.design.optimum import Optimum
from rewet_opt.tasks.design.program import COARSE, SAMPLING, TINY, Program, mesh_correction
from rewet_opt.tasks.design.requirements import CEMENT, NOMINAL, Reading, Scenario, properties
from rewet_opt.tasks.design.result import Region, Response, Shortfall, Tradeoff
from rewet_opt.tasks.design.scenarios import INTERVAL_REFITS, INTERVAL_SAMPLES, simulate_readings
from rewet_opt.tasks.design.search import local_optimum
from rewet_opt.tasks.design.spec import DesignSpec
from rewet_opt.tasks.predict.draws import INTERVAL_QUANTILES

_CURVE_POINTS, GRID_POINTS = 17, 25  # enough to look smooth
_BAND_KNOTS = 3  # the band's width changes slowly, so it is interpolated between so many points
_CLOSE_UP = np.array([-1, -0.5, 0, 0.5, 1]) / 30  # in u: extra points of the curve around the design
_TAIL = 0.06  # only this share of the draws, the most extreme at the design, can set an edge of the band
_OTHER_BOUNDS = 2 ** (np.arange(1, 5) / 4)  # the trade-off multiplies and divides the goal by these
_LOWEST_GAP = -2.0  # without this floor, a mixture that absorbs nothing would flatten the contours


def response(
    optimum: Optimum, goal: int, scenarios: Sequence[Scenario], samples: Floats | None, has_refits: bool
) -> Response:
    """The curve of the goal at index `goal` against the leading variable, with a band if there are `samples`.

    With refits, the scenarios that are extreme at the design need not be so elsewhere, so more are run.
    """
    program, designed = optimum.point.program, optimum.parameters
    reading, variable = program.goals[goal].reading, program.variables[program.leading_variables[0]]
    ceiling, answer = reading.ceiling(designed), getattr(designed, variable.label)

    def read(value: float, resolution: float = COARSE, scenario: Scenario = NOMINAL) -> float:
        return _simulated(designed.model_copy(update={variable.label: value}), reading, resolution, scenario)

    low, high = variable.low, variable.high
    closing = program.designing.closing_water_cement_ratio(designed)
    if variable.label == "water_cement_ratio" and closing is not None:
        # Put the points where the curve changes: from where the pores open to where the front goes through.
        low = max(low, closing)
        beyond = np.geomspace(min(0.02, high - answer + TINY), high - answer + TINY, 12) + answer
        high = min(next((x for x in beyond.tolist() if not read(x) < ceiling), high), high)
    near = (answer + variable.scale * _CLOSE_UP).clip(variable.low, variable.high)
    even = np.append(np.linspace(low, high, _CURVE_POINTS), [variable.low, variable.high])
    at = np.union1d(near, even[(even < near[0]) | (even > near[-1])])
    values = np.array([read(x, SAMPLING) for x in at.tolist()])
    values *= mesh_correction(optimum.achieved[reading], values[np.abs(at - answer).argmin()])
    curve = Response(requirement=goal, variable=variable.label, at=at, value=np.minimum(values, ceiling))
    if samples is None:
        return curve
    drawn = samples[:INTERVAL_SAMPLES, goal]
    order = np.argsort(drawn)[: np.isfinite(drawn).sum()]
    tail, edge = math.ceil(_TAIL * len(order)), int(INTERVAL_QUANTILES[0] * len(order))
    knots = at
    if reading.schedule or has_refits:  # these runs are slow, and their model has no steep rise to miss
        knots = np.union1d(np.linspace(at[0], at[-1], 3 if has_refits else 4), answer)
    ratios = np.empty((len(knots), 2))  # of the band's edges to the curve
    for row, x in enumerate(knots.tolist()):
        report_progress("Computing the uncertainty band", row, len(knots))
        if has_refits and x == answer:
            edges, centre = np.nanquantile(samples[:, goal], INTERVAL_QUANTILES), optimum.achieved[reading]
            ratios[row] = edges / max(centre, TINY)
        elif has_refits:
            some = [read(x, COARSE, scenario) for scenario in scenarios[:INTERVAL_REFITS]]
            ratios[row] = np.nanquantile(some, INTERVAL_QUANTILES, method="hazen") / (read(x) or 1.0)
        else:
            lows = [read(x, COARSE, scenarios[index]) for index in order[:tail]]
            highs = [read(x, COARSE, scenarios[index]) for index in order[-tail:]]
            ratios[row] = np.divide([np.sort(lows)[edge], -np.sort(np.negative(highs))[edge]], read(x) or 1.0)
    ratios = np.column_stack([ratios[:, 0].clip(max=1), ratios[:, 1].clip(1)]) if has_refits else ratios
    # Where the curve is 0, the ratios are the band's edges themselves.
    lower, upper = (np.interp(at, knots, side) * np.where(values, values, 1.0) for side in ratios.T)
    return curve.replace(low=np.minimum(lower, ceiling), high=np.minimum(upper, ceiling))


def with_band(shortfall: Shortfall, program: Program, scenarios: Sequence[Scenario]) -> Shortfall:
    """Add the 95% band to the curve of a design that has no solution."""
    reading = next(goal.reading for goal in program.goals if goal.measure.label == shortfall.label)

    def read(value: float, resolution: float = COARSE, scenario: Scenario = NOMINAL) -> float:
        p = program.parameters.model_copy(update={**shortfall.held, shortfall.variable: value})
        return _simulated(p, reading, resolution, scenario)

    knots, ratios = np.linspace(shortfall.at[0], shortfall.at[-1], _BAND_KNOTS), []
    for done, x in enumerate(knots.tolist()):
        report_progress("Computing the uncertainty band", done, len(knots))
        nominal, drawn = read(x), [read(x, COARSE, scenario) for scenario in scenarios]
        if not (nominal > 0 and np.isfinite(drawn).any()):
            return shortfall
        low, high = np.nanquantile(drawn, INTERVAL_QUANTILES, method="hazen") / nominal
        ratios.append((min(low, 1), max(high, 1)))  # like every interval, it includes the prediction
    curve = np.array([read(x, SAMPLING) for x in shortfall.at.tolist()])
    edges = [np.interp(shortfall.at, knots, side) * curve for side in np.transpose(ratios)]
    return shortfall.replace(band=[np.minimum(edge, reading.ceiling(program.parameters)) for edge in edges])


def _simulated(p: ModelParameters, reading: Reading, resolution: float, scenario: Scenario) -> float:
    """NaN if the simulation fails, which leaves a gap in a plot."""
    try:
        return simulate_readings(p, [reading], resolution, scenario)[0]
    except SolveError:
        return math.nan


def region(optimum: Optimum) -> Region | None:
    """The gaps and the objective on a grid of the two leading variables. None if there is only one."""
    program, designed = optimum.point.program, optimum.point.u
    indices = program.leading_variables[:2]
    if len(indices) < 2:
        return None
    variables = [program.variables[index] for index in indices]
    x, y = (np.linspace(variable.low, variable.high, GRID_POINTS) for variable in variables)
    factors = mesh_correction(optimum.point.readings, program.readings(designed, COARSE))
    gaps, objective = np.empty((len(program.requirements), len(y), len(x))), np.empty((len(y), len(x)))
    for row, column in np.ndindex(objective.shape):
        report_progress("Mapping the feasible region", row, len(y))
        u = designed.copy()
        u[indices] = variables[0].to_u(x.item(column)), variables[1].to_u(y.item(row))
        objective[row, column] = program.objective_value(u)
        try:
            gaps[:, row, column] = program.evaluate(u, factors * program.readings(u, COARSE))[1]
        except SolveError:
            gaps[:, row, column] = np.nan
    names, gaps = (variables[0].label, variables[1].label), gaps.clip(_LOWEST_GAP)
    return Region(variables=names, x=x, y=y, gaps=gaps.round(4), objective=objective.round(4))


def _with_goal_scaled(program: Program, goal: int, factor: float) -> Program:
    """Scale the bound of a goal, at every time for which it was given."""
    chosen = program.requirements[goal]
    requirements = tuple(
        replace(requirement, bound=requirement.bound * factor)
        if (requirement.key, requirement.bound) == (chosen.key, chosen.bound)
        else requirement
        for requirement in program.requirements
    )
    return replace(program, requirements=requirements)


def tradeoff(optimum: Optimum, goal: int, spec: DesignSpec) -> Tradeoff:
    """The best designs for looser and for tighter bounds on a goal, as far as they are feasible."""
    program, chosen = optimum.point.program, optimum.point.program.goals[goal]
    found = {chosen.bound: optimum.parameters}
    for factors in (_OTHER_BOUNDS, 1 / _OTHER_BOUNDS):
        u = optimum.point.u
        for factor in factors[factors * chosen.bound < chosen.reading.ceiling(optimum.parameters)].tolist():
            report_progress("Computing the trade-off")
            try:
                best = local_optimum(_with_goal_scaled(program, goal, factor), u, SAMPLING)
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
