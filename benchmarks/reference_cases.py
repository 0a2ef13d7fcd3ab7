"""Default simulations against data/reference/forward.json: their errors, estimates and mass balances.

python benchmarks/reference_cases.py
"""

import json

import numpy as np
from numpy.typing import ArrayLike

import rewet_opt as ro
from rewet_opt.files.bundled import bundled
from rewet_opt.tasks.simulate.result import SimulationResult


def largest_gap(run: SimulationResult, front: ArrayLike, uptake: ArrayLike) -> float:
    return float(np.abs(np.array([run.front_depth / front, run.uptake / uptake]) - 1).max())


def main() -> None:
    rows = []
    for case in json.loads(bundled("data/reference/forward.json").read_text(encoding="utf-8")):
        parameters, times = ro.Parameters(**case["parameters"]), case["time_d"]
        run, idas, cvodes = (
            ro.simulate(parameters, times, integrator=each) for each in ("rosenbrock", "idas", "cvodes")
        )
        error = largest_gap(run, case["front_depth_cm"], case["uptake_cm"])
        balance = max(each.mass_balance_error for each in (run, idas, cvodes))
        rows.append(
            (
                error,
                run.solver.estimated_error / error,
                largest_gap(idas, cvodes.front_depth, cvodes.uptake),
                balance,
            )
        )
        estimate = run.solver.estimated_error
        print(f"{case['name']:<24}{run.solver.cells:4} cells, error {error:.2%}, estimated {estimate:.2%}")
    for name, column in zip(
        ("error", "estimate / error", "IDAS against CVODES", "mass balance"), np.transpose(rows), strict=True
    ):
        print(f"{name}: {column.min():.2g} to {column.max():.2g}")


if __name__ == "__main__":
    main()
