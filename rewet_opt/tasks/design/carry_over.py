"""Restates a fit to some mixtures in parameters that hold for any recipe."""

from collections.abc import Mapping
from statistics import geometric_mean
from typing import Any

import numpy as np

from rewet_opt.models.catalogue import model_of
from rewet_opt.models.designing import RECIPE
from rewet_opt.models.parameters import ModelParameters, is_given, with_defaults
from rewet_opt.tasks.fit.result import Estimate, FitResult
from rewet_opt.tasks.fit.spec import FitSpec, Unknown


def _with_what_experiments_share(fit: FitResult) -> ModelParameters:
    measured = [each.parameters for each in fit.experiments]
    estimated = {name for each in fit.inputs.experiments for name in each.estimate}
    common = {name for name, _ in measured[0] if all(is_given(each, name) for each in measured)} - estimated
    agreed = {name for name in common if len({getattr(each, name) for each in measured}) == 1}
    p, model = (
        fit.parameters.replace(**{name: getattr(measured[0], name) for name in agreed}),
        model_of(fit.parameters),
    )
    # Mixtures that each have their own measured porosity, say, still share the factor on its law.
    for general, own in model.twins:
        stating = [each for each in measured if is_given(each, general, own)]
        stated = {(getattr(each, general), getattr(each, own)) for each in stating}
        is_estimated = not {general, own}.isdisjoint({*estimated, *fit.estimates})
        if stated - {(getattr(p, general), getattr(p, own))} and not is_estimated:
            p = p.replace(
                **{general: geometric_mean(model.effective_value(each, general) for each in stating)}
            )
    return p


def measured_concrete(fit: FitResult) -> ModelParameters:
    """The fit's parameters, with what its only experiment has of its own, or what several agree on."""
    if not fit.experiments[1:]:
        return fit.experiments[0].parameters
    learns = model_of(fit.parameters).designing.learns_from_experiments
    return _with_what_experiments_share(fit) if learns else fit.parameters


def for_changes(
    found: ModelParameters, measured: list[ModelParameters], changes: Mapping[str, Any], varies: bool = False
) -> ModelParameters:
    """In terms that suit the `changes`. The mixtures that were measured stay as they were fitted."""
    model = model_of(found)
    laws = {name: changes[name] for name in model.designing.laws if changes.get(name) is not None}
    if varies or laws or changes.keys() & {"mixture", *RECIPE}:
        found = model.designing.carried_over(found, measured)[0]
    if laws:
        stated = {name: getattr(found.replace(**laws), name) for name in laws}
        found = found.replace(**model.designing.restated(found, measured or [found], stated))
    is_another_test = changes.keys() & {"mixture", "length", "simulation.schedule", *RECIPE}
    return with_defaults(found, model.of_the_test) if is_another_test else found


def _scaled_estimate(estimate: Estimate, ratio: float) -> Estimate:
    return estimate.replace(
        value=estimate.value * ratio,
        start=estimate.start * ratio,
        std_error=estimate.std_error and estimate.std_error * ratio,
        interval=[end and end * ratio for end in estimate.interval],
        bounds=[end * ratio for end in estimate.bounds],
    )


def _scaled_unknown(unknown: Unknown, ratio: float) -> Unknown:
    prior = unknown.prior
    return Unknown(
        bounds=unknown.bounds and [end * ratio for end in unknown.bounds],
        prior=prior and prior.replace(value=prior.value * ratio, sd=prior.sd and prior.sd * ratio),
    )


def carried_over(fit: FitResult, stated: Mapping[str, Any]) -> tuple[FitResult, dict[str, str]]:
    """Also gives the new name of each parameter that was replaced by one in proportion to it.

    `stated` holds the values that will replace the fit's.
    """
    designing = model_of(fit.parameters).designing

    def for_any_recipe(p: Any, measured: list[Any]) -> tuple[Any, dict[str, str]]:
        general, names = designing.carried_over(p, measured)
        changes = designing.restated(general, measured, stated)
        rescaled = {name: name for name in changes.keys() - stated.keys() - set(names.values())}
        return general.replace(**changes), names | rescaled

    p = _with_what_experiments_share(fit) if designing.learns_from_experiments else fit.parameters
    general, names = for_any_recipe(p, [each.parameters for each in fit.experiments])
    ratios = {old: getattr(general, new) / getattr(p, old) for old, new in names.items()}
    scales = [1.0 if each.log_scale else ratios.get(name, 1.0) for name, each in fit.estimates.items()]
    spec = fit.inputs.fit or FitSpec()
    unknowns = {
        names.get(name, name): _scaled_unknown(each, ratios[name]) if name in names else each
        for name, each in spec.estimate.items()
    }
    experiments = [
        each.replace(parameters=for_any_recipe(each.parameters, [each.parameters])[0])
        for each in fit.experiments
    ]
    changes = {
        "inputs": fit.inputs.replace(fit=spec.replace(estimate=unknowns)),
        "parameters": general,
        "estimates": {
            names.get(name, name): _scaled_estimate(each, ratios.get(name, 1.0))
            for name, each in fit.estimates.items()
        },
        "covariance": fit.covariance * np.outer(scales, scales),
        "experiments": tuple(experiments),
    }
    if fit.scatter:
        matrices = {
            key: getattr(fit.scatter, key) for key in ("covariance", "of_their_mean", "mixture_covariance")
        }
        changes["scatter"] = fit.scatter.replace(
            **{
                key: matrix * np.outer(scales, scales)
                for key, matrix in matrices.items()
                if matrix is not None
            }
        )
    if fit.posterior:
        factors = [ratios.get(name, 1.0) for name in fit.estimates]
        changes["posterior"] = fit.posterior.replace(samples=fit.posterior.samples * factors)
    return fit.model_copy(update=changes), names
