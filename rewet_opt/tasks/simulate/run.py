"""Simulate a re-wetting test."""

from os import PathLike
from typing import Any

import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.models.catalogue import model_of
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.models.schedule import Schedule
from rewet_opt.numerics.conservation import mass_balance_error
from rewet_opt.numerics.knots import cubics, knots_for
from rewet_opt.numerics.settings import SHORTEST_TIME, SimulationSpec
from rewet_opt.numerics.solve import solve
from rewet_opt.numerics.trajectory import Trajectory, breakthrough_time
from rewet_opt.progress import part, report_progress
from rewet_opt.tasks.problem import Problem
from rewet_opt.tasks.simulate import notices
from rewet_opt.tasks.simulate.cycles import cycles_of
from rewet_opt.tasks.simulate.profiles import MOST_PROFILES, profiles_of
from rewet_opt.tasks.simulate.result import History, SimulationResult, Solver, Sorptivity
from rewet_opt.tasks.simulate.simulator import Outputs
from rewet_opt.tasks.sorptivity.rates import INITIAL_TIMES, SECONDARY_TIMES, absorption_rates

_ONE_HOUR = 1 / 24


def simulate(
    parameters: ModelParameters | Problem | None = None,
    times: Any = None,
    *,
    frames: int = 0,
    **settings: Any,
) -> SimulationResult:
    """Front depth, uptake and profiles at `times`, in days or as texts such as "6 h".

    `settings` are the keys of a problem's [simulation] table, such as `accuracy`, `cells` or `integrator`.
    `frames` adds that many profiles, evenly spaced in √t.
    `schedule` is a list of phases, or the path of a log.
    """
    problem = _as_problem(parameters, times, settings)
    if not isinstance(frames, int) or not 0 <= frames <= MOST_PROFILES:
        raise InputError(f"must be a whole number from 0 to {MOST_PROFILES}, but is {frames!r}.", ("frames",))
    spec, p, model = problem.simulation, problem.parameters, model_of(problem.parameters)
    time, schedule = spec.output_times(), Schedule.of(spec.schedule)
    # The initial absorption rate needs the first hours resolved, whatever times were asked for.
    extra = _ONE_HOUR if time.max() >= INITIAL_TIMES[-1] and not schedule else time.max() or SHORTEST_TIME
    knots = knots_for(np.append(time, min(extra, time[time > 0].min(initial=extra))), smooth=not schedule)
    report_progress("Simulating")
    with part(0.9):
        solved = solve(model.exposed(p, schedule), knots.stops, spec)
    run = solved.run
    outputs = Outputs(run, knots._replace(rows=knots.rows[:-1], weights=knots.weights[:-1]), None)
    profiles = profiles_of(model, run, time, frames, spec)
    started, breakthrough = bool(time.any()), breakthrough_time(run)
    steps = slice(None if started else 1)
    return SimulationResult(
        inputs=problem,
        warnings=(
            *notices.accuracy_notices(solved, spec.accuracy),
            *model.notices(p),
            *(() if spec.schedule else model.drying_notices(p)),
            *model.profile_notices(p, profiles),
            *(notices.front_notices(run, breakthrough) if started else ()),
            *notices.offset_notices(p),
        ),
        time=time,
        front_depth=outputs.front_depth,
        uptake=outputs.uptake,
        deepest_front=outputs.deepest_front * started,
        deepest_front_time=(breakthrough or run.peak.time) * started,
        mass_balance_error=mass_balance_error(run.balances, run.mesh, run.states),
        sorptivity=_sorptivity(run),
        derived=model.derived(p),
        solver=Solver(
            integrator=spec.integrator,
            mesh=run.mesh.name,
            cells=run.mesh.cells,
            tolerance=run.tolerance,
            estimated_error=solved.mesh_error + solved.step_error,
        ),
        history=History(time=run.times[steps], front_depth=run.front[steps], uptake=run.uptake[steps]),
        profiles=profiles,
        cycles=cycles_of(run) if started else None,
    )


def _as_problem(subject: ModelParameters | Problem | None, times: Any, settings: dict[str, Any]) -> Problem:
    if times is not None:
        settings = {**settings, "times": times}
    log = settings.get("schedule")
    if isinstance(log, str | PathLike) or (isinstance(log, dict) and "file" in log):
        from rewet_opt.measurements.lab_files import read_schedule  # the readers are slow to import

        settings = {**settings, "schedule": read_schedule(log)}
    if isinstance(subject, Problem):
        if settings.keys() & {"times", "duration"}:
            settings = {"times": None, "duration": None, **settings}
        return subject.replace(simulation=subject.simulation.replace(**settings))
    if subject is not None and not isinstance(subject, ModelParameters):
        raise InputError(
            f"simulate takes a Parameters, a CapillaryParameters or a Problem first, but got {subject!r:.80}."
        )
    return Problem(parameters=subject or {}, simulation=SimulationSpec(**settings))


def _sorptivity(run: Trajectory) -> Sorptivity:
    covered = [window for window in (INITIAL_TIMES, SECONDARY_TIMES) if window[-1] <= run.times[-1]]
    if not covered or run.balances.schedule:
        return Sorptivity(initial=None, secondary=None)
    times = np.concatenate(covered)
    steps = np.flatnonzero(run.times[1:] > run.times[:-1] * (1 + 1e-12)) + 1
    initial, secondary = absorption_rates(
        times, cubics(np.sqrt(run.times[steps]), np.sqrt(times)).spread(run.uptake[steps])
    )
    return Sorptivity(initial=initial, secondary=secondary)
