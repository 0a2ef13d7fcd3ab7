"""The three methods on the same fits and designs: their answers, their NLPs and their CPU time.

python benchmarks/methods.py
"""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import rewet_opt as ro
from rewet_opt.numerics.rosenbrock.steppers import wait_for_compiler

METHODS = ("multiple-shooting", "single-shooting", "collocation")
SYNTHETIC = Path(__file__).parents[1] / "data/synthetic"
FITS = {
    "noisy.csv": ["moisture_prefactor", "rate_scale"],
    "three-rates.csv": ["moisture_prefactor", "k_alite", "k_precipitation"],
}
TARGETS = ({"front_depth": 0.5}, {"front_depth": 1.5}, {"deepest_front": 2.0})


def timed(method: str, solve: Callable[..., Any]) -> tuple[Any, str]:
    began = time.process_time()
    result = solve(method=method)
    seconds, nlp = time.process_time() - began, result.nlp
    size = f"{nlp.variables:6} variables {nlp.total_iterations:3} iterations"
    return result, f"  {result.method:<18}{seconds:6.2f} s {size}"


def main() -> None:
    wait_for_compiler()
    ro.fit(
        ro.load_problem(SYNTHETIC.parents[1] / "problems/fit.toml")
    )  # loads IPOPT, which is not to be timed
    for name, estimate in FITS.items():
        print(name)
        experiment = ro.Experiment(
            data=ro.read_measurements(SYNTHETIC / name),
            sigma={"front_depth": "0.2 mm", "uptake": "0.0015 mm"},
        )
        problem = ro.Problem(experiments=[experiment], fit={"estimate": estimate})
        results = [timed(method, partial(ro.fit, problem)) for method in METHODS]
        for result, line in results:
            first = results[0][0].estimates
            gap = max(
                abs(each.value - first[key].value) / each.std_error for key, each in result.estimates.items()
            )
            print(f"{line}  {gap:.3f} standard errors from the first")
    for target in TARGETS:
        print(target)
        for method in METHODS:
            result, line = timed(
                method, partial(ro.design, ro.Problem(design={"target": {**target, "at": 28}}))
            )
            print(f"{line}  w/c {result.design['water_cement_ratio']:.5f}")


if __name__ == "__main__":
    main()
