"""Default simulations against data/reference: their errors, estimates and mass balances.

python benchmarks/reference_cases.py
"""

import json

import numpy as np
from numpy.typing import ArrayLike

import rewet_opt as ro
from rewet_opt.files.bundled import bundled
from rewet_opt.tasks.simulate.result import SimulationResult


def largest_gap(run: SimulationResult, front: ArrayLike, uptake: ArrayLike) -> float:
    gaps = [
        np.abs(ours - theirs) / (np.abs(theirs) + 1e-12)
        for ours, theirs in ((run.front_depth, front), (run.uptake, uptake))
    ]
    return float(np.max(gaps))


def check(name: str, kind: type) -> None:
    rows = []
    print(f"\n{name}")
    for case in json.loads(bundled(f"data/reference/{name}.json").read_text(encoding="utf-8")):
        parameters, times = kind(**case["parameters"]), case["time_d"]
        run, idas, cvodes = (
            ro.simulate(parameters, times, schedule=case.get("schedule"), integrator=each)
            for each in ("rosenbrock", "idas", "cvodes")
        )
        error = largest_gap(run, case["front_depth_cm"], case["uptake_cm"])
        balance = max(each.mass_balance_error for each in (run, idas, cvodes))
        rows.append(
            (
                error,
                max(largest_gap(each, case["front_depth_cm"], case["uptake_cm"]) for each in (idas, cvodes)),
                run.solver.estimated_error / error,
                largest_gap(idas, cvodes.front_depth, cvodes.uptake),
                balance,
            )
        )
        estimate = run.solver.estimated_error
        print(f"{case['name']:<24}{run.solver.cells:4} cells, error {error:.2%}, estimated {estimate:.2%}")
    for label, column in zip(
        ("error", "error of IDAS and CVODES", "estimate / error", "IDAS against CVODES", "mass balance"),
        np.transpose(rows),
        strict=True,
    ):
        print(f"{label}: {column.min():.2g} to {column.max():.2g}")


if __name__ == "__main__":
    check("forward", ro.Parameters)
    check("capillary", ro.CapillaryParameters)
    check("cycles", ro.CapillaryParameters)
    check("laws", ro.CapillaryParameters)
