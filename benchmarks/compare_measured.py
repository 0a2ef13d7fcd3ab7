"""Repeat the comparisons of docs/validation.md, on files that you have downloaded.

python benchmarks/compare_measured.py FOLDER [--blocks N ...] [--workers N] [--out DIR] [--extensions]

FOLDER is that of measured_data.py. --extensions ranks three plugins of examples/plugins on the LS paste.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import numpy as np
from measured_data import BLOCKS, DAHAL_FILE, DRY_PASTE, dahal_specimens, find, join_kabir

import rewet_opt as ro
from rewet_opt.files.bundled import bundled
from rewet_opt.models import plugins

# Rehydration needs a recipe, and Kabir's files do not say which block is which. This is mid-range.
BLOCK = {"length": "10 mm", "water_cement_ratio": 0.6, "hydration_degree": 0.5}
EXTENSIONS = ("two-stage", "two-gels", "ions")  # each is another form of rehydration
RIVALS = [
    [*first, name] for first in ([], ["swelling"]) for name in (*EXTENSIONS, "rehydration", "slow-pores")
]


def dahal_pastes(file: Path) -> Iterator[tuple[str, dict, dict]]:
    for paste, group in groupby(dahal_specimens(file).items(), key=lambda each: each[0].partition("-")[0]):
        names, found = zip(*group, strict=True)
        readings, recipes = zip(*found, strict=True)
        data = ro.Measurements.from_arrays(
            np.concatenate([each.time for each in readings]),
            uptake=np.concatenate([each.value for each in readings]),
            specimen=np.repeat(names, list(map(len, readings))),
        )
        sizes = {name: {"length": recipe.pop("length")} for name, recipe in zip(names, recipes, strict=True)}
        yield paste, recipes[0], {"data": data, "specimens": sizes}


def kabir_blocks(folder: Path, blocks: list[int]) -> Iterator[tuple[str, dict, dict]]:
    with tempfile.TemporaryDirectory() as scratch:
        file = join_kabir(folder, Path(scratch) / "kabir.csv")
        for block in blocks:
            yield f"block-{block}", BLOCK, {"data": ro.read_measurements(file, where={"block": block})}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path)
    parser.add_argument("--blocks", type=int, nargs="*", default=range(1, BLOCKS + 1))
    parser.add_argument("--workers", type=int)
    parser.add_argument("--extensions", action="store_true")
    given = parser.parse_args()
    pastes = *dahal_pastes(find(given.folder, DAHAL_FILE)), *kabir_blocks(given.folder, given.blocks)
    if given.extensions:
        pastes = tuple(paste for paste in pastes if paste[0] == "LS")
        for name in EXTENSIONS:
            plugins.load_file(bundled(f"examples/plugins/{name.replace('-', '_')}.py"))
    candidates = ["none", "swelling", *RIVALS] if given.extensions else None
    for name, parameters, experiment in pastes:
        problem = ro.Problem(model="capillary", parameters=parameters | DRY_PASTE, experiments=[experiment])
        began = time.perf_counter()
        result = ro.compare(problem, candidates=candidates, parallel=ro.Parallel(workers=given.workers))
        print(f"{name}: {time.perf_counter() - began:.0f} s\n{result}\n", flush=True)
        if given.out:
            result.save(given.out / name)


if __name__ == "__main__":
    main()
