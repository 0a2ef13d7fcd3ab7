"""Fit weighings that are in Python already. These are synthetic, of three discs that differ a little."""

import numpy as np

import rewet_opt as ro

hours = np.array([0.5, 1, 2, 4, 6, 12, 24, 72, 168])
truth = ro.simulate(ro.Parameters(moisture_prefactor=0.0035, rate_scale=0.5), times=hours / 24)
random = np.random.default_rng(0)
discs = {"A": 0.96, "B": 1.0, "C": 1.04}
weighings = ro.Measurements.from_arrays(
    np.tile(hours / 24, len(discs)),
    uptake=np.concatenate(
        [truth.uptake * each + random.normal(0, 1e-4, len(hours)) for each in discs.values()]
    ),
    specimen=np.repeat(list(discs), len(hours)),
)

problem = ro.Problem(
    experiments=[ro.Experiment(data=weighings)],  # with no sigma, the noise is estimated
    fit={"estimate": ["moisture_prefactor", "rate_scale"], "bootstrap": 40},
)
fitted = ro.fit(problem, method="single-shooting")
print(fitted)

curve = fitted.experiments[0].curve
low, high = curve.bands["front_depth"].confidence[:, -1]
print(
    f"\nThe front was not measured. The fit puts it at {low:.2f} to {high:.2f} cm after {curve.time[-1]:g} d."
)
