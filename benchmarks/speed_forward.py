"""Simulations: ours against the peers, each at its cheapest settings within 0.5% of the reference."""

import itertools
import json
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from peers import Peer
from timing import no_compiler, race, seconds, verdict

import rewet_opt as ro
from rewet_opt.schema import Floats

REFERENCE = json.loads(
    (Path(__file__).parents[1] / "data/reference/forward.json").read_text(encoding="utf-8")
)
CASES = ("base", "no reactions", "k_alite 222", "mixture 1")
ACCURACY = 0.005
CELLS = np.unique(np.geomspace(16, 4000, 96).round().astype(int)).tolist()
GRADIENT = ("moisture_prefactor", "k_alite", "k_belite", "k_precipitation", "water_cement_ratio")

Solver = Callable[[ro.Parameters], tuple[Floats, Floats]]


class Setting(NamedTuple):
    label: str
    make: Callable[[int], Solver]  # from a cell count
    cells: int


class Case:
    def __init__(self, name: str) -> None:
        self.reference = next(case for case in REFERENCE if case["name"] == name)
        self.parameters = ro.Parameters(**self.reference["parameters"])
        self.times = np.array(self.reference["time_d"])

    def error(self, solver: Solver) -> float:
        try:
            with warnings.catch_warnings(action="ignore"):
                front, uptake = solver(self.parameters)
        except ro.SolveError:
            return np.inf
        errors = [front / self.reference["front_depth_cm"] - 1, uptake / self.reference["uptake_cm"] - 1]
        return float(np.nan_to_num(np.abs(errors), nan=np.inf).max())

    def peer(self, cells: int, grade: float, tolerance: float) -> Solver:
        return partial(Peer(cells, grade, tolerance), times=self.times)

    def ours(self, cells: int, tolerance: float) -> Solver:
        simulator = ro.Simulator(self.parameters, self.times, cells=cells, tolerance=tolerance)

        def solve(parameters: ro.Parameters, gradient: tuple[str, ...] = ()) -> tuple[Any, ...]:
            out = simulator(parameters, gradient)
            return (out.front_depth, out.uptake) + (
                (out.front_depth_gradient, out.uptake_gradient) if gradient else ()
            )

        return solve

    def cheapest(self, families: Iterable[tuple[str, Callable[[int], Solver]]]) -> Setting:
        """For each family, the fewest cells that are accurate enough; then the fastest of those."""
        found, least = {}, np.inf
        for label, make in families:
            index = 0
            while index < len(CELLS):
                solver = make(CELLS[index])
                error = self.error(solver)
                cost = seconds(partial(self.error, solver))
                if error <= ACCURACY:
                    found[f"{CELLS[index]} cells, {label}"] = (make, CELLS[index], solver)
                    least = min(least, cost)
                if error <= ACCURACY or cost > 2 * least or cost > 20:
                    break
                index += int(np.clip(5 * np.log(min(error, 1) / ACCURACY), 1, 12))
        # The machine's speed drifts, so the finalists are timed in turn.
        timings = race({label: partial(self.error, each[2]) for label, each in found.items()}, 15, budget=0.5)
        fastest = min(timings, key=lambda label: timings[label].median)
        return Setting(fastest, *found[fastest][:2])


def _central_differences(solver: Solver, sets: list[ro.Parameters]) -> None:
    for parameters in sets:
        solver(parameters)


def _interpreted(solver: Solver, parameters: ro.Parameters) -> None:
    with no_compiler():
        solver(parameters)


def run_case(name: str, axis: Any) -> Setting:
    """Prints the case's table and draws its panel. Returns the tuned peer's setting."""
    case = Case(name)
    settings = {
        "published": case.cheapest([("1e-8", partial(case.peer, grade=0, tolerance=1e-8))]),
        "tuned": case.cheapest(
            (f"grade {grade}, {tolerance:g}", partial(case.peer, grade=grade, tolerance=tolerance))
            for tolerance, grade in itertools.product((1e-3, 1e-4, 3e-3, 1e-2), (4, 5, 3, 6, 2, 1))
        ),
        "ours": case.cheapest(
            (f"{each:g}", partial(case.ours, tolerance=each)) for each in (3e-3, 1e-3, 1e-2, 3e-2)
        ),
    }
    solvers = {who: setting.make(setting.cells) for who, setting in settings.items()}
    ours, p, given = solvers["ours"], case.parameters, case.reference["parameters"]

    def default(_: ro.Parameters) -> tuple[Floats, Floats]:
        result = ro.simulate(ro.Parameters(**given), case.times)
        return result.front_depth, result.uptake

    solvers["ro.simulate"] = default
    with no_compiler():
        interpreted = settings["ours"].make(settings["ours"].cells)
    shifted = [
        p.replace(**{each: getattr(p, each) * factor}) for each in GRADIENT for factor in (0.999, 1.001)
    ]
    timings = race(
        {
            **{who: partial(solver, p) for who, solver in solvers.items()},
            "ours, no compiler": partial(_interpreted, interpreted, p),
            "ours, 5 gradients": partial(ours, p, GRADIENT),
            "ours, differences": partial(_central_differences, ours, [p, *shifted]),
        }
    )
    print(f"\n{name}")
    median = {who: timing.median for who, timing in timings.items()}
    for who, timing in timings.items():
        error = f"error {case.error(solvers[who]):.2%}" if who in solvers else ""
        label = settings[who].label if who in settings else ""
        print(f"  {who:<19}{timing}  {median[who] / median['tuned']:7.2f} × tuned  {error:<13}{label}")
    verdict("prepared / tuned", median["ours"] / median["tuned"], 1)
    verdict("prepared with no compiler / tuned", median["ours, no compiler"] / median["tuned"], 1.6)
    verdict("ro.simulate / tuned", median["ro.simulate"] / median["tuned"], 1.5)
    verdict("gradients / central differences", median["ours, 5 gradients"] / median["ours, differences"], 0.5)

    for (who, setting), marker in zip(settings.items(), "^so", strict=True):
        runs = [setting.make(round(setting.cells * factor)) for factor in (0.35, 0.5, 0.7, 1, 1.4)]
        costs = [
            1000 * min(seconds(partial(case.error, run)) for _ in range(1 if who == "published" else 5))
            for run in runs
        ]
        axis.loglog(costs, [100 * case.error(run) for run in runs], marker=marker, label=who)
    axis.loglog(
        1000 * median["ro.simulate"],
        100 * case.error(default),
        "k*",
        markersize=10,
        label="ro.simulate, default",
    )
    axis.set_yticks([0.1, 0.2, 0.5, 1, 2, 5], ["0.1", "0.2", "0.5", "1", "2", "5"])
    axis.set_yticks([], minor=True)
    axis.axhline(100 * ACCURACY, color="grey", linestyle=":")
    axis.set(title=name, xlabel="CPU time [ms]", ylabel="largest error [%]")
    return settings["tuned"]
