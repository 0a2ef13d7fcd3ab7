"""Repeat the fits of docs/measured-data.md, on files that you have downloaded.

python benchmarks/measured_data.py FOLDER [--out DIR]

FOLDER holds, at any depth, sorptivity_train_cv.csv and sorptivity_test_csv.csv of Kabir and others, and the
profile of Gerlero and others as processed.npz or as profile.csv (columns o, I, std).
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np

import rewet_opt as ro
from rewet_opt.tasks.fit.result import FitResult

BLOCKS, TIMES, REPLICATES = 15, 16, 6
# Kabir's files do not say which block is which mixture, so all of this is assumed.
PASTE = {
    "length": "10 mm",
    "porosity": 0.35,
    "saturated_diffusivity": 1.0,
    "moisture_shape": 6.0,
    "water_cement_ratio": 0.4,
    "aggregate_cement_ratio": 0.0,
    "cement_density": 3.15,
}
# With no reactions and a far end out of reach, a saturation profile depends on neither porosity nor length.
PAPER = {
    "length": "50 mm",
    "porosity": 0.7,
    "saturated_diffusivity": 1e3,
    "moisture_shape": 4.0,
    "rate_scale": 0,
}


def join_kabir(folder: Path, target: Path) -> Path:
    """Undo the split into training and test rows, and label blocks and replicates by the row order."""
    train, test = (
        np.loadtxt(find(folder, name), delimiter=",", skiprows=1, encoding="utf-8-sig")
        for name in ("sorptivity_train_cv.csv", "sorptivity_test_csv.csv")
    )
    in_test = np.arange(len(train) + len(test)) % 10 == 8
    rows = np.empty((len(in_test), train.shape[1]))
    rows[in_test], rows[~in_test] = test, train
    minutes = rows[:, 1].reshape(BLOCKS, TIMES, REPLICATES)
    if not (minutes == minutes[:1, :, :1]).all():
        sys.exit(
            "The rows do not fall into 15 blocks of 16 times and 6 replicates. Are these the right files?"
        )
    block, _, replicate = np.indices(minutes.shape).reshape(3, -1) + 1
    table = np.column_stack([block, replicate, rows[:, 1], rows[:, 3]])
    np.savetxt(target, table, "%.10g", ",", header="block,replicate,time [min],uptake [mm]", comments="")
    return target


def find(folder: Path, *patterns: str) -> Path:
    found = [path for pattern in patterns for path in sorted(folder.rglob(pattern))]
    return found[0] if found else sys.exit(f"{folder} holds no {' or '.join(patterns)}.")


def fit(data: ro.Measurements, parameters: dict, *unknowns: str) -> FitResult:
    problem = ro.Problem(
        parameters=parameters, experiments=[{"data": data}], fit={"estimate": list(unknowns)}
    )
    return ro.fit(problem, method="single-shooting")


def rmse(result: FitResult) -> float:
    return next(iter(result.experiments[0].rmse.values()))


def replicate_scatter(data: ro.Measurements) -> float:
    """The RMSE about each time's mean: no curve can do better."""
    _, at = np.unique(data.time, return_inverse=True)
    means = np.bincount(at, data.value) / np.bincount(at)
    return float(np.sqrt(np.mean((data.value - means[at]) ** 2)))


def stated(result: FitResult, name: str) -> str:
    estimate = result.estimates[name]
    return f"{estimate.value:.3g}" + (
        " (open)" if estimate.std_error is None else f" ± {estimate.std_error:.2g}"
    )


def fit_kabir(file: Path, out: Path | None) -> None:
    print("| Block | Scatter | Inert | Reacting | `saturated_diffusivity` | `rate_scale` | Warnings |")
    print("|---" * 7 + "|")
    for block in range(1, BLOCKS + 1):
        data = ro.read_measurements(file, where={"block": block})
        try:
            inert = fit(data, PASTE | {"rate_scale": 0}, "saturated_diffusivity")
            reacting = fit(data, PASTE, "saturated_diffusivity", "rate_scale")
        except ro.SolveError as error:
            print(f"| {block} | {error} |")
            continue
        cells = [f"{10 * each:.3f}" for each in (replicate_scatter(data), rmse(inert), rmse(reacting))]
        cells += [stated(reacting, name) for name in reacting.estimates]
        cells.append(", ".join(dict.fromkeys(each.code for each in reacting.warnings)))
        print(f"| {block} | {' | '.join(cells)} |", flush=True)
        if out:
            inert.save(out / f"block-{block:02}-inert")
            reacting.save(out / f"block-{block:02}-reacting")


def fit_gerlero(file: Path, scratch: Path, out: Path | None) -> None:
    if file.suffix == ".npz":
        with np.load(file) as arrays:
            table = np.column_stack([arrays[name] for name in ("o", "I", "std")])
        np.savetxt(file := scratch / "profile.csv", table, delimiter=",", header="o,I,std", comments="")
    weighted = ro.read_measurements(
        file, columns={"boltzmann": "o", "saturation": "I"}, units={"boltzmann": "m/s^0.5"}, time="100 s"
    )
    print(
        "\n| Weights | `saturated_diffusivity` | `moisture_shape` | RMSE | Largest misfit | χ² | Warnings |"
    )
    print("|---" * 7 + "|")
    for name, data in (("std", weighted), ("equal", weighted.replace(sd=weighted.sd * np.nan))):
        result = fit(data, PAPER, "saturated_diffusivity", "moisture_shape")
        largest = np.abs(result.experiments[0].predicted - data.value).max()
        cells = [
            name,
            *(stated(result, each) for each in result.estimates),
            f"{rmse(result):.3f}",
            f"{largest:.2f}",
        ]
        cells.append(f"{result.chi_square:.0f} on {result.degrees_of_freedom}" if name == "std" else "")
        cells.append(", ".join(dict.fromkeys(each.code for each in result.warnings)))
        print(f"| {' | '.join(cells)} |", flush=True)
        if out:
            result.save(out / f"profile-{name}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--out", type=Path, help="save kabir.csv, and each fit with its plots, in this folder"
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        scratch = arguments.out or Path(name)
        scratch.mkdir(parents=True, exist_ok=True)
        fit_kabir(join_kabir(arguments.folder, scratch / "kabir.csv"), arguments.out)
        fit_gerlero(find(arguments.folder, "profile.csv", "processed.npz"), scratch, arguments.out)


if __name__ == "__main__":
    main()
