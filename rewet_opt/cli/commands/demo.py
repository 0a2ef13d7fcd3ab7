"""rewet-opt demo"""

from pathlib import Path

from rewet_opt.cli.commands import simulate
from rewet_opt.cli.console import complain, say, show_log
from rewet_opt.cli.options import Out, PlotFormat, Plots
from rewet_opt.cli.running import Output, run_problem
from rewet_opt.paths import user_path

DEFAULT_FOLDER = Path("rewet-demo")


def command(out: Out = DEFAULT_FOLDER, plot_format: Plots = PlotFormat.PNG) -> None:
    """Simulate the paper's concrete, fit synthetic data, and design a mixture from that fit."""
    from rewet_opt.files.result_folder import check_folder, write_folder
    from rewet_opt.report.outputs import joint_report
    from rewet_opt.tasks.design.run import design
    from rewet_opt.tasks.fit.run import fit

    folder = user_path(out or DEFAULT_FOLDER)
    outputs = {kind: Output(folder / kind, plot_format=plot_format) for kind in ("simulate", "fit", "design")}
    check_folder(folder)

    say("== 1 of 3: simulate the paper's base case\n")
    run = run_problem("simulate", simulate.solve, None, None, outputs["simulate"])
    say("\n== 2 of 3: fit noisy synthetic data, made with moisture_prefactor 0.0035 and rate_scale 0.5\n")
    fitted = run_problem("fit", fit, None, None, outputs["fit"])
    say("\n== 3 of 3: design a mixture from that fit\n")
    mixture = run_problem(
        "design", lambda problem: design(problem, fit=fitted), None, None, outputs["design"]
    )

    with show_log():
        pages = joint_report("Demo", [run, fitted, mixture])
    for page in write_folder(folder, pages):
        complain(f"\nOpen {page} in a browser to see all three.")
