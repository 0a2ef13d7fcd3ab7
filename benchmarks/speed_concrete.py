"""Ordinary concrete, read from a minute to a week: ours against the peers, and under weekly rain."""

import itertools
import tracemalloc
from functools import partial

import numpy as np
from capillary_peer import CapillaryPeer
from peers import Peer
from released import Released
from scipy.optimize import least_squares
from speed_forward import Case, Setting, Solver
from timing import no_compiler, race, verdict

import rewet_opt as ro
from rewet_opt.files.bundled import bundled
from rewet_opt.schema import Floats

DISCS = ro.load_problem(bundled("problems/fit-discs.toml"))
TIMES = np.unique(DISCS.experiments[0].data.time)
STEEP = {"porosity": 0.14, "moisture_shape": 8}
CASES = {
    "capillary defaults": ro.CapillaryParameters(length=15),
    "shape 8, swelling_factor 100": ro.CapillaryParameters(length=15, moisture_shape=8, swelling_factor=100),
    "a disc that fills": ro.CapillaryParameters(length=5),
    "published, shape 8": ro.Parameters(**STEEP),
}
WEEKLY_RAIN = [{"wet": "6 h"}, {"dry": "162 h", "saturation": 0.5}]


class ConcreteCase(Case):
    """The yardstick is our own run at an accuracy of 0.01%. The peers share no code with it."""

    def __init__(self, parameters: ro.Parameters | ro.CapillaryParameters) -> None:
        self.parameters, self.times = parameters, TIMES
        exact = ro.simulate(parameters, TIMES, accuracy=1e-4)
        self.reference = {"front_depth_cm": exact.front_depth, "uptake_cm": exact.uptake}

    def peer(self, cells: int, grade: float, tolerance: float) -> Solver:
        is_capillary = isinstance(self.parameters, ro.CapillaryParameters)
        peer = CapillaryPeer(cells, grade, tolerance) if is_capillary else Peer(cells, grade, tolerance, True)
        return partial(peer, times=self.times)

    def tuned(self) -> Setting:
        # The published model's peer takes seconds a run, so it is given fewer settings to choose from.
        slow = isinstance(self.parameters, ro.Parameters)
        choices = ((3e-3, 1e-3), (4, 5)) if slow else ((1e-3, 1e-2, 3e-3, 1e-4), (5, 6, 4, 7, 8, 3))
        return self.cheapest(
            (f"grade {grade}, {tolerance:g}", partial(self.peer, grade=grade, tolerance=tolerance))
            for tolerance, grade in itertools.product(*choices)
        )


class WeighedCase(ConcreteCase):
    """A peer that only has to get the uptake right."""

    def peer(self, cells: int, grade: float, tolerance: float) -> Solver:
        solver = super().peer(cells, grade, tolerance)
        return lambda p: (self.reference["front_depth_cm"], solver(p)[1])


def _outputs(simulate: partial | ro.Simulator, p: ro.Parameters) -> tuple[Floats, Floats]:
    out = simulate(p)
    return out.front_depth, out.uptake


def _interpreted(solver: Solver, p: ro.Parameters) -> None:
    with no_compiler():
        solver(p)


def run_case(name: str) -> None:
    case = ConcreteCase(p := CASES[name])
    tuned = case.tuned()
    solvers = {
        "tuned": tuned.make(tuned.cells),
        "ro.simulate": partial(_outputs, partial(ro.simulate, times=TIMES)),
        "prepared": partial(_outputs, ro.Simulator(p, TIMES)),
    }
    with no_compiler():
        slow = partial(_interpreted, partial(_outputs, ro.Simulator(p, TIMES)), p)
    timings = race({**{who: partial(solver, p) for who, solver in solvers.items()}, "with no compiler": slow})
    print(f"\n{name}: the peer on {tuned.label}; ours on {ro.simulate(p, TIMES).solver.cells} cells")
    for who, timing in timings.items():
        error = f"error {case.error(solvers[who]):.2%}" if who in solvers else ""
        print(f"  {who:<19}{timing}  {timing.median / timings['tuned'].median:7.3f} × tuned  {error}")
    if name == "capillary defaults":
        verdict("ro.simulate / tuned", timings["ro.simulate"].median / timings["tuned"].median, 0.07)
        verdict("prepared / tuned", timings["prepared"].median / timings["tuned"].median, 0.05)


def run_shapes() -> None:
    print("\nfrom shape 4 to shape 8, ro.simulate")
    for name, p in (("capillary", CASES["capillary defaults"]), ("published", CASES["published, shape 8"])):
        timings = race(
            {shape: partial(ro.simulate, p.replace(moisture_shape=shape), TIMES) for shape in (4, 8)}
        )
        verdict(f"{name}: {timings[4]} to {timings[8]}", timings[8].median / timings[4].median, 3)


def run_laws() -> None:
    """Fujita's law at its usual shape, with the diffusivity that gives the default law's uptake."""
    print("\nFujita's law over the exponential one, ro.simulate")
    default, rain = CASES["capillary defaults"], {"times": [56], "schedule": WEEKLY_RAIN}
    for name, p, settings in (
        ("defaults", default, {"times": TIMES}),
        ("no mechanism", default.replace(mechanisms=[]), {"times": TIMES}),
        ("a disc that fills", CASES["a disc that fills"], {"times": TIMES}),
        ("weekly rain", default.replace(initial_saturation=0.5), rain),
    ):
        laws = {
            "exponential": p,
            "shape 6": p.replace(law="fujita"),
            "shape 8": p.replace(law="fujita", moisture_shape=8, reference_diffusivity=8.4 * 50),
        }
        timings = race({law: partial(ro.simulate, own, **settings) for law, own in laws.items()})
        for shape in ("shape 6", "shape 8"):
            verdict(f"{name}, {shape}", timings[shape].median / timings["exponential"].median, 1.5)


def run_against(released: Released) -> None:
    print(f"\nwall time against commit {released.commit}")
    compare = ["compare", "problems/compare.toml"]
    for name, arguments, rounds in (
        ("compare", compare, 2),
        ("simulate", ["simulate"], 7),
        ("simulate --out", ["simulate", "--set=model=capillary", "--out", str(released.scratch / "out")], 5),
    ):
        (now, now_cpu), (then, then_cpu) = released.race(arguments, rounds)
        verdict(f"{name}: {now:.2f} against {then:.2f} s (CPU {now_cpu / then_cpu:.2f})", now / then, 0.6)
        if arguments is compare:
            cold, cold_cpu = released.with_empty_cache(arguments)
            verdict(f"empty cache over full: {cold:.1f} s (CPU {cold_cpu / now_cpu:.2f})", cold / now, 1.5)


def _peer_fit(peer: Solver) -> Floats:
    """From the model's defaults. The differences' steps must be well above the peer's loose tolerance."""
    data, names = DISCS.experiments[0].data, list(DISCS.fit.estimate)
    start, rows = (
        np.log([getattr(DISCS.parameters, name) for name in names]),
        np.searchsorted(TIMES, data.time),
    )

    def residuals(step: Floats) -> Floats:
        values = dict(zip(names, np.exp(start + step - 1), strict=True))
        return peer(DISCS.parameters.model_copy(update=values))[1][rows] - data.value

    return np.exp(
        start - 1 + least_squares(residuals, np.ones(len(names)), diff_step=0.02, ftol=1e-3, xtol=1e-3).x
    )


def run_fit() -> None:
    ours = partial(ro.fit, DISCS, method="single-shooting")
    best = ours()
    settings = {
        "tuned fit": ConcreteCase(best.parameters).tuned(),
        "tuned for uptake alone": WeighedCase(best.parameters).tuned(),
    }
    peers = {who: partial(_peer_fit, each.make(each.cells)) for who, each in settings.items()}
    timings = race({"ro.fit": ours, **peers})
    values, errors = np.transpose([(each.value, each.std_error) for each in best.estimates.values()])
    print(f"\nfit of discs-wc-50.csv\n  {'ro.fit':<23}{timings['ro.fit']}")
    for who, peer in peers.items():
        gap = np.abs((peer() - values) / errors).max()
        print(f"  {who:<23}{timings[who]}  {settings[who].label}; {gap:.2f} standard errors from ours")
    verdict("ro.fit / tuned fit", timings["ro.fit"].median / timings["tuned fit"].median, 0.35)
    print(
        "  ro.fit / tuned for uptake alone: "
        f"{timings['ro.fit'].median / timings['tuned for uptake alone'].median:.2f}"
    )


def run_cycles() -> None:
    p = ro.CapillaryParameters(initial_saturation=0.5)
    runs = {years: partial(ro.simulate, p, [364 * years], schedule=WEEKLY_RAIN) for years in (1, 10, 40)}
    timings = race({years: runs[years] for years in (1, 10)}, rounds=5)
    print("\nweekly rain")
    verdict("a year, in seconds", timings[1].median, 2)
    verdict("ten years / one", timings[10].median / timings[1].median, 15)
    for years, run in runs.items():
        tracemalloc.start()
        run()
        print(
            f"  memory that Python allocates in {years} years: "
            f"{tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB"
        )
        tracemalloc.stop()


def run(released: Released | None) -> None:
    for name in CASES:
        run_case(name)
    run_shapes()
    run_laws()
    run_fit()
    run_cycles()
    if released is not None:
        run_against(released)
