"""Every speed figure of docs/performance.md, in one run on one thread. Needs the `benchmark` extra.

python benchmarks/speed.py [--plot FILE] [--released COMMIT]
"""

import argparse
import os
import platform
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import speed_concrete
import speed_fit
import speed_forward
import speed_scaling
from matplotlib.figure import Figure
from released import Released

from rewet_opt.numerics.c_build import compilers
from rewet_opt.numerics.rosenbrock.steppers import wait_for_compiler
from rewet_opt.versions import package_versions

# Only the environment reaches the BLAS inside CasADi, and only if it is set before that loads.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, default=Path("results/speed.png"))
    parser.add_argument("--released", default="e3231e5", help='the commit to race against; "" for none')
    arguments = parser.parse_args()
    plot = arguments.plot
    wait_for_compiler()
    print(platform.platform(), package_versions(), "compiled" if any(compilers()) else "no compiler")
    with Released(arguments.released) if arguments.released else nullcontext() as released:
        speed_concrete.run(released)
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    axes = figure.subplots(2, 2).ravel()
    tuned = [speed_forward.run_case(name, axis) for name, axis in zip(speed_forward.CASES, axes, strict=True)]
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)
    plot.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(plot, dpi=110)
    speed_fit.run(tuned[0].make(tuned[0].cells))
    speed_scaling.run_growth()
    for name in ONE_THREAD:  # the commands run as a user's would
        del os.environ[name]
    speed_scaling.run_commands()
    speed_scaling.run_bundled()


if __name__ == "__main__":
    if ONE_THREAD.items() <= os.environ.items():
        main()
    else:
        sys.exit(subprocess.call([sys.executable, *sys.argv], env={**os.environ, **ONE_THREAD}))
