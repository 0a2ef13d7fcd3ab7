"""Design under uncertainty: drawing scenarios, simulating them, and meeting limits with a confidence."""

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
from rewet_opt.progress import part
from rewet_opt.schema import Floats, Indices
from rewet_opt.tasks.design.from_fit import measured_concrete
from rewet_opt.tasks.design.program import MEDIUM, SAMPLING, TINY, ForwardMap, Program, mesh_correction
from rewet_opt.tasks.design.requirements import NOMINAL, Reading, Scenario
from rewet_opt.tasks.design.result import Chance
from rewet_opt.tasks.design.search import DesignIterate, iterate_at, local_optimum
from rewet_opt.tasks.design.spec import DesignSpec
from rewet_opt.tasks.fit.result import FitResult
from rewet_opt.tasks.predict.draws import Distribution, halton
from rewet_opt.tasks.predict.refits import RESOLUTION, refits_of
from rewet_opt.tasks.predict.uncertainty import BATCHING, FitUncertainty
from rewet_opt.tasks.problem import Problem

INTERVAL_REFITS = 80  # a confidence depends on the tail of the distribution, so it gets twice as many
INTERVAL_SAMPLES = 400  # 10 beyond each end of a 95% interval
_CHECK_SAMPLES, _CHECK_VIOLATIONS = 2000, 10  # at least, to check a confidence: 95% is then found to ±0.5%
_MARGIN_SAMPLES, _MARGIN_VIOLATIONS = 1024, 20  # at least, to find a margin: a quantile needs draws beyond it
_MOST_ROUNDS = 6  # of finding a margin; the critical scenarios seldom change after two
_RERUN_MULTIPLE = 4  # later rounds run only the worst draws: this many times the violations that are allowed
_CONVERGED = 0.02  # the rounds stop when the critical scenario changes by this share of a reading's scatter
# With refits, the draws next to the quantile count as equally critical: this share of the allowed violations.
_NEAR_CRITICAL = 0.1
_AROUND_A_PEAK = 1.12 ** np.arange(-3, 4)  # output times that locate a front's peak, wherever a draw moves it
_NO_VARIABLES = np.empty(0)


@dataclass(frozen=True, eq=False)
class DesignUncertainty:
    """The distribution of the parameters, and the scatter of w/c in batching."""

    distribution: Distribution
    batching_sd: float
    seed: int
    exact: frozenset[str] = frozenset()  # not drawn, since the design varies them or they were set later
    outdated: tuple[str, ...] = ()  # drawn in the refits but set later, which makes the refits invalid

    @classmethod
    def of(cls, spec: DesignSpec, p: ModelParameters) -> "DesignUncertainty":
        if (fit := spec.from_fit) is None:
            nothing = FitUncertainty(estimates={}, covariance=np.empty((0, 0)))
            return cls(Distribution(nothing, {}), spec.batching_sd, spec.seed)
        drawn = fit.refits.values[0].keys() - fit.estimates.keys() if fit.refits else set()
        changed = {name for name in fit.estimates if getattr(p, name) != fit.taken[name]}
        stated = {name for name in drawn if is_given(p, name) and getattr(p, name) != fit.taken.get(name)}
        outdated = tuple(sorted(stated - set(model_of(p).fitting.specimen_parameters)))
        valid = fit.model_copy(update={"refits": None}) if outdated else fit
        centre = {name: fit.taken[name] for name in fit.estimates}
        distribution = Distribution(valid, centre, spec.confidence is not None and spec.specimen_scatter)
        exact = frozenset({*spec.vary, *changed, *stated})
        return cls(distribution, spec.batching_sd, spec.seed, exact, outdated)

    @property
    def has_refits(self) -> bool:
        return self.distribution.uncertainty.refits is not None

    @property
    def undetermined(self) -> list[str]:
        """The estimates that have no finite variance. Only the refits can vary them."""
        fit = self.distribution.uncertainty
        variances = fit.covariance.reshape(len(fit.estimates), len(fit.estimates)).diagonal()
        return [
            name
            for name, variance in zip(fit.estimates, variances, strict=True)
            if fit.posterior is None and name not in self.exact and not variance > 0
        ]

    @property
    def can_be_drawn(self) -> bool:
        has_estimates = bool(self.distribution.uncertainty.estimates.keys() - self.exact)
        return self.has_refits or ((has_estimates or self.batching_sd > 0) and not self.undetermined)

    def random_scenarios(self, count: int) -> tuple[list[Scenario], dict[str, Floats]]:
        """Independent draws, so that a probability has the binomial error, and their random numbers."""
        return self._scenarios(np.random.default_rng([self.seed, 0]).random((count, self._dimensions)))

    def halton_scenarios(self, count: int) -> list[Scenario]:
        """Quasi-random draws, which locate a quantile better than independent ones."""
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


def sample_count(spec: DesignSpec) -> int:
    """How many random scenarios to simulate at the finished design."""
    if spec.confidence is None:
        return spec.samples or INTERVAL_SAMPLES
    return spec.samples or max(_CHECK_SAMPLES, math.ceil(_CHECK_VIOLATIONS / (1 - spec.confidence)))


def with_refits(problem: Problem, fit: FitResult) -> Problem:
    """Add refits for the assumed and undetermined values to a `problem` that has inherited the `fit`.

    Each refit is restated for any recipe, as the fit was. It then scales the design's parameters by the
    ratio of its own values to the fit's.
    """
    spec, p, model = problem.design, problem.parameters, model_of(problem.parameters)
    assert spec is not None and spec.from_fit is not None
    undetermined = DesignUncertainty.of(spec, p).undetermined
    # An estimate may be undetermined because the model misses the readings. Refits around such a fit give
    # too shallow a front, which is worse than no interval. A design with a confidence needs no refits
    # either, since it is refused whenever an estimate is undetermined.
    fits_poorly = any(caveat.code == "lack_of_fit" for caveat in spec.from_fit.caveats)
    if undetermined and (fits_poorly or spec.confidence is not None):
        return problem
    concrete, taken = measured_concrete(fit), spec.from_fit
    count = INTERVAL_REFITS if spec.confidence is None else 2 * INTERVAL_REFITS
    try:
        refits = refits_of(fit, concrete, count, bool(spec.schedule), taken.kept)
    except SolveError:
        if not undetermined:
            raise
        refits = None  # the design still stands, and its warning says that it has no interval
    if refits is None:
        return problem
    nominal = model.designing.carried_over(concrete, [])[0]
    general = {name for name, _ in model.alternative_parameters}
    exact = {
        alias for name in (*taken.kept, *model.setup_parameters) for alias in model.alternative_names(name)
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


def simulate_readings(
    p: ModelParameters, readings: Sequence[Reading], mesh: Discretisation | float, scenario: Scenario
) -> list[float]:
    """The readings of one mixture, on a given mesh or on a cheap one of that resolution."""
    return ForwardMap(p, Variables(), readings, scenario).values(_NO_VARIABLES, mesh).tolist()


class Sampler:
    """Simulates one mixture in many scenarios, on a cheap mesh whose error is corrected at the design."""

    def __init__(self, parallel: Parallel | None, is_wide: bool) -> None:
        """`is_wide` says that the scenarios differ so much that each needs a mesh of its own."""
        self._parallel, self._is_wide = parallel, is_wide
        self.notices: list[Notice] = []

    def __call__(self, point: DesignIterate, scenarios: Sequence[Scenario], stage: str) -> Floats:
        """A row for each scenario, NaN where it failed, and a column for each goal."""
        program, p = point.program, point.program.mixture(point.u)
        goals, readings = program.goals, [goal.reading for goal in program.goals]
        peaks = {
            (time, reading.time)
            for forward, (reference, _) in zip(program.forward_maps, point.references, strict=True)
            for reading, time in zip(forward.readings, reference.probes.time.tolist(), strict=True)
            if reading.quantity == "deepest_front"
        }
        stops: list[float] = []
        for peak, until in sorted(peaks):
            earliest, latest = 1.05 * max(stops, default=0), until / 1.05
            stops += [time for time in (peak * _AROUND_A_PEAK).tolist() if earliest < time < latest]
        readings += [Reading("uptake", time, readings[0].schedule) for time in stops]
        mesh: Discretisation | float = RESOLUTION
        if not self._is_wide:
            mesh = ForwardMap(p, Variables(), readings, NOMINAL).discretisation(_NO_VARIABLES, SAMPLING)
        read = partial(simulate_readings, p, readings, mesh)
        cheap = {scenario: read(scenario) for scenario in {goal.scenario for goal in goals}}
        factors = mesh_correction(
            point.readings[[program.reading_index(goal) for goal in goals]],
            [cheap[goal.scenario][column] for column, goal in enumerate(goals)],
        )
        runs = run_tasks(read, scenarios, stage=stage, seconds_each=0.003, parallel=self._parallel)
        self.notices = runs.notices("sampled runs")
        if not runs.values:
            raise SolveError(self.notices[0].message)
        rows = [[np.nan] * len(goals) if isinstance(run, Failure) else run[: len(goals)] for run in runs]
        return np.array(rows) * factors


def _limit_gaps(program: Program, values: Floats) -> Floats:
    """The logarithm of each sampled value over its limit: +∞ for a failed run, and -∞ for a target."""
    gaps = np.log(np.maximum(values, TINY) / [goal.bound for goal in program.goals])
    return np.where([goal.sense == "<=" for goal in program.goals], np.nan_to_num(gaps, nan=np.inf), -np.inf)


def _share_met(program: Program, values: Floats) -> float:
    return float(np.mean(_limit_gaps(program, values).max(axis=1) <= 0))


def chance_of(program: Program, values: Floats, nominal: float | None) -> Chance:
    share, count = _share_met(program, values), len(values)
    clipped = min(max(share, 1 / count), 1 - 1 / count)  # so that the error is not 0 if no sample fails
    return Chance(
        probability=share,
        std_error=math.sqrt(clipped * (1 - clipped) / count),
        samples=count,
        nominal_probability=nominal,
    )


def _most_typical(near: Indices, gaps: Floats, earlier: Floats | None) -> Indices:
    """For each limit, the one of the draws `near` the quantile whose gap changed by the median amount.

    Drawn slopes in w/c differ widely. A draw that hardly responds to w/c would send the design far past the
    answer, and the rounds would not converge.
    """
    middle, columns = len(near) // 2, range(near.shape[1])
    if earlier is None:
        return near[middle]
    changes = np.take_along_axis(gaps, near, axis=0) - np.take_along_axis(earlier, near, axis=0)
    return near[np.argsort(changes, axis=0)[middle], columns]


def with_margin(
    point: DesignIterate, uncertainty: DesignUncertainty, confidence: float, sample: Sampler
) -> tuple[Program, Floats, float]:
    """Turn the chance constraints into ordinary ones, starting from the nominal design at `point`.

    Of many drawn scenarios, the worst share that the confidence allows is discarded. Each limit must then
    hold in its critical scenario, the worst of those that remain. The NLP simulates those scenarios, so
    nothing is linearised. Returns that program, a start for it, and the nominal design's probability.
    """
    count = max(_MARGIN_SAMPLES, math.ceil(_MARGIN_VIOLATIONS / (1 - confidence)))
    program, u, draws = point.program, point.u, uncertainty.halton_scenarios(count)
    with part(0.7):
        values = sample(point, draws, "Sampling the design without a margin")
    nominal, n_violations = _share_met(program, values), int((1 - confidence) * count)
    limits = [column for column, goal in enumerate(program.goals) if goal.sense == "<="]
    worst_first = np.argsort(-_limit_gaps(program, values)[:, limits], axis=0, kind="stable")
    # With refits, the assumed slope in w/c reorders the draws as the design moves, so more of them are kept.
    multiple = _RERUN_MULTIPLE * (2 if uncertainty.has_refits else 1)
    worst_draws = np.unique(worst_first[: multiple * n_violations])
    scatter = np.nanstd(np.log(np.maximum(values[:, limits], TINY)), axis=0)
    draws, values, critical = [draws[row] for row in worst_draws], values[worst_draws], None
    n_near, earlier = int(_NEAR_CRITICAL * n_violations) * uncertainty.has_refits, None
    for _ in range(_MOST_ROUNDS):
        gaps = _limit_gaps(program, values)[:, limits]
        kept = np.argsort(-gaps.max(axis=1), kind="stable")[n_violations - n_near // 2 :]
        near = kept[np.argsort(-gaps[kept], axis=0, kind="stable")[: n_near + 1]]
        near_gaps = np.take_along_axis(gaps, near, axis=0)
        if np.isinf(near_gaps).any():
            raise SolveError(
                f"too many simulations fail for a confidence of {confidence:g}. {sample.notices[0].message}"
            )
        if critical is not None:
            change = np.abs(near_gaps - gaps[critical, range(len(limits))]).min(axis=0)
            if np.all(change <= _CONVERGED * scatter):
                break
        critical, earlier = _most_typical(near, gaps, earlier), gaps
        requirements = list(program.requirements)
        for column, row in zip(limits, critical, strict=True):
            requirements[column] = replace(requirements[column], scenario=draws[row])
        program = replace(program, requirements=tuple(requirements))
        u = local_optimum(program, u, MEDIUM).u
        with part(0.4):
            values = sample(iterate_at(program, u, MEDIUM), draws, "Finding the margin")
    return program, u, nominal
