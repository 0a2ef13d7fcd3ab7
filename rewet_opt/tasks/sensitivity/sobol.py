"""Sobol indices by Saltelli's design, with SciPy's sampler and estimators."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.stats import qmc, sobol_indices

from rewet_opt.errors import SolveError
from rewet_opt.parallel.outcomes import Failure, Outcomes
from rewet_opt.schema import Floats, Indices
from rewet_opt.tasks.sensitivity.result import OUTPUTS, Sobol, SobolIndex
from rewet_opt.tasks.simulate.batch import Run
from rewet_opt.tasks.sweep.spec import Span

_RESAMPLES = 500  # bootstrap resamples, which leave a dozen beyond each end of a 95% interval
_MOST_SAMPLES_LOST = 0.05  # with more, the failures would bias the indices
_LEAST_VARIATION = 1e-6  # relative to the mean; any less variation is the solver's noise


def sample_points(spans: Mapping[str, Span], samples: int, seed: int) -> list[dict[str, float]]:
    """Blocks of `samples` points: A, B, and then A with each column in turn taken from B."""
    count = len(spans)
    first, second = np.hsplit(qmc.Sobol(2 * count, seed=seed).random(samples), 2)
    mixed = [np.where(np.arange(count) == column, second, first) for column in range(count)]
    fractions = np.vstack([first, second, *mixed])
    values = np.column_stack(
        [span.at(column) for span, column in zip(spans.values(), fractions.T, strict=True)]
    )
    return [dict(zip(spans, point, strict=True)) for point in values.tolist()]


def ranked_indices(names: Sequence[str], outputs: Floats, seed: int) -> dict[str, SobolIndex]:
    """The indices of one output, given at each of the `sample_points`, and NaN where a run failed."""
    blocks = outputs.reshape(len(names) + 2, -1)
    samples = blocks.shape[1]
    complete = np.flatnonzero(np.isfinite(blocks).all(axis=0))
    if len(complete) < (1 - _MOST_SAMPLES_LOST) * samples:
        raise SolveError(
            f"failed runs spoil {samples - len(complete)} of {samples} samples, too many for Sobol indices. "
            "Narrow the ranges."
        )
    if blocks[:, complete].std() <= _LEAST_VARIATION * abs(blocks[:, complete].mean()):
        return {}

    def estimate(columns: Indices) -> Floats:
        # SciPy takes each row of `columns` as an output of its own, so all resamples go in one call.
        drawn = blocks[:, columns]
        found = sobol_indices(func={"f_A": drawn[0], "f_B": drawn[1], "f_AB": drawn[2:]}, n=samples)
        return np.reshape([found.first_order, found.total_order], (2, len(columns), len(names)))

    # SciPy needs a power of two, so complete samples are repeated in place of the few failed ones.
    first, total = estimate(np.resize(complete, (1, samples)))[:, 0]
    resampled = estimate(np.random.default_rng(seed).choice(complete, (_RESAMPLES, samples)))
    first_ends, total_ends = np.moveaxis(np.percentile(resampled, [2.5, 97.5], axis=1), 0, -1)
    return {
        names[place]: SobolIndex(
            first_order=first[place],
            first_order_interval=first_ends[place].tolist(),
            total=total[place],
            total_interval=total_ends[place].tolist(),
        )
        for place in np.argsort(-total, kind="stable")
    }


def analyse(names: Sequence[str], runs: Outcomes[Run], time: float, seed: int) -> Sobol:
    """The indices of every output, from runs at the `sample_points` that report one `time`."""
    outputs = {
        output: np.array(
            [np.nan if isinstance(r, Failure) else np.ravel(getattr(r, output))[0] for r in runs]
        )
        for output in OUTPUTS
    }
    try:
        indices = {output: ranked_indices(names, values, seed) for output, values in outputs.items()}
    except SolveError as error:
        raise SolveError(f"{error} {runs.notices()[0].message}") from None
    return Sobol(
        time=time,
        runs=len(runs),
        mean={output: np.nanmean(values) for output, values in outputs.items()},
        standard_deviation={output: np.nanstd(values) for output, values in outputs.items()},
        indices=indices,
    )
