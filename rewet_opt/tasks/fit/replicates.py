"""Which readings belong to one specimen, and which specimens stand in for each other."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from rewet_opt.schema import Indices
from rewet_opt.tasks.fit.dataset import Dataset

_OF_THE_READINGS = {"data", "name", "sigma", "relative_sigma", "specimens"}  # and not of the material or test


class Specimen(NamedTuple):
    experiment: int
    rows: Indices  # the places of its readings among all


def specimens_of(data: Dataset) -> list[Specimen]:
    found = []
    for index, (experiment, part) in enumerate(zip(data.experiments, data.parts, strict=True)):
        rows = defaultdict(list)
        for row, name in enumerate(experiment.data.specimen, part.start):
            rows[name].append(row)
        found += [Specimen(index, np.array(each)) for each in rows.values()]
    return found


def replicates_of(data: Dataset, across_experiments: bool = True) -> list[list[Specimen]]:
    """Sets of specimens of one material that were tested alike, and give the same kinds of reading."""
    tests = [
        (case.uses, {key: value for key, value in each if key not in _OF_THE_READINGS})
        for each, case in zip(data.experiments, data.cases, strict=True)
    ]
    kinds, alike = np.concatenate([case.readings.kind for case in data.cases]), defaultdict(list)
    for each in specimens_of(data):
        test = tests.index(tests[each.experiment]) if across_experiments else each.experiment
        alike[test, frozenset(kinds[each.rows].tolist())].append(each)
    return list(alike.values())
