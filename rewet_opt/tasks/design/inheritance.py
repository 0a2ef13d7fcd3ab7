"""Which values a design takes from a fit, and which of its own it keeps."""

from typing import Any

import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.models.published.mixture import PRESETS
from rewet_opt.models.published.parameters import NAMES, TWINS, Parameters
from rewet_opt.notices import Notice
from rewet_opt.tasks.design.spec import VARIABLES, DesignSpec, FromFit, Uncertain
from rewet_opt.tasks.fit.result import FitResult
from rewet_opt.tasks.problem import Problem


def require_fit(given: object) -> None:
    if not isinstance(given, FitResult | None):
        raise InputError(
            f"must be the result of a fit, but is {given!r:.80}. Read a folder with load_result.", ("fit",)
        )


def _stated(problem: Problem, spec: DesignSpec | None, fit: FitResult) -> dict[str, Any]:
    """What the design's problem sets, other than as the fit's problem did: those were the fit's starts."""
    p, preset = problem.parameters, Parameters.preset(problem.mixture)
    names = {name for name in NAMES if getattr(p, name) != getattr(preset, name)}
    # A copy, or a saved result, has every field set, which tells nothing.
    if len(p.model_fields_set) < len(NAMES) - len(TWINS):
        names |= p.model_fields_set - PRESETS[problem.mixture].keys()
    chosen = "mixture" in problem.model_fields_set and len(problem.model_fields_set) < len(
        Problem.model_fields
    )
    if problem.mixture != fit.inputs.mixture and (chosen or problem.mixture != Problem().mixture):
        names |= PRESETS[problem.mixture].keys()
    earlier = spec and spec.from_fit
    if earlier:
        names |= set(earlier.kept)
        names -= {name for name, value in earlier.taken.items() if getattr(p, name) == value}
    starts = {
        name
        for name, value in fit.inputs.parameters
        if value == getattr(p, name) and (problem.fit is not None or value != getattr(preset, name))
    }
    return {name: value for name, value in p if name in names - starts and value is not None}


def _measured(fit: FitResult) -> dict[str, tuple[float, float]]:
    mixtures = [dict(each.parameters) for each in fit.experiments]
    return {name: (min(p[name] for p in mixtures), max(p[name] for p in mixtures)) for name in VARIABLES}


def inherit(problem: Problem, spec: DesignSpec | None, fit: FitResult) -> tuple[Problem, list[Notice]]:
    """The problem with the fit's parameters, except where it states its own. `spec` gets the uncertainty."""
    own = _stated(problem, spec, fit)
    try:
        parameters = fit.parameters.replace(**own)
    except InputError as error:
        raise InputError(f"with the fit's parameters, {error}") from None
    labels, preset = list(fit.estimates), Parameters.preset(problem.mixture)
    shared = [name for name in labels if name in NAMES]
    taken = {
        name: value
        for name, value in parameters
        if value is not None and name not in own and (name in shared or value != getattr(preset, name))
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
        measured=_measured(fit),
    )
    notices = []
    if replaced := [name for name in shared if name not in taken]:
        message = (
            f"The problem sets {', '.join(replaced)}, so the fit's estimate and its uncertainty are not "
            "used. Remove it from [parameters] to use them."
        )
        notices.append(Notice(code="estimate_not_used", message=message))
    if local := [label for label in labels if label not in NAMES]:
        message = (
            f"The fit's {', '.join(local)} held for one experiment only, and is not used here. "
            "Set the value for your concrete under [parameters]."
        )
        notices.append(Notice(code="estimate_not_used", message=message))
    return problem.replace(parameters=parameters, design=spec and spec.replace(from_fit=from_fit)), notices
