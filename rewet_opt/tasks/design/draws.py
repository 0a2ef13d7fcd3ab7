"""Scenarios drawn from the uncertainty of a fit and of batching."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from rewet_opt.models.catalogue import model_of
from rewet_opt.models.parameters import ModelParameters, is_given
from rewet_opt.schema import Floats
from rewet_opt.tasks.design.carry_over import measured_concrete
from rewet_opt.tasks.design.requirements import Scenario
from rewet_opt.tasks.design.spec import DesignSpec
from rewet_opt.tasks.fit.result import FitResult
from rewet_opt.tasks.predict.draws import Distribution, halton
from rewet_opt.tasks.predict.refits import refits_of
from rewet_opt.tasks.predict.uncertainty import BATCHING, FitUncertainty
from rewet_opt.tasks.problem import Problem

_REFITS = 80  # for an interval; a confidence rests on the tail, and gets twice as many


@dataclass(frozen=True, eq=False)
class Spread:
    """The distribution of the parameters, and the scatter of w/c in batching."""

    distribution: Distribution
    batching_sd: float
    seed: int
    exact: frozenset[str] = frozenset()  # what the design varies, and what has been set since the fit
    outdated: tuple[str, ...] = ()  # those of them that the refits drew, so that the refits no longer hold

    @classmethod
    def of(cls, spec: DesignSpec, p: ModelParameters) -> "Spread":
        if (fit := spec.from_fit) is None:
            nothing = FitUncertainty(estimates={}, covariance=np.empty((0, 0)))
            return cls(Distribution(nothing, {}), spec.batching_sd, spec.seed)
        drawn = fit.refits.values[0].keys() - fit.estimates.keys() if fit.refits else set()
        changed = {name for name in fit.estimates if getattr(p, name) != fit.taken[name]}
        stated = {name for name in drawn if is_given(p, name) and getattr(p, name) != fit.taken.get(name)}
        outdated = tuple(sorted(stated - set(model_of(p).fitting.of_the_specimens)))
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

    def fresh(self, count: int) -> tuple[list[Scenario], dict[str, Floats]]:
        """Independent draws, whose shares have the binomial error. Also gives their random numbers."""
        return self._scenarios(np.random.default_rng([self.seed, 0]).random((count, self._dimensions)))

    def even(self, count: int) -> list[Scenario]:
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
    if Spread.of(spec, p).undetermined:
        return problem
    concrete, taken = measured_concrete(fit), spec.from_fit
    count = _REFITS if spec.confidence is None else 2 * _REFITS
    if (refits := refits_of(fit, concrete, count, bool(spec.schedule), taken.kept)) is None:
        return problem
    nominal, general = model.designing.carried_over(concrete, [])[0], {twins[0] for twins in model.twins}
    exact = {twin for name in (*taken.kept, *model.of_the_test) for twin in model.twins_of(name)}
    rows = []
    for row in refits.values:
        values = {name: value for name, value in row.items() if "[" not in name}
        own, renamed = model.designing.carried_over(concrete.replace(**values), [])
        changed = {name: getattr(own, name) for name in {renamed.get(name, name) for name in values} - exact}
        for name in general & changed.keys():
            changed[name] *= model.effective_value(p, name) / getattr(nominal, name)
        rows.append(dict(sorted(changed.items())))
    drawn = [name if name in taken.estimates else model.twins_of(name)[0] for name in refits.drawn_estimates]
    refits = refits.replace(values=rows, drawn_estimates=[name for name in drawn if name in taken.estimates])
    return problem.replace(design=spec.replace(from_fit=taken.replace(refits=refits)))
