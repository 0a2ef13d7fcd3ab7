"""Do planned tests deliver what they promise? Seeded synthetic trials, each with a real fit.

    python benchmarks/plan_trials.py [--trials 200] [--workers N] [CASE ...]

A trial adds normal noise to a finely solved simulation at the schedule's times, and fits it from a start
that is 30% off. A region is the root of the determinant of the covariance of the estimates' logarithms, or
the standard deviation of the depth if that is the goal. The script exits with 1 unless every plan's scatter
is within 20% of its predicted errors, and its region is the smallest. The plan from a wrong guess need only
beat even steps over the whole duration.
"""

import argparse
import sys
from functools import partial
from itertools import cycle
from typing import NamedTuple

import numpy as np

import rewet_opt as ro
from rewet_opt.files.bundled import bundled
from rewet_opt.parallel.runner import run_tasks
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.assembly import dataset_for
from rewet_opt.tasks.fit.noise import Noise
from rewet_opt.tasks.fit.optimum import find_optimum
from rewet_opt.tasks.fit.result import FitResult
from rewet_opt.tasks.plan.result import PlanResult

Schedule = list[tuple[str, str, float]]  # mixture, kind and time

THREE_RATES = {"moisture_prefactor": 0.0035, "k_alite": 12, "k_precipitation": 45}
CASES = {  # a problem file, and changes to it
    "plan": ("plan", {}),
    "plan-mixtures": ("plan-mixtures", {}),
    "plan-depth": ("plan-depth", {}),
    "wrong-guess": ("plan", {}),
    "three-rates": ("plan", {**THREE_RATES, "plan.estimate": list(THREE_RATES), "plan.readings": 26}),
    "few-readings": ("plan", {"plan.estimate": list(THREE_RATES)}),
}
TRUTH_OF_A_WRONG_GUESS = {"moisture_prefactor": 0.0035, "rate_scale": 0.5}
ACCURACY = 2e-4
ALLOWED = 0.2


class Outcome(NamedTuple):
    scatter: Floats
    scatter_region: float
    reported_region: float
    failed: int


def evenly(planned: PlanResult, last: float) -> Schedule:
    turns, count = cycle((each.mixture, each.kind) for each in planned.courses), len(planned.schedule)
    return [(*next(turns), last * (step + 1) / count) for step in range(count)]


def exact_experiment(truth: ro.Parameters, like: ro.Experiment) -> ro.Experiment:
    run = ro.simulate(truth.replace(**like.parameters), like.data.time, accuracy=ACCURACY)
    values = np.where(np.equal(like.data.kind, "uptake"), run.uptake, run.front_depth)
    return like.replace(data=like.data.replace(value=values))


def exact_problem(planned: PlanResult, schedule: Schedule, truth: ro.Parameters) -> ro.Problem:
    """The counted fit's readings are taken anew in each trial too."""
    experiments = list(planned.inputs.experiments)
    for mixture in planned.mixtures:
        kinds, times = zip(*((kind, time) for name, kind, time in schedule if name == mixture), strict=True)
        readings = {kind: np.where(np.equal(kinds, kind), 0.0, np.nan) for kind in dict.fromkeys(kinds)}
        experiments.append(
            ro.Experiment(
                data=ro.Measurements.from_arrays(times, **readings),
                sigma={kind: getattr(planned.spec.sigma, kind) for kind in readings},
                parameters=planned.spec.candidates.get(mixture, {}),
            )
        )
    starts = {name: {"start": 1.3 * getattr(truth, name)} for name in planned.values}
    return ro.Problem(
        parameters=truth,
        experiments=[exact_experiment(truth, each) for each in experiments],
        fit={"estimate": starts},
    )


def trial(planned: PlanResult, problem: ro.Problem, seed: tuple[int, int]) -> list[float]:
    """The reported region, the logarithms of the estimates, and the depth if that is the goal."""
    random, noisy = np.random.default_rng(seed), []
    for each in problem.experiments:
        noise = random.normal(0, [each.sigma[kind] for kind in each.data.kind])
        noisy.append(each.replace(data=each.data.replace(value=each.data.value + noise)))
    # The fit's own optimiser, without the diagnoses and curves that take most of a fit's time.
    data = dataset_for(problem.replace(experiments=noisy))
    point = find_optimum(data, Noise(data), "single-shooting", problem.simulation).point
    estimates = dict(zip(data.labels, data.variables.values(point.u), strict=True))
    found = [1 / np.linalg.svd(point.jacobian, compute_uv=False).prod(), *np.log(list(estimates.values()))]
    if depth := planned.depth:
        run = ro.simulate(problem.parameters.replace(**estimates, **depth.design), [depth.time], cells=200)
        found.append(float(np.ravel(getattr(run, depth.quantity))[0]))
    return found


def run_trials(
    planned: PlanResult, problem: ro.Problem, seeds: list[tuple[int, int]], parallel: ro.Parallel
) -> Outcome:
    work = partial(trial, planned, problem)
    outcomes = run_tasks(work, seeds, stage="Trials", seconds_each=0.2, parallel=parallel)
    found = np.array([each for each in outcomes if not isinstance(each, ro.Failure)])
    goal = found[:, -1:] if planned.depth else found[:, 1:]
    return Outcome(
        scatter=found[:, 1:].std(axis=0, ddof=1),
        scatter_region=np.sqrt(np.linalg.det(np.atleast_2d(np.cov(goal.T)))),
        reported_region=np.nan if planned.depth else np.median(found[:, 0]),
        failed=len(seeds) - len(found),
    )


def earlier_fit() -> FitResult:
    return ro.fit(ro.load_problem(bundled("problems/fit.toml")), method="single-shooting")


def check(case: str, trials: int, parallel: ro.Parallel) -> bool:
    guessed = case == "wrong-guess"
    file, changes = CASES[case]
    problem = ro.load_problem(bundled(f"problems/{file}.toml"), changes)
    planned = ro.plan(problem, fit=earlier_fit() if problem.plan.count_fit else None)
    truth = planned.inputs.parameters.replace(**TRUTH_OF_A_WRONG_GUESS if guessed else {})
    schedules = {
        "planned": [(each.mixture, each.kind, each.time) for each in planned.schedule],
        "even": evenly(planned, planned.spec.duration),
    }
    if not changes and file == "plan":
        last = planned.schedule[-1].time
        schedules[f"even over {last:.3g} d"] = evenly(planned, last)
    print(f"{case}: {len(planned.schedule)} readings, warnings {[each.code for each in planned.warnings]}")
    outcomes = {}
    for name, schedule in schedules.items():
        # A lead of orders of magnitude shows in few trials, and such fits are slow.
        count = (
            trials // 10 if name == "even" and (planned.expected["even"].region or np.inf) > 10 else trials
        )
        seeds = [(list(CASES).index(case), index) for index in range(count)]
        outcome = outcomes[name] = run_trials(
            planned, exact_problem(planned, schedule, truth), seeds, parallel
        )
        print(
            f"  {name:<18} {count} trials: region of the scatter {outcome.scatter_region:.3g}, "
            f"median reported region {outcome.reported_region:.3g}, failed fits {outcome.failed}",
            flush=True,
        )
    expected, best = planned.expected["planned"], outcomes.pop("planned")
    predicted = {name: expected.std_error[name] / value for name, value in planned.values.items()}
    if planned.depth:
        predicted["depth [cm]"] = expected.depth_std_error
    ratios = best.scatter / list(predicted.values())
    for (name, error), scatter, ratio in zip(predicted.items(), best.scatter, ratios, strict=True):
        print(f"  {name:<18} predicted {error:.3g}, scatter {scatter:.3g}, ratio {ratio:.3f}", flush=True)
    if guessed:  # the predicted errors are those at the guess, so this case only shows what is lost
        return not best.failed and best.scatter_region < outcomes["even"].scatter_region
    smallest = all(best.scatter_region < each.scatter_region for each in outcomes.values())
    return smallest and not best.failed and bool((np.abs(ratios - 1) <= ALLOWED).all())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=f"of {', '.join(CASES)}")
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    passed = [check(case, given.trials, ro.Parallel(workers=given.workers)) for case in given.cases]
    print("All checks pass." if all(passed) else "A check failed.")
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
