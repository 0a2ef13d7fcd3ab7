"""Tests whether the data show clogging, by comparing the fit with the best one that has no reactions."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from rewet_opt.errors import SolveError
from rewet_opt.notices import Notice
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.diagnostics import grossly_missed, reading_name
from rewet_opt.tasks.fit.likelihood import likelihood_at
from rewet_opt.tasks.fit.linearised import Linearised, Mask, regular_inverse
from rewet_opt.tasks.fit.optimum import polish
from rewet_opt.tasks.fit.replicates import MixedIterate, Specimens, fit_specimens
from rewet_opt.tasks.fit.result import CloggingTest
from rewet_opt.tasks.fit.search import is_poor, search
from rewet_opt.tasks.fit.trust_region import FitIterate, descend, on_fine_meshes

# The p-values for evidence, and for a hint. Clogging is a claim about durability, so the usual 5% is too lax.
_LEVEL, _HINT = 0.01, 0.1
_CLEARLY_LOWER = 0.3  # a fall in χ², relative to the dispersion, that is more than numerical noise
_COARSE_ERROR = 0.05  # the most that a coarse mesh can be off, as a share of the readings
_DECISIVE = 100  # a rise in χ², relative to the dispersion, that needs no check on a finer mesh


class Comparison(NamedTuple):
    test: CloggingTest | None
    may_be_zero: Mask  # the unknowns that only act through the reactions, if those are not evident
    notices: list[Notice]
    better_start: Floats | None = None  # if the inert fit is the better one


def _inert_fit(linear: Linearised, spec: SimulationSpec, dispersion: float) -> tuple[FitIterate, bool]:
    """Fit without reactions. Also say whether that is so much worse that no further check is needed."""
    point, data = linear.point, linear.point.data
    fitting = data.model.fitting
    data = replace(
        data,
        cases=tuple(case.holding(fitting.inert) for case in data.cases),
        runs=tuple(run._replace(case=run.case.holding(fitting.inert)) for run in data.runs),
        priors=tuple(prior for prior in data.priors if data.names[prior.place] not in fitting.rates),
    )
    beaten = np.sqrt(point.chi_square + _DECISIVE * dispersion)

    def is_decisive(inert: FitIterate) -> bool:
        doubt = _COARSE_ERROR * np.linalg.norm(inert.prediction.values / point.sd)
        return bool(np.sqrt(inert.chi_square) - doubt > beaten)

    # Clogging is usually obvious, and then a few steps on one coarse mesh are enough.
    start = FitIterate.at(data, data.coarse_discretisations(point.u), point.u, point.sd)
    inert, converged, steps = descend(start, data.variables.lower, data.variables.upper, 0.5, 6, radius=1.5)
    if converged and steps and is_decisive(inert):
        return inert, True
    inert = search(data, inert.u, point.sd)
    if not steps:  # the specimen may be full at every reading, and then all derivatives are 0
        inert = min(inert, search(data, data.variables.start, point.sd), key=lambda trial: trial.cost)
    if is_decisive(inert):
        return inert, True
    return polish(on_fine_meshes(inert, spec, is_poor(inert, linear.noise)), spec, enough=0.02)[0], False


def _rise_in_deviance(inert: FitIterate, reacting: MixedIterate, spec: SimulationSpec) -> float:
    """The rise in deviance without reactions, when the inert specimens may differ from each other too.

    The pooled `inert` fit alone would be an unfair rival, since the departures that were subtracted from its
    readings are those that suit the reacting fit.
    """
    data = replace(inert.data, observed=reacting.data.observed)
    start = FitIterate.at(data, inert.discretisations, inert.u, inert.sd)
    scatter = fit_specimens([start], Specimens(data, reacting.specimens.noise), spec)[1]
    without, with_reactions = likelihood_at(scatter.fitted), likelihood_at(reacting)
    return (without.deviance - with_reactions.deviance) / with_reactions.design_effect


def _without_each(point: FitIterate) -> Floats:
    """χ² when each reading in turn is left out and the rest are fitted again, to first order."""
    jacobian, count = point.jacobian * point.data.sizes(point.u), len(point.sd)
    leverage = np.einsum("ij,ij->i", jacobian @ regular_inverse(jacobian), jacobian)[:count]
    return point.chi_square - point.residuals[:count] ** 2 / (1 - leverage).clip(1e-6)


def compare_with_inert(linear: Linearised, widening: float, spec: SimulationSpec) -> Comparison:
    """An F test. It is made more cautious by any lack of fit, and by the `widening` for correlated errors."""
    point, data = linear.point, linear.point.data
    none, is_rate = np.zeros(len(point.u), dtype=bool), np.isin(data.names, data.model.fitting.rates)
    if not is_rate.any() or np.isnan(linear.quantiles).all():
        return Comparison(None, none, [])
    if missed := grossly_missed(linear):
        message = f"The model does not fit {missed[0]}, so the fit says nothing for or against clogging."
        return Comparison(None, none, [Notice(code="clogging_untested", message=message)])
    freedom = max(float(linear.assessment.freedom.sum()), 1.0)
    dispersion = max(point.chi_square / freedom, 1.0) * widening**2
    try:
        inert, is_decisive = _inert_fit(linear, spec, dispersion)
        if linear.scatter and not is_decisive:
            rise = max(_rise_in_deviance(inert, linear.scatter.fitted, spec), _CLEARLY_LOWER)
            dispersion = max(dispersion, (inert.chi_square - point.chi_square) / rise)
    except SolveError as error:
        message = f"The inert model could not be fitted, so the evidence of clogging is untested: {error}."
        return Comparison(None, none, [Notice(code="inert_fit_failed", message=message)])
    reacting = ~inert.prediction.slopes.any(axis=0) & point.prediction.slopes.any(axis=0)
    reacting |= is_rate
    count, known = int(reacting.sum()), not any(group.estimated for group in linear.noise.groups)

    def chance(rise: float) -> float:
        """Halved, since a rate can differ from 0 on one side only."""
        return float(fdtrc(count, 1e9 if known else freedom, max(rise, 0.0) / dispersion / count)) / 2

    p_value = chance(inert.chi_square - point.chi_square)
    test = CloggingTest(evident=p_value < _LEVEL, inert_chi_square=inert.chi_square, p_value=p_value)
    if test.evident:
        rises = _without_each(inert) - _without_each(point).clip(0)
        if chance(rises.min()) < _LEVEL:
            return Comparison(test, none, [])
        message = (
            f"The evidence of clogging rests on one reading: {reading_name(data, int(rises.argmin()))}. "
            "Without it, an inert liquid fits about as well. Check that reading, or take another near it."
        )
        return Comparison(test, none, [Notice(code="rests_on_one_reading", message=message)])
    better = inert.chi_square < point.chi_square - _CLEARLY_LOWER * point.dispersion
    if better:
        verdict = "an inert liquid fits better"
    elif p_value < _HINT:
        verdict = f"the gain over an inert liquid is only a hint, as evidence takes p below {_LEVEL:g}"
    elif dispersion > 2:
        verdict = "the gain over an inert liquid is no more than the misfit or shared errors could give"
    else:
        verdict = "an inert liquid fits about as well"
    message = (
        f"There is no evidence of clogging: {verdict} (χ² {inert.chi_square:.4g} inert against "
        f"{point.chi_square:.4g} reacting; p = {p_value:.2g}). The rates may be 0, so they have no error "
        "bar, and a fitted stall is not to be relied on. Set rate_scale = 0, or measure for longer."
    )
    unconstrained = ~np.isin(np.arange(len(none)), [prior.place for prior in data.priors])
    start = np.where(is_rate, data.variables.lower, inert.u) if better else None
    return Comparison(test, reacting & unconstrained, [Notice(code="no_clogging", message=message)], start)
