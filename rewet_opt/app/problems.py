"""Turns a study's inputs into the problem file of one task, and reads its data files."""

import hashlib
import json
from functools import lru_cache
from pathlib import Path

import tomli_w

from rewet_opt.app.study import DESIGN, PAGE, PROBLEM, Study, Table, get, put, with_shared_parameters
from rewet_opt.errors import InputError
from rewet_opt.measurements.lab_files.options import ReadOptions
from rewet_opt.measurements.lab_files.reader import Attempt, try_reading


def read_options(experiment: Table) -> ReadOptions:
    return ReadOptions(**{key: value for key, value in experiment.items() if key in ReadOptions.model_fields})


def read_data(study: Study, experiment: Table) -> Attempt:
    """How the experiment's file is read. Every screen asks, so the last few answers are kept."""
    try:
        path, options = study.path(experiment["data"]), read_options(experiment)
        return _read_data(path, _checksum(path), json.dumps(options.model_dump(exclude_defaults=True)))
    except InputError as error:
        return Attempt(error=error)


@lru_cache(maxsize=32)
def _read_data(path: Path, checksum: str, options: str) -> Attempt:
    attempt = try_reading(path, ReadOptions(**json.loads(options)))
    if account := attempt.account:
        attempt.account = account.replace(data=account.data.replace(source=path.name))
    return attempt


def _checksum(path: Path) -> str:
    return _checksum_at(path, path.stat().st_mtime_ns) if path.is_file() else "missing"


@lru_cache(maxsize=256)
def _checksum_at(path: Path, modified: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def files_named_in(problem: Table) -> list[str]:
    """The data files and logs that a problem reads."""
    experiments = problem.get("experiment", [])
    names = [experiment.get("data") for experiment in experiments]
    for part in (*experiments, problem.get("design"), problem.get("simulation")):
        names += [get(part, "schedule"), get(part, "schedule", "file")]
    return list(dict.fromkeys(name for name in names if isinstance(name, str)))


def _comparison(study: Study) -> Table:
    return with_shared_parameters(study.read(PROBLEM))


def chosen_candidate(study: Study) -> str:
    return str(study.read(PAGE).get("candidate", "swelling"))


def _fit(study: Study) -> Table:
    problem = _comparison(study)
    put(problem, "fit", "candidate", value=chosen_candidate(study))
    return problem


def _design(study: Study) -> Table:
    return study.read(DESIGN)


def _prediction(study: Study) -> Table:
    problem = study.read(DESIGN)
    design = problem.pop("design", {})
    put(problem, "parameters", "water_cement_ratio", value=get(study.read(PAGE), "predicted_ratio"))
    put(problem, "simulation", "duration", value=get(design, "limit", "at"))
    put(problem, "simulation", "schedule", value=design.get("schedule"))
    return problem


_PROBLEMS = {"compare": _comparison, "fit": _fit, "design": _design, "simulate": _prediction}


def problem_text(study: Study, kind: str, name: str, fit: str | None) -> str:
    """The problem file NAME.toml, which the command `kind` solves, with the result folder `fit` if given.

    The text holds everything that the result depends on. If it would be different now, that is out of date.
    """
    problem = _PROBLEMS[kind](study)
    command = f"rewet-opt {kind} {name}.toml{f' --fit {fit}' if fit else ''} --out {name}-again"
    lines = ["# To get the same numbers on the command line, run this in the folder of this file:"]
    lines.append(f"#   {command}")
    lines += [f"# SHA-256 of {file!r}: {_checksum(study.path(file))}" for file in files_named_in(problem)]
    return "\n".join([*lines, "", tomli_w.dumps(problem)])
