"""Resolves a problem and an earlier fit into the unknowns, values, noise, mixtures and goal of a plan."""

from typing import NamedTuple

import numpy as np

from rewet_opt.errors import InputError, SolveError, placed, unknown_name
from rewet_opt.measurements.readings import Measurements
from rewet_opt.models.catalogue import UNITS, model_of
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.notices import Notice
from rewet_opt.optimise.case import Variables
from rewet_opt.progress import part
from rewet_opt.schema import Floats
from rewet_opt.tasks.design.from_fit import generalised_fit, inherit, stated_values
from rewet_opt.tasks.fit.assembly import dataset_for
from rewet_opt.tasks.fit.dataset import Dataset
from rewet_opt.tasks.fit.result import FitResult
from rewet_opt.tasks.fit.spec import Experiment, FitSpec, Unknown
from rewet_opt.tasks.plan.result import DesignedDepth
from rewet_opt.tasks.plan.spec import MOST_UNKNOWNS, PlanSpec, Sigma
from rewet_opt.tasks.problem import Problem


class Setup(NamedTuple):
    """Everything that a plan is made from."""

    problem: Problem  # with the fit's values and the defaults filled in
    spec: PlanSpec
    future_fit: Dataset  # that of the fit which will follow the test, with a case for each candidate mixture
    prior_information: Floats  # rows that hold what is already known
    notices: list[Notice]


def setup_of(problem: Problem, fit: FitResult | None) -> Setup:
    if (spec := problem.plan) is None:
        raise InputError("a plan needs a [plan] table, with readings and sigma. See problems/plan.toml.")
    if spec.count_fit and fit is None and spec.counted is None:
        raise InputError("needs an earlier fit. Give --fit DIR, or set it to false.", ("plan", "count_fit"))
    model = model_of((fit or problem).parameters)
    if fit is not None and (spec.candidates or spec.goal == "depth"):
        # The plan concerns other mixtures than the tested one, so the fit must hold for any recipe.
        fit, renamed = generalised_fit(fit, stated_values(problem, problem.design, fit.inputs))
        lists = {key: names for key in ("estimate", "goal") if isinstance(names := getattr(spec, key), tuple)}
        spec = spec.replace(**{key: [renamed.get(name, name) for name in lists[key]] for key in lists})
    names, sigma = _unknowns(problem, spec, fit), _sigma(spec, fit)
    # Unknowns that were added only because the fit had them are not part of the goal.
    narrowed = spec.goal == "parameters" and spec.estimate and len(spec.estimate) < len(names)
    spec = spec.replace(estimate=names, goal=spec.estimate if narrowed else spec.goal, sigma=sigma)
    spec = spec.replace(scatter=_scatter(spec, fit, names))
    problem, notices = (problem, []) if fit is None else inherit(problem, problem.design, fit)

    earlier = (fit.inputs if fit else problem).fit or FitSpec()
    listed = earlier.estimate | (problem.fit.estimate if problem.fit and not spec.count_fit else {})
    table = {name: listed.get(name, Unknown()) for name in names}
    if fit is not None:
        table = _with_starts(problem.parameters, table)
    future_fit = _future_fit(problem, spec, table)
    variables, parameters = future_fit.variables, model.made_explicit(problem.parameters, names)
    moved = {
        variable.label: variable.start
        for variable in variables
        if variable.start != getattr(parameters, variable.label)
    }
    parameters = model.with_estimates(parameters, moved)
    later = FitSpec(estimate=_with_starts(parameters, table), robust=earlier.robust)
    problem = problem.replace(parameters=parameters, plan=spec, fit=later)

    if fit is not None and spec.count_fit:  # the fit's covariance already includes its priors
        experiments = [_earlier_experiment(fit, index, parameters) for index in range(len(fit.experiments))]
        rows = _information_rows(fit, variables)
        spec = spec.replace(counted=rows.ravel().tolist())
        return Setup(problem.replace(experiments=experiments, plan=spec), spec, future_fit, rows, notices)
    if spec.count_fit and spec.counted is not None:
        if len(spec.counted) % len(names):
            raise InputError("does not match the unknowns. Give --fit DIR again.", ("plan", "counted"))
        return Setup(problem, spec, future_fit, np.reshape(spec.counted, (-1, len(names))), notices)
    priors = np.array([prior.slopes(variables.start) for prior in future_fit.priors]).reshape(-1, len(names))
    if spec.readings + len(priors) < len(names):
        raise InputError(
            f"{spec.readings} cannot determine {len(names)} parameters. Allow more, or estimate fewer.",
            ("plan", "readings"),
        )
    return Setup(problem, spec, future_fit, priors, notices)


def _unknowns(problem: Problem, spec: PlanSpec, fit: FitResult | None) -> tuple[str, ...]:
    fitted = tuple(name for name in fit.estimates if name in UNITS) if fit else ()
    names = spec.estimate or fitted or tuple(problem.fit.estimate if problem.fit else ())
    if spec.count_fit and fit is None and names != tuple(problem.fit.estimate if problem.fit else ()):
        raise InputError("differs from that of the earlier fit. Give --fit DIR again.", ("plan", "estimate"))
    if spec.count_fit and fit is not None:
        if fixed := [name for name in names if name not in fitted]:
            raise InputError(
                f"the fit did not estimate {', '.join(fixed)}, so its errors leave that uncertainty out. Fit "
                "again with the same unknowns, or set count_fit = false.",
                ("plan", "count_fit"),
            )
        names = tuple(dict.fromkeys(names + fitted))
    if not 0 < len(names) <= MOST_UNKNOWNS:
        message = f'must name 1 to {MOST_UNKNOWNS} parameters, as in ["moisture_prefactor", "rate_scale"].'
        raise InputError(message, ("plan", "estimate"))
    with placed("plan", "estimate"):
        model_of((fit or problem).parameters).refuse_alternatives(names)
    if isinstance(spec.goal, tuple) and (missing := [name for name in spec.goal if name not in names]):
        raise InputError(
            f"{missing[0]} is not estimated. Add it to estimate, or choose from: {', '.join(names)}.",
            ("plan", "goal"),
        )
    return names


def _sigma(spec: PlanSpec, fit: FitResult | None) -> Sigma:
    if spec.sigma != Sigma():
        return spec.sigma
    found = {kind: sd for fitted in (fit.experiments if fit else ()) for kind, sd in fitted.sigma.items()}
    if not found.keys() & Sigma.model_fields:
        raise InputError(
            "is missing. Give the noise of each kind of reading that you can take, as in "
            '{ uptake = "0.0015 mm", front_depth = "0.2 mm" }.',
            ("plan", "sigma"),
        )
    return Sigma(**{kind: found.get(kind) for kind in Sigma.model_fields})


def _scatter(spec: PlanSpec, fit: FitResult | None, names: tuple[str, ...]) -> dict[str, float] | None:
    """The scatter of each unknown. With one specimen for each mixture, that of mixtures is added to it."""
    if unknown := [name for name in spec.scatter or {} if name not in names]:
        raise InputError(unknown_name(unknown[0], names, "estimated parameter"), ("plan", "scatter"))
    if spec.scatter is not None or fit is None or fit.scatter is None:
        return spec.scatter
    mixtures = fit.scatter.mixture_covariance
    deviations = np.sqrt(np.diag(fit.scatter.covariance + (0 if mixtures is None else mixtures)).clip(0))
    return {
        name: min(sd / (1.0 if estimate.log_scale else abs(estimate.value)), 10.0)
        for (name, estimate), sd in zip(fit.estimates.items(), deviations.tolist(), strict=True)
        if name in names and estimate.value
    }


def _with_starts(p: ModelParameters, table: dict[str, Unknown]) -> dict[str, Unknown]:
    """Start each unknown at its value in `p`. That is the default, except for an unknown with a prior."""
    return {
        name: unknown.replace(start=model_of(p).effective_value(p, name) if unknown.prior else None)
        for name, unknown in table.items()
    }


def _future_fit(problem: Problem, spec: PlanSpec, table: dict[str, Unknown]) -> Dataset:
    """Build the dataset with the fit's own code, so the two cannot disagree. Its readings are dummies."""
    model, candidates = model_of(problem.parameters), spec.candidates or {problem.mixture or "concrete": {}}
    for name in table:
        if all(own.keys() & set(model.alternative_names(name)) for own in candidates.values()):
            raise InputError(f"every candidate sets {name}, so it cannot be estimated.", ("plan", "estimate"))
    data = Measurements.from_arrays(np.full(len(table), spec.duration), uptake=0.0)
    experiments = [Experiment(data=data, name=name, parameters=own) for name, own in candidates.items()]
    try:
        return dataset_for(problem.replace(experiments=experiments, fit=FitSpec(estimate=table)), guess=False)
    except InputError as error:
        if error.place[:1] != ("experiment",):
            raise
        name = list(candidates)[int(error.place[1])]
        raise InputError(error.problem, ("plan", "candidates", name, *error.place[2:])) from None


def _earlier_experiment(fit: FitResult, index: int, base: ModelParameters) -> Experiment:
    """One of the fit's experiments, stating its own values wherever they differ from those of `base`."""
    given, fitted = fit.inputs.experiments[index], fit.experiments[index]
    model = model_of(base)
    own, free = fitted.parameters, {*fit.estimates, *given.estimate}
    unset = {name for pair in model.alternative_parameters for name in pair if getattr(own, name) is None}
    differing = [
        name
        for name in model.units
        if name not in free | unset and getattr(own, name, None) not in (None, getattr(base, name, None))
    ]
    if set(model.fitting.conditions) & set(differing) and "porosity" not in free:
        differing.append("porosity")
    return given.replace(
        name=f"earlier {index + 1}: {fitted.name}",
        parameters={name: model.effective_value(own, name) for name in differing} | given.parameters,
    )


def _information_rows(fit: FitResult, variables: Variables) -> Floats:
    """The fit's information on the unknowns, as rows. What it left undetermined counts as wholly unknown."""
    indices = np.array([list(fit.estimates).index(variable.label) for variable in variables])
    estimates = [fit.estimates[variable.label] for variable in variables]
    to_u = [
        (estimate.value if estimate.log_scale else 1.0)
        / variable.slope(variable.to_u(estimate.value or variable.start))
        for estimate, variable in zip(estimates, variables, strict=True)
    ]
    covariance = fit.covariance[np.ix_(indices, indices)] * np.outer(to_u, to_u)
    known = np.diag(covariance) > 0
    errors = np.sqrt(np.diag(covariance)[known])
    eigenvalues, directions = np.linalg.eigh(covariance[np.ix_(known, known)] / np.outer(errors, errors))
    rows = np.zeros((len(errors), len(variables)))
    rows[:, known] = (directions / np.sqrt(eigenvalues.clip(1e-14))).T / errors
    return rows


def goal_of(problem: Problem, spec: PlanSpec, variables: Variables) -> tuple[Floats, DesignedDepth | None]:
    """A row of slopes in the unknowns for each quantity that the test should determine."""
    if spec.goal == "depth":
        return _designed_depth(problem, variables)
    chosen = [spec.goal == "parameters" or variable.label in spec.goal for variable in variables]
    return np.eye(len(variables))[chosen], None


def _designed_depth(problem: Problem, variables: Variables) -> tuple[Floats, DesignedDepth]:
    """The goal "depth". Of several targets and limits, it is the one that the design comes closest to."""
    # The design's solvers are slow to import, and other goals do not need them.
    from rewet_opt.tasks.design.program import DESIGN_ACCURACY, ForwardMap
    from rewet_opt.tasks.design.requirements import NOMINAL, requirements_of
    from rewet_opt.tasks.design.run import design

    place = ("plan", "goal")
    if problem.design is None:
        raise InputError('"depth" needs a mixture to design. Add a [design] table with a target.', place)
    if both := [variable.label for variable in variables if variable.label in problem.design.vary]:
        raise InputError(f"{both[0]} is both estimated and designed. Take it out of one of them.", place)
    with part(0.7):
        designed = design(problem)
    requirements = requirements_of(designed.inputs.design or problem.design, problem.parameters)
    goals, u = [requirement for requirement in requirements if requirement.is_goal], variables.start
    forward = ForwardMap(designed.parameters, variables, [goal.reading for goal in goals], NOMINAL)
    with part(0.1):
        mesh = forward.fine_discretisation(u, DESIGN_ACCURACY, problem.simulation)
    values, slopes = forward.predict(u, mesh)
    closest = int(np.argmax(values / [goal.bound for goal in goals]))
    if not slopes[closest].any():
        raise SolveError("The designed depth does not depend on the estimated parameters. Estimate others.")
    reading = goals[closest].reading
    depth = DesignedDepth(
        design=designed.design, quantity=reading.quantity, time=reading.time, value=values[closest]
    )
    return slopes[[closest]], depth
