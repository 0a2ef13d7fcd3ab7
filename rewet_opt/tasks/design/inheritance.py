"""Which values a design takes from a fit, and which of its own it keeps."""

from typing import Any

import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.models.catalogue import model_of
from rewet_opt.models.model import Model, recipe_of
from rewet_opt.notices import Notice
from rewet_opt.tasks.design.spec import DesignSpec, FromFit, Uncertain
from rewet_opt.tasks.fit.result import FitResult
from rewet_opt.tasks.problem import Problem

_CAVEATS = ("porosity_assumed", "saturation_assumed", "shared_by_mixtures", "unusual_rate", "prior_decides")


def require_fit(given: object) -> None:
    if not isinstance(given, FitResult | None):
        raise InputError(
            f"must be the result of a fit, but is {given!r:.80}. Read a folder with load_result.", ("fit",)
        )


def _given_names(problem: Problem) -> set[str]:
    p, model = problem.parameters, model_of(problem.parameters)
    preset = model.with_recipe(problem.mixture)
    names = {name for name, value in p if value != getattr(preset, name)}
    # The parameters of a saved result may have every field set, which tells nothing. So may a problem's copy.
    if len(p.model_fields_set) < len(model.units) - len(model.twins) - 1:
        names |= p.model_fields_set - preset.model_fields_set
    return names


def stated_values(problem: Problem, spec: DesignSpec | None, fitted: Problem) -> dict[str, Any]:
    """What the design's problem sets, other than as the fit's problem did: those were the fit's starts."""
    p, model = problem.parameters, model_of(problem.parameters)
    preset, recipe = model.with_recipe(problem.mixture), recipe_of(problem.mixture).keys()
    names = _given_names(problem)
    chosen = (
        "mixture" in problem.model_fields_set
        and len(problem.model_fields_set - {"model"}) < len(Problem.model_fields) - 1
    )
    if problem.mixture != fitted.mixture and (chosen or problem.mixture != model.default_mixture):
        names |= recipe
    earlier = spec and spec.from_fit
    if earlier:
        names |= set(earlier.kept)
        names -= {name for name, value in earlier.taken.items() if getattr(p, name) == value}
    starts = {
        name
        for name, value in fitted.parameters
        if value == getattr(p, name, None)
        and (problem.fit is not None or value != getattr(preset, name, None))
    }
    return {name: value for name, value in p if name in names - starts and value is not None}


def _measured(fit: FitResult, model: Model) -> dict[str, tuple[float, float]]:
    values = {
        name: [getattr(each.parameters, name) for each in fit.experiments]
        for name in model.designing.variables
    }
    return {name: (min(each), max(each)) for name, each in values.items()}


def _in_the_fits_model(problem: Problem, model: Model) -> tuple[Problem, list[Notice]]:
    """A problem that holds only goals and a length need not name the model."""
    if problem.model == model.name:
        return problem, []
    p, names = problem.parameters, _given_names(problem)
    given = {name: value for name, value in p if value is not None and name in names}
    mixture = problem.mixture if problem.mixture != model_of(p).default_mixture else model.default_mixture
    try:
        moved = problem.replace(model=model.name, mixture=mixture, parameters=given, fit=None, experiments=())
    except InputError as error:
        raise InputError(f"the fit is of the {model.name} model, and the problem is not: {error}") from None
    message = f"The fit is of the {model.name} model, so that is used in place of the {problem.model} one."
    return moved, [Notice(code="model_from_fit", message=message)]


def inherit(problem: Problem, spec: DesignSpec | None, fit: FitResult) -> tuple[Problem, list[Notice]]:
    """The problem with the fit's parameters, except where it states its own. `spec` gets the uncertainty."""
    model = model_of(fit.parameters)
    problem, notices = _in_the_fits_model(problem, model)
    own = stated_values(problem, spec, fit.inputs)
    try:
        parameters = fit.parameters.replace(**own)
    except InputError as error:
        raise InputError(f"with the fit's parameters, {error}") from None
    labels, preset = list(fit.estimates), model.with_recipe(problem.mixture)
    shared = [name for name in labels if name in model.units]
    taken = {
        name: value
        for name in model.units
        if (value := getattr(parameters, name)) is not None
        and name not in own
        and (name in shared or value != getattr(preset, name))
    }
    uncertain = [name for name in shared if name in taken]
    places = [labels.index(name) for name in uncertain]
    from_fit = FromFit(
        taken=taken,
        kept=tuple(own),
        estimates={
            name: Uncertain(log_scale=fit.estimates[name].log_scale, bounds=fit.estimates[name].bounds)
            for name in uncertain
        },
        covariance=fit.covariance[np.ix_(places, places)],
        scatter=fit.scatter and fit.scatter.covariance[np.ix_(places, places)],
        degrees_of_freedom=fit.scatter and fit.scatter.degrees_of_freedom,
        posterior=fit.posterior and fit.posterior.samples[:, places],
        measured=_measured(fit, model),
        caveats=[
            *(
                each.replace(message=f"The design is no better than its fit. {each.message}")
                for each in fit.warnings
                if each.code in ("lack_of_fit", "rests_on_one_reading")
            ),
            *model.designing.measured_notices([each.parameters for each in fit.experiments]),
            *(each for each in fit.warnings if each.code in _CAVEATS),
        ],
    )
    if replaced := [name for name in shared if name not in taken]:
        message = (
            f"The problem sets {', '.join(replaced)}, so the fit's estimate and its uncertainty are not "
            "used. Remove it from [parameters] to use them."
        )
        notices.append(Notice(code="estimate_not_used", message=message))
    if local := [label for label in labels if label not in model.units]:
        message = (
            f"The fit's {', '.join(local)} held for one experiment only, and is not used here. "
            "Set the value for your concrete under [parameters]."
        )
        notices.append(Notice(code="estimate_not_used", message=message))
    return problem.replace(parameters=parameters, design=spec and spec.replace(from_fit=from_fit)), notices
