"""The runs of a study. Each has a problem file, such as compare-1.toml, and a result folder, compare-1.

A run is solved by a separate process, so the page stays responsive and survives a solver that crashes.
"""

import io
import json
import re
import subprocess
import sys
import threading
import zipfile
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

import rewet_opt as ro
from rewet_opt.app.problems import files_named_in, problem_text
from rewet_opt.app.study import Study, Workspace
from rewet_opt.app.worker import FAILURE_FILE, write_failure
from rewet_opt.errors import InputError
from rewet_opt.files.saved_results import RESULT_FILE
from rewet_opt.files.toml_text import read_toml

FITS = ("compare", "fit")
_TITLES = {"compare": "Comparison", "simulate": "Prediction"}
_SECONDS_TO_STOP = 5  # a cancelled process that takes longer is killed


class State(StrEnum):
    RUNNING = "running"
    DONE = "done"
    FAILED = "failed"
    STOPPED = "stopped"  # it was cancelled, or the page's program ended


@dataclass(frozen=True)
class Run:
    study: Study
    kind: str  # the name of its command
    number: int

    @property
    def name(self) -> str:
        return f"{self.kind}-{self.number}"

    @property
    def title(self) -> str:
        return f"{_TITLES.get(self.kind, self.kind.capitalize())} {self.number}"

    @property
    def folder(self) -> Path:
        return self.study.path(self.name)

    @property
    def problem_file(self) -> Path:
        """A result that came from the command line has none."""
        return self.study.path(f"{self.name}.toml")

    @property
    def state(self) -> State:
        if self in _processes:
            return State.RUNNING
        if (self.folder / RESULT_FILE).is_file():
            return State.DONE
        return State.FAILED if (self.folder / FAILURE_FILE).is_file() else State.STOPPED

    @property
    def failure(self) -> dict[str, str]:
        return dict(json.loads((self.folder / FAILURE_FILE).read_bytes()))

    @property
    def fit(self) -> "Run | None":
        """The fit or the comparison that a prediction or a design rests on."""
        earlier = [run for run in runs_of(self.study, FITS) if run.number < self.number]
        return None if self.kind in FITS else next((run for run in earlier if run.state is State.DONE), None)

    def is_out_of_date(self) -> bool:
        if not self.problem_file.is_file():
            return False
        fit = None if self.kind in FITS else latest_fit(self.study)
        try:
            now = problem_text(self.study, self.kind, self.name, fit.name if fit else None)
        except InputError:
            return True
        return now != self.problem_file.read_text(encoding="utf-8") or bool(fit and fit.is_out_of_date())

    def problem_archive(self) -> bytes:
        """The problem file, with every file that its command needs."""
        files = [self.study.path(name) for name in files_named_in(read_toml(self.problem_file))]
        files += [fit.folder / RESULT_FILE] if (fit := self.fit) else []
        return archive([self.problem_file, *files], self.study.path("."))

    def progress(self) -> tuple[float, str]:
        return process.progress if (process := _processes.get(self)) else (0.0, "")

    def cancel(self) -> None:
        if process := _processes.get(self):
            process.cancel()


class _Process:
    """The worker reports its progress through a pipe, and stops when that pipe is closed."""

    def __init__(self, run: Run, arguments: list[str]) -> None:
        self.progress, self._run, self._cancelled = (0.0, "Starting"), run, False
        # With -P, Python does not import from the working folder, so no file in a study can be run.
        command = [sys.executable, "-P", "-m", "rewet_opt.app.worker", *arguments]
        self._popen = subprocess.Popen(
            command, cwd=run.study.folder, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE
        )
        _processes[run] = self
        threading.Thread(target=self._follow, daemon=True).start()

    def _follow(self) -> None:
        assert self._popen.stdout is not None
        try:
            with self._popen.stdout as reports:
                for line in reports:
                    if self._cancelled:
                        break
                    with suppress(ValueError):
                        self.progress = tuple(json.loads(line))
            if (status := self._popen.wait()) and not self._cancelled:
                message = f"The calculation ended unexpectedly, with status {status}. Try it again."
                write_failure(self._run.folder, message)
        finally:
            del _processes[self._run]

    def cancel(self) -> None:
        self._cancelled, self.progress = True, (self.progress[0], "Stopping")
        killer = threading.Timer(_SECONDS_TO_STOP, self._popen.kill)
        killer.daemon = True
        killer.start()


_processes: dict[Run, _Process] = {}


def runs_of(study: Study, kinds: Collection[str] | None = None) -> list[Run]:
    """The newest comes first."""
    names = (
        re.fullmatch(r"([a-z]+)-([1-9]\d*)", path.name) for path in study.folder.iterdir() if path.is_dir()
    )
    runs = [Run(study, name[1], int(name[2])) for name in names if name and (not kinds or name[1] in kinds)]
    return sorted(runs, key=lambda run: -run.number)


def latest_fit(study: Study) -> Run | None:
    return next((run for run in runs_of(study, FITS) if run.state is State.DONE), None)


def _next_run(study: Study, kind: str) -> Run:
    return Run(study, kind, 1 + max((run.number for run in runs_of(study)), default=0))


def start(study: Study, kind: str) -> Run:
    if running := [run for run in runs_of(study) if run.state is State.RUNNING]:
        raise InputError(f"{running[0].title} is still running. Wait for it, or cancel it.")
    run = _next_run(study, kind)
    fit = run.fit.name if run.fit else None
    run.problem_file.write_text(problem_text(study, kind, run.name, fit), encoding="utf-8")
    run.folder.mkdir()
    _Process(run, [kind, run.name, *filter(None, [fit])])
    return run


def import_result(workspace: Workspace, source: Path, title: str) -> Run:
    """Copy a result of the command line into a new study. Its report is made anew from result.json alone."""
    result = ro.load_result(source)
    run = _next_run(workspace.new_study(f"{title} (opened)"), result.kind)
    result.save(run.folder)
    return run


def archive(files: Iterable[Path], root: Path) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as zipped:
        for file in files:
            zipped.write(file, file.relative_to(root))
    return content.getvalue()
