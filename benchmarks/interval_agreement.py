"""Whether `fit`, `compare` and the posterior give the same intervals for the same synthetic discs.

python benchmarks/interval_agreement.py [--sets 200] [--checkpoint FILE] [--workers N]

The gap between two intervals is the larger distance between their matching ends, over their mean width. It is
taken in the logarithm where the fit is. A parameter counts as determined if its interval from the fit is
closed, and no prior decides the posterior's. Exits with 1 unless at least 90% of the gaps of each pair are
within a quarter.
"""

import argparse
import sys
from itertools import combinations
from pathlib import Path

import numpy as np
from synthetic_discs import KNOWN, UNKNOWNS, experiments

import rewet_opt as ro
from rewet_opt.parallel.runner import run_tasks

LAYOUTS = ((1, 4), (3, 3), (5, 2))  # mixtures and discs
SCATTERS = (0.15, 0.3)
TASKS = ("fit", "compare", "posterior")
DRAWS, MOST_GAP = 1000, 0.25


def one_set(seed: int) -> dict:
    """By parameter that the data determine, the interval from each task."""
    layout, scatter = LAYOUTS[seed % len(LAYOUTS)], SCATTERS[seed // 6 % len(SCATTERS)]
    # A comparison always allows for a jump at the first weighing, so the fit must too.
    spec = {"estimate": [*UNKNOWNS, "uptake_offset"], "method": "single-shooting", "posterior": DRAWS}
    problem = ro.Problem(
        model="capillary", parameters=KNOWN, experiments=experiments(*layout, scatter, 0, seed), fit=spec
    )
    fitted = ro.fit(problem)
    compared = ro.compare(
        problem.replace(fit=None), candidates=["none", "swelling"], parallel=ro.Parallel(workers=1)
    )
    candidate = next(each for each in compared.candidates if each.mechanisms)
    found = {}
    for name, estimate in fitted.estimates.items():
        is_open = None in estimate.interval or name in fitted.posterior.decided_by_prior
        if name != "uptake_offset" and not is_open:
            ends = [estimate.interval, candidate.estimates[name].interval, fitted.posterior.intervals[name]]
            ends = np.array(ends, dtype=float)
            found[name] = dict(
                zip(TASKS, (np.log(ends) if estimate.log_scale else ends).tolist(), strict=True)
            )
    return found


def gap(first: list, second: list) -> float:
    """An interval that is open agrees with none."""
    ends = np.array([first, second], dtype=float)
    return float(np.nan_to_num(np.abs(ends[0] - ends[1]).max() / np.ptp(ends, axis=1).mean(), nan=np.inf))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sets", type=int, default=200)
    parser.add_argument("--checkpoint", type=Path, help="a file, from which a stopped run resumes")
    parser.add_argument("--workers", type=int)
    given, passed = parser.parse_args(), True
    parallel = ro.Parallel(workers=given.workers, checkpoint=given.checkpoint)
    sets = run_tasks(one_set, range(given.sets), stage="Sets", seconds_each=10, parallel=parallel).values
    print(f"{len(sets)} of {given.sets} sets gave all three results")
    for first, second in combinations(TASKS, 2):
        gaps: dict[str, list[float]] = {}
        for found in sets:
            for name, intervals in found.items():
                gaps.setdefault(name, []).append(gap(intervals[first], intervals[second]))
        for name, own in gaps.items():
            print(
                f"{first} and {second}, {name}: {sum(each <= MOST_GAP for each in own)} of {len(own)} within "
                f"a quarter; median gap {np.median(own):.2f}, largest {max(own):.2f}"
            )
        passed &= np.mean(np.concatenate(list(gaps.values())) <= MOST_GAP) >= 0.9
    return 0 if passed and len(sets) >= 0.95 * given.sets else 1


if __name__ == "__main__":
    sys.exit(main())
