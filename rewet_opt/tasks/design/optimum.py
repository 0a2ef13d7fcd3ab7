"""Solves a design on a fine mesh, verifies it by an independent simulation, and finds what limits it."""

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
from rewet_opt.tasks.design.program import DESIGN_ACCURACY, MEDIUM, Program
from rewet_opt.tasks.design.requirements import NOMINAL, Reading, Requirement
from rewet_opt.tasks.design.result import RequirementStatus
from rewet_opt.tasks.design.search import (
    Descent,
    DesignIterate,
    descend,
    linear_step,
    local_optimum,
    nlp_step,
    search,
)
from rewet_opt.tasks.design.spec import FRONTS, QUANTITIES, DesignSpec
from rewet_opt.tasks.predict.draws import INTERVAL_QUANTILES
from rewet_opt.tasks.problem import Problem
from rewet_opt.tasks.simulate.run import simulate
from rewet_opt.units import spell_days

_AT_A_BOUND = 2e-5  # in u: IPOPT's barrier stops about this far from a bound
_HOPELESS_GAP = 0.25  # no finer mesh would close a gap this wide
_TOLERANCES = (1, 1, 2, 2)  # by which each attempt may miss a target, in multiples of the accuracy
_RELAXATION = 0.05  # the share by which a binding requirement is loosened, to see what that gains
_BINDS = 1e-4  # a constraint or a variable binds if it is this near to its bound
_GOAL_BINDS = 5e-3  # wider for a limit, since the design stays under that by the mesh's error


class Optimum(NamedTuple):
    """A solved design. `achieved` holds every quantity at the goals' times, by independent simulation."""

    point: DesignIterate
    parameters: ModelParameters
    achieved: dict[Reading, float]
    notices: list[Notice]


def _snapped_to_bounds(point: DesignIterate, u: Floats) -> Floats:
    """IPOPT stops just inside a bound. Go the rest of the way, unless that breaks a constraint."""
    program, snapped = point.program, u
    for ends in (program.variables.lower, program.variables.upper):
        snapped = np.where(np.abs(u - ends) < _AT_A_BOUND, ends, snapped)
    return u if (program.evaluate(snapped, point.readings)[1][len(program.goals) :] > 0).any() else snapped


def _require_solution(program: Program, found: Descent) -> None:
    if not found.converged:
        raise SolveError(
            f"the search did not converge near {program.describe(found.u)}. The depth may jump past its goal "
            "there. Try a limit in place of a target, or narrower bounds."
        )
    if not found.feasible:
        raise no_solution(program)


class Optimiser:
    """Solves a program in two stages: `approach` comes near to the answer, and `finish` solves the NLP."""

    def __init__(self, spec: DesignSpec, simulation: SimulationSpec) -> None:
        self._asked = self._simulation = simulation.replace(schedule=spec.schedule, times=None, duration=None)
        self.nlp, self._warm_start = FullSpaceSolver(spec.method, simulation), spec.warm_start
        self._nlp_step = partial(nlp_step, self.nlp, even_if_infeasible=not spec.warm_start)

    def _cold_start(self, program: Program) -> Descent:
        """IPOPT's steps from the problem's own mixture, or from the nearest one within the bounds."""
        variables = program.variables
        own = [variable.to_u(getattr(program.parameters, variable.label)) for variable in variables]
        u = np.clip(own, variables.lower, variables.upper)
        try:
            for _ in range(2):  # the mesh of the first mixture may not suit the last
                u = (found := local_optimum(program, u, MEDIUM, propose=self._nlp_step)).u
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
        """Step close to the answer on a fine mesh, from `start` or else from a scan of the whole range.

        The steps are cheap linear ones. Without a warm start, IPOPT takes them, and there is no scan.
        """
        propose = linear_step if self._warm_start else self._nlp_step
        found = None if start is None else local_optimum(program, start, MEDIUM, propose=propose)
        if found is None or not found.feasible:
            if self._warm_start:
                found = local_optimum(program, search(program).u, MEDIUM, 0.02)
            else:
                found = self._cold_start(program)
        if found.violation > _HOPELESS_GAP:
            raise no_solution(program)
        report_progress("Refining the mesh")
        steepness = program.designing.steepness(program.mixture(found.u))
        accuracy = min(self._asked.accuracy, DESIGN_ACCURACY * 2**steepness)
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
        """Solve the NLP. If an independent simulation misses a goal, shift that goal's bound and repeat."""
        wanted = point.program.requirements
        for tolerance in _TOLERANCES:
            report_progress("Solving the NLP")
            try:
                found = descend(point, 0.02, 5e-4, 2 * self._simulation.accuracy, self._nlp_step)
            except SolveError as error:
                raise SolveError(f"the design failed: {error}. Try another method.") from None
            _require_solution(point.program, found)
            original, u = replace(point.program, requirements=wanted), _snapped_to_bounds(point, found.u)
            optimum = self._verified(DesignIterate(original, point.discretisations, u))
            factors = [self._bound_correction(goal, optimum.achieved, tolerance) for goal in wanted]
            if all(factor == 1 for factor in factors):
                return optimum
            # A target may coincide with a limit. It then moves with the limit, within its own tolerance.
            pairs = list(zip(point.program.requirements, factors, strict=True))
            lowest = min((factor for goal, factor in pairs if goal.sense == "<="), default=1.0)
            if lowest > 1 - self._simulation.accuracy:
                factors = [lowest if goal.sense == "=" and factor == 1 else factor for goal, factor in pairs]
            shifts = zip(point.program.requirements, factors, strict=True)
            shifted = tuple(replace(goal, bound=goal.bound * factor) for goal, factor in shifts)
            point = replace(point, program=replace(point.program, requirements=shifted), u=found.u)
        missed = wanted[int(np.abs(np.log(factors)).argmax())]
        raise SolveError(
            f"an independent simulation does not confirm the {missed}. Leave [simulation] at its defaults."
        )

    def _bound_correction(self, goal: Requirement, achieved: dict[Reading, float], tolerance: int) -> float:
        """The factor on a goal's bound that makes up for a miss in the simulation, or 1 if there is none."""
        if not isinstance(goal.measure, Reading) or goal.scenario != NOMINAL:
            return 1.0
        ratio, accuracy = achieved[goal.measure] / goal.bound, self._simulation.accuracy
        if goal.sense == "=":
            return 1.0 if abs(ratio - 1) <= tolerance * accuracy else 1 / max(ratio, 0.5)
        return 1.0 if ratio <= 1 else (1 - accuracy / 5) / ratio

    def _verified(self, point: DesignIterate) -> Optimum:
        report_progress("Checking by an independent simulation")
        program = point.program
        parameters = program.mixture(point.u).replace()
        problem = Problem(parameters=parameters, simulation=self._simulation)
        times = sorted({goal.reading.time for goal in program.goals})
        runs = {time: simulate(problem, [time]) for time in times}
        schedule = Schedule.of(self._simulation.schedule)
        achieved = {
            Reading(name, time, schedule): float(np.ravel(value)[0])
            for time, run in runs.items()
            for name in QUANTITIES
            if (value := getattr(run.cycles if name == "swing_depth" else run, name, None)) is not None
        }
        # An ill-defined front matters only at the times at which a goal concerns the front.
        front_times = {goal.reading.time for goal in program.goals if goal.reading.quantity in FRONTS}
        ill_defined = [
            notice.replace(message=f"At {spell_days(time)}: {notice.message}")
            for time in sorted(front_times, reverse=True)
            for notice in runs[time].warnings
            if notice.code == "front_ill_defined"
        ]
        others = [notice for notice in runs[max(runs)].warnings if notice.code != "front_ill_defined"]
        return Optimum(point, parameters, achieved, [*ill_defined[:1], *others])


def _interval(values: Floats, nominal: float, ceiling: float) -> tuple[float, float]:
    """The 95% interval. It is widened to include `nominal`, as a default may be an extreme of its range."""
    low, high = np.minimum(np.nanquantile(values, INTERVAL_QUANTILES), ceiling)
    return min(float(low), nominal), max(float(high), nominal)


class _Relaxations:
    """Solves a design again with one bound loosened, to find the gain in the objective (a shadow price)."""

    def __init__(self, program: Program, u: Floats) -> None:
        self._u = u
        self._base = self._best(program) if program.has_objective else None

    def _best(self, program: Program) -> float | None:
        report_progress("Finding what looser requirements would gain")
        try:
            found = local_optimum(program, self._u, MEDIUM, 0.02)
        except SolveError:
            return None
        return program.objective_value(found.u) if found.feasible and found.converged else None

    def of(self, relaxed: Program, bound: float) -> dict[str, float]:
        """The fields `relaxed_to` and `gain` of a `RequirementStatus`, or none if the solve fails."""
        if self._base is None or (best := self._best(relaxed)) is None:
            return {}
        change = best - self._base
        return {"relaxed_to": bound, "gain": change if abs(change) > 1e-6 * abs(best) else 0.0}


def _relaxation_gain(program: Program, wanted: Requirement, relaxations: _Relaxations) -> dict[str, float]:
    """The gain from loosening `wanted`. A target is moved in whichever direction gains more."""
    signs = {"<=": (1,), ">=": (-1,), "=": (1, -1)}[wanted.sense]
    bounds = [wanted.bound * (1 + sign * _RELAXATION) for sign in signs]
    found = [relaxations.of(program.with_bound(wanted, bound), bound) for bound in bounds]
    return min(filter(None, found), key=lambda outcome: program.objective.sign * outcome["gain"], default={})


def _bounds_reached(program: Program, u: Floats, relaxations: _Relaxations) -> list[RequirementStatus]:
    found, values = [], program.variables.values(u)
    for index, (variable, value) in enumerate(zip(program.variables, values, strict=True)):
        for end, sense, sign in (("low", ">=", -1), ("high", "<=", 1)):
            bound = getattr(variable, end)
            if abs(value - bound) > _BINDS * min(variable.scale, 10 * (variable.high - variable.low)):
                continue
            looser = float(np.clip(bound * (1 + sign * _RELAXATION), *allowed_range(variable.label)))
            variables = list(program.variables)
            variables[index] = replace(variable, **{end: looser})  # type: ignore[arg-type]
            relaxed = replace(program, variables=Variables(variables))
            gain = relaxations.of(relaxed, looser) if looser != bound else {}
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


def requirement_statuses(optimum: Optimum, samples: Floats | None) -> tuple[RequirementStatus, ...]:
    """The status of each requirement, in order, and then of each variable's bound that has been reached."""
    program, u = optimum.point.program, optimum.point.u
    relaxations, found = _Relaxations(program, u), []
    for index, (requirement, gap) in enumerate(zip(program.requirements, optimum.point.gaps, strict=True)):
        measure, interval = requirement.measure, None
        if isinstance(measure, Reading):
            value, binds = optimum.achieved[measure], requirement.sense == "=" or gap > -_GOAL_BINDS
            if samples is not None:
                interval = _interval(samples[:, index], value, measure.ceiling(optimum.parameters))
        else:
            value, binds = measure.of(optimum.parameters), gap > -_BINDS
        can_relax = binds and not requirement.is_from_model
        gain = _relaxation_gain(program, requirement, relaxations) if can_relax else {}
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
                interval=interval,
                **gain,
            )
        )
    return (*found, *_bounds_reached(program, u, relaxations))
