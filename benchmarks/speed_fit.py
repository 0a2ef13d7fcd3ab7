"""Fits of noisy.csv: ours against the tuned peer under `least_squares`, and textbook multiple shooting."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest.mock import patch

import casadi as ca
import numpy as np
from scipy.optimize import least_squares
from timing import race, seconds, verdict

import rewet_opt as ro
from rewet_opt.numerics import volumes
from rewet_opt.optimise import ipopt
from rewet_opt.optimise.dynamics import Dynamics
from rewet_opt.optimise.shooting import Shooting
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.assembly import dataset_for
from rewet_opt.tasks.fit.noise import Noise
from rewet_opt.tasks.fit.optimum import find_optimum

PROBLEM = Path(__file__).parents[1] / "problems/fit.toml"
NAMES = ("moisture_prefactor", "rate_scale")
# The optimum on a fine mesh by another solver, and its relative standard errors: see data/README.md.
BEST, RELATIVE_ERRORS = np.array([0.003490, 0.5004]), np.array([0.0105, 0.0102])
COARSE_CELLS = 20


def noise(problem: ro.Problem) -> Floats:
    experiment = problem.experiments[0]
    return np.array([experiment.sigma[kind] for kind in experiment.data.kind])


def peer_fit(problem: ro.Problem, peer: Callable[..., tuple[Floats, Floats]]) -> Floats:
    data, sd = problem.experiments[0].data, noise(problem)
    times, rows = np.unique(data.time, return_inverse=True)
    is_front = np.array(data.kind) == "front_depth"

    def residuals(logs: Floats) -> Floats:
        front, uptake = peer(
            problem.parameters.replace(**dict(zip(NAMES, np.exp(logs), strict=True))), times=times
        )
        return (np.where(is_front, front[rows], uptake[rows]) - data.value) / sd

    start = np.log([getattr(problem.parameters, name) for name in NAMES])
    # The steps of the differences must be well above the peer's loose tolerance.
    found = least_squares(
        lambda step: residuals(start + step - 1), np.ones(2), diff_step=0.02, ftol=1e-2, xtol=1e-3
    )
    return np.exp(start + found.x - 1)


class CvodesDynamics(Dynamics):
    """The same system under CVODES, with forward sensitivities to the unknowns and every node state."""

    def prepare(self, u: Floats) -> None:
        self.steps = np.append(0.0, self.stops)
        system, count = volumes.system(self._chain, self.mesh.cells), len(self._at(u)[0].values)
        duration, scale = ca.SX.sym("duration"), ca.DM(self._scale)
        rates = ca.substitute(system["ode"], system["x"], scale * system["x"]) * duration / scale
        options = {"linear_solver": "csparse", "reltol": 1e-5, "abstol": 1e-5, "show_eval_warnings": False}
        options |= {"fsens_err_con": False, "second_order_correction": False}  # three times faster
        flow = ca.integrator(
            "flow",
            "cvodes",
            {"x": system["x"], "p": ca.vertcat(system["p"], duration), "ode": rates},
            options,
        )
        start, c, length = ca.MX.sym("start", len(self._scale)), ca.MX.sym("c", count), ca.MX.sym("length")
        end = flow(x0=start, p=ca.vertcat(c, self.mesh.links.ravel(), length))["xf"]
        self._flow = ca.Function("end", [start, c, length], [end])

    def advance(
        self, u: Floats, start: Floats, steps: Floats, keep: Floats, tangent: Floats | None = None
    ) -> tuple[Floats, Floats]:
        balances, seeds = self._at(u)
        c = balances.values
        states = [start]
        try:
            for length in np.diff(steps):
                states.append(self._flow(states[-1], c, length).full().ravel())
            if tangent is not None:
                count = tangent.shape[1]
                seeds = np.pad(seeds, ((0, 0), (0, count - len(u))))
                tangent = self._flow.forward(count)(
                    start, c, steps[1] - steps[0], states[-1], tangent, seeds, 0
                ).full()
        except RuntimeError as error:
            raise ro.SolveError(str(error)) from None
        return np.array(states)[np.isin(steps, keep)], np.array([tangent])


# CVODES's adaptive steps leave noise, so this NLP is asked for less than ours.
@patch.dict(ipopt._OPTIONS, tol=1e-4, constr_viol_tol=1e-4)
def textbook_fit(problem: ro.Problem) -> Floats:
    data = dataset_for(problem)
    case, variables = data.cases[0], data.variables
    u = variables.start
    system = CvodesDynamics(
        case, case.readings, case.fine_discretisation(u, np.ones(1), problem.simulation).mesh, u, 1e-2
    )
    system.prepare(u)
    shooting = Shooting(system, u, len(system.stops))
    start = np.concatenate([u, shooting.guess, shooting.values(u, shooting.guess)[len(shooting.guess) :]])
    sd = noise(problem)
    solution = ipopt.solve(
        ipopt.Equations([shooting], len(u)),
        lambda _, outputs: ipopt.Goal(ca.sumsqr((outputs - ca.DM(data.observed)) / ca.DM(sd)) / 1e4),
        start,
        variables.lower,
        variables.upper,
    )
    return np.array(variables.values(solution.unknowns))


def our_fit(problem: ro.Problem, method: str) -> Floats:
    return np.array([each.value for each in ro.fit(problem, method=method).estimates.values()])


def estimates_alone(problem: ro.Problem) -> Floats:
    """What the tuned fit does: no diagnosis, bands or inert comparison."""
    data = dataset_for(problem)
    point = find_optimum(data, Noise(data), "single-shooting", problem.simulation).point
    return np.array(data.variables.values(point.u))


def distance(estimates: Floats) -> float:
    return float(np.abs((estimates / BEST - 1) / RELATIVE_ERRORS).max())


def run(peer: Callable[..., tuple[Floats, Floats]]) -> None:
    problem = ro.load_problem(PROBLEM)
    coarse = problem.replace(simulation={"cells": COARSE_CELLS})
    fits = {
        "tuned fit": partial(peer_fit, problem, peer),
        "single shooting, estimates": partial(estimates_alone, problem),
        "single shooting": partial(our_fit, problem, "single-shooting"),
        "multiple shooting": partial(our_fit, problem, "multiple-shooting"),
        "collocation": partial(our_fit, problem, "collocation"),
        f"multiple shooting, {COARSE_CELLS} cells": partial(our_fit, coarse, "multiple-shooting"),
    }
    # The quick ones race alone and often: the slow ones between them would let the machine's speed drift.
    quick = ("tuned fit", "single shooting, estimates", "single shooting")
    timings = race({who: fits[who] for who in quick}, rounds=61, budget=10)
    timings |= race({who: fit for who, fit in fits.items() if who not in quick}, rounds=5)
    print("\nfits of noisy.csv (distance from the best fit, in standard errors)")
    for who, timing in timings.items():
        print(f"  {who:<30}{timing}  {distance(fits[who]()):.2f}")
    found = []
    textbook = seconds(lambda: found.append(textbook_fit(coarse)))
    print(
        f"  {f'textbook, {COARSE_CELLS} cells':<30}{1000 * textbook:9.2f} ms, once  {distance(found[0]):.2f}"
    )
    for who in quick[1:]:
        verdict(f"{who} / tuned fit", timings[who].median / timings["tuned fit"].median, 1)
    verdict(
        "multiple shooting / textbook",
        timings[f"multiple shooting, {COARSE_CELLS} cells"].median / textbook,
        0.05,
    )
