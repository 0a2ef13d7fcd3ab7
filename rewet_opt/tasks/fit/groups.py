"""Prepares experiments for a fit: one for each mixture in a file, with its readings up to `until`."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.models.catalogue import model_of
from rewet_opt.models.model import Model
from rewet_opt.models.parameters import ModelParameters, Source, is_given, source_of
from rewet_opt.notices import Notice
from rewet_opt.tasks.fit.spec import Experiment
from rewet_opt.tasks.problem import Problem

RATIO = "water_cement_ratio"
# The width of a prior about the recipe's porosity. It only holds a porosity that the readings leave open, as
# when no specimen fills.
POROSITY_FACTOR = 1.5


def porosity_unknown(p: ModelParameters, name: str = "porosity") -> dict[str, Any]:
    """An entry for a table of unknowns: the porosity, with a prior about the recipe's value."""
    return {name: {"prior": {"value": model_of(p).effective_value(p, name), "factor": POROSITY_FACTOR}}}


def as_fitted(problem: Problem) -> tuple[Problem, list[Notice]]:
    """Split grouped files into experiments, and hold out the readings after `until`."""
    problem, notices = _split_into_groups(problem)
    if any(experiment.until or experiment.held_out for experiment in problem.experiments):
        problem = problem.replace(
            experiments=[_cut(experiment, index) for index, experiment in enumerate(problem.experiments)]
        )
    return problem, notices


def _cut(experiment: Experiment, index: int) -> Experiment:
    """Hold out the late readings. Any that a stored result held out are first put back."""
    data = experiment.data
    if later := experiment.held_out:
        columns = ("kind", "time", "value", "position", "sd", "specimen", "group")
        data = data.replace(**{name: [*getattr(data, name), *getattr(later, name)] for name in columns})
    is_late = data.time > (experiment.until or np.inf) * (1 + 1e-9)
    if not (data.time[~is_late] > 0).any() and is_late.any():
        raise InputError(
            f"is {experiment.until:g} d, but the first reading is at {data.time[is_late].min():g} d. Give a "
            'later time, with its unit, as in "6 h".',
            ("experiment", index, "until"),
        )
    kept = data.take(~is_late)
    return experiment.replace(
        data=kept,
        held_out=data.take(is_late) if is_late.any() else None,
        specimens={name: size for name, size in experiment.specimens.items() if name in kept.specimen},
    )


def _split_into_groups(problem: Problem) -> tuple[Problem, list[Notice]]:
    """Make an experiment of each group of specimens, with the w/c that its file states."""
    if not any(experiment.data.group or experiment.data.group_ratios for experiment in problem.experiments):
        return problem, []
    several = len(problem.experiments) > 1
    experiments = [
        part
        for index, experiment in enumerate(problem.experiments)
        for part in _parts(experiment, index, experiment.name or f"experiment {index + 1}" * several)
    ]
    p, notices = problem.parameters, []
    stated = {ratio for experiment in experiments for ratio in experiment.data.group_ratios.values()}
    if (
        stated
        and p.water_cement_ratio not in stated
        and is_given(p, RATIO)
        and source_of(p, RATIO) != Source.PRESET
    ):
        message = (
            f"The problem sets {RATIO} to {p.water_cement_ratio:g}, but the data state "
            f"{', '.join(f'{ratio:g}' for ratio in sorted(stated))}, and those are used for the specimens."
        )
        notices.append(Notice(code="ratio_from_data", message=message))
    return problem.replace(experiments=experiments), notices


def _group(experiment: Experiment) -> str:
    return next(iter(experiment.data.group), "")


def _parts(experiment: Experiment, index: int, title: str) -> Iterator[Experiment]:
    groups = experiment.data.by_group()
    for name, data in groups.items():
        ratio, parameters = data.group_ratios.get(name), dict(experiment.parameters)
        if ratio is not None and parameters.setdefault(RATIO, ratio) != ratio:
            raise InputError(
                f"is {parameters[RATIO]:g}, but {data.source or 'the data'} states {ratio:g}"
                f"{name and f' for {name}'}. Remove it, or correct the file.",
                ("experiment", index, "parameters", RATIO),
            )
        yield experiment.replace(
            data=data,
            name=f"{title}{title and ', '}{name}" if len(groups) > 1 else experiment.name,
            parameters=parameters,
            specimens={key: size for key, size in experiment.specimens.items() if key in data.specimen},
        )


def unrelated_groups(experiments: Sequence[Experiment]) -> list[int]:
    """The indices of groups that a law in w/c cannot tell apart, since their w/c is unknown or shared."""
    ratios = {
        index: experiment.parameters.get(RATIO)
        for index, experiment in enumerate(experiments)
        if _group(experiment)
    }
    counts = Counter(ratios.values())
    return [
        index for index, ratio in ratios.items() if len(ratios) > 1 and (ratio is None or counts[ratio] > 1)
    ]


def with_own_unknowns(
    experiments: Sequence[Experiment], p: ModelParameters, table: Mapping[str, Any]
) -> tuple[list[Experiment], dict[str, Any]]:
    """Give each of the unrelated groups its own diffusivity and porosity. `table` has the shared unknowns.

    A value that the user gave, and did not ask to have estimated, is still held.
    """
    model, found = model_of(p), list(experiments)
    porosities = model.alternative_names("porosity")
    separate = {
        name: entry for name, entry in table.items() if name in (*model.fitting.diffusivities, *porosities)
    }
    for index in (unrelated := unrelated_groups(experiments)):
        experiment, own = found[index], dict(separate)
        if own.keys().isdisjoint(porosities) and not is_given(p, *porosities):
            own |= porosity_unknown(model.with_estimates(p, experiment.own_values))
        own = without(own, experiment.own_values | experiment.estimate, model)
        found[index] = experiment.replace(estimate=own | experiment.estimate)
    shared_by_none = separate if len(unrelated) == len(experiments) else {}
    return found, {name: entry for name, entry in table.items() if name not in shared_by_none}


def without(table: Mapping[str, Any], own: Mapping[str, Any], model: Model) -> dict[str, Any]:
    """The entries of `table` for parameters that `own` does not set, under either of their names."""
    return {
        name: entry for name, entry in table.items() if own.keys().isdisjoint(model.alternative_names(name))
    }
