"""Readings split by mixture, and supposed replicates that are far apart are pointed out."""

import numpy as np
import pytest

import rewet_opt as ro
from rewet_opt.tasks.check.specimens import replicate_warnings

DAYS = np.array([0.01, 0.04, 0.25, 1, 4])


def specimens(levels, groups=""):
    """Specimens S0, S1, … whose uptake is their level times √t."""
    names = np.array([f"S{number}" for number in range(len(levels))])
    data = ro.Measurements.from_arrays(
        DAYS[None, :], uptake=np.outer(levels, np.sqrt(DAYS)), specimen=names[:, None]
    )
    return data.replace(group=np.repeat(list(groups), len(DAYS)).tolist())


def test_groups_come_apart_in_the_order_of_the_file():
    data = specimens([1, 2, 3], "BAB")
    assert [(name, set(part.specimen)) for name, part in data.by_group().items()] == [
        ("B", {"S0", "S2"}),
        ("A", {"S1"}),
    ]
    assert data.take(data.time == 4).group == ("B", "A", "B")
    assert list(specimens([1, 2]).by_group()) == [""]
    with pytest.raises(ro.InputError, match="group"):
        data.replace(group=["A"])


@pytest.mark.parametrize(
    ("levels", "clusters"),
    [
        ([1.0, 1.4, 1.03, 1.45], [["S0", "S2"], ["S1", "S3"]]),
        ([2.0, 1.0], [["S1"], ["S0"]]),
        ([1.0, 1.05, 0.0], [["S2"], ["S0", "S1"]]),
    ],
)
def test_clusters_far_apart_are_named(levels, clusters):
    (warning,) = replicate_warnings(specimens(levels))
    assert (warning.code, warning.facts["clusters"]) == ("replicates_differ", clusters)


def test_mixtures_that_are_told_apart_are_no_replicates():
    assert replicate_warnings(specimens([1.0, 2.0, 1.03, 2.1], "ABAB")) == []


@pytest.mark.slow
@pytest.mark.parametrize("count", [2, 3, 4, 6, 12])
def test_ordinary_scatter_is_seldom_taken_for_clusters(count):
    draws = np.random.default_rng(1).lognormal(sigma=0.1, size=(200, count))
    assert sum(bool(replicate_warnings(specimens(levels))) for levels in draws) <= 4
