"""Draws the parameters that were assumed and not measured, and repeats the fit for each draw.

An assumed value cannot be varied on its own. For example, weighings fix the product of the porosity and the
square root of the diffusivity, so a different porosity needs a different diffusivity to match the readings.
Poorly determined estimates are drawn in the same way, because linearisation fails over so wide a range.

Each drawn value is the centre of a prior in its refit, as in randomised maximum likelihood. So it stays as
drawn if the readings allow that, and moves if they rule it out.
"""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from rewet_opt.errors import SolveError
from rewet_opt.measurements.readings import PROFILE_KINDS
from rewet_opt.models.catalogue import model_of
from rewet_opt.models.fitting import Assumed, Assumptions
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.models.schedule import Schedule
from rewet_opt.numerics.observables import Probes
from rewet_opt.numerics.rosenbrock.steppers import wait_for_compiler
from rewet_opt.optimise.case import Discretisation, Variable, Variables, trust_box
from rewet_opt.progress import counted, stages_hidden
from rewet_opt.schema import Floats, Indices
from rewet_opt.tasks.fit.dataset import Dataset, ExperimentCase, Penalty, Run, codes_of
from rewet_opt.tasks.fit.result import FitResult
from rewet_opt.tasks.fit.trust_region import FitIterate, descend, gauss_newton
from rewet_opt.tasks.predict.draws import conditional_covariance, halton, split_covariance, uncertainty_of
from rewet_opt.tasks.predict.uncertainty import BALANCE, FitUncertainty, Refits

REFIT_COUNT = 60  # with a few draws from each, they locate an interval's end to about 5% of its width
RESOLUTION = 10  # of the meshes, which are good to 1 or 2% before their error at the best fit is subtracted
_SOLVER_ERROR = 0.003  # what remains of that error, relative to the readings
# Standard errors in the logarithm of an estimate.
_NONLINEAR_ERROR = 0.25  # above this, the model is not linear over the estimate's interval
_UNDETERMINED_ERROR = 1.0  # above this, the estimate is drawn from its usual range
_MOST_READINGS, _MOST_IF_STEEP = 12, 40  # kept of each series; profiles and schedules need the larger number
# No model is exact, so readings rule out an assumed value only if the misfit exceeds this share of their
# size. Model error is smooth, so a whole series counts as only a few independent readings.
_MODEL_ERROR, _INDEPENDENT_READINGS = 0.01, 4
_EXTRA_WEIGHT = 5.0  # on the readings, when looking for the assumed values that fit them best
_TIGHT = 8.0  # a prior's tightness at which the readings narrow the spread of its draws by only 1.5%
# A refit is dropped if its χ² is this far (three standard deviations) above the lower quartile. The very best
# χ² is no standard: where refits are hard it can be far ahead by luck, and would then be the only one kept.
_RULED_OUT = 9.0
# A refit stops at this gain in χ², this many steps, or this step length in u.
_GAIN_TOLERANCE, _MOST_STEPS, _STEP_TOLERANCE = 0.02, 15, 0.12


class _Prior(NamedTuple):
    """The distribution, in u, from which one of a refit's variables is drawn."""

    variable: int  # its index
    source: str
    centre: float
    sd: float
    is_normal: bool  # else it is uniform
    tightness: float = 1.0  # in a refit, the prior around each draw has the standard deviation sd / tightness

    @classmethod
    def uniform(cls, index: int, source: str, low: float, high: float) -> "_Prior":
        return cls(index, source, (low + high) / 2, (high - low) / np.sqrt(12), False)

    def standardised(self, quantile: float) -> float:
        return float(ndtri(quantile) if self.is_normal else np.sqrt(12) * (quantile - 0.5))


def _parameter_name(label: str) -> str:
    return label.partition("[")[0]


def estimate_labels(fit: FitResult, index: int) -> dict[str, str]:
    """The label of each estimate that applies to one experiment, by the name of its parameter."""
    given, model = fit.inputs.experiments[index], model_of(fit.parameters)
    own = {*given.own_values, *given.estimate}
    shared = [name for name in fit.estimates if name == _parameter_name(name)]
    shared = [name for name in shared if own.isdisjoint(model.alternative_names(name))]
    title = fit.experiments[index].name
    return {name: name for name in shared} | {name: f"{name}[{title}]" for name in given.estimate}


def _estimate_variables(fit: FitResult) -> list[Variable]:
    """The estimates as variables whose u matches the fit's covariance: the logarithm, or the value itself."""
    return [
        Variable(label, estimate.value, *estimate.bounds, estimate.log_scale)
        for label, estimate in fit.estimates.items()
    ]


def _usual_range(variable: Variable, p: ModelParameters) -> Floats:
    """The parameter's usual range in u, within its bounds. If the model has none, a decade on either side."""
    start = variable.start
    around = (start / 10, start * 10) if start > 0 else (variable.low, variable.high)
    low, high = model_of(p).fitting.usual_ranges(p).get(_parameter_name(variable.label), around)
    ends = np.clip([low or high / 100 * variable.log_scale, high], variable.low, variable.high)
    ends = ends if ends[0] < ends[1] else np.clip(around, variable.low, variable.high)
    return np.array([variable.to_u(end) for end in ends])


def _wide_estimates(fit: FitResult) -> list[_Prior]:
    """The priors of the estimates that are undetermined, are too uncertain to linearise, or had a prior.

    A diffusivity is not drawn but refitted to suit the others, unless nothing else is undetermined.
    """
    if fit.posterior:
        return []
    problem, variables = fit.inputs, _estimate_variables(fit)
    tables = [table.estimate for table in (problem.fit, *problem.experiments) if table]
    with_priors = {name for table in tables for name, unknown in table.items() if unknown.prior}
    covariance = split_covariance(FitUncertainty(**uncertainty_of(fit, list(fit.estimates))))[0]
    undetermined, covariance = np.isnan(np.diag(covariance)), np.nan_to_num(covariance)
    names = [_parameter_name(variable.label) for variable in variables]
    is_dependent = np.isin(names, model_of(fit.parameters).fitting.diffusivities)
    is_dependent &= ~undetermined | (undetermined & ~is_dependent).any()
    found = []
    for index in sorted(np.flatnonzero(~is_dependent).tolist(), key=lambda at: names[at] not in with_priors):
        variable, name, sd = variables[index], names[index], np.sqrt(abs(covariance[index, index]))
        is_vague = variable.log_scale and sd > _UNDETERMINED_ERROR and name not in with_priors
        if undetermined[index] or is_vague:
            found.append(_Prior.uniform(index, name, *_usual_range(variable, fit.parameters)))
            covariance = conditional_covariance(covariance, index)
        elif sd > (0 if name in with_priors else _NONLINEAR_ERROR if variable.log_scale else np.inf):
            # This distribution already includes the readings, so they must not narrow it a second time.
            source = name if name in with_priors else BALANCE
            found.append(_Prior(index, source, variable.to_u(variable.start), sd, True, tightness=_TIGHT))
            covariance = conditional_covariance(covariance, index)
    return found


def _covered_by_refits(fit: FitResult, wide: list[_Prior]) -> list[str]:
    """The labels of the estimates whose whole uncertainty is in the refits.

    A diffusivity has a large error if it trades off against an undetermined estimate. The refits already
    follow that trade-off, and adding its standard error as well would move the curves off the readings.
    """
    labels, diffusivities = list(fit.estimates), model_of(fit.parameters).fitting.diffusivities
    dependent = [
        label
        for label, estimate in fit.estimates.items()
        if _parameter_name(label) in diffusivities
        and (estimate.std_error or 0) > _NONLINEAR_ERROR * estimate.value
    ]
    has_undetermined = any(not prior.is_normal for prior in wide)
    drawn = [labels[prior.variable] for prior in wide]
    return list(dict.fromkeys(drawn + dependent if has_undetermined else drawn))


def _representative_experiments(fit: FitResult) -> list[int]:
    """The experiments to refit. Of those that differ only in mixture, the two extremes in w/c are enough."""
    alike: dict[Any, list[int]] = {}
    for index, given in enumerate(fit.inputs.experiments):
        key = (frozenset(given.data.kind), given.schedule, index if given.estimate else None)
        alike.setdefault(key, []).append(index)
    ratios = [getattr(experiment.parameters, "water_cement_ratio", 0) for experiment in fit.experiments]
    ordered = (sorted(indices, key=ratios.__getitem__) for indices in alike.values())
    return sorted({index for indices in ordered for index in (indices[0], indices[-1])})


class _ThinnedReadings(NamedTuple):
    """A few readings that summarise an experiment. Each is the mean of its neighbours and replicates."""

    probes: Probes
    residuals: Floats  # measured minus fitted
    noise: Floats


def _thinned_readings(fit: FitResult, index: int) -> _ThinnedReadings:
    given, fitted = fit.inputs.experiments[index], fit.experiments[index]
    probes = Probes.of(given.data.kind, given.data.time, given.data.position)
    residuals = fitted.residuals(given.data.value)
    if fit.scatter:  # an excess uptake that all specimens share may be due to a wrong porosity
        residuals = residuals + fit.scatter.uptake_excess * fitted.predicted * (probes.kind == "uptake")
    is_usable, found = (probes.time > 0) & ~np.isin(np.arange(len(probes)), fitted.outliers), []
    for kind in dict.fromkeys(probes.kind[is_usable].tolist()):
        rows, in_profile = np.flatnonzero(is_usable & (probes.kind == kind)), kind in PROFILE_KINDS
        points = np.rec.fromarrays([probes.time[rows], probes.position[rows]])
        _, first, groups = np.unique(points, return_index=True, return_inverse=True)
        most = _MOST_IF_STEEP if in_profile or given.schedule else _MOST_READINGS
        # Thin a data logger's readings evenly in √t, so that the first minutes are still represented.
        is_logged = not in_profile and len(first) > 4 * most
        along = np.sqrt(probes.time[rows[first]]) if is_logged else np.arange(len(first))
        picked = np.unique(np.searchsorted(along, np.linspace(along[0], along[-1], most)))
        nearest = np.abs(along[:, None] - along[picked]).argmin(axis=1)[groups]
        # A profile's residual changes too fast with depth for a mean over its neighbours.
        included = (groups == picked[nearest]) | (not in_profile)
        means = np.bincount(nearest, included * residuals[rows]) / np.bincount(nearest, included)
        found.append((rows[first[picked]], means, np.bincount(nearest, fitted.sd[rows] ** -2) ** -0.5))
    rows, means, noise = map(np.concatenate, zip(*found, strict=True))
    return _ThinnedReadings(probes.take(rows), means, noise)


def _assumed_variable(value: Assumed, index: int, p: ModelParameters) -> tuple[Variable, _Prior]:
    """An assumed value as a variable that starts at its default. Only a log-normal may leave its range."""
    model, source, bounds = model_of(p), value.source or value.name, (value.low, value.high)
    if value.distribution == "log-normal":
        bounds = model.fitting.bounds(value.name, value.at(0.5), p) or (value.at(-5), value.at(6))
    start = float(np.clip(model.effective_value(p, value.name), *bounds))
    variable = Variable(value.name, start, *bounds, value.distribution != "uniform", value.high - value.low)
    low, high = variable.to_u(value.low), variable.to_u(value.high)
    if value.distribution == "log-normal":
        return variable, _Prior(index, source, (low + high) / 2, (high - low) / 2, True)
    return variable, _Prior.uniform(index, source, low, high)


class _Refitter:
    """Makes the refits for one choice of the model's switches, such as its diffusivity law."""

    def __init__(
        self,
        fit: FitResult,
        readings: dict[int, _ThinnedReadings],
        wide: list[_Prior],
        choice: Sequence[Assumptions],
    ) -> None:
        """`choice` holds the assumptions for the prediction, then those for each experiment in `readings`."""
        self.changes, self.priors, variables = dict(choice[0].changes), list(wide), _estimate_variables(fit)
        self._reported = {*fit.estimates, *(value.name for value in choice[0].values)}
        by_name = {value.name: value for assumptions in reversed(choice) for value in assumptions.values}
        for value in by_name.values():
            variable, prior = _assumed_variable(value, len(variables), fit.parameters)
            variables.append(variable)
            self.priors.append(prior)
        self.variables, runs, model = Variables(variables), list[Run](), model_of(fit.parameters)
        indices = {variable.label: index for index, variable in enumerate(variables)}
        for (index, own), assumed in zip(readings.items(), choice[1:], strict=True):
            p = fit.experiments[index].parameters.replace(**assumed.changes)
            schedule = Schedule.of(fit.inputs.experiments[index].schedule)
            labels = estimate_labels(fit, index) | {value.name: value.name for value in assumed.values}
            unused = {*model.unused(p), *(() if schedule else model.drying_parameters)}
            uses = {name: indices[label] for name, label in labels.items() if name not in unused}
            rows = sum(len(run.rows) for run in runs) + np.arange(len(own.noise))
            runs.append(Run(ExperimentCase(p, self.variables, uses, own.probes, schedule), rows))
        names = tuple(_parameter_name(variable.label) for variable in variables)
        cases = tuple(run.case for run in runs)
        self.data = Dataset(self.variables, names, (), (), (), cases, tuple(runs), np.empty(0))
        self.central = self.variables.start  # `least_misfit` sets it to the refit with all draws at centre
        self._solved: list[tuple[Floats, Floats]] = []  # each earlier refit's draws and solution

    def discretisations(self, u: Floats) -> list[Discretisation]:
        return [
            case.coarse_discretisation(
                u, RESOLUTION * (2 if np.isin(case.readings.kind, PROFILE_KINDS).any() else 1)
            )
            for case in self.data.cases
        ]

    def _refit(self, draws: Floats, starts: Sequence[Floats], observed: Floats, sd: Floats) -> FitIterate:
        """Refit from the first of the `starts` that can be simulated."""
        priors = tuple(
            Penalty(index, self.variables[index], True, centre + width * draw, width / tightness)
            for (index, _, centre, width, _, tightness), draw in zip(self.priors, draws, strict=True)
        )
        data = replace(self.data, observed=observed, priors=priors)
        lower, upper = self.variables.lower, self.variables.upper
        for start in starts:
            with suppress(SolveError), stages_hidden():
                point = FitIterate.at(data, self.discretisations(u := start.clip(lower, upper)), u, sd)
                point = descend(
                    point, lower, upper, _GAIN_TOLERANCE, _MOST_STEPS, radius=1.5, shortest=_STEP_TOLERANCE
                ).point
                # The last step is short enough to take on the linearised model, which saves a run.
                u = gauss_newton(point, *trust_box(point.u, _STEP_TOLERANCE * data.sizes(u), lower, upper))
                values = point.prediction.values + point.prediction.slopes @ (u - point.u)
                return replace(point, u=u, prediction=point.prediction._replace(values=values))
        raise SolveError("the drawn values cannot be simulated")

    def least_misfit(self, observed: Floats, sd: Floats) -> Floats:
        """The misfit that remains with the assumed values that fit best. It also sets `central`."""
        centres = np.zeros(len(self.priors))
        for _ in range(2):  # with another law the solution may be far from the start, and need a new mesh
            self.central = self._refit(centres, [self.central], observed, sd).u
        return self._refit(centres, [self.central], observed, sd / _EXTRA_WEIGHT).misfit

    def refit(self, draws: Floats, observed: Floats, sd: Floats) -> FitIterate:
        """Refit for `draws`, in standard deviations, starting from a linear regression on earlier refits."""
        terms, start = np.append(1, draws), self.central.copy()
        if len(self._solved) > len(terms) + 1:
            earlier, ends = map(np.array, zip(*self._solved, strict=True))
            start = terms @ np.linalg.lstsq(earlier, ends, rcond=None)[0]
        point = self._refit(draws, [start, self.central], observed, sd)
        self._solved.append((terms, point.u))
        return point

    def values(self, u: Floats) -> dict[str, Any]:
        values = zip((variable.label for variable in self.variables), self.variables.values(u), strict=True)
        return self.changes | {label: value for label, value in values if label in self._reported}


def _rms(series: Indices, values: Floats) -> Floats:
    """For each reading, the root mean square of `values` over the series to which it belongs."""
    return np.sqrt(np.bincount(series, values**2) / np.bincount(series))[series]


def _choices(
    fit: FitResult, concrete: ModelParameters, indices: list[int], dries: bool, stated: Collection[str]
) -> list[list[Assumptions]]:
    """Equally likely sets of assumptions, each for `concrete` and then for the experiments at `indices`."""
    fitting, measured = model_of(concrete).fitting, [experiment.parameters for experiment in fit.experiments]
    known = set(stated) - set(fitting.specimen_parameters)
    dries = dries or any(experiment.schedule for experiment in fit.inputs.experiments)
    subjects = [(concrete, {*map(_parameter_name, fit.estimates)})]
    subjects += [(measured[index], {*estimate_labels(fit, index)}) for index in indices]
    found = [fitting.assumptions(p, measured, estimated, known, dries) for p, estimated in subjects]
    return [[own[number % len(own)] for own in found] for number in range(len(found[0]))]


def refits_of(
    fit: FitResult,
    concrete: ModelParameters | None,
    count: int,
    dries: bool = False,
    stated: Collection[str] = (),
) -> Refits | None:
    """The refits for predictions about the tested `concrete`, or None if there is nothing to draw.

    If `concrete` is None, only estimates are drawn, and no assumed values. `dries` says whether the
    prediction includes drying. Parameters that it has `stated` are not drawn, unless they may differ from
    those of the test. A fit of several experiments gets fewer than `count` refits, to keep the wait short.
    """
    wide, indices = _wide_estimates(fit), _representative_experiments(fit)
    nothing = [Assumptions()] * (1 + len(indices))
    choices = [nothing] if concrete is None else _choices(fit, concrete, indices, dries, stated)
    assumes = any(assumptions.values or assumptions.changes for choice in choices for assumptions in choice)
    if not (wide or assumes):
        return None
    wait_for_compiler()
    readings = {index: _thinned_readings(fit, index) for index in indices}
    nominal = _Refitter(fit, readings, [], nothing)
    cases = zip(nominal.data.cases, nominal.discretisations(nominal.central), strict=True)
    fitted = np.concatenate([case.values(nominal.central, discretisation) for case, discretisation in cases])
    misfit = np.concatenate([own.residuals for own in readings.values()])
    noise = np.concatenate([own.noise for own in readings.values()])
    series = codes_of([(index, kind) for index, own in readings.items() for kind in own.probes.kind])
    refitters, size = [_Refitter(fit, readings, wide, choice) for choice in choices], _rms(series, fitted)
    observed, sd = fitted, np.maximum(noise, _SOLVER_ERROR * size)
    if assumes:
        observed = fitted + misfit
        inflation = np.sqrt(np.bincount(series) / _INDEPENDENT_READINGS).clip(1)[series]
        sd = np.maximum(noise, _MODEL_ERROR * size * inflation)
        for refitter in refitters:  # a misfit that no assumed values can remove is model error
            with suppress(SolveError):
                remaining = refitter.least_misfit(observed, sd)
                misfit = min(misfit, remaining, key=lambda values: np.linalg.norm(values / sd))
        sd = np.maximum(sd, _rms(series, misfit) * inflation)
    count = round(count * np.clip(1.3 / len(indices), 0.5, 1))
    values, inputs = _run_refits(refitters, count, observed, sd)
    return Refits(values=values, inputs=inputs, drawn_estimates=_covered_by_refits(fit, wide))


def _run_refits(
    refitters: list[_Refitter], count: int, observed: Floats, sd: Floats
) -> tuple[list[dict[str, Any]], dict[str, Floats]]:
    """The `values` and the `inputs` of `Refits`, without the draws that the readings rule out."""
    found, points = [], halton(count, 1 + max(len(refitter.priors) for refitter in refitters))
    for choice, *quantiles in counted(list(points), "Varying the assumed values"):
        refitter = refitters[int(choice * len(refitters))]
        pairs = zip(refitter.priors, quantiles, strict=False)
        draws = np.array([prior.standardised(quantile) for prior, quantile in pairs])
        with suppress(SolveError):
            found.append((refitter, draws, refitter.refit(draws, observed, sd)))
    if not found:
        raise SolveError("Every simulation with varied assumptions failed. State them under [parameters].")
    cutoff = np.quantile([point.chi_square for *_, point in found], 0.25) + _RULED_OUT
    found = [(refitter, draws, point) for refitter, draws, point in found if point.chi_square < cutoff]
    inputs: dict[str, list[list[float]]] = {}
    for refitter in refitters:
        for column, prior in enumerate(refitter.priors):
            drawn = [draws[column] if own is refitter else 0 for own, draws, _ in found]
            inputs.setdefault(prior.source, []).append(drawn)
        for name in (name for name, value in refitter.changes.items() if isinstance(value, str)):
            inputs.setdefault(name, []).append([own is refitter for own, *_ in found])
    values = [refitter.values(point.u) for refitter, _, point in found]
    return values, {source: np.array(columns, dtype=float).T.round(3) for source, columns in inputs.items()}
