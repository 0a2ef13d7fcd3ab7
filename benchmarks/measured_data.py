"""Repeat the fits of docs/validation.md, on files that you have downloaded.

python benchmarks/measured_data.py FOLDER [--out DIR] [--starts N]

FOLDER holds, at any depth, Summary_Dataset_Experimental.xlsx of Dahal and others; sorptivity_train_cv.csv and
sorptivity_test_csv.csv of Kabir and others; and the profile of Gerlero and others as processed.npz
or as profile.csv (columns o, I, std), which measured_fronts.py fits.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import openpyxl

import rewet_opt as ro
from rewet_opt.models.capillary.registry import MECHANISMS
from rewet_opt.numerics.rosenbrock.steppers import wait_for_compiler
from rewet_opt.tasks.fit.result import FitResult

DAHAL_FILE = "Summary_Dataset_Experimental.xlsx"
DAHAL_TABLE = {"sheet": "Gravimetric_test_raw_data", "rows": [3, 11], "units": {"time": "min"}}
HYDRATED = {"1d": 0.35, "7d": 0.65}  # assumed, by the age in a specimen's label
DRY_PASTE = {"aggregate_cement_ratio": 0, "initial_saturation": 0}
BEST_PAIR = ("swelling", "slow-pores")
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


def fit(data: ro.Measurements, parameters: dict, *unknowns: str, starts: int = 1) -> FitResult:
    problem = ro.Problem(
        model="capillary" if "mechanisms" in parameters else "published",
        parameters=parameters,
        experiments=[{"data": data}],
        fit={"estimate": list(unknowns), "starts": starts},
    )
    return ro.fit(problem, method="single-shooting")


def fit_capillary(data: ro.Measurements, paste: dict, *mechanisms: str, starts: int = 1) -> FitResult:
    """The porosity, the diffusivity and the mechanisms' usual unknowns. "offset" is `uptake_offset`."""
    names = [name for name in mechanisms if name != "offset"]
    unknowns = [unknown for name in names for unknown in MECHANISMS[name].unknowns]
    unknowns += ["uptake_offset"] * ("offset" in mechanisms)
    parameters = paste | DRY_PASTE | {"mechanisms": names}
    return fit(data, parameters, "porosity", "saturated_diffusivity", *unknowns, starts=starts)


def rmse(result: FitResult) -> float:
    return next(iter(result.experiments[0].rmse.values()))


def replicate_scatter(data: ro.Measurements) -> float:
    """The RMSE about each time's mean: no curve can do better."""
    _, at = np.unique(data.time, return_inverse=True)
    means = np.bincount(at, data.value) / np.bincount(at)
    return float(np.sqrt(np.mean((data.value - means[at]) ** 2)))


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*names: str) -> None:
    print()
    print_row(*names)
    print_row(*["---"] * len(names))


def warns(result: FitResult, code: str) -> str:
    return "yes" if any(warning.code == code for warning in result.warnings) else "no"


def dahal_specimens(file: Path) -> dict[str, tuple[ro.Measurements, dict]]:
    """Each specimen's weighings, and what is known or assumed of its paste."""
    sheet = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets[0]
    rows = {f"{row[1]}-{row[0][-1]}": row for row in sheet.iter_rows(min_row=3, max_row=11, values_only=True)}
    sizes = {label: {"area": row[12]} for label, row in rows.items()}
    data = ro.read_measurements(file, **DAHAL_TABLE, specimens=sizes)
    found = {}
    for label, (name, kind, height, other_height, *_) in rows.items():
        ratio, age = kind.split("-")
        paste = {"length": (height + other_height) / 20, "water_cement_ratio": float(ratio)}
        found[name] = data.take(np.equal(data.specimen, label)), paste | {"hydration_degree": HYDRATED[age]}
    return found


def fit_dahal(file: Path, out: Path | None, starts: int) -> None:
    sets = [
        (),
        ("swelling",),
        ("rehydration",),
        ("swelling", "rehydration"),
        ("slow-pores", "offset"),
        BEST_PAIR,
    ]
    titles = [" + ".join(each) or "none" for each in sets]
    print_header(
        "Specimen", "Published", *titles, "CPU seconds", *[f"Best of {starts} starts"] * (starts > 1)
    )
    for name, (data, paste) in dahal_specimens(file).items():
        published = (
            PASTE
            | {key: paste[key] for key in ("length", "water_cement_ratio")}
            | {"saturated_diffusivity": 100}
        )
        results = {
            "published": fit(
                data, published, "porosity", "saturated_diffusivity", "rate_scale", "uptake_offset"
            )
        }
        for title, mechanisms in zip(titles, sets, strict=True):
            began, results[title] = time.process_time(), fit_capillary(data, paste, *mechanisms)
        seconds = time.process_time() - began
        best = [fit_capillary(data, paste, *BEST_PAIR, starts=starts)] if starts > 1 else []
        errors = [f"{10 * rmse(each):.3f}" for each in (*results.values(), *best)]
        print_row(name, *errors[: len(results)], f"{seconds:.1f}", *errors[len(results) :])
        for title, result in results.items() if out else ():
            result.save(out / f"{name}-{title.replace(' + ', '-')}")


def fit_kabir(file: Path, out: Path | None) -> None:
    sets = [(), ("swelling",), BEST_PAIR]
    titles = [" + ".join(each) or "none" for each in sets]
    print_header(
        "Block", "Scatter", "Published, inert", "Published, reacting", "p", *titles, "Porosity", "Full"
    )
    for block in range(1, BLOCKS + 1):
        data = ro.read_measurements(file, where={"block": block})
        results = {
            "inert": fit(data, PASTE | {"rate_scale": 0}, "saturated_diffusivity"),
            "reacting": (reacting := fit(data, PASTE, "saturated_diffusivity", "rate_scale")),
        }
        paste = {key: PASTE[key] for key in ("length", "water_cement_ratio")}
        results |= {
            title: fit_capillary(data, paste, *each) for title, each in zip(titles, sets, strict=True)
        }
        errors = [f"{10 * error:.3f}" for error in (replicate_scatter(data), *map(rmse, results.values()))]
        chance = f"{reacting.clogging.p_value:.2f}" if reacting.clogging else ""
        porosity = f"{results['none'].parameters.porosity:.2f}"
        print_row(block, *errors[:3], chance, *errors[3:], porosity, warns(reacting, "specimen_full"))
        for title, result in results.items() if out else ():
            result.save(out / f"block-{block:02}-{title.replace(' + ', '-')}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--out", type=Path, help="save kabir.csv, and each fit with its plots, in this folder"
    )
    parser.add_argument(
        "--starts", type=int, default=1, help="also fit Dahal's specimens from this many starts"
    )
    arguments = parser.parse_args()
    wait_for_compiler()
    with tempfile.TemporaryDirectory() as name:
        scratch = arguments.out or Path(name)
        scratch.mkdir(parents=True, exist_ok=True)
        fit_dahal(find(arguments.folder, DAHAL_FILE), arguments.out, arguments.starts)
        fit_kabir(join_kabir(arguments.folder, scratch / "kabir.csv"), arguments.out)


if __name__ == "__main__":
    main()
