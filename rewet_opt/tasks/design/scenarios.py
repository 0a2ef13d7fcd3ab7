"""Design under uncertainty: drawn scenarios, their simulation, and the chance constraints on them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from rewet_opt.errors import SolveError
from rewet_opt.models.catalogue import model_of
from rewet_opt.models.parameters import ModelParameters, is_given
from rewet_opt.notices import Notice
from rewet_opt.optimise.case import Discretisation, Variables
from rewet_opt.parallel.outcomes import Failure
from rewet_opt.parallel.runner import Parallel, run_tasks
from rewet_opt.schema import Floats
from rewet_opt.tasks.design.from_fit import measured_concrete
from rewet_opt.tasks.design.program import TINY, ForwardMap, Program
from rewet_opt.tasks.design.requirements import NOMINAL, Reading, Scenario
from rewet_opt.tasks.design.result import Chance
from rewet_opt.tasks.design.search import MEDIUM, DesignIterate, point_at, settle
from rewet_opt.tasks.design.spec import DesignSpec
from rewet_opt.tasks.fit.result import FitResult
from rewet_opt.tasks.predict.draws import Distribution, halton
from rewet_opt.tasks.predict.refits import refits_of
from rewet_opt.tasks.predict.uncertainty import BATCHING, FitUncertainty
from rewet_opt.tasks.problem import Problem

# Scenarios drawn from the uncertainty of a fit and of batching.

_REFITS = 80  # for an interval; a confidence rests on the tail, and gets twice as many


@dataclass(frozen=True, eq=False)
class DesignUncertainty:
    """The distribution of the parameters, and the scatter of w/c in batching."""

    distribution: Distribution
    batching_sd: float
    seed: int
    exact: frozenset[str] = frozenset()  # what the design varies, and what has been set since the fit
    outdated: tuple[str, ...] = ()  # those of them that the refits drew, so that the refits no longer hold

    @classmethod
    def of(cls, spec: DesignSpec, p: ModelParameters) -> "DesignUncertainty":
        if (fit := spec.from_fit) is None:
            nothing = FitUncertainty(estimates={}, covariance=np.empty((0, 0)))
            return cls(Distribution(nothing, {}), spec.batching_sd, spec.seed)
        drawn = fit.refits.values[0].keys() - fit.estimates.keys() if fit.refits else set()
        changed = {name for name in fit.estimates if getattr(p, name) != fit.taken[name]}
        stated = {name for name in drawn if is_given(p, name) and getattr(p, name) != fit.taken.get(name)}
        outdated = tuple(sorted(stated - set(model_of(p).fitting.specimen_parameters)))
        known = fit.model_copy(update={"refits": None}) if outdated else fit
        centre = {name: fit.taken[name] for name in fit.estimates}
        distribution = Distribution(known, centre, spec.confidence is not None and spec.specimen_scatter)
        return cls(
            distribution, spec.batching_sd, spec.seed, frozenset({*spec.vary, *changed, *stated}), outdated
        )

    @property
    def has_refits(self) -> bool:
        return self.distribution.known.refits is not None

    @property
    def undetermined(self) -> list[str]:
        known = self.distribution.known
        variances = known.covariance.reshape(len(known.estimates), len(known.estimates)).diagonal()
        return [
            name
            for name, variance in zip(known.estimates, variances, strict=True)
            if known.posterior is None and name not in self.exact and not variance > 0
        ]

    @property
    def can_be_drawn(self) -> bool:
        has_estimates = bool(self.distribution.known.estimates.keys() - self.exact)
        return (has_estimates or self.has_refits or self.batching_sd > 0) and not self.undetermined

    def random_scenarios(self, count: int) -> tuple[list[Scenario], dict[str, Floats]]:
        """Independent draws, whose shares have the binomial error. Also gives their random numbers."""
        return self._scenarios(np.random.default_rng([self.seed, 0]).random((count, self._dimensions)))

    def halton_scenarios(self, count: int) -> list[Scenario]:
        """Points of a scrambled Halton sequence, which places a quantile better."""
        return self._scenarios(halton(count, self._dimensions, self.seed))[0]

    @property
    def _dimensions(self) -> int:
        return 1 + self.distribution.dimensions

    def _scenarios(self, uniforms: Floats) -> tuple[list[Scenario], dict[str, Floats]]:
        errors = self.batching_sd * ndtri(uniforms[:, :1].clip(1e-12))
        values, inputs = self.distribution.draw(uniforms[:, 1:])
        scenarios = [
            Scenario(tuple(item for item in row.items() if item[0] not in self.exact), error)
            for row, error in zip(values, errors[:, 0].tolist(), strict=True)
        ]
        return scenarios, inputs | ({BATCHING: errors} if self.batching_sd else {})


def with_refits(problem: Problem, fit: FitResult) -> Problem:
    """The design's `problem`, which has inherited the `fit`, with refits for the values that were assumed.

    Each refit is restated for any recipe, as the fit was. It then changes the design's value by the same
    ratio.
    """
    spec, p, model = problem.design, problem.parameters, model_of(problem.parameters)
    assert spec is not None and spec.from_fit is not None
    if DesignUncertainty.of(spec, p).undetermined:
        return problem
    concrete, taken = measured_concrete(fit), spec.from_fit
    count = _REFITS if spec.confidence is None else 2 * _REFITS
    if (refits := refits_of(fit, concrete, count, bool(spec.schedule), taken.kept)) is None:
        return problem
    nominal, general = (
        model.designing.carried_over(concrete, [])[0],
        {usual for usual, _ in model.alternative_parameters},
    )
    exact = {
        alternative
        for name in (*taken.kept, *model.setup_parameters)
        for alternative in model.alternative_names(name)
    }
    rows = []
    for row in refits.values:
        values = {name: value for name, value in row.items() if "[" not in name}
        own, renamed = model.designing.carried_over(concrete.replace(**values), [])
        changed = {name: getattr(own, name) for name in {renamed.get(name, name) for name in values} - exact}
        for name in general & changed.keys():
            changed[name] *= model.effective_value(p, name) / getattr(nominal, name)
        rows.append(dict(sorted(changed.items())))
    drawn = [
        name if name in taken.estimates else model.alternative_names(name)[0]
        for name in refits.drawn_estimates
    ]
    refits = refits.replace(values=rows, drawn_estimates=[name for name in drawn if name in taken.estimates])
    return problem.replace(design=spec.replace(from_fit=taken.replace(refits=refits)))


# Simulates one mixture in many scenarios.

_RESOLUTION, _WIDE_RESOLUTION = 16, 10  # good to about 1% and 2%, before the factor
_AROUND_A_PEAK = 1.12 ** np.arange(-3, 4)  # stops this close place the peak well, wherever a draw moves it
_NO_VARIABLES = np.empty(0)


def read_once(
    p: ModelParameters,
    readings: Sequence[Reading],
    discretisation: Discretisation | float,
    scenario: Scenario,
) -> list[float]:
    return ForwardMap(p, Variables(), readings, scenario).values(_NO_VARIABLES, discretisation).tolist()


class Sampler:
    """Runs use a cheap mesh. Its error hardly differs between draws, so a factor removes it."""

    def __init__(self, parallel: Parallel | None, is_wide: bool) -> None:
        """If the scenarios' spread `is_wide`, each gets a mesh of its own."""
        self._parallel, self._is_wide = parallel, is_wide
        self.notices: list[Notice] = []

    def __call__(self, point: DesignIterate, scenarios: Sequence[Scenario], stage: str) -> Floats:
        """A row for each scenario, NaN where it failed, and a column for each goal."""
        program, p = point.program, point.program.mixture(point.u)
        goals = program.goals
        readings = [goal.measure for goal in goals if isinstance(goal.measure, Reading)]
        peaks = {
            (time, reading.time)
            for forward, (reference, _) in zip(program.forward_maps, point.references, strict=True)
            for reading, time in zip(forward.readings, reference.probes.time.tolist(), strict=True)
            if reading.quantity == "deepest_front"
        }
        stops: list[float] = []
        for peak, until in sorted(peaks):
            stops += [
                t for t in (peak * _AROUND_A_PEAK).tolist() if 1.05 * max(stops, default=0) < t < until / 1.05
            ]
        readings += [Reading("uptake", time, readings[0].schedule) for time in stops]
        discretisation: Discretisation | float = _WIDE_RESOLUTION
        if not self._is_wide:
            discretisation = ForwardMap(p, Variables(), readings, NOMINAL).discretisation(
                _NO_VARIABLES, _RESOLUTION
            )
        read = partial(read_once, p, readings, discretisation)
        cheap = {scenario: read(scenario) for scenario in {goal.scenario for goal in goals}}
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


# Designs so that the limits hold with a given probability, and checks that on fresh samples.
#
# Of many drawn scenarios, the worst share that the confidence allows is set aside. Each limit must then hold
# in the remaining scenario that is worst for it. Nothing is linearised: the NLP simulates those scenarios.

_FEWEST_DRAWS, _FEWEST_MISSES = 1024, 20  # a quantile rests on the draws beyond it
_MOST_ROUNDS = 6  # the deciding draws seldom change after two
_SUSPECTS = 4  # times the share set aside: only these, the worst draws, are run again as the design moves
_SETTLED = 0.02  # of the scatter of a reading


def limit_gaps(program: Program, values: Floats) -> Floats:
    """The logarithm of each sampled value over its limit. A failed run misses it, and a target has none."""
    gaps = np.log(np.maximum(values, TINY) / [goal.bound for goal in program.goals])
    return np.where([goal.sense == "<=" for goal in program.goals], np.nan_to_num(gaps, nan=np.inf), -np.inf)


def share_met(program: Program, values: Floats) -> float:
    return float(np.mean(limit_gaps(program, values).max(axis=1) <= 0))


def chance_of(program: Program, values: Floats, nominal: float | None) -> Chance:
    share, count = share_met(program, values), len(values)
    inside = min(max(share, 1 / count), 1 - 1 / count)  # no miss among the samples is not certainty
    return Chance(
        probability=share,
        std_error=math.sqrt(inside * (1 - inside) / count),
        samples=count,
        nominal_probability=nominal,
    )


def with_margin(
    point: DesignIterate, spread: DesignUncertainty, confidence: float, sample: Sampler
) -> tuple[Program, Floats, float]:
    """From the nominal design: the program in its deciding scenarios, a start, and the nominal chance."""
    draws = spread.halton_scenarios(max(_FEWEST_DRAWS, math.ceil(_FEWEST_MISSES / (1 - confidence))))
    program, u = point.program, point.u
    values = sample(point, draws, "Sampling the nominal design")
    nominal, allowed = share_met(program, values), int((1 - confidence) * len(draws))
    limits = [column for column, goal in enumerate(program.goals) if goal.sense == "<="]
    worst_first = np.argsort(-limit_gaps(program, values)[:, limits], axis=0, kind="stable")
    # The assumed slope in w/c reorders the draws as the design moves, so refits need more of them.
    suspects = np.unique(worst_first[: _SUSPECTS * allowed * (2 if spread.has_refits else 1)])
    scatter = np.nanstd(np.log(np.maximum(values[:, limits], TINY)), axis=0)
    draws, values, deciding = [draws[row] for row in suspects], values[suspects], None
    for _ in range(_MOST_ROUNDS):
        gaps = limit_gaps(program, values)[:, limits]
        kept = np.argsort(-gaps.max(axis=1), kind="stable")[allowed:]
        worst = gaps[kept].max(axis=0)
        if np.isinf(worst).any():
            raise SolveError(
                f"too many runs fail for a confidence of {confidence:g}. {sample.notices[0].message}"
            )
        if (
            deciding is not None
            and (abs(gaps[deciding, range(len(limits))] - worst) <= _SETTLED * scatter).all()
        ):
            break
        deciding = kept[gaps[kept].argmax(axis=0)]
        requirements = list(program.requirements)
        for column, row in zip(limits, deciding, strict=True):
            requirements[column] = replace(requirements[column], scenario=draws[row])
        program = replace(program, requirements=tuple(requirements))
        u = settle(program, u, MEDIUM).u
        values = sample(point_at(program, u, MEDIUM), draws, "Finding the margin")
    return program, u, nominal
