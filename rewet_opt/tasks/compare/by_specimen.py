"""A fit in which each specimen has its own diffusivity, porosity and first jump, and all share the rest.

The mean of curves that differ has another shape than any of them, which could pass for a mechanism.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.optimise.case import Level, Prediction
from rewet_opt.optimise.variables import Variables
from rewet_opt.schema import Floats, Indices
from rewet_opt.tasks.fit.correction import corrected_level
from rewet_opt.tasks.fit.dataset import Dataset, Run
from rewet_opt.tasks.fit.priors import Penalty
from rewet_opt.tasks.fit.replicates import specimens_of

FEWEST_READINGS = 6  # of a specimen with values of its own: twice their number
# How far a specimen may stray from the rest, in the logarithm: several times what replicates usually do.
# This only settles what the readings leave open.
_DIFFUSIVITY_SPREAD, _POROSITY_SPREAD = 0.5, 0.1


@dataclass(frozen=True)
class Departure(Penalty):
    """Of one specimen's value from the mean of those at `among`."""

    among: tuple[int, ...] = ()

    def residual(self, u: Floats) -> float:
        return float(self.slopes(u) @ u)

    def slopes(self, u: Floats) -> Floats:
        row = np.zeros(len(u))
        row[list(self.among)] = -1 / len(self.among)
        row[self.place] += 1
        return row / self.width


@dataclass(frozen=True, eq=False)
class BySpecimen(Dataset):
    """It has a run for each specimen, whose case still reads the u of the `material`."""

    material: Dataset = field(kw_only=True)
    run_places: tuple[Indices, ...] = field(kw_only=True)  # for each run, where its values of that u are
    origins: Indices = field(kw_only=True)  # for each unknown, the material's unknown that it stands for
    own: Indices = field(kw_only=True)  # the unknowns of the kinds that specimens do not share

    def from_material(self, u: Floats) -> Floats:
        return u[self.origins].clip(self.variables.lower, self.variables.upper)

    def to_material(self, u: Floats) -> Floats:
        return np.bincount(self.origins, u) / np.bincount(self.origins)

    def coarse_levels(self, u: Floats) -> list[Level]:
        return [run.case.coarse_level(u[at]) for run, at in zip(self.runs, self.run_places, strict=True)]

    def fine_levels(self, u: Floats, allowed: Floats, spec: SimulationSpec) -> list[Level]:
        """As accurate as fine ones at `u`, and nearly so around it."""
        runs = zip(self.runs, self.run_places, strict=True)
        return [
            corrected_level(case, u[at], case.fine_level(u[at], allowed[rows], spec))
            for (case, rows), at in runs
        ]

    def predict(self, u: Floats, levels: Sequence[Level]) -> Prediction:
        values, slopes = np.empty(len(self.observed)), np.zeros((len(self.observed), len(u)))
        for (case, rows), at, level in zip(self.runs, self.run_places, levels, strict=True):
            values[rows], slopes[np.ix_(rows, at)] = case.predict(u[at], level)
        return Prediction(values, slopes)


def _specimen_runs(data: Dataset) -> list[Run]:
    """Specimens with too few readings stay together."""
    owner = np.full(len(data.observed), -1)
    for number, (_, rows) in enumerate(specimens_of(data)):
        owner[rows] = number if len(rows) >= FEWEST_READINGS else -1
    runs = []
    for case, rows in data.runs:
        for number in np.unique(owner[rows]):
            picked = np.flatnonzero(owner[rows] == number)
            runs.append(Run(case.reading(case.readings.take(picked)), rows[picked]))
    return runs


def by_specimen(data: Dataset) -> BySpecimen:
    spreads = dict.fromkeys(data.model.fitting.diffusivities, _DIFFUSIVITY_SPREAD)
    spreads |= dict.fromkeys(data.model.twins_of("porosity"), _POROSITY_SPREAD)
    is_own = np.isin(data.names, [*spreads, "uptake_offset", *data.model.of_the_test])
    runs, origins, places, taken = _specimen_runs(data), list(range(len(data.names))), [], set()
    for run in runs:
        places.append(np.arange(len(data.names)))
        for place in (each for each in run.case.uses.values() if is_own[each]):
            if place in taken:
                places[-1][place] = len(origins)
                origins.append(place)
            taken.add(place)
    copies = [tuple(np.flatnonzero(np.equal(origins, place)).tolist()) for place in range(len(data.names))]
    priors = [
        replace(each, place=copy, width=each.width * np.sqrt(len(copies[each.place])))
        for each in data.priors
        for copy in copies[each.place]
    ]
    priors += [
        Departure(copy, variable, True, 0.0, spreads[name], among)
        for variable, name, among in zip(data.variables, data.names, copies, strict=True)
        if name in spreads and len(among) > 1
        for copy in among
    ]
    return BySpecimen(
        Variables(data.variables[place] for place in origins),
        tuple(data.names[place] for place in origins),
        tuple(priors),
        data.experiments,
        data.titles,
        data.cases,
        tuple(runs),
        data.observed,
        material=data,
        run_places=tuple(places),
        origins=np.array(origins),
        own=np.flatnonzero(is_own[origins]),
    )
