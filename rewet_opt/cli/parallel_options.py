"""The options of commands that make many runs. They become a `Parallel`."""

from pathlib import Path
from typing import Annotated

from typer import Option

UNFINISHED = "rewet-opt-unfinished.jsonl"  # in --out, while a job of many runs is under way

Workers = Annotated[
    int | None,
    Option("--workers", metavar="N", help="Processes to use. Left out: one for each core, when that pays."),
]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")
]
Checkpoint = Annotated[
    Path | None,
    Option("--checkpoint", metavar="FILE", help="Keep finished runs in this file, and resume from it."),
]
