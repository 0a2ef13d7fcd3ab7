"""Times a piece of code in turn with today's package and with that of an earlier commit."""

import io
import subprocess
import sys
import tarfile
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
_SERVER = """
import sys, time
import rewet_opt as ro
from rewet_opt.files.bundled import bundled
try:
    from rewet_opt.numerics.rosenbrock.steppers import wait_for_compiler
except ImportError:  # its place in earlier commits
    from rewet_opt.numerics.rosenbrock.compiled import wait_for_compiler
wait_for_compiler()
for line in sys.stdin:
    code, began = compile(line, "", "eval"), time.process_time()
    eval(code)
    print(time.process_time() - began, flush=True)
"""


class Released(ExitStack):
    """Each side runs in a process of its own, which imports the package from its working folder."""

    def __init__(self, commit: str) -> None:
        super().__init__()
        self.commit, folder = commit, self.enter_context(tempfile.TemporaryDirectory())
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self._sides = [
            self.enter_context(subprocess.Popen([sys.executable, "-c", _SERVER], cwd=each, **pipes))
            for each in (ROOT, folder)
        ]

    def race(self, code: str, budget: float = 8.0) -> tuple[float, float]:
        """The median CPU seconds of today's, and of the earlier one's."""
        rounds: list[list[float]] = []
        while len(rounds) < 6 or (np.sum(rounds[1:]) < budget and len(rounds) < 400):
            rounds.append([])
            for side in self._sides:
                print(code, file=side.stdin, flush=True)
                rounds[-1].append(float(side.stdout.readline()))
        now, then = np.median(rounds[1:], axis=0)
        return now, then
