"""rewet-opt demo"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from rewet_opt.cli.commands import simulate
from rewet_opt.cli.console import complain, say, show_log
from rewet_opt.cli.options import Out, PlotFormat, Plots
from rewet_opt.cli.running import Output, run_problem
from rewet_opt.paths import user_path

DEFAULT_FOLDER = Path("rewet-demo")
_COVER = ("design.limit.deepest_front=25 mm", "design.limit.at=28 d", "design.samples=100")


def command(out: Out = DEFAULT_FOLDER, plot_format: Plots = PlotFormat.PNG) -> None:
    """Simulate, fit and design the paper's concrete, and then fit and design an ordinary one."""
    from rewet_opt.files.bundled import bundled
    from rewet_opt.files.result_folder import check_folder, write_folder
    from rewet_opt.report.outputs import joint_report
    from rewet_opt.tasks.design.run import design
    from rewet_opt.tasks.fit.run import fit

    folder = user_path(out or DEFAULT_FOLDER)
    check_folder(folder)
    results: list[Any] = []

    def step(title: str, name: str, solve: Callable[[Any], Any], problem: str, *settings: str) -> None:
        say("\n" * bool(results) + f"== {len(results) + 1} of 5: {title}\n")
        output, file = Output(folder / name, plot_format=plot_format), bundled(f"problems/{problem}.toml")
        results.append(run_problem(problem.partition("-")[0], solve, file, list(settings), output))

    def design_from_the_fit(problem: Any) -> Any:
        return design(problem, fit=results[-1])

    step("simulate the paper's base case", "simulate", simulate.solve, "simulate")
    step(
        "fit noisy synthetic data, made with moisture_prefactor 0.0035 and rate_scale 0.5", "fit", fit, "fit"
    )
    step("design a mixture from that fit", "design", design_from_the_fit, "design")
    step(
        "fit synthetic weighings of ordinary concrete, in four discs of w/c 0.5",
        "fit-discs",
        fit,
        "fit-discs",
    )
    step(
        "design a mixture that keeps a month of weekly rain within 25 mm",
        "design-rain",
        design_from_the_fit,
        "design-rain",
        *_COVER,
    )

    with show_log():
        pages = joint_report("Demo", results)
    for page in write_folder(folder, pages):
        complain(f"\nOpen {page} in a browser to see all five.")
