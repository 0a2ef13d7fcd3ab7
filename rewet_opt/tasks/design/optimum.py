"""From a rough answer to the final one: a fine mesh, the full-space NLP, and a fresh simulation."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.models.catalogue import allowed_range
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.models.schedule import Schedule
from rewet_opt.notices import Notice
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.optimise.case import Variables
from rewet_opt.optimise.full_space import FullSpaceSolver
from rewet_opt.progress import report_progress
from rewet_opt.schema import Floats
from rewet_opt.tasks.design.checks import no_solution
from rewet_opt.tasks.design.program import Program
from rewet_opt.tasks.design.requirements import NOMINAL, Formula, Reading, Requirement
from rewet_opt.tasks.design.result import RequirementStatus
from rewet_opt.tasks.design.search import (
    MEDIUM,
    Descent,
    DesignIterate,
    descend,
    linear_step,
    nlp_step,
    search,
    settle,
)
from rewet_opt.tasks.design.spec import FRONTS, QUANTITIES, DesignSpec
from rewet_opt.tasks.problem import Problem
from rewet_opt.tasks.simulate.run import simulate
from rewet_opt.units import spell_days

_ACCURACY = 1e-3  # of a design, unless [simulation] asks for better
_AT_A_BOUND = 2e-5  # in u: IPOPT's barrier keeps about this far off
_HOPELESS = 0.25  # a gap that no finer mesh would close
_TOLERANCES = (1, 1, 2, 2)  # of a target at each attempt, in units of the accuracy


class Optimum(NamedTuple):
    """`point` is at the answer. `achieved` holds each quantity at the goals' times, freshly simulated."""

    point: DesignIterate
    parameters: ModelParameters
    achieved: dict[Reading, float]
    notices: list[Notice]


def _snapped(point: DesignIterate, u: Floats) -> Floats:
    """IPOPT stops just inside a bound. Go the rest of the way, unless that breaks a constraint."""
    program, snapped = point.program, u
    for ends in (program.variables.lower, program.variables.upper):
        snapped = np.where(np.abs(u - ends) < _AT_A_BOUND, ends, snapped)
    return u if (program.judge(snapped, point.readings)[1][len(program.goals) :] > 0).any() else snapped


def _require_solution(program: Program, found: Descent) -> None:
    if not found.converged:
        raise SolveError(
            f"the design did not settle, near {program.describe(found.u)}. The depth may jump past its goal "
            "there. Try a limit in place of a target, or narrower bounds."
        )
    if not found.feasible:
        raise no_solution(program)


class Optimiser:
    def __init__(self, spec: DesignSpec, simulation: SimulationSpec) -> None:
        self._asked = self._simulation = simulation.replace(schedule=spec.schedule, times=None, duration=None)
        self.nlp, self._warm_start = FullSpaceSolver(spec.method, simulation), spec.warm_start
        self._nlp_step = partial(nlp_step, self.nlp, always=not spec.warm_start)

    def _from_own_values(self, program: Program) -> Descent:
        """IPOPT's steps from the problem's own mixture, or from the nearest one within the bounds."""
        variables = program.variables
        own = [variable.to_u(getattr(program.parameters, variable.label)) for variable in variables]
        u = np.clip(own, variables.lower, variables.upper)
        try:
            for _ in range(2):  # the mesh of the first mixture may not suit the last
                u = (found := settle(program, u, MEDIUM, propose=self._nlp_step)).u
            # IPOPT looks only nearby, so its failure does not show that no mixture will do.
            if not found.feasible and search(program).feasible:
                raise SolveError("it came no nearer to the requirements, though some mixture meets them")
        except SolveError as error:
            raise SolveError(
                f"IPOPT failed near {program.describe(u)}: {error}. Leave warm_start out, or start from "
                "another mixture under [parameters]."
            ) from None
        return found

    def approach(self, program: Program, start: Floats | None = None) -> DesignIterate:
        """Steps to near the answer on a fine mesh, from `start` or else from a scan.

        They are cheap linear ones. Without a warm start they are IPOPT's, and there is no scan.
        """
        propose = linear_step if self._warm_start else self._nlp_step
        found = None if start is None else settle(program, start, MEDIUM, propose=propose)
        if found is None or not found.feasible:
            found = (
                settle(program, search(program).u, MEDIUM, 0.02)
                if self._warm_start
                else self._from_own_values(program)
            )
        if found.violation > _HOPELESS:
            raise no_solution(program)
        report_progress("Refining the mesh")
        steepness = program.designing.steepness(program.mixture(found.u))
        accuracy = min(self._asked.accuracy, _ACCURACY * 2**steepness)
        self._simulation = self._asked.replace(accuracy=accuracy)
        discretisations = [
            forward.fine_discretisation(found.u, accuracy, self._simulation)
            for forward in program.forward_maps
        ]
        found = descend(DesignIterate(program, discretisations, found.u), 0.01, 2e-3, 2 * accuracy, propose)
        if not found.feasible:
            _require_solution(program, found)
        return DesignIterate(program, discretisations, found.u)

    def finish(self, point: DesignIterate) -> Optimum:
        """Solve the NLP. If a fresh simulation then misses a goal, aim off by the difference and repeat."""
        wanted = point.program.requirements
        for tolerance in _TOLERANCES:
            report_progress("Solving the NLP")
            try:
                found = descend(point, 0.02, 5e-4, 2 * self._simulation.accuracy, self._nlp_step)
            except SolveError as error:
                raise SolveError(f"the design failed: {error}. Try another method.") from None
            _require_solution(point.program, found)
            optimum = self._simulated(
                DesignIterate(
                    replace(point.program, requirements=wanted),
                    point.discretisations,
                    _snapped(point, found.u),
                )
            )
            factors = [self._correction(requirement, optimum.achieved, tolerance) for requirement in wanted]
            if all(factor == 1 for factor in factors):
                return optimum
            # A target may sit right on a limit. It then gives way with it, within its own tolerance.
            eased = min(
                (f for requirement, f in zip(wanted, factors, strict=True) if requirement.sense == "<="),
                default=1.0,
            )
            if eased > 1 - self._simulation.accuracy:
                factors = [
                    eased if requirement.sense == "=" and f == 1 else f
                    for requirement, f in zip(wanted, factors, strict=True)
                ]
            aims = zip(point.program.requirements, factors, strict=True)
            aimed = tuple(
                replace(requirement, bound=requirement.bound * factor) for requirement, factor in aims
            )
            point = DesignIterate(replace(point.program, requirements=aimed), point.discretisations, found.u)
        missed = wanted[int(np.abs(np.log(factors)).argmax())]
        raise SolveError(
            f"a fresh simulation does not confirm the {missed}. Leave [simulation] at its defaults."
        )

    def _correction(self, goal: Requirement, achieved: dict[Reading, float], tolerance: int) -> float:
        if not isinstance(goal.measure, Reading) or goal.scenario != NOMINAL:
            return 1.0
        ratio, accuracy = achieved[goal.measure] / goal.bound, self._simulation.accuracy
        if goal.sense == "=":
            return 1.0 if abs(ratio - 1) <= tolerance * accuracy else 1 / max(ratio, 0.5)
        return 1.0 if ratio <= 1 else (1 - accuracy / 5) / ratio

    def _simulated(self, point: DesignIterate) -> Optimum:
        report_progress("Checking with a fresh simulation")
        program = point.program
        parameters = program.mixture(point.u).replace()
        times = {goal.measure.time for goal in program.goals if isinstance(goal.measure, Reading)}
        runs = {
            time: simulate(Problem(parameters=parameters, simulation=self._simulation), [time])
            for time in sorted(times)
        }
        schedule = Schedule.of(self._simulation.schedule)
        achieved = {
            Reading(name, time, schedule): float(np.ravel(value)[0])
            for time, run in runs.items()
            for name in QUANTITIES
            if (value := getattr(run.cycles if name == "swing_depth" else run, name, None)) is not None
        }
        # Any of the goals' fronts may be ill-defined, and only those matter.
        fronts = [goal.measure for goal in program.goals if getattr(goal.measure, "quantity", "") in FRONTS]
        doubts = [
            notice.replace(message=f"At {spell_days(time)}: {notice.message}")
            for time in sorted({front.time for front in fronts if isinstance(front, Reading)}, reverse=True)
            for notice in runs[time].warnings
            if notice.code == "front_ill_defined"
        ]
        others = [notice for notice in runs[max(runs)].warnings if notice.code != "front_ill_defined"]
        return Optimum(point, parameters, achieved, [*doubts[:1], *others])


# Which requirements bind, and what relaxing each would gain, found by solving again.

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
        moved = tuple(
            replace(requirement, bound=bound) if requirement is wanted else requirement
            for requirement in program.requirements
        )
        found.append(prices.of(replace(program, requirements=moved), bound))
    return min(filter(None, found), key=lambda outcome: program.objective.sign * outcome["gain"], default={})


def _bounds_reached(program: Program, u: Floats, prices: _ShadowPrices) -> list[RequirementStatus]:
    found = []
    for place, (variable, value) in enumerate(
        zip(program.variables, program.variables.values(u), strict=True)
    ):
        for end, sense, sign in (("low", ">=", -1), ("high", "<=", 1)):
            bound = getattr(variable, end)
            if abs(value - bound) > _BINDS * min(variable.scale, 10 * (variable.high - variable.low)):
                continue
            looser = float(np.clip(bound * (1 + sign * _RELAXATION), *allowed_range(variable.label)))
            variables = list(program.variables)
            variables[place] = replace(variable, **{end: looser})  # type: ignore[arg-type]
            gain = (
                prices.of(replace(program, variables=Variables(variables)), looser) if looser != bound else {}
            )
            found.append(
                RequirementStatus(
                    key="vary",
                    label=variable.label,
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
    for place, (requirement, gap) in enumerate(zip(program.requirements, optimum.point.gaps, strict=True)):
        measure, spread = requirement.measure, None
        if isinstance(measure, Reading):
            value, binds = optimum.achieved[measure], requirement.sense == "=" or gap > -_GOAL_BINDS
            if samples is not None:
                spread = interval(samples[:, place], value, measure.most(optimum.parameters))
        else:
            value, binds = measure.of(optimum.parameters), gap > -_BINDS
        gain = _gain(program, requirement, prices) if binds and not requirement.is_inherent else {}
        found.append(
            RequirementStatus(
                key=requirement.key,
                label=measure.label,
                sense=requirement.sense,
                bound=requirement.bound,
                value=value,
                unit=measure.unit,
                source=requirement.source,
                binds=bool(binds),
                interval=spread,
                **gain,
            )
        )
    return (*found, *_bounds_reached(program, u, prices))
