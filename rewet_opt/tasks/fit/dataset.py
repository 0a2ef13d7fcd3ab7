"""All the readings of a fit in one vector, and the model's prediction of them."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rewet_opt.errors import InputError, unknown_name
from rewet_opt.measurements.readings import PROFILE_KINDS
from rewet_opt.models.model import Model
from rewet_opt.numerics.observables import Probes
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.optimise.case import Level, Prediction
from rewet_opt.optimise.variables import Variables
from rewet_opt.schema import Floats, Indices
from rewet_opt.tasks.fit.experiment_case import ExperimentCase
from rewet_opt.tasks.fit.priors import Penalty
from rewet_opt.tasks.fit.spec import Experiment


def codes_of(keys: Sequence[Hashable]) -> Indices:
    """Equal numbers for equal keys, counted from 0."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.intp)


class Run(NamedTuple):
    """One simulation, and the places of its readings among all."""

    case: ExperimentCase
    rows: Indices


@dataclass(frozen=True, eq=False)
class Dataset:
    """The experiments, with a case for each. Their readings follow one another.

    An experiment takes one of `runs`, or one for each length where its specimens differ in that.
    """

    variables: Variables
    names: tuple[str, ...]  # the parameter that each variable sets
    priors: tuple[Penalty, ...]
    experiments: tuple[Experiment, ...]
    titles: tuple[str, ...]  # of the experiments
    cases: tuple[ExperimentCase, ...]
    runs: tuple[Run, ...]
    observed: Floats
    guesses: tuple[Floats, ...] = ()  # values of u to which the readings point

    @property
    def model(self) -> Model:
        return self.cases[0].model

    def first_run(self, experiment: int) -> int:
        return next(
            place for place, run in enumerate(self.runs) if run.rows[0] >= self.parts[experiment].start
        )

    def coarse_levels(self, u: Floats) -> list[Level]:
        return [run.case.coarse_level(u) for run in self.runs]

    def fine_levels(self, u: Floats, allowed: Floats, spec: SimulationSpec) -> list[Level]:
        return [case.fine_level(u, allowed[rows], spec) for case, rows in self.runs]

    @cached_property
    def labels(self) -> list[str]:
        return [each.label for each in self.variables]

    @cached_property
    def readings(self) -> Probes:
        """Of all the experiments."""
        columns = (
            [getattr(case.readings, name) for case in self.cases] for name in ("kind", "time", "position")
        )
        return Probes(*map(np.concatenate, columns))

    @cached_property
    def specimen_numbers(self) -> Indices:
        """For each reading. Specimens of different experiments are different ones, whatever their names."""
        experiments = enumerate(self.experiments)
        return codes_of([(index, name) for index, each in experiments for name in each.data.specimen])

    @cached_property
    def cells(self) -> Indices:
        """Equal numbers for the readings that repeat each other: in one simulation, at one time and place."""
        runs, readings = np.empty(len(self.observed), dtype=int), self.readings
        for number, (_, rows) in enumerate(self.runs):
            runs[rows] = number
        keys = np.rec.fromarrays([runs, readings.kind, readings.time, readings.position])
        return np.unique(keys, return_inverse=True)[1]

    @cached_property
    def neighbours(self) -> tuple[Indices, Indices]:
        """Pairs of neighbours in time, or in depth in a profile: the later readings, and the earlier ones."""
        specimen, kind, time = self.specimen_numbers, self.readings.kind, self.readings.time
        order = np.lexsort((self.readings.position, time, kind, specimen))
        before, after = order[:-1], order[1:]
        follows = (specimen[before] == specimen[after]) & (kind[before] == kind[after])
        follows &= ~np.isin(kind[after], PROFILE_KINDS) | (time[before] == time[after])
        return after[follows], before[follows]

    @cached_property
    def parts(self) -> list[slice]:
        """Where each experiment's readings are."""
        ends = np.cumsum([0, *(len(case.readings) for case in self.cases)]).tolist()
        return [slice(first, last) for first, last in zip(ends[:-1], ends[1:], strict=True)]

    @cached_property
    def limits(self) -> tuple[Floats, Floats]:
        """The range of u that has a meaning. A bound inside it is only a limit of the search."""
        with np.errstate(divide="ignore"):
            ends = [
                [each.to_u(end) for end in self.model.allowed_range(name)]
                for each, name in zip(self.variables, self.names, strict=True)
            ]
        lower, upper = np.transpose(ends)
        return lower, upper

    def places(self, profiled: bool | tuple[str, ...]) -> list[int]:
        """The variables that `fit.profile` means. A name also stands for each experiment's own estimate."""
        asked = (self.labels if profiled else ()) if isinstance(profiled, bool) else profiled
        for name in asked:
            if name not in (*self.labels, *self.names):
                raise InputError(unknown_name(name, self.labels, "estimate"), ("fit", "profile"))
        return [i for i, label in enumerate(self.labels) if label in asked or self.names[i] in asked]

    def sizes(self, u: Floats) -> Floats:
        """What counts as a large change in each of u."""
        return np.where([each.log_scale for each in self.variables], 1.0, np.maximum(np.abs(u), 1.0))

    def distance(self, u: Floats, other: Floats) -> float:
        return float(np.abs((other - u) / self.sizes(u)).max())

    def where(self, index: int) -> str:
        """Words that place a message in an experiment, if there are several."""
        return f" in {self.titles[index]}" if len(self.cases) > 1 else ""

    def predict(self, u: Floats, levels: Sequence[Level]) -> Prediction:
        values, slopes = np.empty(len(self.observed)), np.empty((len(self.observed), len(u)))
        for (case, rows), level in zip(self.runs, levels, strict=True):
            values[rows], slopes[rows] = case.predict(u, level)
        return Prediction(values, slopes)
