"""Fit the first six hours of each of Dahal's specimens, and predict its weighing on day 7.

python benchmarks/measured_forecast.py FOLDER

FOLDER is that of measured_data.py. Exits with 1 if an interval is physically impossible.
"""

import argparse
import sys
from pathlib import Path

from measured_data import BEST_PAIR, DAHAL_FILE, DRY_PASTE, dahal_specimens, find, print_header, print_row

import rewet_opt as ro
from rewet_opt.models.capillary.registry import MECHANISMS

UNKNOWNS = ["porosity", "saturated_diffusivity"]
UNKNOWNS += [unknown for name in BEST_PAIR for unknown in MECHANISMS[name].unknowns]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    specimens, held, possible = dahal_specimens(find(parser.parse_args().folder, DAHAL_FILE)), 0, True
    print_header("Specimen", "Measured, mm", "Predicted", "95% from", "to")
    for name, (data, known) in specimens.items():
        problem = ro.Problem(
            model="capillary",
            parameters=known | DRY_PASTE | {"mechanisms": BEST_PAIR},
            experiments=[{"data": data, "until": "6 h"}],
            fit={"estimate": UNKNOWNS, "method": "single-shooting"},
        )
        last = data.time.argmax()
        ahead, measured = ro.fit(problem).predict([data.time[last]]), data.value[last]
        low, high = ahead.uptake_interval[0]
        held += low <= measured <= high
        # A specimen in water loses none, and cannot hold more than its own volume.
        so_far = data.value[data.time <= 0.25].max()
        possible &= 0.95 * so_far <= low <= high <= ahead.inputs.parameters.length
        print_row(name, *(f"{10 * value:.2f}" for value in (measured, ahead.uptake[0], low, high)))
    print(f"\nThe interval holds {held} of {len(specimens)} weighings.")
    return 0 if possible else 1


if __name__ == "__main__":
    sys.exit(main())
