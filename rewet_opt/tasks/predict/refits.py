"""Draws the values that nobody measured, and fits the estimates again for each draw.

An assumed value cannot be varied alone. Weighings fix the porosity times the root of the diffusivity, say, so
another porosity needs another diffusivity, or else the curve would leave the readings. Estimates that the
readings leave open are drawn in the same way, since the slopes at the best fit say nothing of so wide a
range.

Each drawn value is a prior of its refit, as in randomised maximum likelihood. So it stays as drawn where the
readings allow that, and gives way where they rule it out.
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
from rewet_opt.progress import on_progress, report_progress
from rewet_opt.schema import Floats, Indices
from rewet_opt.tasks.fit.dataset import Dataset, ExperimentCase, Penalty, Run, codes_of
from rewet_opt.tasks.fit.result import FitResult
from rewet_opt.tasks.fit.trust_region import FitIterate, descend, gauss_newton
from rewet_opt.tasks.predict.draws import given_that, halton, split_covariance, uncertainty_of
from rewet_opt.tasks.predict.uncertainty import BALANCE, FitUncertainty, Refits

RESOLUTION = 10  # of the meshes: good to about 1%, and their error at the best fit is taken off
_WIDE = 0.25  # a standard error in the logarithm beyond which the model is not linear over the interval
_AS_IF_OPEN = 1.0  # a standard error in the logarithm so large that the usual range is drawn from instead
_MOST_READINGS, _MOST_IF_STEEP = 12, 40  # of one kind in an experiment; the second in profiles and schedules
# No model is exact, so readings rule an assumed value out only by a misfit of this share of their size. Such
# an error is smooth, so a series counts as only a few independent readings.
_MODEL_ERROR, _INDEPENDENT = 0.01, 4
_SOLVER_ERROR = 0.003  # of the readings, on these meshes
_TRUSTED = 5.0  # times more weight on the readings, to find the assumed values that suit them best
_FIRM = 8.0  # the firmness of a draw that the readings must not narrow; they then take 1.5% off its spread
_RULED_OUT = 9.0  # in χ² above the best refit
_ENOUGH, _MOST_STEPS, _LAST_STEP = 0.02, 15, 0.12  # of a refit: a gain in χ², a count, and a length in u


class _Drawn(NamedTuple):
    """A value to draw, as the refit's variable at `place`. Its distribution is in u."""

    place: int
    source: str
    centre: float
    sd: float
    is_normal: bool  # else it is uniform
    firmness: float = 1.0  # how much narrower than the distribution its prior in the refit is

    @classmethod
    def uniform(cls, place: int, source: str, low: float, high: float) -> "_Drawn":
        return cls(place, source, (low + high) / 2, (high - low) / np.sqrt(12), False)

    def standardised(self, quantile: float) -> float:
        return float(ndtri(quantile) if self.is_normal else np.sqrt(12) * (quantile - 0.5))


def _name(label: str) -> str:
    return label.partition("[")[0]


def labels_of(fit: FitResult, index: int) -> dict[str, str]:
    """The estimates that act in one experiment, by the name of their parameter."""
    given, model = fit.inputs.experiments[index], model_of(fit.parameters)
    own = {*given.own_values, *given.estimate}
    shared = [
        name
        for name in fit.estimates
        if name == _name(name) and own.isdisjoint(model.alternative_names(name))
    ]
    title = fit.experiments[index].name
    return {name: name for name in shared} | {name: f"{name}[{title}]" for name in given.estimate}


def _estimates(fit: FitResult) -> list[Variable]:
    """With u as the fit's covariance has it: the logarithm, or else the value itself."""
    return [
        Variable(label, estimate.value, *estimate.bounds, estimate.log_scale)
        for label, estimate in fit.estimates.items()
    ]


def _usual_range(variable: Variable, p: ModelParameters) -> Floats:
    """In u, and within the bounds. With no usual range, it is a decade on either side."""
    around = (
        (variable.start / 10, variable.start * 10) if variable.start > 0 else (variable.low, variable.high)
    )
    low, high = model_of(p).fitting.usual_ranges(p).get(_name(variable.label), around)
    ends = np.clip([low or high / 100 * variable.log_scale, high], variable.low, variable.high)
    ends = ends if ends[0] < ends[1] else np.clip(around, variable.low, variable.high)
    return np.array([variable.to_u(end) for end in ends])


def _wide_estimates(fit: FitResult) -> list[_Drawn]:
    """Those that are open, wide or held by a prior. A diffusivity follows them, unless it alone is open."""
    if fit.posterior:
        return []
    problem, variables = fit.inputs, _estimates(fit)
    tables = [
        problem.fit.estimate if problem.fit else {},
        *(experiment.estimate for experiment in problem.experiments),
    ]
    with_priors = {name for table in tables for name, unknown in table.items() if unknown.prior}
    covariance = split_covariance(FitUncertainty(**uncertainty_of(fit, list(fit.estimates))))[0]
    is_open, covariance = np.isnan(np.diag(covariance)), np.nan_to_num(covariance)
    names = [_name(variable.label) for variable in variables]
    follows = np.isin(names, model_of(fit.parameters).fitting.diffusivities)
    follows &= ~is_open | (is_open & ~follows).any()
    found = []
    for place in sorted(np.flatnonzero(~follows).tolist(), key=lambda at: names[at] not in with_priors):
        variable, name, sd = variables[place], names[place], np.sqrt(abs(covariance[place, place]))
        if is_open[place] or (variable.log_scale and sd > _AS_IF_OPEN and name not in with_priors):
            found.append(_Drawn.uniform(place, name, *_usual_range(variable, fit.parameters)))
            covariance = given_that(covariance, place)
        elif sd > (0 if name in with_priors else _WIDE if variable.log_scale else np.inf):
            # This distribution already holds what the readings say, so they must not narrow it again.
            source = name if name in with_priors else BALANCE
            found.append(_Drawn(place, source, variable.to_u(variable.start), sd, True, firmness=_FIRM))
            covariance = given_that(covariance, place)
    return found


def _settled_by_refits(fit: FitResult, wide: list[_Drawn]) -> list[str]:
    """The estimates whose whole uncertainty is in the refits.

    A diffusivity is wide if it trades off against an open estimate. The refits follow that trade-off, and to
    add its standard error as well would take the curves off the readings.
    """
    labels, diffusivities = list(fit.estimates), model_of(fit.parameters).fitting.diffusivities
    followers = [
        label
        for label, estimate in fit.estimates.items()
        if _name(label) in diffusivities and (estimate.std_error or 0) > _WIDE * estimate.value
    ]
    has_open = any(not prior.is_normal for prior in wide)
    return list(dict.fromkeys([*(labels[prior.place] for prior in wide), *(followers if has_open else ())]))


def _chosen_experiments(fit: FitResult) -> list[int]:
    """Of experiments that differ only in their mixture, the two furthest apart stand for all."""
    alike: dict[Any, list[int]] = {}
    for index, given in enumerate(fit.inputs.experiments):
        key = (frozenset(given.data.kind), given.schedule, index if given.estimate else None)
        alike.setdefault(key, []).append(index)
    ratios = [getattr(experiment.parameters, "water_cement_ratio", 0) for experiment in fit.experiments]
    ordered = (sorted(indices, key=ratios.__getitem__) for indices in alike.values())
    return sorted({index for indices in ordered for index in (indices[0], indices[-1])})


class _Readings(NamedTuple):
    """A few readings that stand for an experiment's. Each is the mean of its neighbours and replicates."""

    probes: Probes
    residuals: Floats  # measured less fitted
    noise: Floats


def _readings(fit: FitResult, index: int) -> _Readings:
    given, fitted = fit.inputs.experiments[index], fit.experiments[index]
    probes = Probes.of(given.data.kind, given.data.time, given.data.position)
    residuals = fitted.residuals(given.data.value)
    if fit.scatter:  # what all the specimens take up beyond the material may be a wrong porosity
        residuals = residuals + fit.scatter.uptake_excess * fitted.predicted * (probes.kind == "uptake")
    is_sound, found = (probes.time > 0) & ~np.isin(np.arange(len(probes)), fitted.outliers), []
    for kind in dict.fromkeys(probes.kind[is_sound].tolist()):
        rows, in_profile = np.flatnonzero(is_sound & (probes.kind == kind)), kind in PROFILE_KINDS
        _, first, cells = np.unique(np.rec.fromarrays([probes.time[rows], probes.position[rows]]), True, True)
        most = _MOST_IF_STEEP if in_profile or given.schedule else _MOST_READINGS
        # A logger's many readings are spread evenly in the root of time, so that its first minutes count.
        is_logged = not in_profile and len(first) > 4 * most
        along = np.sqrt(probes.time[rows[first]]) if is_logged else np.arange(len(first))
        picked = np.unique(np.searchsorted(along, np.linspace(along[0], along[-1], most)))
        nearest = np.abs(along[:, None] - along[picked]).argmin(axis=1)[cells]
        # A profile's residual changes too fast with depth for a mean over its neighbours.
        counted = (cells == picked[nearest]) | (not in_profile)
        means = np.bincount(nearest, counted * residuals[rows]) / np.bincount(nearest, counted)
        found.append((rows[first[picked]], means, np.bincount(nearest, fitted.sd[rows] ** -2) ** -0.5))
    rows, means, noise = map(np.concatenate, zip(*found, strict=True))
    return _Readings(probes.take(rows), means, noise)


def _assumed(value: Assumed, place: int, p: ModelParameters) -> tuple[Variable, _Drawn]:
    """It starts from its default. Only a log-normal value may leave its range."""
    model, source, bounds = model_of(p), value.source or value.name, (value.low, value.high)
    if value.distribution == "log-normal":
        bounds = model.fitting.bounds(value.name, value.at(0.5), p) or (value.at(-5), value.at(6))
    start = float(np.clip(model.effective_value(p, value.name), *bounds))
    variable = Variable(value.name, start, *bounds, value.distribution != "uniform", value.high - value.low)
    low, high = variable.to_u(value.low), variable.to_u(value.high)
    if value.distribution == "log-normal":
        return variable, _Drawn(place, source, (low + high) / 2, (high - low) / 2, True)
    return variable, _Drawn.uniform(place, source, low, high)


class _Refitter:
    """The refits under one choice of the model's switches, such as its law."""

    def __init__(
        self,
        fit: FitResult,
        readings: dict[int, _Readings],
        wide: list[_Drawn],
        choice: Sequence[Assumptions],
    ) -> None:
        """`choice` holds what is assumed for the prediction, and then in each experiment of `readings`."""
        self.changes, self.drawn, variables = dict(choice[0].changes), list(wide), _estimates(fit)
        self._reported = {*fit.estimates, *(value.name for value in choice[0].values)}
        for value in {
            value.name: value for assumptions in reversed(choice) for value in assumptions.values
        }.values():
            variable, drawn = _assumed(value, len(variables), fit.parameters)
            variables.append(variable)
            self.drawn.append(drawn)
        self.variables, places = (
            Variables(variables),
            {variable.label: at for at, variable in enumerate(variables)},
        )
        runs, model = list[Run](), model_of(fit.parameters)
        for (index, own), assumed in zip(readings.items(), choice[1:], strict=True):
            p = fit.experiments[index].parameters.replace(**assumed.changes)
            schedule = Schedule.of(fit.inputs.experiments[index].schedule)
            labels = labels_of(fit, index) | {value.name: value.name for value in assumed.values}
            idle = {*model.unused(p), *(() if schedule else model.drying_parameters)}
            uses = {name: places[label] for name, label in labels.items() if name not in idle}
            rows = sum(len(run.rows) for run in runs) + np.arange(len(own.noise))
            runs.append(Run(ExperimentCase(p, self.variables, uses, own.probes, schedule), rows))
        names, cases = tuple(_name(variable.label) for variable in variables), tuple(run.case for run in runs)
        self.data = Dataset(self.variables, names, (), (), (), cases, tuple(runs), np.empty(0))
        self.middle = self.variables.start  # the refit with each draw at its centre, once that is known
        self._solved: list[tuple[Floats, Floats]] = []  # the draws so far, and where their refits ended

    def discretisations(self, u: Floats) -> list[Discretisation]:
        return [
            case.coarse_discretisation(
                u, RESOLUTION * (2 if np.isin(case.readings.kind, PROFILE_KINDS).any() else 1)
            )
            for case in self.data.cases
        ]

    def _refit(self, draws: Floats, starts: Sequence[Floats], observed: Floats, sd: Floats) -> FitIterate:
        """From the first of the `starts` that can be simulated."""
        priors = tuple(
            Penalty(place, self.variables[place], True, centre + width * draw, width / firmness)
            for (place, _, centre, width, _, firmness), draw in zip(self.drawn, draws, strict=True)
        )
        data = replace(self.data, observed=observed, priors=priors)
        lower, upper = self.variables.lower, self.variables.upper
        for start in starts:
            with suppress(SolveError), on_progress(None):
                point = FitIterate.at(data, self.discretisations(u := start.clip(lower, upper)), u, sd)
                point = descend(
                    point, lower, upper, _ENOUGH, _MOST_STEPS, radius=1.5, shortest=_LAST_STEP
                ).point
                # The last step is so short that the slopes tell where it ends, with no further run.
                u = gauss_newton(point, *trust_box(point.u, _LAST_STEP * data.sizes(u), lower, upper))
                values = point.prediction.values + point.prediction.slopes @ (u - point.u)
                return replace(point, u=u, prediction=point.prediction._replace(values=values))
        raise SolveError("the drawn values cannot be simulated")

    def least_misfit(self, observed: Floats, sd: Floats) -> Floats:
        """What is left with the assumed values that suit the readings best. It also finds the `middle`."""
        centres = np.zeros(len(self.drawn))
        for _ in range(2):  # another law may be far from the start, and then needs its mesh chosen again
            self.middle = self._refit(centres, [self.middle], observed, sd).u
        return self._refit(centres, [self.middle], observed, sd / _TRUSTED).misfit

    def refit(self, draws: Floats, observed: Floats, sd: Floats) -> FitIterate:
        """`draws` are in standard deviations. A regression on the earlier refits gives the start."""
        terms, start = np.append(1, draws), self.middle.copy()
        if len(self._solved) > len(terms) + 1:
            earlier, ends = map(np.array, zip(*self._solved, strict=True))
            start = terms @ np.linalg.lstsq(earlier, ends, rcond=None)[0]
        point = self._refit(draws, [start, self.middle], observed, sd)
        self._solved.append((terms, point.u))
        return point

    def values(self, u: Floats) -> dict[str, Any]:
        values = zip(self.variables, self.variables.values(u), strict=True)
        return self.changes | {
            variable.label: value for variable, value in values if variable.label in self._reported
        }


def _rms(series: Indices, values: Floats) -> Floats:
    """Over each reading's series."""
    return np.sqrt(np.bincount(series, values**2) / np.bincount(series))[series]


def _choices(
    fit: FitResult, concrete: ModelParameters, indices: list[int], dries: bool, stated: Collection[str]
) -> list[list[Assumptions]]:
    """The equally likely choices. Each holds what is assumed for the `concrete`, and in those experiments."""
    fitting, measured = model_of(concrete).fitting, [experiment.parameters for experiment in fit.experiments]
    known = set(stated) - set(fitting.specimen_parameters)
    dries = dries or any(experiment.schedule for experiment in fit.inputs.experiments)
    subjects = [
        (concrete, {*map(_name, fit.estimates)}),
        *((measured[i], {*labels_of(fit, i)}) for i in indices),
    ]
    found = [fitting.assumptions(p, measured, estimated, known, dries) for p, estimated in subjects]
    return [[own[number % len(own)] for own in found] for number in range(len(found[0]))]


def refits_of(
    fit: FitResult,
    concrete: ModelParameters | None,
    count: int,
    dries: bool = False,
    stated: Collection[str] = (),
) -> Refits | None:
    """Refits for predictions of the measured `concrete`. Without one, no assumed value is drawn.

    What a prediction has `stated` is known, unless it may differ from the test's. Several experiments get
    fewer than `count` refits, so that the wait stays short. None if there is nothing to draw.
    """
    wide, indices = _wide_estimates(fit), _chosen_experiments(fit)
    nothing = [Assumptions()] * (1 + len(indices))
    choices = [nothing] if concrete is None else _choices(fit, concrete, indices, dries, stated)
    assumes = any(assumptions.values or assumptions.changes for choice in choices for assumptions in choice)
    if not (wide or assumes):
        return None
    wait_for_compiler()
    readings = {index: _readings(fit, index) for index in indices}
    nominal = _Refitter(fit, readings, [], nothing)
    cases = zip(nominal.data.cases, nominal.discretisations(nominal.middle), strict=True)
    fitted = np.concatenate([case.values(nominal.middle, discretisation) for case, discretisation in cases])
    misfit = np.concatenate([own.residuals for own in readings.values()])
    noise = np.concatenate([own.noise for own in readings.values()])
    series = codes_of([(index, kind) for index, own in readings.items() for kind in own.probes.kind])
    refitters, size = [_Refitter(fit, readings, wide, choice) for choice in choices], _rms(series, fitted)
    observed, sd = fitted, np.maximum(noise, _SOLVER_ERROR * size)
    if assumes:
        observed, repeats = fitted + misfit, np.sqrt(np.bincount(series) / _INDEPENDENT).clip(1)[series]
        sd = np.maximum(noise, _MODEL_ERROR * size * repeats)
        for refitter in refitters:  # the misfit that the best assumed values leave is the model's own error
            with suppress(SolveError):
                misfit = min(
                    misfit,
                    refitter.least_misfit(observed, sd),
                    key=lambda misfit: np.linalg.norm(misfit / sd),
                )
        sd = np.maximum(sd, _rms(series, misfit) * repeats)
    count = round(count * np.clip(1.3 / len(indices), 0.5, 1))
    values, inputs = _drawn(refitters, count, observed, sd)
    return Refits(values=values, inputs=inputs, drawn_estimates=_settled_by_refits(fit, wide))


def _drawn(
    refitters: list[_Refitter], count: int, observed: Floats, sd: Floats
) -> tuple[list[dict[str, Any]], dict[str, Floats]]:
    """The `values` and the `inputs` of `Refits`, without the draws that the readings rule out."""
    found = []
    for number, (choice, *quantiles) in enumerate(
        halton(count, 1 + max(len(refitter.drawn) for refitter in refitters))
    ):
        report_progress("Varying what was not measured", number, count)
        refitter = refitters[int(choice * len(refitters))]
        draws = np.array(
            [assumption.standardised(at) for assumption, at in zip(refitter.drawn, quantiles, strict=False)]
        )
        with suppress(SolveError):
            found.append((refitter, draws, refitter.refit(draws, observed, sd)))
    if not found:
        raise SolveError("No draw of the assumed values could be simulated. State them under [parameters].")
    least = min(point.chi_square for *_, point in found)
    found = [
        (refitter, draws, point) for refitter, draws, point in found if point.chi_square < least + _RULED_OUT
    ]
    inputs: dict[str, list[list[float]]] = {}
    for refitter in refitters:
        for column, drawn in enumerate(refitter.drawn):
            inputs.setdefault(drawn.source, []).append(
                [draws[column] if own is refitter else 0 for own, draws, _ in found]
            )
        for name in (name for name, value in refitter.changes.items() if isinstance(value, str)):
            inputs.setdefault(name, []).append([own is refitter for own, *_ in found])
    values = [refitter.values(point.u) for refitter, _, point in found]
    return values, {source: np.array(columns, dtype=float).T.round(3) for source, columns in inputs.items()}
