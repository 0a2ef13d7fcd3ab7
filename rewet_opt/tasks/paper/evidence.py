"""What the statements of the paper are checked against."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from rewet_opt.models.mixture import cement_content
from rewet_opt.models.published import mixture
from rewet_opt.models.published.parameters import Parameters
from rewet_opt.schema import Floats
from rewet_opt.tasks.paper import published
from rewet_opt.tasks.paper.cases import DURATION
from rewet_opt.tasks.paper.result import Case, GridLevel, Mixture
from rewet_opt.tasks.sensitivity.result import Slope, Sobol

BASE = Parameters()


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
    for name, printed in published.MIXTURE_POROSITIES.items():
        p = Parameters.preset(name)
        derived[name] = Mixture(
            cement_content=cement_content(p),
            initial_alite=mixture.initial_alite(p),
            initial_belite=mixture.initial_belite(p),
            porosity=mixture.initial_porosity(p),
            porosity_by_printed_formula=mixture.initial_porosity(p) + p.residual_water,
            published_porosity=printed,
            moisture_shape=mixture.moisture_shape(p),
        )
    return derived


def grid_study(runs: dict[int, Case], converged: Case) -> list[GridLevel]:
    """Compare each uniform grid with the finest, averaged over that grid's cells."""
    finest = runs[published.FINEST_GRID].profiles.aqueous_csh[-1]

    def gap(cells: int) -> Floats:
        return runs[cells].profiles.aqueous_csh[-1] - finest.reshape(cells, -1).mean(axis=1)

    plain = {cells: float(np.linalg.norm(gap(cells))) for cells in published.GRID_ERRORS}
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
        for cells, printed in published.GRID_ERRORS.items()
    ]
