"""Every speed figure of docs/performance.md, in one run on one thread. Needs the `benchmark` extra.

python benchmarks/speed.py [--plot FILE]
"""

import argparse
import platform
from pathlib import Path

import speed_fit
import speed_forward
import speed_scaling
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from rewet_opt.numerics.rosenbrock.compiled import wait_for_compiler
from rewet_opt.tasks.result import package_versions


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, default=Path("results/speed.png"))
    plot = parser.parse_args().plot
    print(platform.platform(), package_versions(), "compiled" if wait_for_compiler() else "no compiler")
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    axes = figure.subplots(2, 2).ravel()
    with threadpool_limits(1):
        tuned = [
            speed_forward.run_case(name, axis) for name, axis in zip(speed_forward.CASES, axes, strict=True)
        ]
        axes[0].legend()
        plot.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(plot, dpi=110)
        speed_fit.run(tuned[0].make(tuned[0].cells))
        speed_scaling.run_growth()
    speed_scaling.run_commands()


if __name__ == "__main__":
    main()
