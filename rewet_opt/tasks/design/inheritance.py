"""Which values a design takes from a fit, and which of its own it keeps."""

from typing import Any

from rewet_opt.errors import InputError
from rewet_opt.models.catalogue import model_of
from rewet_opt.models.model import Model, recipe_of
from rewet_opt.models.parameters import (
    ModelParameters,
    Source,
    is_given,
    source_of,
    sources_of,
    with_defaults,
    with_sources,
)
from rewet_opt.notices import Notice
from rewet_opt.tasks.compare.result import Candidate, CompareResult
from rewet_opt.tasks.design.spec import DesignSpec, FromFit
from rewet_opt.tasks.fit.result import FitResult
from rewet_opt.tasks.predict.draws import uncertainty_of
from rewet_opt.tasks.problem import Problem

_CAVEATS = (
    "porosity_assumed",
    "saturation_assumed",
    "shared_by_mixtures",
    "unusual_rate",
    "prior_decides",
    "offset_too_large",
)


def require_fit(given: object) -> None:
    if not isinstance(given, FitResult | None):
        raise InputError(
            f"must be the result of a fit, but is {given!r:.80}. Read a folder with load_result.", ("fit",)
        )


def _is_own(p: ModelParameters, name: str) -> bool:
    """Whether the user set this one value, and not a preset or an earlier fit."""
    return is_given(p, name) and source_of(p, name) not in (Source.PRESET, Source.FIT)


def _repeats(p: ModelParameters, fitted: ModelParameters, name: str) -> bool:
    """Whether `p` only repeats a value that the fit was given, as its start or to describe its specimens."""
    there = source_of(fitted, name)
    if there in (Source.DEFAULT, Source.PRESET) or getattr(p, name) != getattr(fitted, name):
        return False
    return source_of(p, name) != Source.COMMAND_LINE or there == Source.COMMAND_LINE


def stated_values(problem: Problem, spec: DesignSpec | None, fitted: Problem) -> dict[str, Any]:
    """What the problem itself sets, and so keeps in place of the fit's values."""
    p = problem.parameters
    names = {name for name, _ in p if _is_own(p, name) and not _repeats(p, fitted.parameters, name)}
    chose_a_preset = problem.mixture != model_of(p).default_mixture or Source.PRESET in sources_of(p).values()
    if chose_a_preset and problem.mixture != fitted.mixture:
        names |= recipe_of(problem.mixture).keys()
    if earlier := spec and spec.from_fit:  # a stored design, which is run again with a fit
        taken = {name for name, value in earlier.taken.items() if getattr(p, name, None) == value}
        names |= set(earlier.kept)
        names -= {name for name in taken if source_of(p, name) != Source.COMMAND_LINE}
    return {name: value for name, value in p if name in names and value is not None}


def _moved(problem: Problem, model: Model, mixture: str, names: Any, **changes: Any) -> Problem:
    """The problem in terms of another model, with only those of its parameters that `names` lists."""
    p = problem.parameters
    kept = model.with_recipe(mixture, **{name: getattr(p, name) for name in names})
    parameters = with_sources(kept, {name: source_of(p, name) for name in names})
    return problem.replace(
        model=model.name, mixture=mixture, parameters=parameters, fit=None, experiments=(), **changes
    )


def in_terms_of(candidate: Candidate, problem: Problem, comparison: CompareResult) -> Problem:
    """The candidate sets the model and its switches. What the problem states beyond the comparison stays."""
    source, fitted = model_of(problem.parameters), candidate.fit.inputs
    chosen = [name for name in source.fitting.switches if name != "law" or candidate.law]
    own = [name for name in stated_values(problem, problem.design, comparison.inputs) if name not in chosen]
    mixture = fitted.mixture if problem.mixture == source.default_mixture else problem.mixture
    spec = problem.design and problem.design.replace(from_fit=None)
    return _moved(problem, model_of(fitted.parameters), mixture, own, design=spec)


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
    p = problem.parameters
    names = [name for name, _ in p if is_given(p, name) and source_of(p, name) != Source.PRESET]
    mixture = problem.mixture if problem.mixture != model_of(p).default_mixture else model.default_mixture
    try:
        moved = _moved(problem, model, mixture, names)
    except InputError as error:
        raise InputError(f"the fit is of the {model.name} model, and the problem is not: {error}") from None
    message = f"The fit is of the {model.name} model, so that is used in place of the {problem.model} one."
    return moved, [Notice(code="model_from_fit", message=message)]


def _starts_set_aside(problem: Problem, fit: FitResult, estimated: list[str]) -> list[Notice]:
    """A problem that lists no unknowns may have meant its copy of the fit's start as a value to hold."""
    p = problem.parameters
    names = [name for name in estimated if problem.fit is None and _is_own(p, name)]
    return [
        Notice(
            code="start_not_used",
            message=f"The problem's {name} of {getattr(p, name):g} is the value that the fit started from, "
            f"so the estimate, {fit.estimates[name].value:.4g}, is used. To hold it, give it with --set.",
        )
        for name in names
    ]


def inherit(problem: Problem, spec: DesignSpec | None, fit: FitResult) -> tuple[Problem, list[Notice]]:
    """The problem with the fit's parameters, except where it states its own. `spec` gets the uncertainty."""
    model = model_of(fit.parameters)
    problem, notices = _in_the_fits_model(problem, model)
    own = stated_values(problem, spec, fit.inputs)
    try:
        parameters = with_defaults(fit.parameters, model.of_the_test).replace(**own)
    except InputError as error:
        raise InputError(f"with the fit's parameters, {error}") from None
    labels, preset = list(fit.estimates), model.with_recipe(problem.mixture)
    inherited = [label for label in labels if label.partition("[")[0] not in model.of_the_test]
    shared = [name for name in inherited if name in model.units]
    taken = {
        name: value
        for name in model.units
        if (value := getattr(parameters, name, None)) is not None
        and name not in own
        and (name in shared or value != getattr(preset, name, model.fields[name].default))
    }
    # What the fit was given reaches the design through the fit, as its estimates do.
    from_the_fit = [
        name
        for name, source in sources_of(parameters).items()
        if name in taken or (is_given(fit.inputs.parameters, name) and source != Source.PRESET)
    ]
    sources = dict.fromkeys(from_the_fit, Source.FIT) | {
        name: source_of(problem.parameters, name) for name in own
    }
    notices += _starts_set_aside(problem, fit, [name for name in shared if name not in own])
    parameters = with_sources(parameters, sources)
    uncertain = [name for name in shared if name in taken]
    from_fit = FromFit(
        taken=taken,
        kept=tuple(own),
        **uncertainty_of(fit, uncertain),
        measured=_measured(fit, model),
        caveats=[
            *(
                each.replace(message=f"The design is no better than its fit. {each.message}")
                for each in fit.warnings
                if each.code in ("lack_of_fit", "rests_on_one_reading", "step_in_readings")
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
    if local := [label for label in inherited if label not in model.units]:
        message = (
            f"The fit's {', '.join(local)} held for one experiment only, and is not used here. "
            "Set the value for your concrete under [parameters]."
        )
        notices.append(Notice(code="estimate_not_used", message=message))
    return problem.replace(parameters=parameters, design=spec and spec.replace(from_fit=from_fit)), notices
