"""The page's folder on disk. Each study is a folder in it, with data files, problem files and results.

Nothing about a study is kept in memory. Every edit reads a file, changes it and replaces it in one step, so
a reload or a restart loses nothing, and an edit in one tab leaves those of other tabs in place.
"""

import filecmp
import itertools
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from rewet_opt.errors import InputError
from rewet_opt.files.saved_results import RESULT_FILE
from rewet_opt.files.toml_text import read_toml

Table = dict[str, Any]

PROBLEM = "problem.toml"  # the data files, and what is known of the specimens
DESIGN = "design.toml"  # the member, its exposure and the requirements
PAGE = "page.toml"  # entries that have no key in a problem file, such as the masses that give a porosity
MODEL = "capillary"
SPECIMEN_PARAMETERS = (
    "length",
    "water_cement_ratio",
    "aggregate_cement_ratio",
    "immersion_depth",
    "porosity",
    "initial_saturation",
)
_NEW_FILES: dict[str, Table] = {
    PROBLEM: {"model": MODEL},
    DESIGN: {
        "model": MODEL,
        "parameters": {"length": "100 mm"},
        "design": {
            "limit": {"deepest_front": "25 mm", "at": "3 d"},
            "vary": {"water_cement_ratio": [0.3, 0.6]},
        },
    },
    PAGE: {},
}
_LONGEST_NAME = 80


def get(table: Any, *keys: str | int) -> Any:
    """The value under nested keys, or None if it is not there."""
    for key in keys:
        try:
            table = table[key]
        except (LookupError, TypeError):
            return None
    return table


def put(table: Any, *keys: str | int, value: Any) -> None:
    """Set the value under nested keys. None removes it, along with any table that this leaves empty."""
    key, *rest = keys
    if rest:
        inner = table[key] if isinstance(key, int) else table.setdefault(key, {})
        put(inner, *rest, value=value)
        if inner == {}:
            del table[key]
    elif value is None:
        table.pop(key, None)
    else:
        table[key] = value


def title_of(experiment: Table) -> str:
    """Its file's name, and the table if one was picked, since a study may read two tables of one file."""
    parts = [Path(experiment["data"]).name, experiment.get("sheet")]
    if rows := experiment.get("rows"):
        parts.append(f"rows {rows[0]} to {rows[-1]}")
    return ", ".join(str(part) for part in parts if part)


def with_shared_parameters(problem: Table) -> Table:
    """As a person would write the file: a value on which all experiments agree goes under [parameters]."""
    experiments = problem.get("experiment", [])
    for name in SPECIMEN_PARAMETERS:
        values = [get(experiment, "parameters", name) for experiment in experiments]
        if values and values.count(values[0]) == len(values):
            put(problem, "parameters", name, value=values[0])
            for experiment in experiments:
                put(experiment, "parameters", name, value=None)
    return problem


def _with_own_parameters(problem: Table) -> Table:
    """As the forms see it: each experiment holds all the values that describe its specimens."""
    for name in SPECIMEN_PARAMETERS:
        if (shared := get(problem, "parameters", name)) is not None:
            for experiment in problem.get("experiment", []):
                experiment.setdefault("parameters", {}).setdefault(name, shared)
            put(problem, "parameters", name, value=None)
    return problem


def _numbered(stem: str, suffix: str = "") -> Iterator[str]:
    return itertools.chain([stem + suffix], (f"{stem}-{number}{suffix}" for number in itertools.count(2)))


@dataclass(frozen=True)
class Study:
    folder: Path

    @property
    def name(self) -> str:
        return self.folder.name

    def path(self, name: str) -> Path:
        """The file that a problem names. A name that was edited by hand must not lead out of the study."""
        path = (self.folder / name).resolve()
        if not path.is_relative_to(self.folder.resolve()):
            raise InputError(f"{name} is outside the folder of this study. Add the file on the page instead.")
        return path

    def revision(self) -> tuple[bytes, ...]:
        """It changes whenever one of the study's inputs is edited."""
        paths = (self.folder / name for name in _NEW_FILES)
        return tuple(path.read_bytes() if path.is_file() else b"" for path in paths)

    def read(self, name: str) -> Table:
        table = read_toml(self.folder / name)
        return _with_own_parameters(table) if name == PROBLEM else table

    def write(self, name: str, table: Table) -> None:
        scratch = self.folder / f".{name}.new"
        table = with_shared_parameters(table) if name == PROBLEM else table
        scratch.write_text(tomli_w.dumps(table), encoding="utf-8")
        scratch.replace(self.folder / name)

    @contextmanager
    def edit(self, name: str) -> Iterator[Table]:
        """If the block raises an error, the file stays as it was."""
        table = self.read(name)
        yield table
        self.write(name, table)

    def experiments(self) -> list[Table]:
        return list(self.read(PROBLEM).get("experiment", []))

    def keep_file(self, received: Path, name: str) -> str:
        """Move a file into data/, without replacing another. Returns its name for a problem file."""
        # These characters are not allowed in a file's name on Windows, and a slash would lead elsewhere.
        safe = Path(re.sub(r'[<>:"/\\|?*\x00-\x1f]', "_", name).strip(" .") or "data")
        folder = self.path("data")
        folder.mkdir(exist_ok=True)
        for candidate in _numbered(safe.stem[:_LONGEST_NAME], safe.suffix[:10]):
            if not (folder / candidate).exists() or filecmp.cmp(received, folder / candidate, shallow=False):
                break
        received.replace(folder / candidate)
        return f"data/{candidate}"

    def add_experiment(self, data: str, **keys: Any) -> None:
        with self.edit(PROBLEM) as problem:
            problem.setdefault("experiment", []).append({"data": data, **keys})


@dataclass(frozen=True)
class Workspace:
    folder: Path

    def studies(self) -> list[Study]:
        """The most recently changed comes first."""
        folders = [page.parent for page in self.folder.glob(f"*/{PAGE}") if not page.parent.is_symlink()]
        return [Study(folder) for folder in sorted(folders, key=lambda folder: -folder.stat().st_mtime)]

    def study(self, name: str) -> Study:
        for study in self.studies():
            if study.name == name:
                return study
        raise InputError(f"There is no study named {name!r} in {self.folder}. Choose one on the start page.")

    def new_study(self, title: str) -> Study:
        stem = re.sub(r"[^\w-]+", "-", title)[:_LONGEST_NAME].strip("-") or "study"
        study = Study(
            next(self.folder / name for name in _numbered(stem) if not (self.folder / name).exists())
        )
        study.folder.mkdir()
        for name, table in _NEW_FILES.items():
            study.write(name, dict(table))
        return study

    def other_results(self) -> list[Path]:
        """The result folders that the command line wrote here, up to three levels down."""
        studies = {study.folder for study in self.studies()}
        files = (file for depth in range(4) for file in sorted(self.folder.glob("*/" * depth + RESULT_FILE)))
        return [
            file.parent
            for file in files
            if file.parent.parent not in studies and file.resolve().is_relative_to(self.folder)
        ]
