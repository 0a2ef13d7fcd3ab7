"""The published model's front with and without reactions, and the gel that stops it."""

import sys

import numpy as np
from matplotlib.figure import Figure

import rewet_opt as ro

times = 7 * np.linspace(0, 1, 120) ** 2
water = ro.simulate(ro.Parameters(), times)
inert = ro.simulate(ro.Parameters(rate_scale=0), times)
profiles = ro.simulate(ro.Parameters(), ["2 h", "6 h", "1 d", "7 d"]).profiles

figure = Figure(figsize=(9, 3.2), layout="constrained")
left, right = figure.subplots(1, 2)
left.plot(times, 10 * inert.front_depth, "--", color="#E69F00", label="a liquid that does not react")
left.plot(times, 10 * water.front_depth, color="#0072B2", label="water")
left.set(xlabel="time [d]", ylabel="front depth [mm]", title="The front stalls and falls back")
left.legend(frameon=False)
for porosity, label, shade in zip(
    profiles.porosity, ("2 h", "6 h", "1 d", "7 d"), (0.3, 0.5, 0.75, 1), strict=True
):
    right.plot(10 * profiles.position, porosity, color="#0072B2", alpha=shade, label=label)
right.set(xlim=(0, 20), xlabel="depth [mm]", ylabel="porosity", title="because gel plugs the pores")
right.legend(frameon=False)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "front.png", dpi=110)
