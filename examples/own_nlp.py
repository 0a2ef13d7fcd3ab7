"""The model in your own CasADi code: the simulator in an NLP, and the DAE in an integrator."""

import casadi as ca

import rewet_opt as ro

start = ro.Parameters(water_cement_ratio=0.35)
model = ro.CasadiModel(start, times=[28], free=["water_cement_ratio"])

# The highest w/c that keeps the deepest front within 2 cm.
opti = ca.Opti()
ratio = opti.variable()
opti.minimize(-ratio)
opti.subject_to(model.simulator(p=ratio)["deepest_front"] <= 2.0)
opti.subject_to(opti.bounded(0.30, ratio, 0.38))
opti.set_initial(ratio, start.water_cement_ratio)
# The simulator has first derivatives only.
ipopt = {
    "hessian_approximation": "limited-memory",
    "tol": 1e-4,
    "max_iter": 30,
    "print_level": 0,
    "sb": "yes",
}
opti.solver("ipopt", {"print_time": False}, ipopt)
best = opti.solve().value(ratio)
print(f"w/c {best:.4f}")

options = {"linear_solver": "csparse", "reltol": 1e-6, "abstol": 1e-9}
idas = ca.integrator("rewet", "idas", model.dae, 0, 1.0, options)
after_a_day = idas(p=best, **model.initial(p=best))
print(f"after a day: uptake {10 * float(after_a_day['xf'][0]):.3f} mm")
print(f"lowest porosity {float(ca.mmin(after_a_day['zf'])):.3f}")
