"""How designs, plans and predictions take their parameters from a fit or a comparison.

A fit to a few mixtures is first restated in parameters that hold for any recipe. A problem then inherits
these, except for the values that it states itself.
"""

from collections.abc import Callable, Iterator, Mapping
from statistics import geometric_mean
from typing import Any

import numpy as np

from rewet_opt.errors import InputError, SolveError
from rewet_opt.models.catalogue import model_of
from rewet_opt.models.designing import RECIPE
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
from rewet_opt.progress import part
from rewet_opt.tasks.compare.result import Candidate, CompareResult
from rewet_opt.tasks.design.result import Alternative, DesignResult
from rewet_opt.tasks.design.spec import DesignSpec, FromFit
from rewet_opt.tasks.fit.result import Estimate, FitResult
from rewet_opt.tasks.fit.spec import FitSpec, Unknown
from rewet_opt.tasks.predict.draws import uncertainty_of
from rewet_opt.tasks.problem import Problem

# The codes of a fit's warnings that a design repeats: those about a poor fit, and about what it assumed.
_POOR_FIT = ("lack_of_fit", "rests_on_one_reading", "step_in_readings")
_CAVEATS = (
    "porosity_assumed",
    "saturation_assumed",
    "shared_by_mixtures",
    "unusual_rate",
    "prior_decides",
    "offset_too_large",
)
_DISAGREE = 0.02  # candidates disagree if a designed value differs by this share: in w/c, a batching error


def _shared_parameters(fit: FitResult) -> ModelParameters:
    """The fit's parameters, with the values that all its experiments state and agree on."""
    measured, model = [experiment.parameters for experiment in fit.experiments], model_of(fit.parameters)
    estimated = {name for experiment in fit.inputs.experiments for name in experiment.estimate}
    common = {name for name, _ in measured[0] if all(is_given(mixture, name) for mixture in measured)}
    agreed = {name for name in common if len({getattr(mixture, name) for mixture in measured}) == 1}
    p = fit.parameters.replace(**{name: getattr(measured[0], name) for name in agreed - estimated})
    # If each mixture states its own porosity, for example, the shared factor on its law is their mean.
    for general, own in model.alternative_parameters:
        stating = [mixture for mixture in measured if is_given(mixture, general, own)]
        stated = {(getattr(mixture, general), getattr(mixture, own)) for mixture in stating}
        is_estimated = not {general, own}.isdisjoint({*estimated, *fit.estimates})
        if stated - {(getattr(p, general), getattr(p, own))} and not is_estimated:
            mean = geometric_mean(model.effective_value(mixture, general) for mixture in stating)
            p = p.replace(**{general: mean})
    return p


def measured_concrete(fit: FitResult) -> ModelParameters:
    """The parameters of the tested concrete: those of the only experiment, or those that several share."""
    if not fit.experiments[1:]:
        return fit.experiments[0].parameters
    learns = model_of(fit.parameters).designing.learns_from_experiments
    return _shared_parameters(fit) if learns else fit.parameters


def restated_for_changes(
    found: ModelParameters, measured: list[ModelParameters], changes: Mapping[str, Any], varies: bool = False
) -> ModelParameters:
    """Restate the fitted parameters so that `changes` can be applied, without altering the tested mixtures.

    `varies` says that the recipe is going to vary, as it does in a design.
    """
    model = model_of(found)
    laws = {name: changes[name] for name in model.designing.laws if changes.get(name) is not None}
    if varies or laws or changes.keys() & {"mixture", *RECIPE}:
        found = model.designing.carried_over(found, measured)[0]
    if laws:
        stated = {name: getattr(found.replace(**laws), name) for name in laws}
        found = found.replace(**model.designing.restated(found, measured or [found], stated))
    is_another_test = changes.keys() & {"mixture", "length", "simulation.schedule", *RECIPE}
    return with_defaults(found, model.setup_parameters) if is_another_test else found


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


def generalised_fit(fit: FitResult, stated: Mapping[str, Any]) -> tuple[FitResult, dict[str, str]]:
    """The fit in parameters that hold for any recipe, given the `stated` values that will replace its own.

    Also returns the new name of each parameter that was replaced by one that is proportional to it.
    """
    designing = model_of(fit.parameters).designing

    def for_any_recipe(p: Any, measured: list[Any]) -> tuple[Any, dict[str, str]]:
        general, names = designing.carried_over(p, measured)
        changes = designing.restated(general, measured, stated)
        rescaled = {name: name for name in changes.keys() - stated.keys() - set(names.values())}
        return general.replace(**changes), names | rescaled

    p = _shared_parameters(fit) if designing.learns_from_experiments else fit.parameters
    general, names = for_any_recipe(p, [experiment.parameters for experiment in fit.experiments])
    ratios = {old: getattr(general, new) / getattr(p, old) for old, new in names.items()}
    scales = [1.0 if found.log_scale else ratios.get(name, 1.0) for name, found in fit.estimates.items()]
    spec = fit.inputs.fit or FitSpec()
    unknowns = {
        names.get(name, name): _scaled_unknown(unknown, ratios[name]) if name in names else unknown
        for name, unknown in spec.estimate.items()
    }
    experiments = [
        experiment.replace(parameters=for_any_recipe(experiment.parameters, [experiment.parameters])[0])
        for experiment in fit.experiments
    ]
    changes = {
        "inputs": fit.inputs.replace(fit=spec.replace(estimate=unknowns)),
        "parameters": general,
        "estimates": {
            names.get(name, name): _scaled_estimate(estimate, ratios.get(name, 1.0))
            for name, estimate in fit.estimates.items()
        },
        "covariance": fit.covariance * np.outer(scales, scales),
        "experiments": tuple(experiments),
    }
    if fit.scatter:
        keys = ("covariance", "of_their_mean", "mixture_covariance")
        matrices = {key: matrix for key in keys if (matrix := getattr(fit.scatter, key)) is not None}
        scaled = {key: matrix * np.outer(scales, scales) for key, matrix in matrices.items()}
        changes["scatter"] = fit.scatter.replace(**scaled)
    if fit.posterior:
        factors = [ratios.get(name, 1.0) for name in fit.estimates]
        changes["posterior"] = fit.posterior.replace(samples=fit.posterior.samples * factors)
    return fit.model_copy(update=changes), names


def require_fit(given: object) -> None:
    if not isinstance(given, FitResult | None):
        raise InputError(
            f"must be the result of a fit, but is {given!r:.80}. Read a folder with load_result.", ("fit",)
        )


def _is_set_by_user(p: ModelParameters, name: str) -> bool:
    """Whether the user set this value directly, and not through a preset or an earlier fit."""
    return is_given(p, name) and source_of(p, name) not in (Source.PRESET, Source.FIT)


def _repeats_fit_input(p: ModelParameters, fitted: ModelParameters, name: str) -> bool:
    """Whether `p` only repeats a value that the fit was given, as its start or to describe its specimens."""
    there = source_of(fitted, name)
    if there in (Source.DEFAULT, Source.PRESET) or getattr(p, name) != getattr(fitted, name):
        return False
    return source_of(p, name) != Source.COMMAND_LINE or there == Source.COMMAND_LINE


def stated_values(problem: Problem, spec: DesignSpec | None, fitted: Problem) -> dict[str, Any]:
    """The values that `problem` sets itself, which take precedence over those of the fit to `fitted`."""
    p = problem.parameters
    names = {
        name
        for name, _ in p
        if _is_set_by_user(p, name) and not _repeats_fit_input(p, fitted.parameters, name)
    }
    chose_a_preset = problem.mixture != model_of(p).default_mixture or Source.PRESET in sources_of(p).values()
    if chose_a_preset and problem.mixture != fitted.mixture:
        names |= recipe_of(problem.mixture).keys()
    if earlier := spec and spec.from_fit:  # a stored design, which is run again with a fit
        taken = {name for name, value in earlier.taken.items() if getattr(p, name, None) == value}
        names |= set(earlier.kept)
        names -= {name for name in taken if source_of(p, name) != Source.COMMAND_LINE}
    return {name: value for name, value in p if name in names and value is not None}


def _converted(problem: Problem, model: Model, mixture: str, names: Any, **changes: Any) -> Problem:
    """The problem converted to another model, keeping only the parameters in `names`."""
    p = problem.parameters
    kept = model.with_recipe(mixture, **{name: getattr(p, name) for name in names})
    parameters = with_sources(kept, {name: source_of(p, name) for name in names})
    return problem.replace(
        model=model.name, mixture=mixture, parameters=parameters, fit=None, experiments=(), **changes
    )


def problem_for_candidate(candidate: Candidate, problem: Problem, comparison: CompareResult) -> Problem:
    """The problem with the candidate's model and switches. It keeps what it states beyond the comparison."""
    source, fitted = model_of(problem.parameters), candidate.fit.inputs
    chosen = [name for name in source.fitting.switches if name != "law" or candidate.law]
    own = [name for name in stated_values(problem, problem.design, comparison.inputs) if name not in chosen]
    mixture = fitted.mixture if problem.mixture == source.default_mixture else problem.mixture
    spec = problem.design and problem.design.replace(from_fit=None)
    return _converted(problem, model_of(fitted.parameters), mixture, own, design=spec)


def _measured_ranges(fit: FitResult, model: Model) -> dict[str, tuple[float, float]]:
    values = {
        name: [getattr(experiment.parameters, name) for experiment in fit.experiments]
        for name in model.designing.variables
    }
    return {name: (min(value), max(value)) for name, value in values.items()}


def _with_model(problem: Problem, model: Model) -> tuple[Problem, list[Notice]]:
    """Switch to the fit's model, so that a problem with only goals and a length need not name the model."""
    if problem.model == model.name:
        return problem, []
    p = problem.parameters
    names = [name for name, _ in p if is_given(p, name) and source_of(p, name) != Source.PRESET]
    mixture = problem.mixture if problem.mixture != model_of(p).default_mixture else model.default_mixture
    try:
        moved = _converted(problem, model, mixture, names)
    except InputError as error:
        raise InputError(f"the fit uses the {model.name} model, but the problem does not: {error}") from None
    message = f"The fit uses the {model.name} model, so the {problem.model} model is not used here."
    return moved, [Notice(code="model_from_fit", message=message)]


def _unused_start_notices(problem: Problem, fit: FitResult, estimated: list[str]) -> list[Notice]:
    """Warn where a value equals the fit's starting value and is replaced, as the user may want it fixed."""
    p = problem.parameters
    names = [name for name in estimated if problem.fit is None and _is_set_by_user(p, name)]
    return [
        Notice(
            code="start_not_used",
            message=f"The problem's {name} of {getattr(p, name):g} is the value that the fit started from, "
            f"so the estimate, {fit.estimates[name].value:.4g}, is used. To fix it, give it with --set.",
        )
        for name in names
    ]


def inherit(problem: Problem, spec: DesignSpec | None, fit: FitResult) -> tuple[Problem, list[Notice]]:
    """The problem with the fit's parameters, except those that it states. `spec` stores the uncertainty."""
    model = model_of(fit.parameters)
    problem, notices = _with_model(problem, model)
    own = stated_values(problem, spec, fit.inputs)
    try:
        parameters = with_defaults(fit.parameters, model.setup_parameters).replace(**own)
    except InputError as error:
        raise InputError(f"with the fit's parameters, {error}") from None
    labels, preset = list(fit.estimates), model.with_recipe(problem.mixture)
    inherited = [label for label in labels if label.partition("[")[0] not in model.setup_parameters]
    shared = [name for name in inherited if name in model.units]
    taken = {
        name: value
        for name in model.units
        if (value := getattr(parameters, name, None)) is not None
        and name not in own
        and (name in shared or value != getattr(preset, name, model.fields[name].default))
    }
    # Values that were inputs of the fit are recorded as coming from the fit, as its estimates are.
    from_the_fit = [
        name
        for name, source in sources_of(parameters).items()
        if name in taken or (is_given(fit.inputs.parameters, name) and source != Source.PRESET)
    ]
    sources = dict.fromkeys(from_the_fit, Source.FIT)
    sources |= {name: source_of(problem.parameters, name) for name in own}
    notices += _unused_start_notices(problem, fit, [name for name in shared if name not in own])
    parameters = with_sources(parameters, sources)
    uncertain = [name for name in shared if name in taken]
    from_fit = FromFit(
        taken=taken,
        kept=tuple(own),
        **uncertainty_of(fit, uncertain),
        measured=_measured_ranges(fit, model),
        caveats=[
            *(
                warning.replace(message=f"The design is only as reliable as its fit. {warning.message}")
                for warning in fit.warnings
                if warning.code in _POOR_FIT
            ),
            *model.designing.measured_notices([experiment.parameters for experiment in fit.experiments]),
            *(warning for warning in fit.warnings if warning.code in _CAVEATS),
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
            f"These estimates each apply to one experiment only, and are not used here: {', '.join(local)}. "
            "To use one, state it as a parameter of your concrete."
        )
        notices.append(Notice(code="estimate_not_used", message=message))
    return problem.replace(parameters=parameters, design=spec and spec.replace(from_fit=from_fit)), notices


def _candidate_notices(
    comparison: CompareResult, best: DesignResult, found: list[Alternative]
) -> Iterator[Notice]:
    leader = comparison.candidates[0]
    if not leader.fits:
        message = f"No candidate in the comparison fits the data. The design uses the closest, {leader.name}."
        yield Notice(code="no_candidate_fits", message=message)
    for alternative in (tried for tried in found if tried.design is None):
        message = (
            f"With {alternative.candidate}, which fits as well as {leader.name}, there is no design: "
            f"{alternative.message}"
        )
        yield Notice(code="candidates_disagree", message=message)
    for name, value in best.design.items():
        values = [alternative.design[name] for alternative in found if alternative.design]
        if max(values) - min(values) > _DISAGREE * abs(value):
            message = (
                f"Candidates that fit equally well give {name} from {min(values):.4g} to {max(values):.4g}. "
                "The interval and the confidence cover only the best candidate. Use the safer end of this "
                "range, or take the next reading that the comparison recommends."
            )
            yield Notice(code="candidates_disagree", message=message)


def design_from_comparison(
    comparison: CompareResult, problem: Problem, design: Callable[[Problem, FitResult], DesignResult]
) -> DesignResult:
    """Design with the best candidate. Each candidate that ties with it gives an alternative design."""
    leader, *others = [candidate for candidate in comparison.candidates if candidate.tied]
    with part(1 / (1 + len(others))):
        best = design(problem_for_candidate(leader, problem, comparison), leader.fit)
    found = [Alternative(candidate=leader.name, design=best.design)]
    for done, candidate in enumerate(others):
        try:
            with part(1 / (len(others) - done)):
                other = design(problem_for_candidate(candidate, problem, comparison), candidate.fit)
            found.append(Alternative(candidate=candidate.name, design=other.design))
        except (InputError, SolveError) as error:
            found.append(Alternative(candidate=candidate.name, design=None, message=str(error)))
    answers = [alternative.design for alternative in found if alternative.design]
    ranges = {
        name: (min(answer[name] for answer in answers), max(answer[name] for answer in answers))
        for name in best.design
    }
    warnings = (*_candidate_notices(comparison, best, found), *best.warnings)
    return best.replace(alternatives=found, design_range=ranges, warnings=warnings)
