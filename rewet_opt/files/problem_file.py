"""Problem files: TOML, with the data that it names read in."""

import copy
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rewet_opt.errors import InputError, placed, unknown_name
from rewet_opt.files.problem_changes import apply_changes
from rewet_opt.files.saved_results import as_result, read_saved
from rewet_opt.files.toml_text import read_toml
from rewet_opt.measurements.readings import Measurements
from rewet_opt.models.catalogue import is_key
from rewet_opt.models.parameters import (
    ModelParameters,
    Source,
    source_of,
    sources_of,
    with_sources,
)
from rewet_opt.notices import Notice
from rewet_opt.paths import user_path
from rewet_opt.schema import require_table
from rewet_opt.tasks.fit.spec import Experiment
from rewet_opt.tasks.problem import SOURCES_KEY, Problem, with_recorded_sources


def load_problem(path: str | os.PathLike[str], changes: Mapping[str, Any] | None = None) -> Problem:
    """Read the problem file at `path`, or the inputs of the result folder there.

    `changes` holds what --set would: `{"length": "50 mm", "simulation.cells": 200}`.
    """
    path = user_path(path)
    return _with_changes(_stored_inputs(path) if _is_result(path) else read_toml(path), path, changes or {})


def load_found(path: Path, changes: Mapping[str, Any], varies: bool) -> tuple[Problem, list[Notice]] | None:
    """The problem of a saved fit, design or comparison as it was solved, and what its answer assumed.

    If the task `varies` the parameters, they follow the recipe. None for any other file.
    """
    path = user_path(path)
    saved = read_saved(path) if _is_result(path) else {}
    if saved.get("kind") not in ("fit", "compare", "design"):
        return None
    from rewet_opt.tasks.design.from_fit import measured_concrete, restated_for_changes  # slow to import

    result = as_result(saved, path)
    result = result.candidates[0].fit if result.kind == "compare" else result
    if result.kind == "fit":
        found, measured = measured_concrete(result), [each.parameters for each in result.experiments]
        schedules = [each.to_dict().get("schedule") for each in result.inputs.experiments]
    else:
        found, measured = result.parameters, []
        schedules = [result.inputs.design and result.inputs.design.to_dict().get("schedule")]
    changes = {name.removeprefix("parameters."): value for name, value in changes.items()}
    found = restated_for_changes(found, measured, changes, varies)
    table = _stored_inputs(path, {"inputs": result.inputs.to_dict()})
    table |= {"parameters": found.to_dict(), SOURCES_KEY: _sources_of_found(found, result)}
    if schedules and schedules[0] and all(each == schedules[0] for each in schedules):
        table["simulation"] = {**table.get("simulation", {}), "schedule": schedules[0]}
    assumed = [
        each.replace(message=f"From the {result.kind}: {each.message}")
        for each in result.warnings
        if each.code.endswith("_assumed")
    ]
    return _with_changes(table, path, changes), assumed


def _sources_of_found(found: ModelParameters, result: Any) -> dict[str, Source]:
    given, estimated = result.inputs.parameters, getattr(result, "estimates", ())
    own = Source.FIT if result.kind == "fit" else Source.DESIGN
    sources = {
        name: own if name in estimated or value != getattr(given, name, None) else source_of(given, name)
        for name, value in found
        if value is not None
    }
    # A value that only the experiment stated may equal the default.
    stated = {name for each in result.inputs.experiments for name in each.own_values}
    return {
        name: Source.FILE if source == Source.DEFAULT else source
        for name, source in sources.items()
        if source != Source.DEFAULT or name in stated
    }


def names_its_model(path: Path) -> bool:
    path = user_path(path)
    return _is_result(path) or "model" in read_toml(path)


def is_saved_fit(path: Path) -> bool:
    path = user_path(path)
    return _is_result(path) and read_saved(path).get("kind") in ("fit", "compare")


def _is_result(path: Path) -> bool:
    return path.is_dir() or path.suffix.lower() == ".json"


def _with_changes(table: dict[str, Any], path: Path, changes: Mapping[str, Any]) -> Problem:
    if isinstance(table.get("experiment"), dict):  # [experiment] for [[experiment]]
        table["experiment"] = [table["experiment"]]
    changed = copy.deepcopy(table) if changes else table
    set_now = apply_changes(changed, changes)
    try:
        return _with_file_as_source(_build(changed, path.parent), set_now)
    except InputError as error:
        if changes and _fault_of(table, path.parent) != str(error):
            raise  # the changes are at fault, not the file
        raise InputError(f"{path}: {error}") from None


def _with_file_as_source(problem: Problem, set_now: list[str]) -> Problem:
    p = problem.parameters
    sources = {name: Source.FILE for name, source in sources_of(p).items() if source == Source.PYTHON}
    sources |= dict.fromkeys(set_now, Source.COMMAND_LINE)
    return problem.model_copy(update={"parameters": with_sources(p, sources)})


def _fault_of(table: dict[str, Any], folder: Path) -> str | None:
    try:
        _build(table, folder)
    except InputError as error:
        return str(error)
    return None


def _stored_inputs(path: Path, saved: Mapping[str, Any] | None = None) -> dict[str, Any]:
    table = (saved or read_saved(path)).get("inputs")
    if not isinstance(table, dict):
        raise InputError(f"{path} is damaged: it holds no inputs. Give the problem file instead.")
    if isinstance(table.get("simulation"), dict):
        table["simulation"].pop("verbose", None)
    return dict(with_recorded_sources(table))


def _build(table: dict[str, Any], folder: Path) -> Problem:
    if stray := [key for key in table if is_key(key)]:
        raise InputError("is a parameter. Put it under the line [parameters].", (stray[0],))
    for name in ("parameters", "simulation"):
        for key in ("mixture", "model"):
            # Stored parameters name their model too.
            if (
                isinstance(table.get(name), dict)
                and key in table[name]
                and table.get(key) != table[name][key]
            ):
                raise InputError("belongs at the top, above the first line in square brackets.", (name, key))
    values = dict(table)
    for name in ("simulation", "design"):
        if isinstance(table.get(name), dict):
            with placed(name):
                values[name] = _with_log(table[name], folder)
    for key in ("experiment", "experiments"):
        if isinstance(entries := values.get(key), list):
            values[key] = []
            for index, entry in enumerate(entries):
                with placed("experiment", index):
                    values[key].append(_with_data(_with_log(require_table(entry), folder), folder))
    return Problem(**values)


def data_file(folder: Path, name: str) -> Path:
    """The file that `data = name` means, in a problem file that lies in `folder`."""
    file = folder / user_path(name)
    written_on_windows = "\\" in name and not file.exists()
    return folder / name.replace("\\", "/") if written_on_windows else file


def _with_log(entry: Mapping[str, Any], folder: Path) -> Mapping[str, Any]:
    """With the phases in place of the name of their log."""
    log = entry.get("schedule")
    if not (isinstance(log, str) or (isinstance(log, Mapping) and "file" in log)):
        return entry
    from rewet_opt.measurements.lab_files import read_schedule

    with placed("schedule"):
        return {**entry, "schedule": read_schedule(log, lambda name: data_file(folder, name))}


def _with_data(entry: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """An [[experiment]] with the measurements in place of their file's name and reading options."""
    if isinstance(entry.get("data"), Mapping):
        return dict(entry)
    from rewet_opt.measurements.lab_files import ReadOptions, read_measurements

    known = [*Experiment.model_fields, *ReadOptions.model_fields]
    for key in entry:
        if is_key(key):
            raise InputError(f"is a parameter. Write parameters = {{ {key} = ... }} here.", (key,))
        if key not in known:
            raise InputError(unknown_name(key, known))
    if not isinstance(name := entry.get("data"), str) or not name.strip():
        raise InputError('must name the file of measurements, as in data = "weighings.csv".', ("data",))
    file = data_file(folder, name)
    options = {key: value for key, value in entry.items() if key in ReadOptions.model_fields}
    rest = {
        key: value for key, value in entry.items() if key in Experiment.model_fields and key not in options
    }
    return {**rest, "data": without_folders(read_measurements(file, **options), file)}


def without_folders(data: Measurements, file: Path) -> Measurements:
    """A result is handed on, so it names the file without this machine's folders."""
    source, *notes = (text.replace(str(file), file.name) for text in (data.source, *data.notes))
    return data.replace(source=source, notes=notes)
