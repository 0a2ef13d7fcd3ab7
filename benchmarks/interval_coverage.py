"""How often a fit's 95% intervals cover the truth, on seeded synthetic data sets like noisy.csv.

python benchmarks/interval_coverage.py [--sets 200] [--three-sets 60] [--specimen-sets 200] [--method NAME]
[--workers N]

Exits with 1 unless the two-parameter intervals cover 92 to 98% of the time, and 99% of those fits converge.
With specimens that differ, the intervals must cover 91 to 99% of the time.
"""

import argparse
import sys
from collections import Counter
from functools import partial
from itertools import product

import numpy as np

import rewet_opt as ro
from rewet_opt.files.bundled import bundled
from rewet_opt.parallel.runner import run_tasks
from rewet_opt.tasks.fit.result import FitResult, Interval

SIGMA = {"front_depth": 0.02, "uptake": 0.00015}  # cm
TWO = {"moisture_prefactor": 0.0035, "rate_scale": 0.5}
THREE = {"moisture_prefactor": 0.0035, "k_alite": 12.0, "k_precipitation": 45.0}


# For each model: what is held, the truth, the times in days, and the noise of uptake in cm.
DISCS = {
    "published": ({}, TWO, np.geomspace(1 / 48, 28, 13), SIGMA["uptake"]),
    "capillary": (
        {"mechanisms": ["swelling"], "length": 5, "initial_saturation": 0.3, "porosity_factor": 0.9},
        {"reference_diffusivity": 30.0, "swelling_factor": 40.0, "swelling_time": 0.3},
        np.geomspace(1 / 1440, 7, 17),
        0.00025,
    ),
}
DIFFUSIVITY_SCATTER, RATE_SCATTER = 0.15, 0.10


def covers(interval: Interval, truth: float) -> bool:
    low, high = interval
    return (low is None or low <= truth) and (high is None or truth <= high)


def one_fit(exact: ro.Measurements, truth: dict, sigma: dict, options: dict, seed: int) -> dict:
    noise = np.random.default_rng(seed).standard_normal(len(exact)) * [SIGMA[kind] for kind in exact.kind]
    experiment = {"data": exact.replace(value=exact.value + noise), "sigma": sigma}
    fitted = ro.fit(ro.Problem(experiments=[experiment], fit={"estimate": list(truth), **options}))
    return outcome(fitted, truth)


def differing_fit(model: str, specimens: int, options: dict, seed: int) -> dict:
    held, truth, times, sigma = DISCS[model]
    random, uptakes = np.random.default_rng([specimens, seed]), []
    scatter = np.array([DIFFUSIVITY_SCATTER, *[RATE_SCATTER] * (len(truth) - 1)])
    for _ in range(specimens):
        own = list(truth.values()) * np.exp(scatter * random.standard_normal(len(truth)))
        p = ro.Problem(model=model, parameters=held | dict(zip(truth, own, strict=True))).parameters
        uptakes += list(
            ro.simulate(p, times, accuracy=1e-3).uptake + sigma * random.standard_normal(len(times))
        )
    names = np.repeat([f"disc {number}" for number in range(specimens)], len(times))
    data = ro.Measurements.from_arrays(np.tile(times, specimens), uptake=uptakes, specimen=names)
    fit = {"estimate": list(truth), **options}
    return outcome(
        ro.fit(ro.Problem(model=model, parameters=held, experiments=[{"data": data}], fit=fit)), truth
    )


def outcome(fitted: FitResult, truth: dict) -> dict:
    intervals = {(name, "linearised"): each.interval for name, each in fitted.estimates.items()}
    intervals |= {(name, "profile"): each.interval for name, each in fitted.profiles.items()}
    return {
        "covered": {key: covers(interval, truth[key[0]]) for key, interval in intervals.items()},
        "open": {key: None in interval for key, interval in intervals.items()},
        "warnings": {each.code for each in fitted.warnings},
    }


def study(title: str, fit_one: partial, sets: int, workers: int | None) -> tuple[float, list[float]]:
    """The share of fits that converged, and the coverage of each interval."""
    fits = run_tasks(
        fit_one, range(sets), stage=title, seconds_each=0.5, parallel=ro.Parallel(workers=workers)
    ).values
    print(f"\n{title}: {len(fits)} of {sets} fits converged")
    shares = []
    for key in fits[0]["covered"] if fits else ():
        shares.append(np.mean([each["covered"][key] for each in fits]))
        opened = sum(each["open"][key] for each in fits)
        print(f"  {key[0]:20} {key[1]:11} covers {shares[-1]:6.1%}; open in {opened}")
    warnings = Counter(code for each in fits for code in each["warnings"])
    print(
        "  warnings:",
        ", ".join(f"{code} {count}" for code, count in warnings.most_common()) or "none",
        flush=True,
    )
    return len(fits) / max(sets, 1), shares


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sets", type=int, default=200)
    parser.add_argument("--three-sets", type=int, default=60)
    parser.add_argument("--specimen-sets", type=int, default=200)
    parser.add_argument("--method", default="single-shooting")
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    options = {"method": given.method}

    # The reference solver made this file, so the check also takes in the error of our own solver.
    exact = ro.read_measurements(bundled("data/synthetic/exact.csv"))
    passed = True
    for title, sigma in (("Two parameters, noise given", SIGMA), ("Two parameters, noise estimated", {})):
        converged, shares = study(
            title, partial(one_fit, exact, TWO, sigma, options), given.sets, given.workers
        )
        passed &= converged >= 0.99 and all(0.92 <= share <= 0.98 for share in shares)

    times = np.unique(exact.time)
    run = ro.simulate(ro.Parameters(**THREE), times=times, accuracy=1e-4)
    exact = ro.Measurements.from_arrays(times, front_depth=run.front_depth, uptake=run.uptake)
    fit_one = partial(one_fit, exact, THREE, SIGMA, options | {"profile": True})
    study("Three parameters, noise given", fit_one, given.three_sets, given.workers)

    for model, specimens in product(DISCS, (3, 6)):
        fit_one = partial(differing_fit, model, specimens, options)
        title = f"The {model} model, {specimens} specimens that differ"
        converged, shares = study(title, fit_one, given.specimen_sets, given.workers)
        passed &= converged >= 0.99 and all(0.91 <= share <= 0.99 for share in shares)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
