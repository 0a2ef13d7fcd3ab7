"""How often a design's 95% interval holds the true depth when the assumed values are drawn from their ranges.

python benchmarks/design_coverage.py [--sets 200] [--later-sets 200] [--first 0]
    [--checkpoint FILE] [--workers N]

Each set is a concrete with swelling, of which three discs of one mixture are weighed. The later stages
measure more of the same concrete. Exits with 1 unless the first stage covers at least 90%, and the last is
under half as wide.
"""

import argparse
import sys
from functools import partial
from pathlib import Path

import numpy as np
from synthetic_discs import UNKNOWNS, weighings

import rewet_opt as ro
from rewet_opt.parallel.runner import run_tasks

STAGES = ("one mixture", "+ initial saturation", "+ porosity", "+ two more mixtures", "+ a profile")
SCATTER = {"reference_diffusivity": 0.15, "porosity_factor": 0.03}
SPECIMEN = {"mechanisms": ["swelling"], "length": 5}
DESIGNED, MEMBER, DAYS = 0.42, 50, 3  # the w/c, a thickness in cm that no front reaches, and the time
# The limit never binds, so that every stage designs the same mixture and the widths can be compared.
DESIGN = {
    "limit": {"front_depth": MEMBER - 1, "at": DAYS},
    "vary": {"water_cement_ratio": [DESIGNED - 0.02, DESIGNED]},
    "method": "single-shooting",
}
PROFILE_TIME, PROFILE_NOISE = 0.25, 0.003


def concrete(random: np.random.Generator) -> dict:
    """The diffusivity is set so that the first hour's uptake is that of ordinary concrete."""
    law = str(random.choice(["exponential", "fujita"]))
    values = SPECIMEN | {
        "law": law,
        "moisture_shape": random.uniform(4, 8) + 2 * (law == "fujita"),
        "diffusivity_slope": random.uniform(0.3, 4.4),
        "porosity_factor": 1.5 ** random.normal(),
        "initial_saturation": random.uniform(0, 0.7),
        "hydration_degree": random.uniform(0.3, 0.74),
        "swelling_factor": 20.0,
        "swelling_time": 0.3,
    }
    uptake = ro.simulate(ro.CapillaryParameters(**values, reference_diffusivity=10), [1 / 24]).uptake[0]
    return values | {"reference_diffusivity": 10 * (random.uniform(0.015, 0.035) / uptake) ** 2}


def profile(material: dict, random: np.random.Generator) -> ro.Measurements:
    """Of one more disc."""
    own = material | {name: material[name] * np.exp(random.normal(0, sd)) for name, sd in SCATTER.items()}
    run = ro.simulate(ro.CapillaryParameters(**own), [PROFILE_TIME], accuracy=1e-3)
    depths = np.linspace(0.02, 1, 25) * min(1.3 * run.front_depth[0], SPECIMEN["length"])
    water = np.interp(depths, run.profiles.position, run.profiles.water_content[-1])
    noisy = water + random.normal(0, PROFILE_NOISE, len(depths))
    return ro.Measurements.from_arrays(
        np.full(len(depths), PROFILE_TIME), water_content=noisy, position=depths
    )


def one_set(stage: int, seed: int) -> dict:
    random = np.random.default_rng(seed)
    truth, experiments = concrete(random), []
    for ratio in (0.5, 0.4, 0.6)[: 3 if stage >= 3 else 1]:
        material, own = truth | {"water_cement_ratio": ratio}, {"water_cement_ratio": ratio}
        if stage >= 2:
            own["porosity"] = ro.simulate(ro.CapillaryParameters(**material), [1e-3]).derived["porosity"]
        experiments.append({"data": weighings(material, 3, SCATTER, random), "parameters": own})
    if stage >= 4:
        experiments.append(experiments[0] | {"data": profile(truth, random)})
    known = SPECIMEN | ({"initial_saturation": truth["initial_saturation"]} if stage >= 1 else {})
    fit = {"estimate": UNKNOWNS + ["moisture_shape"] * (stage >= 4), "method": "single-shooting"}
    # A profile can choose the law, so both are fitted to it, and the one that follows it better is kept.
    laws = [{"law": "exponential"}, {"law": "fujita"}] if stage >= 4 else [{}]
    fits = [
        ro.fit(ro.Problem(model="capillary", parameters=known | law, experiments=experiments, fit=fit))
        for law in laws
    ]
    fitted = min(fits, key=lambda result: result.experiments[-1].rmse.get("water_content", 0))
    designed = ro.design(
        ro.Problem(model="capillary", parameters={"length": MEMBER}, design=DESIGN), fit=fitted
    )
    real = ro.CapillaryParameters(**truth | designed.design | {"length": MEMBER})
    return {
        "depth": float(ro.simulate(real, [DAYS]).front_depth[0]),
        "interval": designed.achieved_interval_cm,
        "largest": next(iter(designed.uncertainty[0].shares)) if designed.uncertainty else None,
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sets", type=int, default=200)
    parser.add_argument("--later-sets", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--checkpoint", type=Path, help="a file, from which a stopped run resumes")
    parser.add_argument("--workers", type=int)
    given, coverages, widths = parser.parse_args(), [], []
    for stage, title in enumerate(STAGES):
        seeds = range(given.first, given.first + (given.later_sets if stage else given.sets))
        parallel = ro.Parallel(workers=given.workers, checkpoint=given.checkpoint)
        found = run_tasks(
            partial(one_set, stage), seeds, stage=title, seconds_each=3, parallel=parallel
        ).values
        found = [each for each in found if each["interval"]]
        # A set with no interval counts as one that missed.
        coverages.append(
            sum(each["interval"][0] <= each["depth"] <= each["interval"][1] for each in found) / len(seeds)
        )
        widths.append(np.median([np.ptp(each["interval"]) / each["depth"] for each in found]))
        sources = [each["largest"] for each in found]
        print(
            f"{title}: {len(found)} of {len(seeds)} have an interval; it holds the depth in "
            f"{coverages[-1]:.1%}; median width {widths[-1]:.0%} of the depth; "
            f"largest source mostly {max(sources, key=sources.count)}",
            flush=True,
        )
    return 0 if coverages[0] >= 0.9 and widths[-1] < widths[0] / 2 else 1


if __name__ == "__main__":
    sys.exit(main())
