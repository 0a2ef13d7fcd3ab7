"""The posterior distribution of the unknowns, by Markov chain Monte Carlo.

A chain needs some hundred thousand evaluations, and the model is too slow for that. So the walkers move on an
emulator, which is trained on runs of the model wherever they go. The model is then run at every final draw,
and importance resampling removes the emulator's remaining error.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.interpolate import RBFInterpolator

from rewet_opt.blas_threads import one_blas_thread
from rewet_opt.errors import SolveError
from rewet_opt.notices import Notice
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.progress import part, report_progress
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.dataset import Penalty, weak_prior
from rewet_opt.tasks.fit.linearised import Linearised, regular_inverse, spread_normals, student_scales
from rewet_opt.tasks.fit.mcmc import FEWEST_EFFECTIVE, MOST_R_HAT, Chain, Walkers
from rewet_opt.tasks.fit.result import Posterior
from rewet_opt.tasks.fit.spec import FitSpec
from rewet_opt.tasks.fit.trust_region import FitIterate, corrected_coarse_mesh, descend, on_fine_meshes

_LEAST_NOISE = 1e-4  # as a share of the readings, so that exact data have a proper posterior
_BLOCKS = 200  # a group's residuals are averaged in at most this many blocks, to bound the memory
_COMPONENTS = 20  # principal components of each group's residuals; smooth curves need no more
_SMOOTHING = 1e-4  # so that the small jumps of adaptive time steps are not interpolated
_MOST_RUNS = 1000  # the latest are kept: the work grows with the cube of this
_HOPELESS = 300.0  # a run this far below the best log density would only distort the interpolant


class Density:
    """The posterior density of u, up to a factor.

    An estimated noise is integrated out under Jeffreys' prior, which agrees with Student's intervals. If the
    specimens differ, their departures are subtracted from the readings, and this is then the density for the
    mean of these specimens.
    """

    def __init__(self, linear: Linearised) -> None:
        point, scatter = linear.point, linear.scatter
        self.data = data = point.data
        self.given = {prior.place: prior for prior in data.priors}
        self.priors = [
            self.given.get(place) or weak_prior(place, variable, name, data.cases[0].parameters)
            for place, (variable, name) in enumerate(zip(data.variables, data.names, strict=True))
        ]
        self.discretisations = [
            corrected_coarse_mesh(run.case, point.u, discretisation)
            for run, discretisation in zip(data.runs, point.discretisations, strict=True)
        ]
        self.sd, self._lower, self._upper = point.sd, data.variables.lower, data.variables.upper
        self._blocks, counts, least = [], [], []
        for group in linear.noise.groups:
            rows = group.rows[np.argsort(data.cells[group.rows], kind="stable")]
            self._blocks.append((rows, np.arange(len(rows)) * min(len(rows), _BLOCKS) // len(rows)))
            least.append(np.sum((_LEAST_NOISE * group.size / self.sd[rows]) ** 2))
            freedom = linear.group_freedom(rows) + len(point.u) * len(rows) / len(self.sd)
            counts.append(freedom if scatter else len(rows) * group.estimated)
        self._counts, self._least = np.array(counts), np.array(least)  # the count is 0 for a given noise
        ends = np.cumsum([0, *(blocks[-1] + 2 for _, blocks in self._blocks)])
        self.groups, self.size = list(map(slice, ends[:-1], ends[1:])), int(ends[-1])

    def values(self, u: Floats) -> Floats:
        values = np.empty(len(self.sd))
        for (case, rows), discretisation in zip(self.data.runs, self.discretisations, strict=True):
            values[rows] = case.values(u, discretisation)
        return values

    def residuals(self, places: Floats) -> Floats:
        """Runs the model at each row of `places`. NaN where it refuses those values, or fails.

        Each of the `groups` holds the means of blocks of neighbouring residuals, and the size of what is left
        within the blocks. They are scaled to keep the sum of squares exactly.
        """
        found = np.full((len(places), self.size), np.nan)
        for row, u in zip(found, places, strict=True):
            with suppress(SolveError):
                residuals = (self.values(u) - self.data.observed) / self.sd
                for group, (rows, blocks) in zip(self.groups, self._blocks, strict=True):
                    sizes = np.bincount(blocks)
                    means = np.bincount(blocks, residuals[rows]) / sizes
                    row[group] = np.append(
                        means * np.sqrt(sizes), np.linalg.norm(residuals[rows] - means[blocks])
                    )
        return found

    def squares(self, residuals: Floats) -> Floats:
        """The sum of squared residuals in each of the `groups`."""
        return np.transpose([np.sum(residuals[:, rows] ** 2, axis=1) for rows in self.groups])

    def log_likelihood(self, squares: Floats) -> Floats:
        terms = np.where(self._counts, self._counts * np.log(squares + self._least), squares)
        return np.where(np.isnan(squares).any(axis=1), -np.inf, -terms.sum(axis=1) / 2)

    def prior_residuals(self, places: Floats) -> Floats:
        """The standardised residuals of the priors, with a column for each."""
        columns = []
        for prior, u in zip(self.priors, places.T, strict=True):
            variable = prior.variable
            value = np.exp(u) if variable.log_scale else u * variable.scale
            columns.append(((u if prior.of_log else value) - prior.centre) / prior.width)
        return np.transpose(columns)

    def log_prior(self, places: Floats) -> Floats:
        """The log prior of u. A prior that is normal in the value needs a Jacobian if u is its logarithm."""
        stretched = [prior.variable.log_scale and not prior.of_log for prior in self.priors]
        inside = ((self._lower <= places) & (places <= self._upper)).all(axis=1)
        bounded = places.clip(self._lower, self._upper)
        logs = bounded[:, stretched].sum(axis=1) - np.sum(self.prior_residuals(bounded) ** 2, axis=1) / 2
        return np.where(inside, logs, -np.inf)


class Emulator:
    """Stands in for the model while the walkers move. It interpolates the residuals of earlier runs."""

    def __init__(self, density: Density) -> None:
        self._density = density
        self._places, self._residuals = np.empty((0, len(density.priors))), np.empty((0, density.size))

    def learn(self, places: Floats, residuals: Floats) -> None:
        density = self._density
        places, first = np.unique(np.vstack([self._places, places]), axis=0, return_index=True)
        places, residuals = places[first.argsort()], np.vstack([self._residuals, residuals])[np.sort(first)]
        logs = density.log_likelihood(density.squares(residuals))
        kept = np.flatnonzero(logs > logs.max() - _HOPELESS)[-_MOST_RUNS:]
        self._places, self._residuals = places[kept], residuals[kept]
        scores = []
        for rows in density.groups:
            left, strengths, _ = np.linalg.svd(self._residuals[:, rows], full_matrices=False)
            scores.append((left * strengths)[:, :_COMPONENTS])
        self._starts = np.cumsum([0, *(score.shape[1] for score in scores[:-1])])
        self._scale = self._places.std(axis=0)
        self._scores = RBFInterpolator(
            self._places / self._scale, np.hstack(scores), smoothing=_SMOOTHING, kernel="cubic", degree=2
        )

    def log_likelihood(self, places: Floats) -> Floats:
        squares = np.add.reduceat(self._scores(places / self._scale) ** 2, self._starts, axis=1)
        return self._density.log_likelihood(squares)


# Sampling.

_FEWEST_WALKERS, _WALKERS_FOR_EACH = 64, 12  # many cost little, as the emulator takes them all at once
_HEAT = 1.5  # the emulator is trained on a likelihood tempered by this, so that it covers the tails too
# In a round of training the walkers take so many steps, and the model is run at so many of the places that
# they passed.
_TRAINING_STEPS, _TRAINING_RUNS = 150, 80
# An early round can look accurate only because the walkers have not yet spread. The other two are backstops.
_FEWEST_ROUNDS, _MOST_ROUNDS, _ATTEMPTS = 3, 10, 3
# The effective share of the draws after importance weighting: enough to end the training, and the least that
# a result needs.
_LEARNT, _LEAST_SHARE = 0.9, 0.5
_MOST_EFFECTIVE = 5000  # draws to ask for: they place the end of an interval to 1% of its width


class Sample(NamedTuple):
    draws: Floats
    chain: Chain
    effective: Floats
    effective_in_tails: Floats


def _first_places(density: Density, point: FitIterate, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Starting positions around the posterior's peak, and their residuals.

    The peak is found anew, since a weak prior can move it along a direction that the data do not determine.
    """
    data = replace(point.data, priors=tuple(density.priors))
    start, low, high = (
        FitIterate.at(data, density.discretisations, point.u, density.sd),
        data.variables.lower,
        data.variables.upper,
    )
    peak = descend(start, low, high, 0.02, 40, stage="Finding the peak").point
    root, size = np.linalg.cholesky(regular_inverse(peak.jacobian)), len(peak.u)
    least = density.log_likelihood(density.squares(density.residuals(peak.u[None])))[0] - 5 - 2 * size
    # The emulator's quadratic part needs more places than it has terms.
    count = max(_FEWEST_WALKERS, _WALKERS_FOR_EACH * size, (size + 2) ** 2)
    places, residuals = np.empty((count, size)), np.empty((count, density.size))
    waiting = np.arange(count)
    for shrink in 0.6 ** np.arange(30):  # on a curved ridge, a full step falls off
        tried = peak.u + shrink * random.standard_normal((len(waiting), size)) @ root.T
        tried = np.maximum(tried, 2 * low - tried)  # mirrored at the bounds
        places[waiting] = np.minimum(tried, 2 * high - tried).clip(low, high)
        residuals[waiting] = density.residuals(places[waiting])
        if not len(waiting := np.flatnonzero(density.log_likelihood(density.squares(residuals)) <= least)):
            return places, residuals
    raise SolveError("The posterior could not be sampled: the model fails all around the best fit.")


def _weights(
    density: Density, emulator: Emulator, places: Floats, residuals: Floats, heat: float = 1
) -> tuple[Floats, float]:
    """The importance weights, and their effective sample size as a share of the valid positions."""
    logs = (density.log_likelihood(density.squares(residuals)) - emulator.log_likelihood(places)) / heat
    if not (allowed := np.isfinite(logs).sum()):
        return np.zeros(len(logs)), 0.0
    weights = np.exp(logs - logs.max())
    return weights / weights.sum(), float(weights.sum() ** 2 / (weights @ weights) / allowed)


def _failure(chain: Chain, share: float, labels: list[str]) -> SolveError:
    worst = labels[int(chain.r_hat.argmax())]
    why = (
        f"the emulator of the model was too inaccurate, and leaves an effective sample size of {share:.0%}"
        if chain.converged
        else f"after {chain.steps:,} steps it is worth {chain.effective.min():.0f} independent draws, and "
        f"{chain.effective_in_tails.min():.0f} in its tails, and R̂ is {chain.r_hat.max():.4g} where "
        f"{MOST_R_HAT} is allowed"
    )
    return SolveError(
        f"The posterior's chain did not converge: {why}. It mixes worst in {worst}. Hold that or give it a "
        "prior, or leave out a mechanism that the data do not call for."
    )


def sample(density: Density, point: FitIterate, count: int, random: np.random.Generator) -> Sample:
    """Raises `SolveError` unless the chain converges, and the emulator proves accurate at its draws."""
    emulator, (places, residuals) = Emulator(density), _first_places(density, point, random)
    emulator.learn(places, residuals)
    walkers, rounds = Walkers(places, random), 0

    def log_density(places: Floats, heat: float = 1) -> Floats:
        return density.log_prior(places) + emulator.log_likelihood(places) / heat

    for _ in range(_ATTEMPTS):
        for training in range(_MOST_ROUNDS):
            report_progress("Exploring the posterior", rounds := rounds + 1)
            passed = walkers.wander(partial(log_density, heat=_HEAT), _TRAINING_STEPS)
            edges = passed[[*passed.argmin(axis=0), *passed.argmax(axis=0)]]
            places = np.vstack([passed[random.permutation(len(passed))[:_TRAINING_RUNS]], edges])
            with part(0.06):
                residuals = density.residuals(places)
            share = _weights(density, emulator, places, residuals, _HEAT)[1]
            emulator.learn(places, residuals)
            if share > _LEARNT and training + 1 >= _FEWEST_ROUNDS:
                break
        report_progress("Sampling the posterior")
        with part(0.2):
            chain = walkers.converge(log_density, int(np.clip(count // 2, FEWEST_EFFECTIVE, _MOST_EFFECTIVE)))
        if not chain.converged:
            break
        report_progress("Running the model at the draws")
        passed = chain.draws.swapaxes(0, 1).reshape(-1, len(point.u))
        places = passed[np.linspace(0, len(passed) - 1, max(count, 2 * FEWEST_EFFECTIVE)).astype(int)]
        with part(0.9, runs=len(places) * len(point.data.runs)):
            residuals = density.residuals(places)
        weights, share = _weights(density, emulator, places, residuals)
        if share >= _LEAST_SHARE:
            picked = np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count)
            sizes = (chain.effective, chain.effective_in_tails)
            bulk, tails = ((np.minimum(size, (weights > 0).sum()) * share).clip(max=count) for size in sizes)
            return Sample(random.permutation(places[picked]), chain, bulk, tails)
        worst = np.argsort(weights)[np.r_[:_TRAINING_RUNS, -_TRAINING_RUNS:0]]
        emulator.learn(places[worst], residuals[worst])
    raise _failure(chain, share, point.data.labels)


# Summarising the draws, and finding where a prior decides the answer.

_ENDS = (0.025, 0.975)
# Counting a prior twice moves the ends of an interval by 29% of its width in all, if the data say nothing.
_DECIDES = 0.1
_NEAR_BOUND = 0.05  # as a share of an interval's width; a flat posterior ends 2.6% short of its bound


def _weighted_ends(values: Floats, log_weights: Floats) -> Floats:
    order = np.argsort(values)
    shares = np.cumsum(np.exp(log_weights - log_weights.max())[order])
    return np.interp(_ENDS, shares / shares[-1], values[order])


def _decided_by_priors(density: Density, draws: Floats, logs: Floats) -> Iterator[int]:
    """The unknowns whose interval a prior or a bound decides, by power-scaling (Kallioinen et al., 2024)."""
    variables, limits = density.data.variables, np.transpose(density.data.limits)
    for place, values in enumerate(draws.T):
        ends, bounds = (
            _weighted_ends(values, 0 * values),
            np.array([variables.lower[place], variables.upper[place]]),
        )
        moved = max(np.abs(_weighted_ends(values, log_prior) - ends).sum() for log_prior in logs.T)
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


def _mesh_notices(
    density: Density, point: FitIterate, draws: Floats, spec: SimulationSpec
) -> Iterator[Notice]:
    """Check the meshes at the ends of each interval, since they were corrected only at the best fit."""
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
    """Sample the posterior and summarise it. Raises `SolveError` unless the chain converges."""
    point, random = linear.point, np.random.default_rng([spec.seed, 2])
    density, variables, labels = Density(linear), point.data.variables, point.data.labels
    with one_blas_thread():  # so that the number of cores changes no draw
        draws, chain, effective, in_tails = sample(density, point, spec.posterior, random)
    logs = -(density.prior_residuals(draws) ** 2) / 2
    notices = list(_mesh_notices(density, point, draws, simulation))
    if scatter := linear.scatter:  # these specimens are only a sample, so add the error of their mean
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
        priors={
            labels[prior.place]: _in_words(prior, prior.place in density.given) for prior in density.priors
        },
        decided_by_prior=decided,
        effective_draws=dict(zip(labels, effective, strict=True)),
        effective_tail_draws=dict(zip(labels, in_tails, strict=True)),
        r_hat=dict(zip(labels, chain.r_hat, strict=True)),
        walkers=chain.draws.shape[1],
        steps=chain.steps,
        acceptance=chain.acceptance,
    )
    return posterior, notices
