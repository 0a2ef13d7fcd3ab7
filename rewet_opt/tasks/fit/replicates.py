"""The nonlinear mixed-effects model of replicate specimens, which every task uses.

Each specimen has its own value of each estimated parameter, scattered about the material's value. Its
departure from the material is what statisticians call a random effect. Its whole uptake curve may also be off
by a factor, as a fixed porosity or an error in the wet face's area would cause. With three or more mixtures,
each mixture's diffusivity and porosity may also depart from the law in w/c.

The algorithm is that of Lindstrom and Bates. It linearises each specimen about its own values, estimates the
variances in that linear model, takes a Gauss-Newton step, and repeats.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.optimise.case import Discretisation, Prediction
from rewet_opt.progress import report_progress
from rewet_opt.schema import Floats, Indices
from rewet_opt.tasks.fit.dataset import Dataset, Run, codes_of
from rewet_opt.tasks.fit.mixed_model import Layout, MixedModel, Solution, Variances
from rewet_opt.tasks.fit.noise import QUADRATIC_UP_TO, Assessment, Noise, robust_spread
from rewet_opt.tasks.fit.trust_region import (
    DAMPING,
    MESH_HOLDS,
    SOLVER_ERROR,
    FitIterate,
    allowed_errors,
    bounded_step,
    corrected_coarse_mesh,
    gauss_newton,
)

_FEWEST_READINGS = 3  # for a specimen to get its own values; with fewer, its departure counts as noise
_FEWEST_MIXTURES = 3  # two always lie on a line
# For each standard deviation between specimens: its starting value, and the scale of its weak prior. If the
# specimens never fill, weighings cannot tell the first three apart, and they keep the ratio of their starts.
_DIFFUSIVITY, _POROSITY, _UPTAKE_FACTOR, _OTHER = (0.2, 3.0), (0.03, 0.3), (0.003, 0.2), (0.05, 0.5)
_DIFFER = 13.0  # a fall in the deviance that noise alone gives about once in a thousand sets
_UNSEEN, _HELD = 1e-4, 1e12  # the information on a coefficient of which nothing is known, and on a fixed one
_STEEPEST = 1e8  # no real slope in u is this many times the largest reading
_MOST_STEPS, _MOST_ROUNDS = 80, 4  # steps on one set of meshes; and sets of meshes
_ROUGHLY, _FINAL_GAIN = 1.0, 0.01  # tolerances in χ²: for choosing the meshes, and for the final fit
_REESTIMATED = 12  # after this many steps the variances are fixed, so that the iteration cannot cycle
_CREEP_STEPS, _CREEP_GAIN = 6, 1.0  # the descent stops if this many steps lower χ² by less than this


def replicate_sets(data: Dataset) -> list[list[Indices]]:
    """Sets of specimens with the same mixture, test and kinds of reading. Each is given by its rows."""
    numbers, kinds, sets = data.specimen_numbers, data.readings.kind, dict[Any, list[Indices]]()
    for case, experiment, part in zip(data.cases, data.experiments, data.parts, strict=True):
        test = (tuple(case.uses.items()), frozenset(experiment.own_values.items()), experiment.schedule)
        for number in np.unique(numbers[part]):
            rows = np.flatnonzero(numbers == number)
            sets.setdefault((test, frozenset(kinds[rows].tolist())), []).append(rows)
    return [alike for alike in sets.values() if len(alike) > 1]


class Specimens:
    """A simulation for each specimen of a dataset, and the variances that are to be estimated.

    The coefficients are u, followed by the logarithm of a factor on a specimen's whole uptake curve. Until a
    specimen fills, that factor acts exactly as the square root of its diffusivity does. With both in
    logarithms, their slopes are proportional for every specimen. Otherwise the linear model could explain
    the differences between specimens by a shared change in the two, and would find no scatter.
    """

    def __init__(self, data: Dataset, noise: Noise) -> None:
        self.noise, self.is_uptake = noise, data.readings.kind == "uptake"
        numbers = data.specimen_numbers.copy()
        numbers[np.bincount(numbers, data.readings.time > 0)[numbers] < _FEWEST_READINGS] = -1
        self.runs: list[Run] = []
        self.parents: list[tuple[int, Indices]] = []  # a run of the dataset, and the places in its readings
        owner = np.empty(len(numbers), dtype=np.intp)
        for parent, (case, rows) in enumerate(data.runs):
            for number in np.unique(numbers[rows]):
                picked = np.flatnonzero(numbers[rows] == number)
                owner[rows[picked]] = len(self.runs)
                self.runs.append(Run(case.reading(case.readings.take(picked)), rows[picked]))
                self.parents.append((parent, picked))
        firsts = np.array([run.rows[0] for run in self.runs])
        experiments = np.searchsorted([part.stop for part in data.parts], firsts, side="right")
        of_specimens = {*data.model.exact_parameters, *data.model.setup_parameters}
        recipes = [
            (
                frozenset(item for item in experiment.own_values.items() if item[0] not in of_specimens),
                frozenset(item for item in case.uses.items() if item[0] in data.model.fitting.diffusivities),
            )
            for experiment, case in zip(data.experiments, data.cases, strict=True)
        ]
        names = np.array([*data.names, ""])
        self.layout = Layout(
            specimen=owner,
            noise_class=self._noise_classes(data),
            mixture=codes_of([recipes[index] for index in experiments]),
            departs=(numbers[firsts] >= 0).astype(float),
            pooled=np.equal.outer(names, names).astype(float),
        )
        self.count, self.mixtures = int(self.layout.departs.sum()), int(self.layout.mixture.max()) + 1
        self.starts, self.largest, self.mixture_starts = self._variances(data)

    def _noise_classes(self, data: Dataset) -> Indices:
        """Number the noises. Experiments that were measured in the same way share an estimated one."""
        groups, keys = self.noise.groups, []
        for group in groups:
            weighing = data.experiments[group.experiment].data.weighing
            alike = (group.kind, group.relative, weighing and weighing.face_area())
            keys.append(alike if group.estimated else group.kind)
        self.group_classes = codes = codes_of(keys)
        sizes = np.bincount(codes, [group.size for group in groups]) / np.bincount(codes)
        self.groups = [
            replace(group, absolute=sizes[code]) if group.estimated and group.absolute else group
            for group, code in zip(groups, codes, strict=True)
        ]
        self.is_estimated = np.bincount(codes, [group.estimated for group in groups]) > 0
        classes = np.empty(len(data.observed), dtype=np.intp)
        for group, code in zip(groups, codes, strict=True):
            classes[group.rows] = code
        return classes

    def _variances(self, data: Dataset) -> tuple[Floats, Floats, Floats]:
        """The starts and prior scales of the scatter between specimens, and the starts between mixtures."""
        fitting, porosities = data.model.fitting, data.model.alternative_names("porosity")
        kinds = dict.fromkeys(fitting.diffusivities, _DIFFUSIVITY) | dict.fromkeys(porosities, _POROSITY)
        starts, largest = np.transpose([*(kinds.get(name, _OTHER) for name in data.names), _UPTAKE_FACTOR])
        starts[:-1][np.isin(data.names, [*fitting.between_mixtures, *data.model.exact_parameters])] = 0
        starts[-1] *= self.is_uptake.any() and set(porosities).isdisjoint(data.names)
        starts *= self.count > 1
        is_used = np.zeros((self.mixtures, len(starts)), dtype=bool)
        for run, mixture in zip(self.runs, self.layout.mixture, strict=True):
            is_used[mixture, list(run.case.uses.values())] = True
        has_level = (is_used.sum(axis=0) >= _FEWEST_MIXTURES) & (self.mixtures < self.count)
        return starts, largest, starts * has_level * np.isin([*data.names, ""], list(kinds))


@dataclass(frozen=True, eq=False)
class MixedIterate:
    """The fit at `u`, with the departures of each specimen and each mixture."""

    data: Dataset
    specimens: Specimens
    discretisations: Sequence[Discretisation]  # for each specimen
    u: Floats
    own: Floats  # a row of departures for each specimen, from its mixture
    of_mixtures: Floats
    prediction: Prediction  # with each specimen's own values; the slopes are in the coefficients
    widening: Floats  # the factor by which the robust loss raises each reading's noise

    @classmethod
    def of(cls, point: FitIterate, specimens: Specimens) -> "MixedIterate":
        """Start from a pooled fit, in which no specimen departs from the material."""
        values, size = point.prediction.values, len(point.u) + 1
        slopes = np.column_stack([point.prediction.slopes, values * specimens.is_uptake])
        discretisations = [
            _part_of(point.discretisations[parent], picked) for parent, picked in specimens.parents
        ]
        zeros = np.zeros((len(discretisations), size)), np.zeros((specimens.mixtures, size))
        widening = point.assessed(specimens.noise).widening
        return cls(
            point.data, specimens, discretisations, point.u, *zeros, Prediction(values, slopes), widening
        )

    @cached_property
    def departures(self) -> Floats:
        """Each specimen's departure from the material."""
        return self.own + self.of_mixtures[self.specimens.layout.mixture]

    @cached_property
    def places(self) -> Floats:
        """The u at which each specimen is simulated. Past the bounds, readings are extrapolated linearly."""
        return (self.u + self.departures[:, :-1]).clip(self.data.variables.lower, self.data.variables.upper)

    @cached_property
    def misfit(self) -> Floats:
        return self.prediction.values - self.data.observed

    @cached_property
    def pattern(self) -> Floats:
        """The noise of each reading, up to a factor for its class."""
        pattern = np.empty(len(self.misfit))
        for group in self.specimens.groups:
            pattern[group.rows] = group.pattern(self.prediction.values[group.rows])
        return pattern

    @property
    def sizes(self) -> Floats:
        return np.append(self.data.sizes(self.u), 1.0)

    def moved(self, **changes: Any) -> "MixedIterate":
        """A copy with these changes, for which every specimen is simulated again."""
        new = replace(self, **changes)
        values, slopes = (np.empty_like(part) for part in self.prediction)
        for (case, rows), discretisation, u, departure in zip(
            new.specimens.runs, new.discretisations, new.places, new.departures, strict=True
        ):
            own, is_uptake = case.predict(u, discretisation), new.specimens.is_uptake[rows]
            plain = own.values + own.slopes @ (new.u + departure[:-1] - u)
            factor = np.exp(departure[-1] * is_uptake)
            values[rows] = factor * plain
            slopes[rows] = np.column_stack([factor[:, None] * own.slopes, values[rows] * is_uptake])
        # The derivatives can blow up while the values stay sound. The error makes the fit try a shorter step.
        if not np.abs(slopes * new.sizes).max() < _STEEPEST * np.abs(new.data.observed).max():
            raise SolveError("the derivatives of a specimen's readings could not be computed")
        return replace(new, prediction=Prediction(values, slopes))

    def table(self) -> Floats:
        """The linear model's [X y], in which β is a step from u."""
        slopes = self.prediction.slopes
        departed = np.einsum("ij,ij->i", slopes, self.departures[self.specimens.layout.specimen])
        return np.column_stack([slopes, departed - self.misfit]) / (self.pattern * self.widening)[:, None]

    @cached_property
    def model(self) -> MixedModel:
        return MixedModel.of(self.specimens.layout, self.table())

    def prior(self, information: Floats | float, on_uptake_factor: float = _HELD) -> Floats:
        """The cross-products of the user's priors, plus this much `information` on each step from u."""
        rows = np.array([[*prior.slopes(self.u), 0, -prior.residual(self.u)] for prior in self.data.priors])
        rows = rows.reshape(-1, len(self.u) + 2)
        return rows.T @ rows + np.diag([*information / self.sizes[:-1] ** 2, on_uptake_factor, 0])

    def least_noise(self, share: float = SOLVER_ERROR) -> Floats:
        """The lower limit of each class's noise: the given noise, or else this `share` of its readings."""
        classes = self.specimens.layout.noise_class
        sizes = np.bincount(classes, (self.prediction.values / self.pattern) ** 2) / np.bincount(classes)
        return np.where(self.specimens.is_estimated, np.maximum(share * np.sqrt(sizes), 1e-9), 1.0)

    def reml(self, model: MixedModel, least_noise: Floats, differ: bool = True) -> Solution:
        """Estimate the variances. A factor on uptake that all specimens share is misfit, and is left out."""
        specimens, sizes, fitting = self.specimens, self.sizes, self.data.model.fitting
        scaled = self.misfit / self.pattern / self.widening
        noise = np.sqrt(np.bincount(specimens.layout.noise_class, scaled**2) / model.counts)
        start = Variances(
            differ * sizes * specimens.starts,
            differ * sizes * specimens.mixture_starts,
            np.maximum(noise / 3, least_noise),
        )
        # A long step in the linear model could explain differences that no real step would. The readings
        # are nearly linear in the logarithm of a diffusivity, so that is left free.
        is_free = np.isin(self.data.names, [*fitting.diffusivities, *fitting.between_mixtures])
        on_factor = _UPTAKE_FACTOR[1] ** -2 if specimens.starts[-1] else _HELD
        prior = self.prior(np.where(is_free, DAMPING, _OTHER[1] ** -2), on_factor)
        found = model.reml(start, specimens.largest * sizes, least_noise, prior)
        factor_sd, usual_porosity_sd = found.variances.specimens[-1], _POROSITY[0]
        if factor_sd <= usual_porosity_sd:
            return found
        # The factor on uptake can take over the diffusivity's scatter by chance, and a front depends only on
        # the diffusivity. So a scatter this large is kept only if the fit is clearly worse without it.
        start = start._replace(specimens=np.append(start.specimens[:-1], 0))
        without = model.reml(start, specimens.largest * sizes, least_noise, prior)
        return found if without.restricted_deviance - found.restricted_deviance > _DIFFER else without

    @cached_property
    def variances(self) -> Variances:
        return self.reml(self.model, self.least_noise()).variances

    @property
    def deviance(self) -> float:
        """−2 log likelihood, by which two fits of the same readings are compared."""
        of_weights = 2 * float(np.log(self.pattern * self.widening).sum())
        return Solution(self.model, self.variances, self.prior(DAMPING)).deviance + of_weights

    def differ(self) -> bool:
        """Whether the specimens differ by more than their noise, by a likelihood-ratio test.

        The misfit that all replicates have in common is removed first. It would otherwise count as noise, and
        hide their differences.
        """
        if self.specimens.count < 2:
            return False
        table, cells, classes = self.table(), self.data.cells, self.specimens.layout.noise_class
        sizes, weights = np.bincount(cells)[cells], 1 / (self.pattern * self.widening)
        means = np.bincount(cells, weights * table[:, -1]) / np.bincount(cells, weights**2)
        table[:, -1] -= weights * means[cells] * (sizes > 1)
        model = MixedModel.of(self.specimens.layout, table)
        model = replace(model, counts=np.bincount(classes, 1 - (sizes > 1) / sizes).astype(float))
        alike, apart = (self.reml(model, self.least_noise(), differ) for differ in (False, True))
        return alike.restricted_deviance - apart.restricted_deviance > _DIFFER

    def cost(self, variances: Variances, weighted_as: "MixedIterate") -> float:
        """The penalised sum of squares."""
        sd = weighted_as.pattern * weighted_as.widening * variances.noise[self.specimens.layout.noise_class]
        scaled = [
            self.misfit / sd,
            self.own / variances.specimens.clip(1e-12),
            self.of_mixtures / variances.mixtures.clip(1e-12),
            np.array([prior.residual(self.u) for prior in self.data.priors]),
        ]
        return float(sum(np.sum(residuals**2) for residuals in scaled))

    def reweighted(self) -> "MixedIterate":
        """With the robust loss, readings far from their specimen's own curve get a larger noise."""
        if not self.specimens.noise.robust:
            return self
        misfit, widening = np.abs(self.misfit) / self.pattern, np.ones(len(self.misfit))
        kept = np.full(len(misfit), max(1 - 2 * self.specimens.count / len(misfit), 0.5))
        for code, least in enumerate(self.least_noise()):
            rows = self.specimens.layout.noise_class == code
            reach = QUADRATIC_UP_TO * max(robust_spread(misfit[rows], kept[rows]), least)
            widening[rows] = np.maximum(misfit[rows] / reach, 1.0)
        return replace(self, widening=widening)


def _part_of(discretisation: Discretisation, picked: Indices) -> Discretisation:
    error = np.asarray(discretisation.error)
    return replace(discretisation, error=error[picked]) if error.ndim else discretisation


def _proposal(point: MixedIterate, variances: Variances, radius: float) -> tuple[dict[str, Floats], float]:
    """A Gauss-Newton step within a trust region, and the cost that the linear model expects there."""
    solution, variables, sizes = (
        Solution(point.model, variances, point.prior(DAMPING)),
        point.data.variables,
        point.sizes,
    )
    reach, triangle = radius * sizes[:-1], np.linalg.cholesky(solution.information[:-1, :-1]).T
    low, high = np.maximum(variables.lower - point.u, -reach), np.minimum(variables.upper - point.u, reach)
    step = np.append(bounded_step(triangle, np.linalg.solve(triangle.T, solution.score[:-1]), low, high), 0)
    own, of_mixtures = solution.departures(step)
    layout = point.specimens.layout
    moves = step + own + of_mixtures[layout.mixture] - point.departures
    share = min(1.0, 1.5 * radius / max(np.abs(moves / sizes).max(), 1e-300))
    changes = {
        "u": (point.u + share * step[:-1]).clip(variables.lower, variables.upper),
        "own": point.own + share * (own - point.own),
        "of_mixtures": point.of_mixtures + share * (of_mixtures - point.of_mixtures),
    }
    values = point.prediction.values + share * np.sum(
        point.prediction.slopes * moves[layout.specimen], axis=1
    )
    linear = replace(point, **changes, prediction=point.prediction._replace(values=values))
    return changes, linear.cost(variances, point)


def descend_mixed(
    point: MixedIterate, enough: float, held: Variances | None = None
) -> tuple[MixedIterate, int]:
    """Take steps until none is expected to gain `enough`, and count them. `held` fixes the variances."""
    radius, gains = 0.5, list[float]()
    for count in range(_MOST_STEPS):
        report_progress("Fitting each specimen", count)
        if held is None and len(gains) <= _REESTIMATED:
            point = point.reweighted()
            variances = point.variances
        variances = held or variances
        cost, (changes, expected) = point.cost(variances, point), _proposal(point, variances, radius)
        if cost - expected < enough or (gains[_CREEP_STEPS:] and sum(gains[-_CREEP_STEPS:]) < _CREEP_GAIN):
            return point, count
        try:
            trial = point.moved(**changes)
            if cost - trial.cost(variances, point) < (cost - expected) / 4:
                # A long step in a curved valley climbs its side. A short corrective step can rescue it.
                back = trial.moved(**_proposal(trial, variances, radius / 4)[0])
                trial = min(trial, back, key=lambda candidate: candidate.cost(variances, point))
        except SolveError:
            if (radius := radius / 4) < 1e-4:  # even tiny steps fail, and that must not pass for convergence
                raise
            continue
        gain = cost - trial.cost(variances, point)
        length = np.abs((trial.places - point.places) / point.sizes[:-1]).max()
        if gain < (cost - expected) / 4:
            radius = min(radius, length or radius) / 3
        elif gain > 0.6 * (cost - expected):
            radius = min(max(radius, 2 * length), 1.0)
        if gain > 0:
            point, gains = trial, [*gains, gain]
    raise SolveError(f"the fit of each specimen had not converged after {_MOST_STEPS} steps")


def on_own_meshes(point: MixedIterate, spec: SimulationSpec) -> tuple[MixedIterate, list[Discretisation]]:
    """Give each specimen a cheap mesh that is exact at its own values. Also return the material's meshes."""
    specimens = point.specimens
    sd = point.pattern * point.widening * point.variances.noise[specimens.layout.noise_class]
    allowed = allowed_errors(sd, point.prediction.values)
    fine, discretisations = point.data.fine_discretisations(point.u, allowed, spec), []
    for (case, rows), (parent, picked), u in zip(
        specimens.runs, specimens.parents, point.places, strict=True
    ):
        is_near = point.data.distance(point.u, u) < MESH_HOLDS
        own = _part_of(fine[parent], picked) if is_near else case.fine_discretisation(u, allowed[rows], spec)
        discretisations.append(corrected_coarse_mesh(case, u, own))
    return point.moved(discretisations=discretisations), fine


class Scatter(NamedTuple):
    """A finished fit of specimens that differ. Matrices are in u."""

    fitted: MixedIterate
    assessment: Assessment  # the noise about each specimen's own curve
    shifts: Floats  # how far each reading's own curve lies above the material's
    covariance: Floats  # of the material's estimates
    parts: list[tuple[Floats, float]]  # what each variance adds to that, and its degrees of freedom
    from_noise: Floats  # what the noise adds
    deviance: float

    @property
    def of_their_mean(self) -> Floats:
        """The covariance that arises because these specimens and mixtures are only a sample."""
        return sum((part for part, _ in self.parts), np.zeros_like(self.covariance))

    @property
    def between_specimens(self) -> Floats:
        return np.diag(self.fitted.variances.specimens[:-1] ** 2)

    @property
    def between_mixtures(self) -> Floats:
        return np.diag(self.fitted.variances.mixtures[:-1] ** 2)

    @property
    def uptake_factor(self) -> tuple[float, float]:
        """The geometric mean of the specimens' factors on uptake, minus 1, and their relative scatter."""
        fitted = self.fitted
        mean = np.average(fitted.own[:, -1], weights=fitted.specimens.layout.departs)
        return float(np.expm1(mean)), float(fitted.variances.specimens[-1])

    @property
    def freedom(self) -> Floats:
        """For each unknown, the degrees of freedom of `of_their_mean`."""
        specimens, variance = self.fitted.specimens, np.diag(self.of_their_mean).clip(1e-300)
        doubt = sum((np.diag(part) / variance) ** 2 / freedom for part, freedom in self.parts)
        least = 1 if specimens.mixture_starts.any() else max(specimens.count - specimens.mixtures, 1)
        return np.maximum(1 / np.maximum(doubt, 1e-9), least)


def _summary(point: MixedIterate, material: Floats) -> Scatter:
    specimens, variances, layout = point.specimens, point.variances, point.specimens.layout
    solution = Solution(point.model, variances, prior := point.prior(_UNSEEN))
    *scaled_departures, own = solution.distributions()
    parts = []
    for departures in scaled_departures:
        freedom = solution.freedom(departures)
        for columns in np.unique(layout.pooled, axis=0).astype(bool):
            influence = departures.with_material[:, columns, :-1].reshape(-1, len(point.u))
            parts.append((influence.T @ influence, max(float(freedom[columns][0]), 1e-9)))
    rows = point.table()[:, :-1] / variances.noise[layout.noise_class, None]
    leverage = np.empty(len(rows))
    for (_, taken), covariance in zip(specimens.runs, own.covariance, strict=True):
        leverage[taken] = np.sum(rows[taken] @ covariance * rows[taken], axis=1)
    factors = np.where(specimens.is_estimated, variances.noise, 1.0)
    by_group = [
        factors[code] * (shared.absolute / group.absolute if group.absolute else 1.0)
        for code, shared, group in zip(
            specimens.group_classes, specimens.groups, specimens.noise.groups, strict=True
        )
    ]
    sd, covariance = point.pattern * factors[layout.noise_class], solution.covariance
    from_priors = covariance @ prior[:-1, :-1] @ covariance
    return Scatter(
        point,
        Assessment(sd, point.widening, by_group, (1 - leverage).clip(0)),
        point.prediction.values - material,
        covariance[:-1, :-1],
        parts,
        (covariance - from_priors)[:-1, :-1] - sum(part for part, _ in parts),
        point.deviance,
    )


def _corrected_coarse_meshes(
    data: Dataset, u: Floats, fine: Sequence[Discretisation]
) -> list[Discretisation]:
    return [
        corrected_coarse_mesh(run.case, u, discretisation)
        for run, discretisation in zip(data.runs, fine, strict=True)
    ]


def _for_the_material(
    point: MixedIterate, discretisations: list[Discretisation]
) -> tuple[FitIterate, Scatter]:
    """Subtract each specimen's departure from its readings. That leaves an ordinary fit of the material."""
    data = point.data
    values = data.predict(
        point.u, _corrected_coarse_meshes(data, point.u, discretisations)
    )  # slopes need no fine mesh
    scatter = _summary(point, values.values)
    sd = scatter.assessment.sd * point.widening
    material = FitIterate(
        replace(data, observed=data.observed - scatter.shifts), discretisations, point.u, values, sd
    )
    # The material's slopes differ slightly from the specimens'. Undo the shift that this gives the optimum.
    drift = values.slopes @ (gauss_newton(material, data.variables.lower, data.variables.upper) - point.u)
    material = replace(material, data=replace(data, observed=material.data.observed - drift))
    return material, scatter._replace(shifts=scatter.shifts + drift)


def fit_specimens(
    starts: Sequence[FitIterate], specimens: Specimens, spec: SimulationSpec
) -> tuple[FitIterate, Scatter, list[int]]:
    """Return the material's fit, the specimens' scatter, and the steps taken on each set of meshes.

    Each of the `starts` must be on fine meshes. All are fitted roughly, and the best one is finished.
    """
    found, failure = [], SolveError("there is no start")
    for start in starts:
        try:
            cheap = replace(
                start, discretisations=_corrected_coarse_meshes(start.data, start.u, start.discretisations)
            )
            found.append(descend_mixed(MixedIterate.of(cheap, specimens), _ROUGHLY))
        except SolveError as error:
            failure = error
    if not found:
        raise failure
    point, count = min(found, key=lambda descent: descent[0].deviance) if found[1:] else found[0]
    counts = [count]
    for _ in range(_MOST_ROUNDS):
        meshed, discretisations = on_own_meshes(point, spec)
        point, count = descend_mixed(meshed, _FINAL_GAIN)
        counts.append(count)
        if np.abs((point.places - meshed.places) / point.sizes[:-1]).max() < MESH_HOLDS / 4:
            break
    return (*_for_the_material(point, discretisations), counts)
