"""rewet-opt paper"""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

from typer import Option

from rewet_opt.cli.options import Json, Out, PlotFormat, Plots
from rewet_opt.cli.parallel_options import Checkpoint, Scheduler, Workers
from rewet_opt.cli.running import Output, deliver

if TYPE_CHECKING:
    from rewet_opt.tasks.paper.result import PaperResult


class Mesh(StrEnum):
    GRADED = "graded"
    UNIFORM = "uniform"


def command(
    mesh: Annotated[
        Mesh, Option(help="Draw the runs on converged graded meshes, or on the paper's 100 uniform cells.")
    ] = Mesh.GRADED,
    out: Out = None,
    as_json: Json = False,
    plot_format: Plots = PlotFormat.PNG,
    workers: Workers = None,
    scheduler: Scheduler = None,
    checkpoint: Checkpoint = None,
) -> None:
    """Redo the paper's computations, and score its statements."""

    def compute() -> "PaperResult":
        from rewet_opt.parallel.runner import Parallel
        from rewet_opt.tasks.paper.run import paper

        return paper(
            mesh.value, parallel=Parallel(workers=workers, scheduler=scheduler, checkpoint=checkpoint)
        )

    deliver(compute, Output(out, as_json, plot_format))
