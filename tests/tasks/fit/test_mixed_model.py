"""The linear mixed-effects model, against the analysis of variance and against dense matrices."""

import numpy as np
import pytest

from rewet_opt.tasks.fit.mixed_model import Layout, MixedModel, Solution, Variances

MIXTURES, DISCS, READINGS = 5, 4, 6


def layout(columns):
    return Layout(
        specimen=np.repeat(np.arange(MIXTURES * DISCS), READINGS),
        noise_class=np.zeros(MIXTURES * DISCS * READINGS, dtype=int),
        mixture=np.repeat(np.arange(MIXTURES), DISCS),
        departs=np.ones(MIXTURES * DISCS),
        pooled=np.eye(columns),
    )


def test_the_variances_of_a_balanced_design_are_those_of_the_nested_analysis_of_variance():
    random = np.random.default_rng(0)
    levels = random.normal(0, 3, (MIXTURES, 1, 1)) + random.normal(0, 1, (MIXTURES, DISCS, 1))
    y = 10 + levels + random.normal(0, 0.5, (MIXTURES, DISCS, READINGS))
    noise = y.var(axis=2, ddof=1).mean()
    of_disc_means = y.mean(axis=2).var(axis=1, ddof=1).mean()
    of_mixture_means = y.mean(axis=(1, 2)).var(ddof=1)

    model = MixedModel.of(layout(1), np.column_stack([np.ones(y.size), y.ravel()]))
    start = Variances(np.ones(1), np.ones(1), np.ones(1))
    found = model.reml(start, largest=np.array([1e6]), least_noise=np.array([1e-9]), prior=np.zeros((2, 2)))

    expected = [of_disc_means - noise / READINGS, of_mixture_means - of_disc_means / DISCS, noise]
    assert np.concatenate(found.variances) ** 2 == pytest.approx(expected, rel=0.01)
    assert found.mean[0] == pytest.approx(y.mean())
    assert found.covariance[0, 0] == pytest.approx(of_mixture_means / MIXTURES, rel=0.01)


def test_the_estimates_and_the_likelihood_are_those_of_generalised_least_squares():
    random, own = np.random.default_rng(1), layout(2)
    x, y = random.normal(size=(len(own.specimen), 2)), random.normal(size=len(own.specimen))
    sds = Variances(specimens=np.array([0.7, 0.2]), mixtures=np.array([0.4, 0.0]), noise=np.array([0.5]))
    covariance = sds.noise[0] ** 2 * np.eye(len(y))
    for owner, sd in ((own.specimen, sds.specimens), (own.mixture[own.specimen], sds.mixtures)):
        covariance += np.equal.outer(owner, owner) * ((x * sd**2) @ x.T)
    information = x.T @ np.linalg.solve(covariance, x)
    mean = np.linalg.solve(information, x.T @ np.linalg.solve(covariance, y))
    misfit = y - x @ mean

    found = Solution(MixedModel.of(own, np.column_stack([x, y])), sds, prior=np.zeros((3, 3)))

    assert found.mean == pytest.approx(mean)
    assert found.information == pytest.approx(information)
    deviance = misfit @ np.linalg.solve(covariance, misfit) + np.linalg.slogdet(covariance)[1]
    assert found.deviance == pytest.approx(deviance)
