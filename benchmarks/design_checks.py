"""Check designs against brute force, and a 95% design against fresh samples. It takes a few minutes.

    python benchmarks/design_checks.py [grid] [confidence]

Both checks use only the public simulation, with their own formulas and their own draws.
"""

import sys
from itertools import product
from pathlib import Path

import numpy as np

import rewet_opt as ro
from rewet_opt.tasks.fit.result import FitResult

PROBLEMS = Path(__file__).parents[1] / "problems"
GRID_POINTS = 101
SAMPLES = 2000
MESH_ERROR = 0.002


def cement(w: float, a: float) -> float:
    return 1000 / (w + a / 2.6 + 1 / 2.83)


def paste(w: float, a: float) -> float:
    return 1 - cement(w, a) * a / 2600


def cost(w: float, a: float) -> float:
    return cement(w, a) * (0.13 + 0.002 * w + 0.02 * a)


# Changes to design-cost.toml, the objective to lower, and the constraints as formulas.
GRID_CASES = {
    "lowest cost": (
        {},
        cost,
        lambda w, a: w <= 0.5 and cement(w, a) >= 300 and paste(w, a) >= 0.3 and 96 / 7**w >= 40,
    ),
    "least cement, class XS3": (
        {"design.objective": "least-cement", "design.constraints": {"exposure": "XS3"}},
        cement,
        lambda w, a: w <= 0.45 and cement(w, a) >= 340,
    ),
    "highest w/c, on the cliff": (
        {
            "design.objective": "highest-water-cement-ratio",
            "design.limit": {"deepest_front": "40 mm"},
            "design.constraints": {"min_cement": "450 kg/m^3"},
        },
        lambda w, a: -w,
        lambda w, a: cement(w, a) >= 450,
    ),
}


def depth(p: ro.Parameters, limit: float) -> float:
    rough = ro.simulate(p, [28], cells=24).deepest_front
    return rough if rough > 1.6 * limit else ro.simulate(p, [28], accuracy=MESH_ERROR).deepest_front


def check_grid() -> bool:
    passed = True
    for name, (changes, objective, buildable) in GRID_CASES.items():
        problem = ro.load_problem(PROBLEMS / "design-cost.toml", changes)
        found, limit = ro.design(problem), problem.design.limit[0].deepest_front
        grid = product(*(np.linspace(*ends, GRID_POINTS) for ends in problem.design.vary.values()))
        for w, a in sorted((point for point in grid if buildable(*point)), key=lambda at: objective(*at)):
            try:
                p = ro.Parameters(water_cement_ratio=w, aggregate_cement_ratio=a)
            except ro.InputError:  # no open pores
                continue
            if 0 < depth(p, limit) <= limit:
                break
        ours = tuple(found.design.values())
        reached = depth(found.parameters, limit)
        good = objective(*ours) <= objective(w, a) + 1e-4 * abs(objective(w, a))
        passed &= good and buildable(*ours) and reached <= limit * (1 + MESH_ERROR)
        print(
            f"{name}: design {abs(objective(*ours)):.5g} at ({ours[0]:.4f}, {ours[1]:.3f}), with "
            f"{reached:.4f} of {limit:g} cm; grid {abs(objective(w, a)):.5g} at ({w:.4f}, {a:.3f})"
        )
    return passed


def share_within(p: ro.Parameters, fit: FitResult, batching_sd: float, limit: float) -> float:
    generator = np.random.default_rng(20_240_611)
    centre = np.log([each.value for each in fit.estimates.values()])
    draws = np.exp(generator.multivariate_normal(centre, fit.covariance, SAMPLES))
    ratios = generator.normal(p.water_cement_ratio, batching_sd, SAMPLES)
    simulator = ro.Simulator(p, [28], accuracy=3e-4)
    mixtures = (
        p.replace(water_cement_ratio=ratio, **dict(zip(fit.estimates, draw, strict=True)))
        for ratio, draw in zip(ratios, draws, strict=True)
    )
    return float(np.mean([simulator(each).deepest_front <= limit for each in mixtures]))


def check_confidence() -> bool:
    file, passed = PROBLEMS / "design-confidence.toml", True
    fit = ro.fit(ro.load_problem(file))
    nominal = ro.design(ro.load_problem(file, {"design.confidence": None}), fit=fit)
    limit = nominal.requirements[0].bound
    for batching_sd in (0.0, 0.002):
        found = ro.design(ro.load_problem(file, {"design.batching_sd": batching_sd}), fit=fit)
        share, without = (share_within(each.parameters, fit, batching_sd, limit) for each in (found, nominal))
        passed &= 0.93 <= share <= 0.97
        print(
            f"batching sd {batching_sd:g}: w/c {found.parameters.water_cement_ratio:.4f} holds in "
            f"{share:.1%} (its own check: {found.chance.probability:.1%}); the nominal "
            f"{nominal.parameters.water_cement_ratio:.4f} in {without:.1%}"
        )
    return passed


if __name__ == "__main__":
    checks = {"grid": check_grid, "confidence": check_confidence}
    failed = [name for name in sys.argv[1:] or checks if not checks[name]()]
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
