"""Simulates one mixture in many scenarios."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.notices import Notice
from rewet_opt.optimise.case import Level
from rewet_opt.optimise.variables import Variables
from rewet_opt.parallel.options import Parallel
from rewet_opt.parallel.outcomes import Failure
from rewet_opt.parallel.runner import run_tasks
from rewet_opt.schema import Floats
from rewet_opt.tasks.design.forward_map import TINY, ForwardMap
from rewet_opt.tasks.design.measures import Reading
from rewet_opt.tasks.design.move_limits import Point
from rewet_opt.tasks.design.requirements import NOMINAL, Scenario

_RESOLUTION, _WIDE_RESOLUTION = 16, 10  # good to about 1% and 2%, before the factor
_AROUND_A_PEAK = 1.12 ** np.arange(-3, 4)  # stops this close place the peak well, wherever a draw moves it
_NO_VARIABLES = np.empty(0)


def read_once(
    p: ModelParameters, readings: Sequence[Reading], level: Level | float, scenario: Scenario
) -> list[float]:
    return ForwardMap(p, Variables(), readings, scenario).values(_NO_VARIABLES, level).tolist()


class Sampler:
    """Runs use a cheap mesh. Its error hardly differs between draws, so a factor removes it."""

    def __init__(self, parallel: Parallel | None, is_wide: bool) -> None:
        """If the scenarios' spread `is_wide`, each gets a mesh of its own."""
        self._parallel, self._is_wide = parallel, is_wide
        self.notices: list[Notice] = []

    def __call__(self, point: Point, scenarios: Sequence[Scenario], stage: str) -> Floats:
        """A row for each scenario, NaN where it failed, and a column for each goal."""
        program, p = point.program, point.program.mixture(point.u)
        goals = program.goals
        readings = [each.measure for each in goals if isinstance(each.measure, Reading)]
        peaks = {
            (time, reading.time)
            for forward, (anchor, _) in zip(program.forward_maps, point.anchors, strict=True)
            for reading, time in zip(forward.readings, anchor.probes.time.tolist(), strict=True)
            if reading.quantity == "deepest_front"
        }
        stops: list[float] = []
        for peak, until in sorted(peaks):
            stops += [
                t for t in (peak * _AROUND_A_PEAK).tolist() if 1.05 * max(stops, default=0) < t < until / 1.05
            ]
        readings += [Reading("uptake", time, readings[0].schedule) for time in stops]
        level: Level | float = _WIDE_RESOLUTION
        if not self._is_wide:
            level = ForwardMap(p, Variables(), readings, NOMINAL).level(_NO_VARIABLES, _RESOLUTION)
        read = partial(read_once, p, readings, level)
        cheap = {each: read(each) for each in {goal.scenario for goal in goals}}
        factors = [
            point.readings[program.place(goal)] / max(cheap[goal.scenario][column], TINY)
            for column, goal in enumerate(goals)
        ]
        runs = run_tasks(read, scenarios, stage=stage, seconds_each=0.003, parallel=self._parallel)
        if not runs.values:
            raise SolveError(runs.notices("sampled runs")[0].message)
        self.notices = runs.notices("sampled runs")
        rows = [[np.nan] * len(goals) if isinstance(run, Failure) else run[: len(goals)] for run in runs]
        return np.array(rows) * factors
