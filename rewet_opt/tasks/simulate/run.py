"""Simulates a re-wetting test, and assembles the result with its profiles, rates and warnings."""

from os import PathLike
from typing import Any

import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.models.balances import MIN_PORES_FOR_FRONT
from rewet_opt.models.catalogue import model_of
from rewet_opt.models.model import Model, Profiles
from rewet_opt.models.parameters import ModelParameters, Source, source_of
from rewet_opt.models.schedule import Schedule, is_ever_wet
from rewet_opt.notices import Notice
from rewet_opt.numerics import volumes
from rewet_opt.numerics.mesh import FixedMesh
from rewet_opt.numerics.refinement import first_grading, mesh_at, regraded
from rewet_opt.numerics.settings import SHORTEST_TIME, SimulationSpec
from rewet_opt.numerics.solve import Solved, solve
from rewet_opt.numerics.trajectory import (
    MOST_STOPS,
    Trajectory,
    breakthrough_time,
    cubics,
    integrate,
    interpolation_for,
    phase_count,
)
from rewet_opt.numerics.volumes import mass_balance_error
from rewet_opt.progress import part, report_progress
from rewet_opt.schema import Floats
from rewet_opt.tasks.problem import Problem
from rewet_opt.tasks.simulate.result import Cycles, History, SimulationResult, Solver, Sorptivity
from rewet_opt.tasks.simulate.simulator import Outputs
from rewet_opt.tasks.sorptivity.rates import INITIAL_TIMES, SECONDARY_TIMES, absorption_rates
from rewet_opt.units import spell_days, spell_length

MOST_PROFILES = 200
_PROFILE_RESOLUTION = 60  # of the positions after a stretching mesh; it shows a steep front to within 1%
_MOST_POSITIONS = 80  # in `Cycles`; about as many as a plot can show
_ONE_HOUR = 1 / 24
# A front is ill-defined if halving front_tolerance would deepen it by more than both of these.
_DEEPER_BY_SHARE, _DEEPER_BY_CM = 0.25, 0.1


def simulate(
    parameters: ModelParameters | Problem | None = None,
    times: Any = None,
    *,
    frames: int = 0,
    **settings: Any,
) -> SimulationResult:
    """Simulate a re-wetting test, for the front depth and the uptake in cm and the profiles.

    Args:
        parameters: A `Parameters`, a `CapillaryParameters` or a `Problem`. By default the paper's base case.
        times: The times to report, in days or as text such as "6 h". By default 41 over the `duration`.
        frames: The number of extra profiles to keep, evenly spaced in √t, from 0 to 200.
        **settings: The keys of a problem's [simulation] table:
            duration: The length of the test in days (28), in place of `times`.
            schedule: A list of wet, dry and sealed phases, or the path of a log. By default always wet.
            accuracy: The relative error allowed in front depth and uptake (0.005).
            mesh: "auto", "graded", or "uniform" for the paper's scheme.
            cells: The number of cells. By default it follows from `accuracy`.
            integrator: "rosenbrock" (the default), "cvodes" or "idas".
            tolerance: The relative tolerance of the time steps. By default it follows from `accuracy`.
            estimate_error: Whether to measure the error against a further, finer run.
            verbose: Whether to show the solvers' own output.
    """
    problem = _as_problem(parameters, times, settings)
    if not isinstance(frames, int) or not 0 <= frames <= MOST_PROFILES:
        raise InputError(f"must be a whole number from 0 to {MOST_PROFILES}, but is {frames!r}.", ("frames",))
    spec, p, model = problem.simulation, problem.parameters, model_of(problem.parameters)
    time, schedule = spec.output_times(), Schedule.of(spec.schedule)
    # The initial absorption rate needs the first hours resolved, whatever times were asked for.
    extra = _ONE_HOUR if time.max() >= INITIAL_TIMES[-1] and not schedule else time.max() or SHORTEST_TIME
    knots = interpolation_for(
        np.append(time, min(extra, time[time > 0].min(initial=extra))), smooth=not schedule
    )
    report_progress("Simulating")
    with part(0.9):
        solved = solve(model.balances_for_schedule(p, schedule), knots.stops, spec)
    run = solved.run
    outputs = Outputs(run, knots._replace(rows=knots.rows[:-1], weights=knots.weights[:-1]), None)
    profiles = _profiles_of(model, run, time, frames, spec)
    started, breakthrough = bool(time.any()), breakthrough_time(run)
    steps = slice(None if started else 1)
    return SimulationResult(
        inputs=problem,
        warnings=(
            *_accuracy_notices(solved, spec.accuracy),
            *model.notices(p),
            *(() if spec.schedule else model.drying_notices(p)),
            *model.profile_notices(p, profiles),
            *(_front_notices(run, breakthrough) if started else ()),
            *_offset_notices(p),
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
        cycles=_cycles_of(run) if started else None,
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


# Warnings.


def _ill_defined_front_notices(run: Trajectory) -> list[Notice]:
    halved, tolerance = run.history.half_tolerance_fronts, run.balances.c.front_tolerance
    changes = [
        f"the {which} front from {spell_length(depth)} to {spell_length(deeper)}"
        for which, depth, deeper in (
            ("last", run.front[-1], halved.last),
            ("deepest", run.peak.depth, halved.deepest),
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


def _front_notices(run: Trajectory, breakthrough: float | None) -> list[Notice]:
    c, notices = run.balances.c, _ill_defined_front_notices(run)
    if breakthrough is not None:
        message = (
            f"The front reaches the far end by {spell_days(breakthrough, 2)}. From then on its depth is the "
            f"specimen's length, {spell_length(run.length, 4)}, which does not mean that it has stalled."
        )
        notices.append(Notice(code="front_at_end", message=message))
    if is_ever_wet(run.balances.schedule) and c.open_porosity <= MIN_PORES_FOR_FRONT * c.front_tolerance:
        message = (
            f"The open porosity, {c.open_porosity:.2g}, is near or below front_tolerance, so the front marks "
            "little of the wetted zone. Lower front_tolerance."
        )
        notices.append(Notice(code="pores_nearly_closed", message=message))
    return notices


def _accuracy_notices(solved: Solved, accuracy: float) -> list[Notice]:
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


def _offset_notices(p: ModelParameters) -> list[Notice]:
    if not getattr(p, "position_offset", 0) or source_of(p, "position_offset") == Source.FIT:
        return []
    message = "position_offset has no effect here, since a simulation counts depths from the wet face."
    return [Notice(code="parameter_unused", message=message)]


# Profiles, and the effect of a schedule inside the specimen.


def _profiles_of(model: Model, run: Trajectory, time: Floats, frames: int, spec: SimulationSpec) -> Profiles:
    """The states along the specimen, on one axis of positions for all times."""
    wanted, balances = np.unique(time), run.balances
    if len(wanted) > MOST_PROFILES:
        available = wanted if len(wanted) < MOST_STOPS else run.stops
        wanted = np.unique(available[np.linspace(0, len(available) - 1, MOST_PROFILES).round().astype(int)])
    elif frames and wanted[-1] > 0 and phase_count(balances, run.stops) <= frames:
        even = wanted[-1] * np.linspace(0, 1, frames + 1)[1:] ** 2
        even = even if balances.schedule is None else balances.schedule.sample_times(0, wanted[-1], frames)
        wanted = np.union1d(wanted, even[~np.isclose(even[:, None], wanted, rtol=1e-6, atol=0).any(axis=1)])
        # Use a separate run, so that asking for frames cannot change the answer.
        stops = wanted[wanted > 0]
        run = integrate(balances, run.mesh, stops, run.tolerance, None, spec.integrator, spec.verbose)
    states = run.states[np.searchsorted(run.stops, wanted)]
    if isinstance(run.mesh, FixedMesh):
        positions, amounts = run.mesh.centres, np.array(volumes.cell_amounts(balances, run.mesh, states))
    else:
        edges = mesh_at(regraded(first_grading(balances, run.stops), run), _PROFILE_RESOLUTION).edges
        positions = (edges[1:] + edges[:-1]) / 2
        amounts = volumes.amounts_at(balances, run.mesh, states, positions)
    amounts[:, wanted == 0] = np.reshape(balances.initial_amounts(), (-1, 1, 1))
    depths = balances.c.immersion_depth + positions * balances.c.length
    return model.profiles(time=wanted, position=depths, **balances.profiles(list(amounts)))


def _deepest_swing(run: Trajectory, depths: Floats, saturation: Floats) -> float:
    """The depth to which the water content cycles. A net change over the cycle does not count."""
    c = run.balances.c
    initial = run.balances.saturation(run.balances.initial_amounts())
    swing = np.ptp(saturation, axis=0) - np.abs(saturation[-1] - saturation[0])
    excess = swing * c.open_porosity / (1 - initial) - c.front_tolerance
    if not (excess > 0).any() or excess[-1] > 0:
        return run.length * float(excess[-1] > 0)
    last = int(np.flatnonzero(excess > 0)[-1])
    return float(np.interp(0, excess[[last + 1, last]], depths[[last + 1, last]]))


def _snapshots(run: Trajectory) -> tuple[Floats, Floats, Floats]:
    """Times, depths, and the saturation with a row for each time."""
    balances, mesh, snapshots = run.balances, run.mesh, run.history.snapshots
    states = np.array([volumes.initial_state(balances, mesh), *snapshots.values()])
    saturation = balances.saturation(volumes.cell_amounts(balances, mesh, states)).clip(0, 1)
    return np.array([0, *snapshots]), run.length * mesh.depths(np.arange(1, mesh.cells + 1), None), saturation


def swing_depth(run: Trajectory) -> float | None:
    """The swing depth in the last cycle. None without a schedule, or if the run is shorter than a cycle."""
    if run.balances.schedule is None:
        return None
    times, depths, saturation = _snapshots(run)
    if (start := times[-1] - run.balances.schedule.period) < -1e-9 * times[-1]:
        return None
    first = [np.interp(start, times, column) for column in saturation.T]
    return _deepest_swing(run, depths, np.vstack([first, saturation[times > start]]))


def _cycles_of(run: Trajectory) -> Cycles | None:
    if run.balances.schedule is None:
        return None
    times, depths, saturation = _snapshots(run)
    kept = np.unique(np.linspace(0, run.mesh.cells - 1, _MOST_POSITIONS).astype(int))
    return Cycles(
        swing_depth=swing_depth(run),
        time=times,
        position=depths[kept],
        saturation=saturation[:, kept].round(4),
    )
