"""Seeded synthetic weighings of concrete discs, for the tests of intervals and verdicts."""

import numpy as np

import rewet_opt as ro

TIMES = np.array([1, 5, 10, 30, 60, 120, 240, 360, 1440, 2880, 4320, 5760, 7200, 10080]) / 1440
NOISE = 0.00025  # cm, which is 0.02 g on a disc of 100 mm
KNOWN = {
    "mechanisms": [],
    "length": 5,
    "water_cement_ratio": 0.5,
    "initial_saturation": 0.3,
    "porosity": 0.124,
}
SWELLING = {"mechanisms": ["swelling"], "swelling_factor": 40, "swelling_time": 0.3}


def weighings(truth, factors=(1.0,), fault=None):
    """A disc for each of the `factors` on the diffusivity. `fault` adds to a disc's uptake, by its name."""
    random, values, names = np.random.default_rng(0), [], []
    for name, factor in zip("ABCD", factors, strict=False):
        own = truth | {"reference_diffusivity": factor * truth["reference_diffusivity"]}
        uptake = ro.simulate(ro.CapillaryParameters(**own), TIMES, accuracy=1e-3).uptake
        values += list(uptake + random.normal(0, NOISE, len(TIMES)) + (fault(name) if fault else 0))
        names += [name] * len(TIMES)
    return ro.Measurements.from_arrays(np.tile(TIMES, len(factors)), uptake=values, specimen=names)


def problem(data, parameters, estimate=None, **keys):
    fit = estimate and {"estimate": estimate, "method": "single-shooting"}
    return ro.Problem(model="capillary", parameters=parameters, experiments=[{"data": data, **keys}], fit=fit)


def facts(result):
    return {each.code: each.facts for each in result.warnings}
