"""Predict the fronts in Dahal's X-ray profiles from weighings alone, and fit the profile in filter paper.

python benchmarks/measured_fronts.py FOLDER [--out DIR]

FOLDER holds the files that measured_data.py names. DIR gets figures of the measured and predicted profiles.
"""

import argparse
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import openpyxl
from matplotlib import colormaps
from matplotlib.figure import Figure
from measured_data import DAHAL_FILE, DRY_PASTE, dahal_specimens, find, fit, print_header, print_row, rmse

import rewet_opt as ro
from rewet_opt.numerics.rosenbrock.steppers import wait_for_compiler
from rewet_opt.schema import Floats

FRONT = 0.03  # the water content that marks the front, well above the noise of the X-ray profiles
# In minutes: from the first profile with a clear front to the last in which it is still within the image.
WINDOWS = {"HS": (1.5, 50), "MS": (7.5, 120), "LS": (10, 181)}
MECHANISMS = {"HS": ["slow-pores"], "MS": ["slow-pores"], "LS": ["swelling", "slow-pores"]}
SLOW_TIME = 3.0  # days; it is held, since the one late weighing cannot fix it
TALL = 10.0  # cm: the X-ray specimens are taller than the front is deep
VARIANTS = {
    "Exponential, shape 6, with `uptake_offset`": ("exponential", 6, "uptake_offset"),
    "Exponential, shape 6, with `immersion_depth`": ("exponential", 6, "immersion_depth"),
    "Fujita, shape 8, with `immersion_depth`": ("fujita", 8, "immersion_depth"),
}
TARGET = 0.12


class Profiles(NamedTuple):
    minutes: Floats
    positions: Floats  # in cm, from the edge of the image
    water: Floats  # a row for each time

    def front(self, row: int) -> float:
        last = np.flatnonzero(self.water[row] > FRONT)[-1]
        return float(np.interp(FRONT, self.water[row, [last + 1, last]], self.positions[[last + 1, last]]))

    @property
    def advance(self) -> float:
        return self.front(-1) - self.front(0)


def xray_profiles(file: Path, paste: str) -> Profiles:
    sheet = openpyxl.load_workbook(file, read_only=True, data_only=True)[f"{paste}_Xray_Quantified_Scaled"]
    header, *rows = (np.array(row[1:], dtype=float) for row in sheet.iter_rows(min_row=3, values_only=True))
    minutes = np.array([row[0] for row in sheet.iter_rows(min_row=4, values_only=True)], dtype=float)
    first, last = WINDOWS[paste]
    within, filled = (first <= minutes) & (minutes <= last), np.isfinite(header)
    return Profiles(minutes[within], header[filled], np.array(rows)[np.ix_(within, filled)])


def fit_weighings(data: ro.Measurements, known: dict, paste: str, variant: str) -> ro.CapillaryParameters:
    law, shape, jump = VARIANTS[variant]
    chosen = {"law": law, "moisture_shape": shape, "mechanisms": MECHANISMS[paste], "slow_time": SLOW_TIME}
    unknowns = ["porosity", "saturated_diffusivity", "slow_porosity", jump]
    unknowns += ["swelling_factor", "swelling_time"] * ("swelling" in MECHANISMS[paste])
    return fit(data, known | DRY_PASTE | chosen, *unknowns).parameters


def predict(p: ro.CapillaryParameters, minutes: Floats) -> Profiles:
    run = ro.simulate(p.replace(length=TALL, front_tolerance=FRONT), minutes / 1440, accuracy=1e-3).profiles
    return Profiles(
        minutes, np.append(0, run.position), np.column_stack([run.water_content[:, 0], run.water_content])
    )


def draw(ax: object, measured: Profiles, predicted: list[Profiles], title: str) -> None:
    """The wet face is not marked in the images, so each prediction is moved to match the first front."""
    rows = np.unique(np.linspace(0, len(measured.minutes) - 1, 4).round().astype(int))
    for row, color in zip(rows, colormaps["viridis"](np.linspace(0, 0.85, len(rows))), strict=True):
        label = f"{measured.minutes[row]:g} min"
        ax.plot(10 * measured.positions, measured.water[row], color=color, linewidth=2.5, label=label)
        for own in predicted:
            shift = measured.front(0) - own.front(0)
            ax.plot(10 * (own.positions + shift), own.water[row], "--", color=color, linewidth=0.9)
    ax.set(xlim=(0, 40), ylim=(0, 0.55), title=title)


def dahal(file: Path, out: Path | None) -> None:
    specimens = dahal_specimens(file)
    measured = {paste: xray_profiles(file, paste) for paste in WINDOWS}
    figure = Figure(figsize=(13, 9), layout="constrained")
    axes = figure.subplots(len(VARIANTS), len(WINDOWS), sharex=True, sharey=True)
    print_header("", *(f"{paste}, {first:g} to {last:g} min" for paste, (first, last) in WINDOWS.items()))
    print_row("Measured advance", *(f"{10 * each.advance:.1f} mm" for each in measured.values()))
    for variant, row_of_axes in zip(VARIANTS, axes, strict=True):
        ratios, details = [], []
        for (paste, xray), ax in zip(measured.items(), row_of_axes, strict=True):
            fits = [fit_weighings(*own, paste, variant) for name, own in specimens.items() if paste in name]
            predicted = [predict(p, xray.minutes) for p in fits]
            ratios.append(np.mean([each.advance for each in predicted]) / xray.advance)
            depths = [10 * p.immersion_depth for p in fits]
            details.append(
                f"{np.mean([p.porosity for p in fits]):.2f}; {min(depths):.1f} to {max(depths):.1f} mm"
            )
            draw(ax, xray, predicted, f"{paste}: {variant.replace('`', '')}")
        print_row(variant, *(f"{ratio - 1:+.0%}" for ratio in ratios))
    print_row("Its porosity and immersion", *details)
    worst = np.abs(np.subtract(ratios, 1)).max()
    verdict = "met" if worst <= TARGET else "NOT MET"
    print(f"\nLargest error of the last: {worst:.1%}; target {TARGET:.0%}, {verdict}")
    if out:
        for ax in axes[0]:
            ax.legend(loc="upper right")
        figure.suptitle("X-ray profiles of Dahal and others (solid), and predictions from weighings (dashed)")
        figure.supxlabel("position in the image [mm]")
        figure.supylabel("water content [cm³/cm³]")
        figure.savefig(out / "xray_profiles.png", dpi=110)


def filter_paper(file: Path, scratch: Path, out: Path | None) -> None:
    if file.suffix == ".npz":
        with np.load(file) as arrays:
            table = np.column_stack([arrays[name] for name in ("o", "I", "std")])
        np.savetxt(file := scratch / "profile.csv", table, delimiter=",", header="o,I,std", comments="")
    data = ro.read_measurements(
        file, columns={"boltzmann": "o", "saturation": "I"}, units={"boltzmann": "m/s^0.5"}, time="100 s"
    )
    data = data.replace(sd=data.sd * np.nan)  # equal weights
    # With no mechanism and a far end out of reach, the profile depends on neither porosity nor length.
    paper = {"mechanisms": [], "length": 5, "porosity": 0.7, "initial_saturation": 0}
    print_header("Law", "`moisture_shape`", "D_sat, cm²/d", "RMSE", "Largest misfit")
    for law in ("exponential", "fujita"):
        result = fit(data, paper | {"law": law}, "saturated_diffusivity", "moisture_shape")
        p, misfit = result.parameters, np.abs(result.experiments[0].predicted - data.value).max()
        print_row(
            law,
            f"{p.moisture_shape:.3g}",
            f"{p.saturated_diffusivity:.2g}",
            f"{rmse(result):.3f}",
            f"{misfit:.2f}",
        )
        if out:
            result.save(out / f"paper-{law}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path, help="save the figures in this folder")
    arguments = parser.parse_args()
    wait_for_compiler()
    with tempfile.TemporaryDirectory() as name:
        (scratch := arguments.out or Path(name)).mkdir(parents=True, exist_ok=True)
        dahal(find(arguments.folder, DAHAL_FILE), arguments.out)
        filter_paper(find(arguments.folder, "profile.csv", "processed.npz"), scratch, arguments.out)


if __name__ == "__main__":
    main()
