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
from rewet_opt.measurements.lab_files import ReadOptions, inspect_file
from rewet_opt.measurements.readings import FileAccount, Measurements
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
    """Load a saved fit, comparison or design as a problem with the parameters that it found.

    Also returns its warnings about assumed values. If the task `varies` the recipe, fitted values are
    restated so that they follow it. Returns None for any other file.
    """
    path = user_path(path)
    saved = read_saved(path) if _is_result(path) else {}
    if saved.get("kind") not in ("fit", "compare", "design"):
        return None
    from rewet_opt.tasks.design.from_fit import measured_concrete, restated_for_changes  # slow to import

    result = as_result(saved, path)
    result = result.candidates[0].fit if result.kind == "compare" else result
    if result.kind == "fit":
        found, measured = (
            measured_concrete(result),
            [experiment.parameters for experiment in result.experiments],
        )
        schedules = [experiment.to_dict().get("schedule") for experiment in result.inputs.experiments]
    else:
        found, measured = result.parameters, []
        schedules = [result.inputs.design and result.inputs.design.to_dict().get("schedule")]
    changes = {name.removeprefix("parameters."): value for name, value in changes.items()}
    found = restated_for_changes(found, measured, changes, varies)
    table = _stored_inputs(path, {"inputs": result.inputs.to_dict()})
    table |= {"parameters": found.to_dict(), SOURCES_KEY: _sources_of_found(found, result)}
    if schedules and schedules[0] and all(schedule == schedules[0] for schedule in schedules):
        table["simulation"] = {**table.get("simulation", {}), "schedule": schedules[0]}
    assumed = [
        warning.replace(message=f"From the {result.kind}: {warning.message}")
        for warning in result.warnings
        if warning.code.endswith("_assumed")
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
    stated = {name for experiment in result.inputs.experiments for name in experiment.own_values}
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
    """Replace the name of a schedule's log by the phases that it holds."""
    log = entry.get("schedule")
    if not (isinstance(log, str) or (isinstance(log, Mapping) and "file" in log)):
        return entry
    from rewet_opt.measurements.lab_files import read_schedule

    with placed("schedule"):
        return {**entry, "schedule": read_schedule(log, lambda name: data_file(folder, name))}


def _with_data(entry: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Replace an experiment's file name and reading options by the measurements that they give."""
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
    """Remove this machine's folders from the file's name, since results are passed to other people."""
    source, *notes = (text.replace(str(file), file.name) for text in (data.source, *data.notes))
    return data.replace(source=source, notes=notes)


# How the data files of a problem file are read.


def inspect_problem(path: Path, changes: Mapping[str, Any]) -> tuple[list[FileAccount], Problem]:
    """Load a problem, and also report how each of its data files was read."""
    problem = load_problem(path, changes)
    table = read_toml(user_path(path))
    entries = table.pop("experiments", None) or table.get("experiment", [])
    table["experiment"] = [entries] if isinstance(entries, dict) else entries
    apply_changes(table, changes)
    accounts = []
    for entry, experiment in zip(table["experiment"], problem.experiments, strict=True):
        if isinstance(entry["data"], str):
            options = ReadOptions(**{key: entry[key] for key in entry if key in ReadOptions.model_fields})
            account = inspect_file(data_file(user_path(path).parent, entry["data"]), options)
            accounts.append(account.replace(data=experiment.data))
    return accounts, problem
