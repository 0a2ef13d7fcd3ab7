"""rewet-opt fit"""

from rewet_opt.cli.options import Json, Method, Out, PlotFormat, Plots, ProblemFile, Settings, Verbose
from rewet_opt.cli.running import Output, run_problem


def command(
    problem: ProblemFile = None,
    settings: Settings = None,
    method: Method = None,
    out: Out = None,
    as_json: Json = False,
    plot_format: Plots = PlotFormat.PNG,
    verbose: Verbose = False,
) -> None:
    """Estimate parameters from measurements, with their uncertainty."""
    from rewet_opt.tasks.fit.run import fit

    output = Output(out, as_json, plot_format, verbose)
    run_problem("fit", fit, problem, settings, output, {"fit.method": method})
