"""Simulate a re-wetting test."""

from typing import Any

import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.models.published import mixture
from rewet_opt.models.published.coefficients import Coefficients, derive, effective_value
from rewet_opt.models.published.parameters import Parameters
from rewet_opt.numerics import volumes
from rewet_opt.numerics.conservation import mass_balance_error
from rewet_opt.numerics.knots import MOST_STOPS, cubics, knots_for
from rewet_opt.numerics.settings import SHORTEST_TIME, SimulationSpec
from rewet_opt.numerics.solve import solve
from rewet_opt.numerics.trajectory import Trajectory, integrate
from rewet_opt.schema import Floats
from rewet_opt.tasks.problem import Problem
from rewet_opt.tasks.simulate import notices
from rewet_opt.tasks.simulate.result import History, Profiles, SimulationResult, Solver, Sorptivity
from rewet_opt.tasks.simulate.simulator import Outputs
from rewet_opt.tasks.sorptivity.rates import INITIAL_TIMES, SECONDARY_TIMES, absorption_rates

MOST_PROFILES = 200
_ONE_HOUR = 1 / 24


def simulate(
    parameters: Parameters | Problem | None = None, times: Any = None, *, frames: int = 0, **settings: Any
) -> SimulationResult:
    """Front depth, uptake and profiles at `times`, in days or as texts such as "6 h".

    `settings` are the keys of a problem's [simulation] table, such as `accuracy`, `cells` or `integrator`.
    `frames` adds that many profiles, evenly spaced in √t.
    """
    problem = _as_problem(parameters, times, settings)
    if not isinstance(frames, int) or not 0 <= frames <= MOST_PROFILES:
        raise InputError(f"must be a whole number from 0 to {MOST_PROFILES}, but is {frames!r}.", ("frames",))
    spec, c = problem.simulation, derive(problem.parameters)
    time = spec.output_times()
    # The initial absorption rate needs the first hours resolved, whatever times were asked for.
    extra = _ONE_HOUR if time.max() >= INITIAL_TIMES[-1] else time.max() or SHORTEST_TIME
    knots = knots_for(np.append(time, min(extra, time[time > 0].min(initial=extra))))
    solved = solve(c, knots.stops, spec)
    run = solved.run
    outputs = Outputs(run, knots._replace(rows=knots.rows[:-1], weights=knots.weights[:-1]), None)
    profiles = _profiles(run, time, frames, spec)
    started = bool(time.any())
    steps = slice(None if started else 1)
    return SimulationResult(
        inputs=problem,
        warnings=(
            *notices.accuracy_notices(solved, spec.accuracy),
            *notices.shape_notices(c),
            *notices.range_notices(run, profiles),
        ),
        time=time,
        front_depth=outputs.front_depth,
        uptake=outputs.uptake,
        deepest_front=outputs.deepest_front * started,
        deepest_front_time=run.deepest().time * started,
        mass_balance_error=mass_balance_error(run.states, c, run.mesh),
        sorptivity=_sorptivity(run),
        derived=_derived(problem.parameters, c),
        solver=Solver(
            integrator=spec.integrator,
            mesh=spec.mesh,
            cells=run.mesh.cells,
            tolerance=run.tolerance,
            estimated_error=solved.mesh_error + solved.step_error,
        ),
        history=History(time=run.times[steps], front_depth=run.front[steps], uptake=run.uptake[steps]),
        profiles=profiles,
    )


def _as_problem(subject: Parameters | Problem | None, times: Any, settings: dict[str, Any]) -> Problem:
    if times is not None:
        settings = {**settings, "times": times}
    if isinstance(subject, Problem):
        if settings.keys() & {"times", "duration"}:
            settings = {"times": None, "duration": None, **settings}
        return subject.replace(simulation=subject.simulation.replace(**settings))
    if subject is not None and not isinstance(subject, Parameters):
        raise InputError(f"simulate takes a Parameters or a Problem first, but got {subject!r:.80}.")
    return Problem(parameters=subject or Parameters(), simulation=SimulationSpec(**settings))


def _profiles(run: Trajectory, time: Floats, frames: int, spec: SimulationSpec) -> Profiles:
    wanted = np.unique(time)
    if len(wanted) > MOST_PROFILES:
        available = wanted if len(wanted) < MOST_STOPS else run.stops
        wanted = np.unique(available[np.linspace(0, len(available) - 1, MOST_PROFILES).round().astype(int)])
    elif frames and wanted[-1] > 0:
        even = wanted[-1] * np.linspace(0, 1, frames + 1)[1:] ** 2
        wanted = np.union1d(wanted, even[~np.isclose(even[:, None], wanted, rtol=1e-6, atol=0).any(axis=1)])
        # A run of its own, so that the frames cannot change the answer.
        run = integrate(
            run.c, run.mesh, wanted[wanted > 0], run.tolerance, None, spec.integrator, spec.verbose
        )
    states = run.states[np.searchsorted(run.stops, wanted)]
    if wanted[0] == 0:
        states[0] = volumes.initial_state(run.c, run.mesh)
    c, cells = run.c, volumes.cell_points(states, run.c)
    return Profiles(
        time=wanted,
        position=run.mesh.centres * c.length,
        water_content=c.residual_water + cells.water,
        porosity=cells.porosity,
        alite=c.initial_alite * cells.alite,
        belite=c.initial_belite * cells.belite,
        aqueous_csh=cells.aqueous_csh,
        gel=cells.gel,
    )


def _sorptivity(run: Trajectory) -> Sorptivity:
    covered = [window for window in (INITIAL_TIMES, SECONDARY_TIMES) if window[-1] <= run.times[-1]]
    if not covered:
        return Sorptivity(initial=None, secondary=None)
    times = np.concatenate(covered)
    roots, steps = np.unique(np.sqrt(run.times), return_index=True)
    initial, secondary = absorption_rates(times, cubics(roots, np.sqrt(times)).spread(run.uptake[steps]))
    return Sorptivity(initial=initial, secondary=secondary)


def _derived(parameters: Parameters, c: Coefficients) -> dict[str, float]:
    return {
        **{
            name: effective_value(parameters, name)
            for name in ("porosity", "moisture_shape", "saturated_diffusivity")
        },
        "cement_content": mixture.cement_content(parameters),
        "initial_alite": c.initial_alite,
        "initial_belite": c.initial_belite,
    }
