"""Default simulations of seeded random parameter sets, each against a much finer run on a fixed mesh.

python benchmarks/random_sets.py [--sets 300] [--outside 50] [--capillary 300] [--fujita 300] [--seed 0]
"""

import argparse
import time
from collections import Counter
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

import rewet_opt as ro
from rewet_opt.models.catalogue import model_of
from rewet_opt.models.published.parameters import closing_water_cement_ratio
from rewet_opt.numerics.mesh import Grading
from rewet_opt.numerics.refinement import default_resolution, first_grading
from rewet_opt.numerics.trajectory import integrate
from rewet_opt.parallel.runner import run_tasks
from rewet_opt.schema import Floats

MINUTE, TEN_YEARS = 1 / 1440, 3652.5
FINER, MOST_CELLS = 3, 6000
MOST_WORK = 15e6  # cells times steps; it makes the finer mesh of the costliest sets less than 3 times as fine
FAMILIES = ("inside", "outside", "capillary", "fujita")  # the first two are of the published model
FRONT_SLACK = 0.001  # cm


class Outcome(NamedTuple):
    error: float  # relative; NaN if either run failed
    estimate: float
    warned: bool
    failed: bool
    seconds: float
    cells: int


def draw(family: str, seed: int, index: int) -> tuple[ro.Parameters | ro.CapillaryParameters, Floats]:
    random, outside = np.random.default_rng([FAMILIES.index(family), seed, index]), family == "outside"

    def log_uniform(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    while family in ("capillary", "fujita"):
        with suppress(ro.InputError):
            return ro.CapillaryParameters(
                law="fujita" if family == "fujita" else "exponential",
                mechanisms=[
                    name for name in ("swelling", "slow-pores", "rehydration") if random.random() < 0.6
                ],
                water_cement_ratio=random.uniform(0.3, 0.7),
                aggregate_cement_ratio=random.uniform(0, 7),
                saturated_diffusivity=log_uniform(1, 5000),
                moisture_shape=random.uniform(6, 10) if family == "fujita" else random.uniform(3, 8),
                initial_saturation=random.uniform(0, 0.8) * (random.random() < 0.7),
                swelling_factor=log_uniform(1, 1000),
                swelling_time=log_uniform(0.001, 10),
                slow_porosity=random.uniform(0, 0.08),
                slow_time=log_uniform(0.05, 100),
                hydration_rate=log_uniform(0.01, 30),
                hydration_order=random.uniform(1, 5),
                length=log_uniform(1, 50),
            ), np.sort([log_uniform(MINUTE, 365) for _ in range(5)])
    base = ro.Parameters()
    values = {
        name: getattr(base, name) * log_uniform(0.01, 100)
        for name in ("k_alite", "k_belite", "k_precipitation")
    }
    values["length"] = log_uniform(1, 100)
    if outside:  # A and B stay as the paper has them, so that B (θ_max − θ_min) runs from 0 to 18
        closed = closing_water_cement_ratio(base)
        values["water_cement_ratio"] = closed + (
            log_uniform(1e-4, 0.02) if index % 4 == 0 else random.uniform(0, 0.7 - closed)
        )
    else:
        values |= {f"{name}_diffusivity": log_uniform(1e-3, 1) for name in ("alite", "belite", "csh")}
        values |= {
            "water_cement_ratio": random.uniform(0.32, 0.6),
            "residual_water": random.uniform(0.01, 0.04),
            "moisture_shape": random.uniform(1, 8),
            "saturated_diffusivity": log_uniform(0.2, 20),
            "k_dissolution": log_uniform(0.001, 10) * (random.random() < 0.3),
            "n_alite": random.uniform(1, 3.5),
            "n_belite": random.uniform(1, 3.5),
            "clogging_exponent": random.uniform(1.5, 5),
        }
    return ro.Parameters(**values), np.sort([log_uniform(MINUTE, TEN_YEARS) for _ in range(5)])


def check(family: str, seed: int, index: int) -> Outcome:
    parameters, times = draw(family, seed, index)
    began = time.process_time()
    try:
        result = ro.simulate(parameters, times)
    except ro.SolveError:
        return Outcome(np.nan, np.nan, False, True, time.process_time() - began, 0)
    seconds, solver = time.process_time() - began, result.solver
    warned = any(each.code == "coarse_mesh" for each in result.warnings)
    # The finer mesh is graded anew, so that it does not share a blind spot with the default one.
    balances = model_of(parameters).balances(parameters)
    first = first_grading(balances, np.array([min(times[0], 1 / 24)]))
    grading = Grading(first.near / 1.5, 2 * result.deepest_front / parameters.length + first.near)
    cells, steps = solver.cells, len(result.history.time)
    if solver.mesh == "stretching":
        steps = cells = max(cells, grading.span * default_resolution(balances, grading, 0.005))
    finer = np.clip(np.sqrt(MOST_WORK / (cells * steps)), 1.3, FINER)
    try:
        mesh = grading.mesh(min(int(finer * cells) + 50, MOST_CELLS))
        fine = integrate(balances, mesh, times, max(solver.tolerance / 20, min(solver.tolerance, 1e-6)))
    except ro.SolveError:
        return Outcome(np.nan, solver.estimated_error, warned, False, seconds, solver.cells)
    front, uptake = fine.front[fine.at_stops], fine.uptake[fine.at_stops]
    front_error = abs(result.front_depth - front) / np.maximum(front, FRONT_SLACK / 0.01)
    error = max(front_error.max(), abs(result.uptake / uptake - 1).max())
    return Outcome(error, solver.estimated_error, warned, False, seconds, solver.cells)


def verdict(outcome: Outcome) -> str:
    if outcome.failed:
        return "failed clearly"
    if outcome.error <= 0.01:
        return "within 0.5%" if outcome.error <= 0.005 else "within 1%"
    if outcome.warned:
        return "warned"
    if np.isnan(outcome.error):
        return "not checked: the finer run failed"
    return "1 to 5% off, with no warning" if outcome.error <= 0.05 else "over 5% off, with no warning"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=300)
    parser.add_argument("--capillary", type=int, default=300)
    parser.add_argument("--fujita", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--outside", type=int, default=50)
    arguments = parser.parse_args()
    for family, count in zip(
        FAMILIES, (arguments.sets, arguments.outside, arguments.capillary, arguments.fujita), strict=True
    ):
        if not count:
            continue
        outcomes = list(
            run_tasks(partial(check, family, arguments.seed), range(count), stage="Sets", seconds_each=1.0)
        )
        seconds = [each.seconds for each in outcomes]
        print(
            f"{count} sets, {family}:",
            dict(Counter(map(verdict, outcomes))),
        )
        print(f"  largest error {np.nanmax([each.error for each in outcomes]):.2%}")
        print(f"  {sum(each.warned for each in outcomes)} warned of a coarse mesh")
        print("  seconds: median, 99th percentile and most", np.quantile(seconds, [0.5, 0.99, 1]).round(2))
        for index, outcome in enumerate(outcomes):
            if not outcome.error <= 0.005:
                print(f"  set {index}: {outcome}")


if __name__ == "__main__":
    main()
