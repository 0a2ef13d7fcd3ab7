"""The result of redoing the paper."""

from typing import Literal

from pydantic import Field

from rewet_opt.models.published.model import PublishedProfiles
from rewet_opt.schema import Record
from rewet_opt.tasks.result import Result
from rewet_opt.tasks.sensitivity.result import Slope, Sobol
from rewet_opt.tasks.simulate.result import History

Verdict = Literal["reproduced", "reproduced only on the paper's grid", "not reproduced", "not checkable"]


class Finding(Record):
    """A statement of the paper, with what we compute on converged meshes and on its 100 uniform cells."""

    topic: str
    statement: str
    criterion: str
    value: str
    value_on_paper_grid: str
    verdict: Verdict


class Case(Record):
    """One run of the paper. `changes` are to the base case."""

    changes: dict[str, float]
    cells: int
    estimated_error: float | None  # the largest relative one in front depth or uptake
    deepest_front: float = Field(alias="deepest_front_cm")
    history: History
    profiles: PublishedProfiles


class GridLevel(Record):
    """Errors after 28 d: of aqueous C-S-H against 800 cells, and of the front against a converged run."""

    cells: int
    error: float  # plain ℓ2 norm, in g/cm³
    weighted_error: float  # the same, times the root of the cell width in cm
    order: float | None  # of the weighted error, from this grid to the next
    front_error: float  # relative
    published_error: float


class Mixture(Record):
    """What follows from a mixture's recipe, in model units."""

    cement_content: float
    initial_alite: float
    initial_belite: float
    porosity: float
    porosity_by_printed_formula: float
    published_porosity: float
    moisture_shape: float


class PaperResult(Result):
    """`cases`, `local` and `sobol` are on the mesh of `inputs.simulation`. The scorecard uses both meshes."""

    kind: Literal["paper"] = "paper"
    scorecard: tuple[Finding, ...]
    mixtures: dict[str, Mixture]
    grid: tuple[GridLevel, ...]
    local: dict[str, dict[str, Slope]]
    sobol: Sobol
    cases: dict[str, Case]
