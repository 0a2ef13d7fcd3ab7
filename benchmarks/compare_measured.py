"""Repeat the comparisons of docs/validation.md, on files that you have downloaded.

python benchmarks/compare_measured.py [--dahal FILE] [--kabir FILE] [--blocks N ...] [--workers N] [--out DIR]

Dahal's FILE has the time in minutes, and then a column "uptake HS-1 [cm]" for each specimen. Kabir's is the
kabir.csv that measured_data.py writes.
"""

import argparse
import time
from collections.abc import Iterator
from pathlib import Path

import rewet_opt as ro

# From Dahal's workbook, in cm. The w/c follows from the label, and the degree of hydration is assumed.
PASTES = {
    "HS": ((2.11, 2.085, 2.06), {"water_cement_ratio": 0.7, "hydration_degree": 0.35}),
    "MS": ((1.985, 1.945, 2.045), {"water_cement_ratio": 0.7, "hydration_degree": 0.65}),
    "LS": ((2.145, 2.14, 2.185), {"water_cement_ratio": 0.45, "hydration_degree": 0.35}),
}
DRY_PASTE = {"aggregate_cement_ratio": 0, "initial_saturation": 0}
# Kabir's files do not say which block is which mixture, so this is the middle of their range.
BLOCK = {"length": "10 mm", "water_cement_ratio": 0.6, "hydration_degree": 0.5}


def problems(given: argparse.Namespace) -> Iterator[tuple[str, dict, dict]]:
    for paste, (lengths, parameters) in PASTES.items() if given.dahal else ():
        data = ro.read_measurements(given.dahal, columns={"uptake": f"uptake {paste}-*"})
        names = dict.fromkeys(data.specimen)
        specimens = {name: {"length": length} for name, length in zip(names, lengths, strict=True)}
        yield paste, parameters, {"data": data, "specimens": specimens}
    for block in given.blocks if given.kabir else ():
        yield f"block-{block}", BLOCK, {"data": ro.read_measurements(given.kabir, where={"block": block})}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name in ("--dahal", "--kabir", "--out"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--blocks", type=int, nargs="+", default=range(1, 16))
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    for name, parameters, experiment in problems(given):
        problem = ro.Problem(model="capillary", parameters=parameters | DRY_PASTE, experiments=[experiment])
        began, used = time.perf_counter(), time.process_time()
        result = ro.compare(problem, parallel=ro.Parallel(workers=given.workers))
        print(
            f"{name}: {time.perf_counter() - began:.0f} s, and {time.process_time() - used:.0f} s of CPU here"
        )
        print(f"{result}\n", flush=True)
        if given.out:
            result.save(given.out / name)


if __name__ == "__main__":
    main()
