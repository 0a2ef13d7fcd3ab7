"""What comes back from many runs, and the checkpoint file that keeps it so that a stopped job can resume."""

import codecs
import hashlib
import json
import os
from collections.abc import Callable, Iterable
from dataclasses import fields, is_dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal, TypeVar
from zlib import crc32

import numpy as np
from pydantic import BaseModel, TypeAdapter, ValidationError

from rewet_opt.errors import InputError
from rewet_opt.models import plugins
from rewet_opt.notices import Notice
from rewet_opt.schema import Record
from rewet_opt.versions import package_versions

Value = TypeVar("Value")

CHECKPOINT_HEADER = b'{"rewet_opt_checkpoint": 1}\n'


class Failure(Record):
    """Stands in the place of a run that gave no value.

    Args:
        cause: "bad_input", "no_solution" or "worker_died".
        message: What went wrong.
    """

    cause: Literal["bad_input", "no_solution", "worker_died"]
    message: str


class Outcomes(list[Value | Failure]):
    """A list with a value or a `Failure` for each task, in the order of the tasks."""

    def __init__(self, outcomes: Iterable[Value | Failure] = (), lost_workers: int = 0) -> None:
        super().__init__(outcomes)
        self.lost_workers = lost_workers

    @property
    def values(self) -> list[Value]:
        return [outcome for outcome in self if not isinstance(outcome, Failure)]

    @property
    def failures(self) -> dict[int, Failure]:
        """The failures, by their place in the list."""
        return {place: outcome for place, outcome in enumerate(self) if isinstance(outcome, Failure)}

    def notices(self, runs: str = "runs") -> list[Notice]:
        """Warnings that count the failed `runs` and the dead workers."""
        notices = []
        if failures := list(self.failures.values()):
            message = f"{len(failures)} of {len(self)} {runs} failed. The first: {failures[0].message}"
            notices.append(Notice(code="failed_runs", message=message))
        if self.lost_workers:
            message = (
                f"Worker processes died during the {runs}: {self.lost_workers}. Their work was run again. "
                "If memory ran out, use fewer workers."
            )
            notices.append(Notice(code="worker_died", message=message))
        return notices


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, BaseModel):
        return dict(value)
    if is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, np.random.SeedSequence):
        return value.state
    # A closure or a bound method holds state that its name does not show.
    if "<" not in getattr(value, "__qualname__", "<") and not hasattr(value, "__self__"):
        return f"{value.__module__}.{value.__qualname__}"
    raise TypeError(f"a checkpoint holds plain data, records and top-level functions, but not {value!r}")


def _encode(value: Any) -> bytes:
    return json.dumps(value, default=_plain).encode()


class Checkpoint:
    """Finished tasks, kept as JSON lines.

    A line is found by a hash of the function, its arguments, the package versions and any plugins. So several
    jobs can share a file, a longer job reuses a shorter one, and a changed problem never meets old answers.
    """

    def __init__(self, path: Path, function: Callable[..., Any], returns: Any) -> None:
        self._path = path
        equations = sorted(plugin.fingerprint for plugin in plugins.loaded())
        self._job = hashlib.sha256(_encode([function, package_versions(), *equations]))
        self._returns: TypeAdapter[Any] = TypeAdapter(returns)
        self._entries = self._read()

    def restore(self, tasks: Iterable[Any]) -> dict[int, Any]:
        """The outcomes of those tasks that finished before, by their place."""
        restored = {}
        for place, task in enumerate(tasks):
            entry = self._entries.get(self._key(task), {})
            try:
                if "failure" in entry:
                    restored[place] = Failure.model_validate(entry["failure"])
                elif "value" in entry:
                    restored[place] = self._returns.validate_python(entry["value"])
            except ValidationError:
                continue  # kept by other code, so it is run again
        return restored

    def keep(self, tasks: Iterable[Any], outcomes: Iterable[Any]) -> None:
        lines = []
        for task, outcome in zip(tasks, outcomes, strict=True):
            entry = {"task": self._key(task), "failure" if isinstance(outcome, Failure) else "value": outcome}
            lines.append(_encode({**entry, "check": crc32(_encode(entry))}) + b"\n")
        self._append(b"".join(lines))

    def _key(self, task: Any) -> str:
        digest = self._job.copy()
        digest.update(_encode(task))
        return digest.hexdigest()[:32]

    def _read(self) -> dict[str, dict[str, Any]]:
        self._append(b"")  # find out now, and not after the first task, if the file cannot be written
        with self._path.open("rb") as file:
            start = (
                file.readline(2 * len(CHECKPOINT_HEADER))
                .removeprefix(codecs.BOM_UTF8)
                .replace(b"\r\n", b"\n")
            )
            if not CHECKPOINT_HEADER.startswith(start):
                raise InputError(
                    f"{self._path} is some other file, and was left as it is. Give a new name.",
                    ("checkpoint",),
                )
            lines = file.readlines()
        torn = bool(lines) and not lines[-1].endswith(b"\n")  # the job was stopped in the middle of a line
        self._append(CHECKPOINT_HEADER[len(start) :] + b"\n" * torn)
        entries = {}
        for line in lines:
            try:
                entry = json.loads(line)
                if entry.pop("check") == crc32(_encode(entry)):
                    entries[entry["task"]] = entry
            except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
                continue  # a damaged line's task is run again
        return entries

    def _append(self, text: bytes) -> None:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            if os.path.lexists(self._path) and not self._path.is_file():
                raise InputError(f"{self._path} is not a file. Give a file's name.", ("checkpoint",))
            with self._path.open("ab") as file:
                file.write(text)
        except OSError as error:
            raise InputError(
                f"cannot write {self._path}: {error.strerror}. Choose another place.", ("checkpoint",)
            ) from None
