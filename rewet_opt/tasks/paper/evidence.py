"""The computed evidence on which the paper's statements are judged, and the tests that several share."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rewet_opt.models.mixture import cement_content
from rewet_opt.models.published.parameters import (
    Parameters,
    initial_alite,
    initial_belite,
    initial_porosity,
    moisture_shape,
)
from rewet_opt.schema import Floats
from rewet_opt.tasks.paper import cases
from rewet_opt.tasks.paper.cases import DURATION
from rewet_opt.tasks.paper.result import Case, GridLevel, Mixture
from rewet_opt.tasks.sensitivity.result import Slope, Sobol

BASE = Parameters()

# The thresholds that turn the paper's words into numbers.
VISIBLE = 0.02  # a smaller change is "the same", or "no visible effect"
LARGE = 0.10  # a smaller change is "little", and a larger one "sensitive"

STALLS = f"The front never reaches the far end, and gains under {LARGE:.0%} from 7 to 28 d."

Checked = tuple[bool, str]  # whether the statement holds, and the value that says so


@dataclass(frozen=True)
class Evidence:
    """Everything computed on one kind of mesh. The grid study is the same for both."""

    cases: dict[str, Case]
    grid: list[GridLevel]
    local: dict[str, dict[str, Slope]]
    sobol: Sobol

    def front(self, case: str, time: float = DURATION) -> float:
        history = self.cases[case].history
        return float(np.interp(time, history.time, history.front_depth))

    def change(self, case: str, against: str = "base", time: float = DURATION) -> float:
        """The relative difference in front depth."""
        return self.front(case, time) / self.front(against, time) - 1


def mixtures() -> dict[str, Mixture]:
    derived = {}
    for name, printed in cases.MIXTURE_POROSITIES.items():
        p = Parameters.preset(name)
        derived[name] = Mixture(
            cement_content=cement_content(p),
            initial_alite=initial_alite(p),
            initial_belite=initial_belite(p),
            porosity=initial_porosity(p),
            porosity_by_printed_formula=initial_porosity(p) + p.residual_water,
            published_porosity=printed,
            moisture_shape=moisture_shape(p),
        )
    return derived


def grid_study(runs: dict[int, Case], converged: Case) -> list[GridLevel]:
    """Compare each uniform grid with the finest, averaged over that grid's cells."""
    finest = runs[cases.FINEST_GRID].profiles.aqueous_csh[-1]

    def gap(cells: int) -> Floats:
        return runs[cells].profiles.aqueous_csh[-1] - finest.reshape(cells, -1).mean(axis=1)

    plain = {cells: float(np.linalg.norm(gap(cells))) for cells in cases.GRID_ERRORS}
    weighted = {cells: error * np.sqrt(BASE.length / cells) for cells, error in plain.items()}
    orders = {coarse: np.log2(weighted[coarse] / weighted[fine]) for coarse, fine in pairwise(weighted)}
    return [
        GridLevel(
            cells=cells,
            error=plain[cells],
            weighted_error=weighted[cells],
            order=orders.get(cells),
            front_error=runs[cells].history.front_depth[-1] / converged.history.front_depth[-1] - 1,
            published_error=printed,
        )
        for cells, printed in cases.GRID_ERRORS.items()
    ]


class Claim(NamedTuple):
    """A statement of the paper and its test. If it has no `check`, `criterion` says why not."""

    topic: str
    statement: str
    criterion: str
    check: Callable[[Evidence], Checked] | None = None


def stalls(case: str, evidence: Evidence) -> Checked:
    early, late = evidence.front(case, 7), evidence.front(case)
    deepest = evidence.cases[case].deepest_front
    value = f"{early:.2f} cm at 7 d, {late:.2f} at 28 d"
    return (
        deepest < BASE.length and late < (1 + LARGE) * early,
        f"deepest {deepest:.2f} cm, then {value}" if deepest > (1 + VISIBLE) * late else value,
    )


def never_stalls(case: str, evidence: Evidence) -> Checked:
    holds, value = stalls(case, evidence)
    return not holds, value


def follows_inert(case: str, time: float, within: float, evidence: Evidence) -> Checked:
    change = evidence.change(case, "no reactions", time)
    value = f"{evidence.front(case, time):.2f} against {evidence.front('no reactions', time):.2f} cm"
    return abs(change) < within, f"{value} ({change:+.1%})"
