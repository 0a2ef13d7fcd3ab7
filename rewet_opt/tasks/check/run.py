"""Summarises how the data were read, and warns of likely mistakes in them before any fit."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from rewet_opt.measurements.readings import PROFILE_KINDS, FileAccount, Measurements
from rewet_opt.models.catalogue import model_of
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.notices import Notice
from rewet_opt.tasks.check.result import CheckResult
from rewet_opt.tasks.check.specimens import replicate_warnings, step_warnings
from rewet_opt.tasks.problem import Problem
from rewet_opt.units import spell_length


def check(
    files: Sequence[FileAccount], problem: Problem | None = None, problem_file: str = ""
) -> CheckResult:
    """Check the files that were read. With a `problem`, they must be those of its experiments."""
    problem = problem or Problem()
    dried = {Path(experiment.data.source).name for experiment in problem.experiments if experiment.schedule}
    warnings = [
        warning for file in files for warning in file_warnings(file, Path(file.data.source).name in dried)
    ]
    model = model_of(problem.parameters)
    warnings += model.input_notices(problem.parameters)
    for experiment in problem.experiments:
        warnings += size_warnings(
            experiment.data, model.with_estimates(problem.parameters, experiment.own_values)
        )
    return CheckResult(
        inputs=problem,
        warnings=tuple(warnings),
        problem_file=problem_file,
        n_observations=sum(len(file.data) for file in files),
        files=tuple(files),
    )


def file_warnings(file: FileAccount, dries: bool = False) -> Iterator[Notice]:
    data = file.data
    yield from replicate_warnings(data)
    yield from () if dries else step_warnings(data, in_grams=file.lacks_area)
    yield from data_notes(data, dries)
    if file.lacks_area:
        yield Notice(
            code="area_missing",
            message=f"{data.source} holds masses, and a fit needs the size of the wet face to turn them into "
            'uptake. Give --diameter "100 mm" or --area, or the same key in the [[experiment]] table.',
            facts={"source": data.source},
        )


def data_notes(data: Measurements, dries: bool = False) -> Iterator[Notice]:
    """Warnings about what the reader skipped or assumed. If the specimen `dries`, uptake may fall."""
    for note in data.notes:
        facts = data.note_facts.get(note, {})
        if not (dries and facts.get("reason") == "uptake_falls"):
            yield Notice(
                code="data_note", message=f"{data.source}: {note}", facts={"source": data.source, **facts}
            )


def size_warnings(data: Measurements, parameters: ModelParameters) -> Iterator[Notice]:
    """Warnings about readings that are impossible for a specimen of this length and porosity."""
    kind = np.array(data.kind)
    depths = np.concatenate([data.value[kind == "front_depth"], data.position[np.isin(kind, PROFILE_KINDS)]])
    if (deepest := depths.max(initial=0)) > parameters.length:
        yield Notice(
            code="beyond_specimen",
            message=f"{data.source} has a depth of {spell_length(deepest)}, but length is "
            f"{spell_length(parameters.length, 4)}. Set length, and check the units.",
            facts={"source": data.source, "depth_cm": float(deepest), "length_cm": parameters.length},
        )
    room = model_of(parameters).balances(parameters).c.open_porosity * parameters.length
    # The reactions bind water too, so a specimen can take up somewhat more than its pores hold.
    if (most := data.value[kind == "uptake"].max(initial=0)) > 2 * room:
        yield Notice(
            code="beyond_specimen",
            message=f"{data.source} has an uptake of {spell_length(most)}, but the open pores of this "
            f"specimen hold {spell_length(room)}. Set length and a measured porosity, and check the units "
            "and the diameter.",
            facts={"source": data.source, "uptake_cm": float(most), "pore_volume_cm": float(room)},
        )
