"""Times a command in turn with today's package and with that of an earlier commit."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]


def _seconds(package: Path, arguments: list[str], cache: Path) -> tuple[float, float]:
    """Wall and CPU time. The command imports the package from its working folder."""
    environment = {**os.environ, "REWET_OPT_CACHE": str(cache), "PYTHONPATH": str(package)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    began, used = time.perf_counter(), os.times()
    command = [sys.executable, "-m", "rewet_opt", *arguments]
    subprocess.run(command, cwd=package, env=environment, check=True, capture_output=True)
    now = os.times()
    cpu = now.children_user + now.children_system - used.children_user - used.children_system
    return time.perf_counter() - began, cpu


class Released(ExitStack):
    def __init__(self, commit: str) -> None:
        super().__init__()
        self.commit, self.scratch = commit, Path(self.enter_context(tempfile.TemporaryDirectory()))
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(self.scratch / "released", filter="data")
        self._packages, self._cache = (ROOT, self.scratch / "released"), self.scratch / "cache"

    def race(self, arguments: list[str], rounds: int) -> np.ndarray:
        """The median wall and CPU seconds, in a row for today's package and one for the earlier one.

        A first round, which fills the cache of compiled code, is not counted.
        """
        times = [
            [_seconds(package, arguments, self._cache) for package in self._packages]
            for _ in range(rounds + 1)
        ]
        return np.median(times[1:], axis=0)

    def with_empty_cache(self, arguments: list[str]) -> tuple[float, float]:
        """The wall and CPU seconds of today's package."""
        return _seconds(ROOT, arguments, Path(tempfile.mkdtemp(dir=self.scratch)))
