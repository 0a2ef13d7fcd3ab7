"""Where many runs go. None of this changes their results, so it is no part of a problem."""

import re
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from rewet_opt.errors import InputError
from rewet_opt.schema import Record

MAX_WORKERS = 256
# Dask would fill in a missing host or port by itself, and the job would go to a place that nobody named.
_ADDRESS = re.compile(r"(\w+://)?[^\s/:][^\s/]*:\d{1,5}")


class Parallel(Record):
    """Left empty: one process for each core, once the job is long enough to pay for starting them."""

    workers: Annotated[int, Field(ge=1, le=MAX_WORKERS)] | None = None
    scheduler: str | None = None  # the address of a running Dask cluster
    checkpoint: Path | None = None  # keeps finished runs, so that a stopped job can resume

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.workers is not None and self.scheduler is not None:
            raise InputError("workers and scheduler both say where to run. Keep one.")
        if self.scheduler is not None and not _ADDRESS.fullmatch(self.scheduler):
            raise InputError(
                f"{self.scheduler!r:.80} is not an address. Write it like tcp://HOST:PORT.", ("scheduler",)
            )
        return self
