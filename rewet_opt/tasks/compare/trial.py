"""Fits one candidate, and tests it on readings that it has not seen."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from rewet_opt.errors import InputError, SolveError
from rewet_opt.numerics.rosenbrock.compiled import wait_for_compiler
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.schema import Floats
from rewet_opt.tasks.compare.by_specimen import FEWEST_READINGS, BySpecimen, by_specimen
from rewet_opt.tasks.compare.likelihood import LEAST_NOISE, design_effect, likelihood, neighbours
from rewet_opt.tasks.compare.material import material_fit
from rewet_opt.tasks.fit.assembly import dataset_for
from rewet_opt.tasks.fit.linearised import Mask
from rewet_opt.tasks.fit.noise import Noise
from rewet_opt.tasks.fit.optimum import on_fine_meshes
from rewet_opt.tasks.fit.priors import Penalty
from rewet_opt.tasks.fit.search import is_poor, search, search_widely
from rewet_opt.tasks.fit.spec import Experiment, FitSpec
from rewet_opt.tasks.fit.trust_region import Point, descend
from rewet_opt.tasks.problem import Problem

_ENOUGH, _SETTLED = 0.05, 0.5  # in χ², for a step and for a round: far below any difference that counts
_MOST_STEPS, _MOST_ROUNDS = 20, 10  # in a round, before the meshes' correction goes stale; and a backstop
_CHANCE = 0.25  # a correlation that some dozens of independent readings may show
_HELD_OUT = 0.15  # of an experiment's times
_IGNORED = 1e6  # times its noise, for a reading that is held out
_FORGETTING = np.log(30)  # in u: the width of a pull back to the start, for what only those readings fixed
# A candidate does not fit if it misses by so many times a given noise, by a gross share of the readings'
# size, or by a visible share in a smooth pattern.
_TIMES_NOISE, _GROSS, _VISIBLE, _SMOOTH = 3.0, 0.15, 0.02, 0.5


def prepared(problem: Problem) -> BySpecimen:
    """Raises `InputError` if the candidate cannot be fitted to such readings."""
    data = by_specimen(dataset_for(problem))
    if (count := sum(int((case.readings.time > 0).sum()) for case in data.cases)) < len(data.names) + 2:
        raise InputError(f"{count} readings cannot test its {len(data.names)} unknowns. Add readings.")
    return data


def _typical_specimen(experiment: Experiment) -> Experiment:
    """The one with the median readings, of those with nearly the most. All, if none stands for the rest."""
    data, names = experiment.data, np.asarray(experiment.data.specimen)
    rows = {name: names == name for name in dict.fromkeys(data.specimen)}
    enough = max(0.8 * max(each.sum() for each in rows.values()), 2 * FEWEST_READINGS)
    whole = [
        name
        for name, own in rows.items()
        if own.sum() >= enough and set(data.take(own).kind) == set(data.kind)
    ]
    if not whole:
        return experiment
    name = sorted(whole, key=lambda name: data.value[rows[name]].mean())[len(whole) // 2]
    sizes = {name: experiment.specimens[name]} if name in experiment.specimens else {}
    return experiment.replace(data=data.take(rows[name]), specimens=sizes)


def _settled(point: Point, spec: SimulationSpec, noise: Noise) -> tuple[Point, list[int]]:
    """Descends, and corrects the meshes where it ends, until that gains no more. Counts the steps."""
    variables, steps, best = point.data.variables, [], point
    for _ in range(_MOST_ROUNDS):
        point, _, count = descend(
            best, variables.lower, variables.upper, _ENOUGH, _MOST_STEPS, noise, radius=0.5
        )
        steps.append(count)
        if not count:
            return point, steps
        point = on_fine_meshes(point, spec)
        if point.deviance > best.deviance - _SETTLED * point.dispersion:
            return min(point, best, key=lambda each: each.deviance), steps
        best = point
    raise SolveError(f"it had not converged after {sum(steps)} steps")


def _leaves_only_noise(point: Point, data: BySpecimen) -> bool:
    """If replicates share no misfit, and neighbours no error, then no other start can do much better."""
    z, (after, before) = point.misfit / point.sd, neighbours(data)
    replicated = len(z) >= 2 * sum(len(np.unique(case.readings.time)) for case in data.cases) > 0
    unrelated = design_effect(data, z) < 1 + _CHANCE and z[after] @ z[before] < _CHANCE * (z @ z)
    return bool(replicated and len(data.runs) > len(data.cases) and unrelated)


def _best_fit(problem: Problem, data: BySpecimen, noise: Noise) -> tuple[Point, list[int]]:
    """The many starts are tried on one specimen of each experiment, and their best ends on all."""
    few = dataset_for(problem.replace(experiments=[_typical_specimen(each) for each in problem.experiments]))
    spec, found, failure = problem.simulation, [], None
    for start in search_widely(few, Noise(few, noise.robust)):
        values = few.variables.values(start.u)
        u = np.array([each.to_u(value) for each, value in zip(data.material.variables, values, strict=True)])
        try:
            near = search(data, data.from_material(u), noise.first_guess(), noise)
            found.append(_settled(on_fine_meshes(near, spec, is_poor(near, noise)), spec, noise))
        except SolveError as error:
            failure = error
        if found and _leaves_only_noise(found[-1][0], data):
            break
    if failure and not found:
        raise failure
    return min(found, key=lambda each: each[0].deviance)


def _rmse(data: BySpecimen, misfit: Floats, among: Mask) -> dict[str, float]:
    kinds = np.concatenate([case.readings.kind for case in data.cases])
    return {
        kind: float(np.sqrt(np.mean(misfit[among & (kinds == kind)] ** 2)))
        for kind in dict.fromkeys(kinds[among].tolist())
    }


def _held_out_rmse(point: Point, data: BySpecimen, problem: Problem) -> dict[str, float]:
    last = np.zeros(len(point.sd), dtype=bool)
    for case, part in zip(data.cases, data.parts, strict=True):
        times = np.unique(case.readings.time)
        if len(times) > 1:
            last[part] = case.readings.time >= times[-max(round(_HELD_OUT * len(times)), 1)]
    if not last.any() or (~last).sum() <= len(point.u):
        return {}
    pulls = [
        Penalty(place, each, True, each.to_u(each.start), _FORGETTING)
        for place, each in enumerate(data.variables)
        if each.log_scale and place not in data.own
    ]
    early = replace(
        point, data=replace(data, priors=(*data.priors, *pulls)), sd=np.where(last, _IGNORED, 1) * point.sd
    )
    with suppress(SolveError):
        ends = data.variables.lower, data.variables.upper
        refitted, converged, _ = descend(early, *ends, _SETTLED / 2, 3 * _MOST_STEPS)
        if converged:
            return _rmse(
                data, on_fine_meshes(replace(refitted, sd=point.sd), problem.simulation).misfit, last
            )
    return {}


def _fits(point: Point, data: BySpecimen, noise: Noise) -> bool:
    found, (after, before) = point.assessed(noise), neighbours(data)
    misfit = point.misfit / found.widening
    for group in noise.groups:
        size, pairs = np.sqrt(np.mean(misfit[group.rows] ** 2)), np.isin(after, group.rows)
        if group.estimated:
            smooth = misfit[after[pairs]] @ misfit[before[pairs]] > _SMOOTH * size**2 * pairs.sum()
            missed = size > (_VISIBLE if smooth else _GROSS) * group.size
        else:
            sd = np.maximum(found.sd[group.rows], LEAST_NOISE * group.size)
            missed = np.mean((misfit[group.rows] / sd) ** 2) > _TIMES_NOISE**2
        if missed:
            return False
    return True


def trial(problem: Problem) -> dict[str, Any]:
    """Plain data, so that a checkpoint can hold it."""
    wait_for_compiler()  # a resumed job must end on the same last bits
    data = prepared(problem)
    noise = Noise(data, (problem.fit or FitSpec()).robust)
    point, steps = _best_fit(problem, data, noise)
    likely = likelihood(point, data, noise)
    return {
        "deviance": likely.deviance,
        "design_effect": design_effect(data, likely.innovations),
        "shared": np.delete(data.labels, data.own).tolist(),
        "serial_correlation": likely.correlation,
        "rmse": _rmse(data, point.misfit, np.ones(len(point.sd), dtype=bool)),
        "held_out_rmse": _held_out_rmse(point, data, problem),
        "fits": _fits(point, data, noise),
        "residuals": (-point.misfit).tolist(),
        "fit": material_fit(point, data, problem, steps).to_dict(),
    }
