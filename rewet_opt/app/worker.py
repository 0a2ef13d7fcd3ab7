"""Solves one run in a process of its own: python -m rewet_opt.app.worker KIND NAME [FIT].

It reads NAME.toml in the working folder, and writes a result or a failure to the folder NAME.
"""

import json
import os
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import rewet_opt as ro
from rewet_opt.failures import FAILURES, classify
from rewet_opt.progress import report_progress

if TYPE_CHECKING:
    from rewet_opt.tasks.design.result import Shortfall

FAILURE_FILE = "failure.json"
_REPORT_INTERVAL = 0.25  # seconds


def write_failure(folder: Path, message: str, caption: str = "") -> None:
    (folder / FAILURE_FILE).write_text(json.dumps({"message": message, "caption": caption}), encoding="utf-8")


class _Reporter(threading.Thread):
    """Tells the page how far `job` is. The pipe closes when the user cancels, or when the page has ended."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.job = ro.Job()
        # The pipe gets a descriptor of its own, so that nothing which a solver prints can get into it.
        self._pipe = os.dup(sys.stdout.fileno())
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())

    def run(self) -> None:
        while True:
            progress = self.job.progress
            try:
                os.write(self._pipe, json.dumps([progress.fraction, str(progress)]).encode() + b"\n")
            except OSError:
                self.job.cancel()
            time.sleep(_REPORT_INTERVAL)


def _solve(kind: str, problem: Any, fit: Any) -> Any:
    if kind == "design":
        return ro.design(problem, fit=fit)
    if kind == "simulate" and fit:
        from rewet_opt.tasks.predict.run import predict_problem

        return predict_problem(fit, problem)
    return getattr(ro, kind)(problem)


def _write_shortfall(folder: Path, shortfall: "Shortfall") -> str:
    """Save the curve that shows why a design has no solution, and return the caption of its plot."""
    from rewet_opt.report.outputs import table_and_plot_files
    from rewet_opt.report.views.design import shortfall_view

    table, plot = shortfall_view(shortfall)
    for name, content in table_and_plot_files([table], [plot]).items():
        (folder / name).write_bytes(content)
    return plot.caption


def main(kind: str, name: str, fit_folder: str | None = None) -> None:
    reporter, folder = _Reporter(), Path(name)
    reporter.start()
    try:
        with reporter.job:
            problem = ro.load_problem(f"{name}.toml")
            result = _solve(kind, problem, ro.load_result(fit_folder) if fit_folder else None)
            report_progress("Drawing the plots")
            result.save(folder)
    except FAILURES as error:
        shortfall = getattr(error, "shortfall", None)
        write_failure(
            folder, classify(error).message, _write_shortfall(folder, shortfall) if shortfall else ""
        )


if __name__ == "__main__":
    with suppress(ro.Cancelled):
        main(*sys.argv[1:])
