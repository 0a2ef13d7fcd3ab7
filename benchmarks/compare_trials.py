"""How often `compare` finds a mechanism that is there, and one that is not, in seeded synthetic weighings.

python benchmarks/compare_trials.py [--sets 40] [--only none|swelling] [--workers N]

Each set has three discs that differ. In every second set, each weighing's error carries over to the next.
Exits with 1 if a mechanism is wrongly needed in over 10% of the sets, or swelling is found in under 90%.
"""

import argparse
import sys
from functools import partial

import numpy as np

import rewet_opt as ro
from rewet_opt.parallel.runner import run_tasks

KNOWN = {"length": 5, "water_cement_ratio": 0.5, "initial_saturation": 0.3}
TRUTHS = {
    "none": {"mechanisms": [], "reference_diffusivity": 3.0},
    "swelling": {
        "mechanisms": ["swelling"],
        "reference_diffusivity": 30.0,
        "swelling_factor": 40.0,
        "swelling_time": 0.3,
    },
}
SCATTER = {
    "reference_diffusivity": 0.15,
    "porosity_factor": 0.03,
    "swelling_factor": 0.1,
    "swelling_time": 0.1,
}
TIMES = np.array([0, 1, 5, 10, 20, 30, 60, 120, 180, 240, 360, 1440, 2880, 4320, 7200, 10080]) / 1440
NOISE, CARRIED_OVER = 0.00025, 0.7  # cm, which is 0.02 g on a disc of 100 mm; and a correlation


def weighings(truth: dict, seed: int) -> ro.Measurements:
    random, uptakes, carried = np.random.default_rng(seed), [], CARRIED_OVER * (seed % 2)
    for _ in range(3):
        own = {"porosity_factor": 0.9, **truth}
        own |= {name: own[name] * np.exp(random.normal(0, sd)) for name, sd in SCATTER.items() if name in own}
        errors = random.normal(0, NOISE, len(TIMES))
        for step in range(1, len(TIMES)):
            errors[step] = carried * errors[step - 1] + np.sqrt(1 - carried**2) * errors[step]
        exact = ro.simulate(ro.CapillaryParameters(**KNOWN, **own), TIMES[1:], accuracy=3e-4).uptake
        uptakes += list(exact + errors[1:] - errors[0])  # the dry weighing's error is in every gain
    names = np.repeat(["A", "B", "C"], len(TIMES) - 1)
    return ro.Measurements.from_arrays(np.tile(TIMES[1:], 3), uptake=uptakes, specimen=names)


def needed(truth: dict, seed: int) -> tuple[str, ...]:
    problem = ro.Problem(model="capillary", parameters=KNOWN, experiments=[{"data": weighings(truth, seed)}])
    result = ro.compare(problem)
    failed = [each.name for each in result.left_out]
    print(
        f"  set {seed}: needs {result.needed}; best: {result.candidates[0].name}; left out: {failed}",
        flush=True,
    )
    return result.needed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sets", type=int, default=40)
    parser.add_argument("--only", choices=list(TRUTHS))
    parser.add_argument("--workers", type=int)
    given, passed = parser.parse_args(), True
    for name in [given.only] if given.only else TRUTHS:
        parallel, task = ro.Parallel(workers=given.workers), partial(needed, TRUTHS[name])
        found = run_tasks(task, range(given.sets), stage=name, seconds_each=15, parallel=parallel).values
        right = sum(name in each for each in found)
        wrong = sum(bool(set(each) - {name}) for each in found)
        print(f"Made with {name}: {len(found)} of {given.sets} ended; found in {right}, another in {wrong}.")
        passed &= wrong + given.sets - len(found) <= 0.1 * given.sets
        passed &= name == "none" or right >= 0.9 * given.sets
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
