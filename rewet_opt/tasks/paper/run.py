"""Run every computation of the paper, on converged meshes and on its own grid."""

import numpy as np

from rewet_opt.errors import InputError, SolveError, unknown_name
from rewet_opt.models.published.model import PublishedProfiles
from rewet_opt.notices import Notice
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.parallel.runner import Parallel, run_tasks
from rewet_opt.progress import part
from rewet_opt.tasks.paper import cases
from rewet_opt.tasks.paper.evidence import BASE, Evidence, grid_study, mixtures
from rewet_opt.tasks.paper.result import Case, PaperResult
from rewet_opt.tasks.paper.scorecard import score
from rewet_opt.tasks.problem import Problem
from rewet_opt.tasks.sensitivity.result import Sobol
from rewet_opt.tasks.sensitivity.run import local_sensitivities, uncertain_parameters
from rewet_opt.tasks.sensitivity.sobol import analyse, sample_points
from rewet_opt.tasks.simulate.batch import run_batch
from rewet_opt.tasks.simulate.result import History
from rewet_opt.tasks.simulate.run import simulate

_SEED = 0
# There are thousands of runs, and the sampling error is far larger than that of 100 cells.
_SOBOL_SETTINGS = {"cells": 100, "accuracy": 0.005, "tolerance": None}


def paper(mesh: str = "graded", *, parallel: Parallel | None = None) -> PaperResult:
    """The paper's runs and a scorecard of its statements. `mesh` says which runs the result keeps."""
    if mesh not in cases.MESHES:
        raise InputError(unknown_name(mesh, cases.MESHES, "mesh"))
    grids = (cases.FINEST_GRID, *cases.GRID_ERRORS)
    refined = {cells: ("base", cases.simulation_on("uniform", cells=cells)) for cells in grids}
    named = {(mesh, name): (name, cases.simulation_on(mesh)) for mesh in cases.MESHES for name in cases.CASES}
    with part(0.2):
        runs = run_tasks(
            _run_case,
            [*refined.values(), *named.values()],
            stage="The paper's cases",
            seconds_each=0.1,
            parallel=parallel,
            returns=Case,
        )
    if runs.failures:
        raise SolveError(runs.notices("cases of the paper")[0].message)
    found = dict(zip([*refined, *named], runs.values, strict=True))
    grid = grid_study({cells: found[cells] for cells in grids}, found["graded", "base"])

    notices = runs.notices()
    evidence = {}
    for done, mesh_name in enumerate(cases.MESHES):
        with part(0.95 / (len(cases.MESHES) - done)):
            sobol, sobol_notices = _sobol(mesh_name, parallel)
        with part(0.02, runs=3):
            local = local_sensitivities(BASE, cases.simulation_on(mesh_name), uncertain_parameters(BASE))
        notices += sobol_notices
        evidence[mesh_name] = Evidence(
            cases={name: found[mesh_name, name] for name in cases.CASES},
            grid=grid,
            local=local,
            sobol=sobol,
        )
    return PaperResult(
        inputs=Problem(simulation=cases.simulation_on(mesh)),
        warnings=notices,
        scorecard=score(evidence["graded"], evidence["uniform"]),
        mixtures=mixtures(),
        **vars(evidence[mesh]),
    )


def _run_case(task: tuple[str, SimulationSpec]) -> Case:
    name, spec = task
    try:
        run = simulate(Problem(parameters=cases.CASES[name], simulation=spec))
    except SolveError as error:
        raise SolveError(f"{name}, on the {spec.mesh} mesh: {error}") from None
    rows = np.flatnonzero(np.isin(run.profiles.time, cases.PROFILE_TIMES))
    rows = rows if name in cases.PROFILED else rows[-1:]
    kept = {key: values if key == "position" else values[rows] for key, values in run.profiles}
    return Case(
        changes=cases.CASES[name],
        cells=run.solver.cells,
        estimated_error=run.solver.estimated_error,
        deepest_front=run.deepest_front,
        history=History(time=run.time, front_depth=run.front_depth, uptake=run.uptake),
        profiles=PublishedProfiles(**kept),
    )


def _sobol(mesh: str, parallel: Parallel | None) -> tuple[Sobol, list[Notice]]:
    sets = [
        {key: value for name in point for key, value in cases.changes_of(name, point[name]).items()}
        for point in sample_points(cases.SOBOL_SPANS, cases.SOBOL_SAMPLES, _SEED)
    ]
    spec = cases.simulation_on(mesh, times=[cases.DURATION], **_SOBOL_SETTINGS)
    runs = run_batch(Problem(simulation=spec), sets, parallel, stage=f"Sobol indices, {mesh} mesh")
    return analyse(list(cases.SOBOL_SPANS), runs, cases.DURATION, _SEED), runs.notices("Sobol runs")
