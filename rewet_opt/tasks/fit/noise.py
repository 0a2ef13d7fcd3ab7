"""The standard deviation of each reading: its own, its kind's, or an estimate from the misfit."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.dataset import Dataset
from rewet_opt.tasks.measurements import KINDS

_FIRST_GUESS = 0.03  # of the readings' size
_LEAST = 1e-5  # of the readings' size: the solver's own error, which noise-free data would otherwise meet


@dataclass(frozen=True)
class Group:
    """The readings of one kind in one experiment that have no standard deviation of their own."""

    experiment: int
    kind: str
    rows: NDArray[np.intp]
    size: float
    given: float | None


class Noise:
    def __init__(self, data: Dataset) -> None:
        self.own = np.concatenate([experiment.data.sd for experiment in data.experiments])
        self.groups = []
        for index, (experiment, case, part) in enumerate(
            zip(data.experiments, data.cases, data.parts, strict=True)
        ):
            for kind in KINDS:
                rows = part.start + np.flatnonzero((case.readings.kind == kind) & np.isnan(self.own[part]))
                if len(rows):
                    size = float(np.sqrt(np.mean(data.observed[rows] ** 2))) or 1.0
                    self.groups.append(Group(index, kind, rows, size, experiment.sigma.get(kind)))
        self.estimated = [group for group in self.groups if group.given is None]

    def first_guess(self) -> Floats:
        sd = self.own.copy()
        for group in self.groups:
            sd[group.rows] = group.given or _FIRST_GUESS * group.size
        return sd

    def updated(self, sd: Floats, misfit: Floats, slopes: Floats) -> Floats:
        """Each group loses the degrees of freedom that the fit spends on it: the sum of its leverages."""
        if not self.estimated:
            return sd
        basis, strengths, _ = np.linalg.svd(slopes / sd[:, None], full_matrices=False)
        leverage = (basis[:, strengths > 1e-8 * strengths[0]] ** 2).sum(axis=1)
        sd = sd.copy()
        for group in self.estimated:
            freedom = len(group.rows) - leverage[group.rows].sum()
            if freedom >= 0.5:
                sd[group.rows] = max(np.sqrt((misfit[group.rows] ** 2).sum() / freedom), _LEAST * group.size)
        return sd
