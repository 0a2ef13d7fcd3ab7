"""How deep does water get in each of the paper's mixtures, and what moves it?"""

import rewet_opt as ro

for name in ("mixture-1", "mixture-2", "mixture-3", "mixture-4"):
    run = ro.simulate(ro.Parameters.preset(name), times=["6 h", "1 d", "28 d"])
    print(f"{name}: deepest front {run.deepest_front:5.2f} cm, uptake {10 * run.uptake[-1]:.3f} mm at 28 d")

# For many runs, prepare the mesh once. Derivatives are exact.
base = ro.Parameters()
simulator = ro.Simulator(base, times=[28])
names = ["k_alite", "k_precipitation", "water_cement_ratio"]
out = simulator(base, gradient=names)
for name, slope in zip(names, out.front_depth_gradient[0], strict=True):
    print(
        f"1% more {name} moves the 28-day front by {slope * getattr(base, name) / out.front_depth[0]:+.2f}%"
    )
