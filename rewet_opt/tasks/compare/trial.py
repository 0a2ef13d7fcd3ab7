"""Fits one candidate as `fit` would, scores it, and tests it on readings that it has not seen."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rewet_opt.errors import InputError, SolveError
from rewet_opt.measurements.readings import PROFILE_KINDS
from rewet_opt.numerics.rosenbrock.compiled import wait_for_compiler
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.optimise.variables import Variable, Variables
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.assembly import dataset_for
from rewet_opt.tasks.fit.dataset import Dataset
from rewet_opt.tasks.fit.diagnosis.review import Review
from rewet_opt.tasks.fit.likelihood import LEAST_NOISE, basic_unknowns, likelihood_at
from rewet_opt.tasks.fit.linearised import Mask
from rewet_opt.tasks.fit.noise import Noise
from rewet_opt.tasks.fit.optimum import Optimum, find_optimum
from rewet_opt.tasks.fit.priors import Penalty
from rewet_opt.tasks.fit.replicates import MixedPoint, Specimens, descend_mixed, on_own_meshes
from rewet_opt.tasks.fit.spec import FitSpec
from rewet_opt.tasks.problem import Problem

_HELD_OUT = 0.15  # of an experiment's times
_IGNORED = 1e6  # times its noise, for a reading that is held out
_FORGETTING = np.log(30)  # in u: the width of a pull back to the start, for what only those readings fixed
# A candidate does not fit if it misses by so many times a given noise, by a gross share of the readings'
# size, or by a visible share in a smooth pattern.
_TIMES_NOISE, _GROSS, _VISIBLE, _SMOOTH = 3.0, 0.15, 0.02, 0.5
_VISIBLE_IN_A_PROFILE = 0.08  # images blur the front, and their own errors are smooth too


def prepared(problem: Problem) -> Dataset:
    """Raises `InputError` if the candidate cannot be fitted to such readings."""
    data = dataset_for(problem)
    if (count := int((data.readings.time > 0).sum())) < len(data.names) + 2:
        raise InputError(f"{count} readings cannot test its {len(data.names)} unknowns. Add readings.")
    return data


def _rmse(data: Dataset, misfit: Floats, among: Mask) -> dict[str, float]:
    kinds = data.readings.kind
    return {
        kind: float(np.sqrt(np.mean(misfit[among & (kinds == kind)] ** 2)))
        for kind in dict.fromkeys(kinds[among].tolist())
    }


def _held_out_rmse(point: MixedPoint, spec: SimulationSpec) -> dict[str, float]:
    data = point.data
    last = np.zeros(len(data.observed), dtype=bool)
    for case, part in zip(data.cases, data.parts, strict=True):
        if len(times := case.readings.stops) > 1:
            last[part] = case.readings.time >= times[-max(round(_HELD_OUT * len(times)), 1)]
    if not last.any() or (~last).sum() <= len(point.u):
        return {}
    pulls = [
        Penalty(place, variable, True, variable.to_u(variable.start), _FORGETTING)
        for place, (variable, is_basic) in enumerate(zip(data.variables, basic_unknowns(data), strict=True))
        if variable.log_scale and not is_basic
    ]
    with suppress(SolveError):
        early = replace(
            point,
            data=replace(data, priors=(*data.priors, *pulls)),
            widening=np.where(last, _IGNORED, 1) * point.widening,
        )
        refitted = descend_mixed(early, 0.25, held=point.variances)[0]
        return _rmse(data, on_own_meshes(replace(refitted, widening=point.widening), spec)[0].misfit, last)
    return {}


def _fits(point: MixedPoint) -> bool:
    misfit, (after, before) = point.misfit / point.widening, point.data.neighbours
    for group in point.specimens.noise.groups:
        size, pairs = np.sqrt(np.mean(misfit[group.rows] ** 2)), np.isin(after, group.rows)
        if group.estimated:
            smooth = misfit[after[pairs]] @ misfit[before[pairs]] > _SMOOTH * size**2 * pairs.sum()
            visible = _VISIBLE_IN_A_PROFILE if group.kind in PROFILE_KINDS else _VISIBLE
            missed = size > (visible if smooth else _GROSS) * group.size
        else:
            sd = np.maximum(point.pattern[group.rows], LEAST_NOISE * group.size)
            missed = np.mean((misfit[group.rows] / sd) ** 2) > _TIMES_NOISE**2
        if missed:
            return False
    return True


def _best_fit(problem: Problem, data: Dataset, start: Floats | None = None) -> tuple[Optimum, MixedPoint]:
    wait_for_compiler()  # a resumed job must end on the same last bits
    noise = Noise(data, (problem.fit or FitSpec()).robust)
    optimum = find_optimum(data, noise, "single-shooting", problem.simulation, start)
    return optimum, optimum.scatter.fitted if optimum.scatter else MixedPoint.of(
        optimum.point, Specimens(data, noise)
    )


def _score(point: MixedPoint) -> dict[str, Any]:
    data, likely = point.data, likelihood_at(point)
    return {
        "deviance": likely.deviance,
        "design_effect": likely.design_effect,
        "shared": np.delete(data.labels, basic_unknowns(data)).tolist(),
        "serial_correlation": likely.correlation,
        "fits": _fits(point),
    }


def trial(problem: Problem) -> dict[str, Any]:
    """Plain data, so that a checkpoint can hold it."""
    optimum, point = _best_fit(problem, prepared(problem))
    return _score(point) | {
        "rmse": _rmse(point.data, point.misfit, np.ones(len(point.misfit), dtype=bool)),
        "held_out_rmse": _held_out_rmse(point, problem.simulation),
        "residuals": (-point.misfit).tolist(),
        "fit": Review(problem, optimum, point.specimens.noise, test_of_clogging=False).result().to_dict(),
    }


class Recheck(NamedTuple):
    """A candidate to fit again, from the `start` of each estimate or else from anywhere."""

    problem: Problem
    start: dict[str, float] | None = None
    drifts: bool = False  # whether its uptake gains a term that is linear in time


def _with_drift(data: Dataset) -> Dataset:
    """The last unknown is the drift in cm a day. Its scale would double the last reading."""
    scale = (
        float(np.abs(data.observed[data.readings.kind == "uptake"]).max() / data.readings.time.max()) or 1.0
    )
    variables = Variables([*data.variables, Variable("drift", 0.0, -3 * scale, 3 * scale, False, scale)])
    return replace(
        data,
        variables=variables,
        names=(*data.names, "drift"),
        cases=tuple(case.drifting(variables) for case in data.cases),
        runs=tuple(run._replace(case=run.case.drifting(variables)) for run in data.runs),
    )


def recheck(task: Recheck) -> dict[str, Any]:
    """The part of a trial that a ranking needs."""
    data, start = prepared(task.problem), None
    data = _with_drift(data) if task.drifts else data
    if task.start is not None:
        values = [
            np.clip(task.start.get(each.label, each.start), each.low, each.high) for each in data.variables
        ]
        start = np.array([each.to_u(value) for each, value in zip(data.variables, values, strict=True)])
    point = _best_fit(task.problem, data, start)[1]
    return _score(point) | ({"drift": data.variables.values(point.u)[-1]} if task.drifts else {})
