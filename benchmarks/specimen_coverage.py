"""How often a fit's 95% intervals hold the truth when discs and mixtures differ, and no sigma is given.

python benchmarks/specimen_coverage.py [--sets 200] [--first 0] [--only 8x3 ...]
    [--checkpoint DIR] [--workers N]

Exits with 1 unless each case covers at least 90% and all together 93 to 98%, and lack_of_fit fires on at most
5% of the sound sets and on at least 90% of those fitted without the swelling that they need.
"""

import argparse
import sys
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from synthetic_discs import KNOWN, TRUTH, UNKNOWNS, experiments

import rewet_opt as ro
from rewet_opt.parallel.runner import run_tasks

JUDGED = ("reference_diffusivity", "diffusivity_slope")


class Case(NamedTuple):
    mixtures: int
    discs: int
    scatter: float
    departure: float = 0.0  # of the mixtures, in decades
    swelling: bool = True  # whether the fit has it

    def __str__(self) -> str:
        extra = f", mixtures {self.departure} decades" * bool(self.departure)
        return f"{self.mixtures}x{self.discs}, {self.scatter:.0%}{extra}" + ", no swelling" * (
            not self.swelling
        )


LAYOUTS = ((1, 3), (3, 3), (5, 2), (8, 3), (12, 3))
CASES = [Case(*layout, scatter) for layout in LAYOUTS for scatter in (0.15, 0.3)]
CASES += [
    Case(8, 3, 0.15, 0.15),
    Case(8, 3, 0.3, 0.15),
    Case(1, 3, 0.15, 0, False),
    Case(3, 3, 0.3, 0, False),
]


def one_set(case: Case, seed: int) -> dict:
    problem = ro.Problem(
        model="capillary",
        parameters=KNOWN if case.swelling else KNOWN | {"mechanisms": []},
        experiments=experiments(*case[:4], seed),
        fit={"estimate": UNKNOWNS if case.swelling else UNKNOWNS[:1], "method": "single-shooting"},
    )
    fitted = ro.fit(problem)
    return {
        "intervals": {name: list(each.interval) for name, each in fitted.estimates.items()},
        "warnings": [each.code for each in fitted.warnings],
    }


def holds(interval: list, truth: float) -> bool:
    """An open end holds everything beyond it."""
    low, high = interval
    return (low is None or low <= truth) and (high is None or truth <= high)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sets", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--only", nargs="*", default=[""], help="cases whose title starts so")
    parser.add_argument("--checkpoint", type=Path, help="a folder, from which a stopped run resumes")
    parser.add_argument("--workers", type=int)
    given, passed, judged = parser.parse_args(), True, []
    for number, case in enumerate(CASES):
        if not str(case).startswith(tuple(given.only)):
            continue
        kept = given.checkpoint and given.checkpoint / f"case-{number}.jsonl"
        seeds, parallel = (
            range(given.first, given.first + given.sets),
            ro.Parallel(workers=given.workers, checkpoint=kept),
        )
        fits = run_tasks(
            partial(one_set, case), seeds, stage=str(case), seconds_each=1, parallel=parallel
        ).values
        fired = {code: sum(code in each["warnings"] for each in fits) for code in ("lack_of_fit", "outliers")}
        shares = []
        for name in fits[0]["intervals"] if case.swelling else ():
            # A fit that failed counts as one that missed.
            share = sum(holds(each["intervals"][name], TRUTH[name]) for each in fits) / given.sets
            opened = sum(None in each["intervals"][name] for each in fits)
            shares.append(f"{name} {share:.1%}" + f" ({opened} open)" * bool(opened))
            passed &= name not in JUDGED or share >= 0.9
            judged += [share] * (name in JUDGED and not case.departure)
        false_alarms = fired["lack_of_fit"] / given.sets
        passed &= false_alarms <= 0.05 if case.swelling else false_alarms >= 0.9
        print(
            f"{case}: {len(fits)} of {given.sets} converged; {'; '.join(shares)}; fired: {fired}", flush=True
        )
    if judged:
        print(f"{' and '.join(JUDGED)}, over all cases without departures: {np.mean(judged):.1%}")
    return 0 if passed and (not judged or 0.93 <= np.mean(judged) <= 0.98) else 1


if __name__ == "__main__":
    sys.exit(main())
