"""The commands for getting started: demo and examples."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

import rewet_opt as ro
from rewet_opt.cli.commands.tasks import simulate_for_report
from rewet_opt.cli.console import complain, say, show_log
from rewet_opt.cli.options import Out, PlotFormat, Plots
from rewet_opt.cli.running import Output, deliver
from rewet_opt.files.bundled import bundled, copy_bundled
from rewet_opt.paths import user_path

if TYPE_CHECKING:
    from rewet_opt.tasks.result import Result

_DEFAULT_FOLDER = Path("rewet-demo")
_COVER = {"design.limit.deepest_front": "25 mm", "design.limit.at": "28 d", "design.samples": 100}


def _problem(name: str, changes: dict[str, Any] | None = None) -> "ro.Problem":
    return ro.load_problem(bundled(f"problems/{name}.toml"), changes or {})


def demo(out: Out = _DEFAULT_FOLDER, plot_format: Plots = PlotFormat.PNG) -> None:
    """Go from a lab sheet of ordinary concrete to a design, and then do the paper's case."""
    from rewet_opt.files.result_folder import check_folder, write_folder
    from rewet_opt.report.outputs import joint_report

    folder = user_path(out or _DEFAULT_FOLDER)
    check_folder(folder)
    results: dict[str, Any] = {}
    steps: dict[str, tuple[str, Callable[[], Result]]] = {
        "sorptivity": (
            "Read a synthetic lab sheet: four discs of ordinary concrete, weighed for a week",
            lambda: ro.sorptivity(_problem("fit-discs").experiments[0].data),
        ),
        "fit-discs": ("Fit a model to those weighings", lambda: ro.fit(_problem("fit-discs"))),
        "design-rain": (
            "Find the highest w/c that keeps four weeks of weekly rain within a cover of 25 mm",
            lambda: ro.design(_problem("design-rain", _COVER), fit=results["fit-discs"]),
        ),
        "simulate": (
            "Simulate the paper's concrete, in which new hydration products clog the pores",
            lambda: simulate_for_report(_problem("simulate")),
        ),
        "fit": (
            "Fit the paper's model to synthetic data, made with moisture_prefactor 0.0035 and rate_scale 0.5",
            lambda: ro.fit(_problem("fit")),
        ),
        "design": (
            "Design a mixture from that fit",
            lambda: ro.design(_problem("design"), fit=results["fit"]),
        ),
    }
    for name, (title, compute) in steps.items():
        say(f"== {len(results) + 1} of {len(steps)}: {title}\n")
        results[name] = deliver(compute, Output(folder / name, plot_format=plot_format, brief=True))
        say()

    with show_log():
        pages = joint_report("Demo", list(results.values()), [title for title, _ in steps.values()])
    for page in write_folder(folder, pages):
        complain(f"Open {page} in a browser to see the plots, the tables and what each step assumes.")


def examples(folder: Annotated[Path, Argument(metavar="DIR", help="Where to put them.")] = Path()) -> None:
    """Copy the example problems, data, scripts and plugins to a folder. No file is replaced."""
    copied = copy_bundled(user_path(folder))
    places = f"{folder / 'problems'}, {folder / 'data'} and {folder / 'examples'}"
    say(f"Copied {sum(copied.values())} files to {places}.")
    if kept := len(copied) - sum(copied.values()):
        say(f"Left {kept} that were there already.")
    say("Each problem file begins with the command that runs it.")
