"""What the tests of the fit share."""

from functools import cache

import numpy as np

import rewet_opt as ro
from rewet_opt.files.bundled import bundled

SIGMA = {"front_depth": 0.02, "uptake": 0.00015}
TRUTH = {"moisture_prefactor": 0.0035, "rate_scale": 0.5}
TWO = list(TRUTH)
# Of noisy.csv, by the reference solver: see data/README.md.
BEST = {"moisture_prefactor": (0.003490, 0.0105), "rate_scale": (0.5004, 0.0102)}


@cache
def synthetic(name):
    return ro.read_measurements(bundled(f"data/synthetic/{name}.csv"))


def only(data, kind):
    return data.take(np.equal(data.kind, kind))


def experiment(data, **keys):
    return {"data": synthetic(data) if isinstance(data, str) else data, "sigma": SIGMA, **keys}


def problem(experiments, estimate=TWO, parameters=None, simulation=None, **options):
    return ro.Problem(
        parameters=parameters or {},
        simulation=simulation or {},
        experiments=experiments if isinstance(experiments, list) else [experiment(experiments)],
        fit={"estimate": estimate, "method": "single-shooting", **options},
    )


def fit(*arguments, workers=1, **options):
    return ro.fit(problem(*arguments, **options), parallel=ro.Parallel(workers=workers))


def simulated(kinds=tuple(SIGMA), times=None, seed=0, **parameters):
    times = np.unique(synthetic("exact").time) if times is None else times
    run, random = ro.simulate(ro.Parameters(**parameters), times, accuracy=1e-3), np.random.default_rng(seed)
    noisy = {kind: getattr(run, kind) + SIGMA[kind] * random.standard_normal(len(times)) for kind in kinds}
    return ro.Measurements.from_arrays(times, **noisy)


def replicates(factors, seed=0):
    """The exact uptake times a factor for each specimen, with noise."""
    exact = only(synthetic("exact"), "uptake")
    values = np.outer(factors, exact.value).ravel()
    values += SIGMA["uptake"] * np.random.default_rng(seed).standard_normal(len(values))
    names = np.repeat([f"disc {number}" for number in range(len(factors))], len(exact))
    return ro.Measurements.from_arrays(np.tile(exact.time, len(factors)), uptake=values, specimen=names)


def messages(result):
    return {each.code: each.message for each in result.warnings}


def assert_near(result, truth, errors=3.0):
    for name, value in truth.items():
        estimate = result.estimates[name]
        assert abs(estimate.value - value) < errors * estimate.std_error, (name, estimate)
