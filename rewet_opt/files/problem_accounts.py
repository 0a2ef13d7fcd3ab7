"""How the data files of a problem file are read."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rewet_opt.files.problem_changes import apply_changes
from rewet_opt.files.problem_file import data_file, load_problem
from rewet_opt.files.toml_text import read_toml
from rewet_opt.measurements.lab_files import ReadOptions, inspect_file
from rewet_opt.measurements.readings import FileAccount
from rewet_opt.paths import user_path
from rewet_opt.tasks.problem import Problem


def inspect_problem(path: Path, changes: Mapping[str, Any]) -> tuple[list[FileAccount], Problem]:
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
