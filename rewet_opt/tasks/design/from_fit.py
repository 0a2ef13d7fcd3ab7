"""How a design takes its parameters from a fit or a comparison."""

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
from rewet_opt.tasks.compare.result import Candidate, CompareResult
from rewet_opt.tasks.design.result import Alternative, DesignResult
from rewet_opt.tasks.design.spec import DesignSpec, FromFit
from rewet_opt.tasks.fit.result import Estimate, FitResult
from rewet_opt.tasks.fit.spec import FitSpec, Unknown
from rewet_opt.tasks.predict.draws import uncertainty_of
from rewet_opt.tasks.problem import Problem

# Restates a fit to some mixtures in parameters that hold for any recipe.


def _with_what_experiments_share(fit: FitResult) -> ModelParameters:
    measured = [experiment.parameters for experiment in fit.experiments]
    estimated = {name for experiment in fit.inputs.experiments for name in experiment.estimate}
    common = {
        name for name, _ in measured[0] if all(is_given(mixture, name) for mixture in measured)
    } - estimated
    agreed = {name for name in common if len({getattr(mixture, name) for mixture in measured}) == 1}
    p, model = (
        fit.parameters.replace(**{name: getattr(measured[0], name) for name in agreed}),
        model_of(fit.parameters),
    )
    # Mixtures that each have their own measured porosity, say, still share the factor on its law.
    for general, own in model.alternative_parameters:
        stating = [mixture for mixture in measured if is_given(mixture, general, own)]
        stated = {(getattr(mixture, general), getattr(mixture, own)) for mixture in stating}
        is_estimated = not {general, own}.isdisjoint({*estimated, *fit.estimates})
        if stated - {(getattr(p, general), getattr(p, own))} and not is_estimated:
            p = p.replace(
                **{general: geometric_mean(model.effective_value(mixture, general) for mixture in stating)}
            )
    return p


def measured_concrete(fit: FitResult) -> ModelParameters:
    """The fit's parameters, with what its only experiment has of its own, or what several agree on."""
    if not fit.experiments[1:]:
        return fit.experiments[0].parameters
    learns = model_of(fit.parameters).designing.learns_from_experiments
    return _with_what_experiments_share(fit) if learns else fit.parameters


def restated_for_changes(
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
    general, names = for_any_recipe(p, [experiment.parameters for experiment in fit.experiments])
    ratios = {old: getattr(general, new) / getattr(p, old) for old, new in names.items()}
    scales = [
        1.0 if estimate.log_scale else ratios.get(name, 1.0) for name, estimate in fit.estimates.items()
    ]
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


# Which values a design takes from a fit, and which of its own it keeps.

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
        name: [getattr(experiment.parameters, name) for experiment in fit.experiments]
        for name in model.designing.variables
    }
    return {name: (min(value), max(value)) for name, value in values.items()}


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
                warning.replace(message=f"The design is no better than its fit. {warning.message}")
                for warning in fit.warnings
                if warning.code in ("lack_of_fit", "rests_on_one_reading", "step_in_readings")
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
            f"The fit's {', '.join(local)} held for one experiment only, and is not used here. "
            "Set the value for your concrete under [parameters]."
        )
        notices.append(Notice(code="estimate_not_used", message=message))
    return problem.replace(parameters=parameters, design=spec and spec.replace(from_fit=from_fit)), notices


# A design from a comparison uses its best candidate, and is solved again with each that ties.

_DISAGREE = 0.02  # of a designed value: in w/c, about what batching can hold


def _notices(comparison: CompareResult, best: DesignResult, found: list[Alternative]) -> Iterator[Notice]:
    leader = comparison.candidates[0]
    if not leader.fits:
        message = (
            f"No candidate of the comparison fits its readings. The design uses the nearest, {leader.name}."
        )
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
                "The interval and the confidence cover only the best one. Take the safe end, or the "
                "comparison's next reading."
            )
            yield Notice(code="candidates_disagree", message=message)


def design_from(
    comparison: CompareResult, problem: Problem, design: Callable[[Problem, FitResult], DesignResult]
) -> DesignResult:
    leader, *others = [candidate for candidate in comparison.candidates if candidate.tied]
    best = design(in_terms_of(leader, problem, comparison), leader.fit)
    found = [Alternative(candidate=leader.name, design=best.design)]
    for candidate in others:
        try:
            other = design(in_terms_of(candidate, problem, comparison), candidate.fit)
            found.append(Alternative(candidate=candidate.name, design=other.design))
        except (InputError, SolveError) as error:
            found.append(Alternative(candidate=candidate.name, design=None, message=str(error)))
    answers = [alternative.design for alternative in found if alternative.design]
    ranges = {
        name: (min(answer[name] for answer in answers), max(answer[name] for answer in answers))
        for name in best.design
    }
    warnings = (*_notices(comparison, best, found), *best.warnings)
    return best.replace(alternatives=found, design_range=ranges, warnings=warnings)
