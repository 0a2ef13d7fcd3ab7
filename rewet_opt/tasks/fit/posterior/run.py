"""Draws from the posterior, and says where a prior decides the answer."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from rewet_opt.blas_threads import one_blas_thread
from rewet_opt.errors import SolveError
from rewet_opt.notices import Notice
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.linearised import Linearised, spread_normals, student_scales
from rewet_opt.tasks.fit.meshes import on_fine_meshes
from rewet_opt.tasks.fit.posterior.density import Density
from rewet_opt.tasks.fit.posterior.sampling import sample
from rewet_opt.tasks.fit.priors import Penalty
from rewet_opt.tasks.fit.result import Posterior
from rewet_opt.tasks.fit.spec import FitSpec
from rewet_opt.tasks.fit.trust_region import Point

_ENDS = (0.025, 0.975)
# Counting a prior twice moves the ends of an interval by 29% of its width in all, if the data say nothing.
_DECIDES = 0.1
_NEAR_BOUND = 0.05  # of an interval's width: a flat posterior leaves 2.6% between its end and the bound


def _weighted_ends(values: Floats, log_weights: Floats) -> Floats:
    order = np.argsort(values)
    shares = np.cumsum(np.exp(log_weights - log_weights.max())[order])
    return np.interp(_ENDS, shares / shares[-1], values[order])


def _decided_by_priors(density: Density, draws: Floats, logs: Floats) -> Iterator[int]:
    """By power-scaling each prior (Kallioinen and others, 2024). A bound of the search is a prior too."""
    variables, limits = density.data.variables, np.transpose(density.data.limits)
    for place, values in enumerate(draws.T):
        ends, bounds = (
            _weighted_ends(values, 0 * values),
            np.array([variables.lower[place], variables.upper[place]]),
        )
        moved = max(np.abs(_weighted_ends(values, each) - ends).sum() for each in logs.T)
        cut = (np.abs(ends - bounds) < _NEAR_BOUND * np.ptp(ends)) & (bounds != limits[place])
        if moved > _DECIDES * np.ptp(ends) or cut.any():
            yield place


def _in_words(prior: Penalty, given: bool) -> str:
    shape = (
        f"{np.exp(prior.centre):.3g} × or ÷ {np.exp(prior.width):.3g}"
        if prior.of_log
        else f"{prior.centre:.3g} ± {prior.width:.3g}"
    )
    bounds = f"from {prior.variable.low:.3g} to {prior.variable.high:.3g}"
    return f"{shape} ({'given' if given else 'weak'}), {bounds}"


def _mesh_notices(density: Density, point: Point, draws: Floats, spec: SimulationSpec) -> Iterator[Notice]:
    """The chain's meshes were corrected at the best fit. They are checked at the ends of each interval."""
    rows, errors = np.argsort(draws, axis=0)[(np.array(_ENDS) * len(draws)).astype(int)], [0.0]
    for u in draws[np.unique(rows)]:
        with suppress(SolveError):
            fine = on_fine_meshes(replace(point, u=u, sd=density.sd), spec, False).prediction.values
            error = (density.values(u) - fine) / density.sd
            errors.append(float(np.sqrt(np.mean(error**2))))
    if max(errors) > 1:
        message = (
            "At the ends of the credible intervals, the error of the chain's mesh is up to "
            f"{max(errors):.2g} times the noise, which can make them too narrow. Check them with --profile."
        )
        yield Notice(code="coarse_mesh", message=message)


def run_posterior(
    linear: Linearised, spec: FitSpec, simulation: SimulationSpec
) -> tuple[Posterior, list[Notice]]:
    """Raises `SolveError` unless it converges."""
    point, random = linear.point, np.random.default_rng([spec.seed, 2])
    density, variables, labels = Density(linear), point.data.variables, point.data.labels
    with one_blas_thread():  # so that the number of cores changes no draw
        draws, chain, effective, in_tails = sample(density, point, spec.posterior, random)
    logs = -(density.prior_residuals(draws) ** 2) / 2
    notices = list(_mesh_notices(density, point, draws, simulation))
    if scatter := linear.scatter:  # the chain is for the mean of these specimens, which is not the material's
        normal = spread_normals(random.standard_normal(draws.shape), scatter.of_their_mean)
        scales = student_scales(random.random((len(draws), 1)), scatter.freedom)
        draws = (draws + scales * normal).clip(variables.lower, variables.upper)
    if decided := [labels[place] for place in _decided_by_priors(density, draws, logs)]:
        message = (
            "A prior or a bound, and not the readings alone, decides the credible interval of "
            f"{', '.join(decided)}. So it does for any band or design that depends on that. Check that the "
            "priors suit your material."
        )
        notices.append(Notice(code="prior_decides", message=message))
    samples = np.array([variables.values(u) for u in draws])
    posterior = Posterior(
        samples=samples,
        medians=dict(zip(labels, np.median(samples, axis=0), strict=True)),
        intervals=dict(zip(labels, np.quantile(samples, _ENDS, axis=0).T.tolist(), strict=True)),
        priors={labels[each.place]: _in_words(each, each.place in density.given) for each in density.priors},
        decided_by_prior=decided,
        effective_draws=dict(zip(labels, effective, strict=True)),
        effective_tail_draws=dict(zip(labels, in_tails, strict=True)),
        r_hat=dict(zip(labels, chain.r_hat, strict=True)),
        walkers=chain.draws.shape[1],
        steps=chain.steps,
        acceptance=chain.acceptance,
    )
    return posterior, notices
