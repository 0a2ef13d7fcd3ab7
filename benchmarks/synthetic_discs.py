"""Seeded synthetic weighings of discs that differ, for the benchmarks of intervals."""

from collections.abc import Sequence

import numpy as np

import rewet_opt as ro

KNOWN = {"mechanisms": ["swelling"], "length": 5, "initial_saturation": 0.3, "porosity_factor": 0.9}
TRUTH = {
    "reference_diffusivity": 30.0,
    "diffusivity_slope": 2.0,
    "swelling_factor": 40.0,
    "swelling_time": 0.3,
}
UNKNOWNS = ["reference_diffusivity", "swelling_factor", "swelling_time"]
TIMES = np.array([1, 5, 10, 30, 60, 120, 240, 360, 1440, 2880, 5760, 10080]) / 1440
NOISE = 0.00025  # cm, which is 0.02 g on a disc of 100 mm


def ratios(mixtures: int) -> list[float]:
    return np.linspace(0.4, 0.6, mixtures).round(4).tolist() if mixtures > 1 else [0.5]


def weighings(
    material: dict,
    discs: int,
    scatter: dict[str, float],
    random: np.random.Generator,
    times: Sequence = TIMES,
) -> ro.Measurements:
    """Each disc is simulated with its own values, which are log-normal about the `material`'s."""
    uptakes = []
    for _ in range(discs):
        own = material | {name: material[name] * np.exp(random.normal(0, sd)) for name, sd in scatter.items()}
        exact = ro.simulate(ro.CapillaryParameters(**own), times, accuracy=3e-4).uptake
        uptakes += list(exact + random.normal(0, NOISE, len(times)))
    names = np.repeat([f"disc {number}" for number in range(discs)], len(times))
    return ro.Measurements.from_arrays(np.tile(times, discs), uptake=uptakes, specimen=names)


def experiments(mixtures: int, discs: int, scatter: float, departure: float, seed: int) -> list[dict]:
    """The diffusivity scatters by `scatter`, and the porosity by 3%.

    With an odd seed, swelling scatters too, by 10%. Each mixture's diffusivity departs from the line in w/c
    by `departure` decades, as a standard deviation.
    """
    random = np.random.default_rng([mixtures, discs, round(100 * scatter), round(100 * departure), seed])
    sds = {"reference_diffusivity": scatter, "porosity_factor": 0.03}
    sds |= {"swelling_factor": 0.1, "swelling_time": 0.1} if seed % 2 else {}
    found = []
    for ratio in ratios(mixtures):
        material = KNOWN | TRUTH | {"water_cement_ratio": ratio}
        material["reference_diffusivity"] *= 10 ** random.normal(0, departure)
        found.append(
            {"data": weighings(material, discs, sds, random), "parameters": {"water_cement_ratio": ratio}}
        )
    return found
