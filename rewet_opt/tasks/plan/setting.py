"""A problem and an earlier fit, resolved into what is planned for: unknowns, values, noise and mixtures."""

from typing import NamedTuple

import numpy as np

from rewet_opt.errors import InputError, SolveError, unknown_name
from rewet_opt.measurements.readings import Measurements
from rewet_opt.models.catalogue import UNITS, model_of
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.notices import Notice
from rewet_opt.optimise.case import Variables
from rewet_opt.progress import report_progress
from rewet_opt.schema import Floats
from rewet_opt.tasks.design.from_fit import carried_over, inherit, stated_values
from rewet_opt.tasks.fit.assembly import dataset_for
from rewet_opt.tasks.fit.dataset import Dataset
from rewet_opt.tasks.fit.result import FitResult
from rewet_opt.tasks.fit.spec import Experiment, FitSpec, Unknown
from rewet_opt.tasks.plan.result import DesignedDepth
from rewet_opt.tasks.plan.spec import PlanSpec, Sigma, check_unknowns
from rewet_opt.tasks.problem import Problem


class Setting(NamedTuple):
    """`problem` is as it is really planned for. `coming` is the later fit's view of each candidate."""

    problem: Problem
    spec: PlanSpec
    coming: Dataset
    prior_information: Floats  # rows that hold what is known already
    notices: list[Notice]


def setting_of(problem: Problem, fit: FitResult | None) -> Setting:
    if (spec := problem.plan) is None:
        raise InputError("a plan needs a [plan] table, with readings and sigma. See problems/plan.toml.")
    if spec.count_fit and fit is None and spec.counted is None:
        raise InputError("needs a fit to count. Give --fit DIR, or set it to false.", ("plan", "count_fit"))
    model = model_of((fit or problem).parameters)
    if fit is not None and (spec.candidates or spec.goal == "depth"):
        # What was found on one mixture must follow the recipe, since the plan looks at others.
        fit, renamed = carried_over(fit, stated_values(problem, problem.design, fit.inputs))
        listed_names = {
            key: names for key in ("estimate", "goal") if isinstance(names := getattr(spec, key), tuple)
        }
        spec = spec.replace(
            **{key: [renamed.get(name, name) for name in names] for key, names in listed_names.items()}
        )
    names, sigma = _unknowns(problem, spec, fit), _sigma(spec, fit)
    # Unknowns that are there only since the fit had them are not what the user asked to pin.
    narrowed = spec.goal == "parameters" and spec.estimate and len(spec.estimate) < len(names)
    spec = spec.replace(estimate=names, goal=spec.estimate if narrowed else spec.goal, sigma=sigma)
    spec = spec.replace(scatter=_scatter(spec, fit, names))
    problem, notices = (problem, []) if fit is None else inherit(problem, problem.design, fit)

    earlier = (fit.inputs if fit else problem).fit or FitSpec()
    listed = earlier.estimate | (problem.fit.estimate if problem.fit and not spec.count_fit else {})
    table = {name: listed.get(name, Unknown()) for name in names}
    if fit is not None:
        table = _started_at(problem.parameters, table)
    coming = _coming_fit(problem, spec, table)
    variables, parameters = coming.variables, model.made_explicit(problem.parameters, names)
    moved = {
        variable.label: variable.start
        for variable in variables
        if variable.start != getattr(parameters, variable.label)
    }
    parameters = model.with_estimates(parameters, moved)
    later = FitSpec(estimate=_started_at(parameters, table), robust=earlier.robust)
    problem = problem.replace(parameters=parameters, plan=spec, fit=later)

    if fit is not None and spec.count_fit:  # its covariance holds its priors too
        experiments = [_rebased(fit, index, parameters) for index in range(len(fit.experiments))]
        rows = _rows_of(fit, variables)
        spec = spec.replace(counted=rows.ravel().tolist())
        return Setting(problem.replace(experiments=experiments, plan=spec), spec, coming, rows, notices)
    if spec.count_fit and spec.counted is not None:
        if len(spec.counted) % len(names):
            raise InputError("does not match the unknowns. Give --fit DIR again.", ("plan", "counted"))
        return Setting(problem, spec, coming, np.reshape(spec.counted, (-1, len(names))), notices)
    priors = np.array([prior.slopes(variables.start) for prior in coming.priors]).reshape(-1, len(names))
    if spec.readings + len(priors) < len(names):
        raise InputError(
            f"{spec.readings} cannot determine {len(names)} parameters. Allow more, or estimate fewer.",
            ("plan", "readings"),
        )
    return Setting(problem, spec, coming, priors, notices)


def _unknowns(problem: Problem, spec: PlanSpec, fit: FitResult | None) -> tuple[str, ...]:
    fitted = tuple(name for name in fit.estimates if name in UNITS) if fit else ()
    names = spec.estimate or fitted or tuple(problem.fit.estimate if problem.fit else ())
    if spec.count_fit and fit is None and names != tuple(problem.fit.estimate if problem.fit else ()):
        raise InputError("must stay as the counted fit had it. Give --fit DIR again.", ("plan", "estimate"))
    if spec.count_fit and fit is not None:
        if held := [name for name in names if name not in fitted]:
            raise InputError(
                f"the fit did not estimate {', '.join(held)}, so its errors take no account of that. Fit "
                "again with the same unknowns, or set count_fit = false.",
                ("plan", "count_fit"),
            )
        names = tuple(dict.fromkeys(names + fitted))
    check_unknowns(names, model_of((fit or problem).parameters))
    if isinstance(spec.goal, tuple) and (stray := [name for name in spec.goal if name not in names]):
        raise InputError(
            f"{stray[0]} is not estimated. Add it to estimate, or choose from: {', '.join(names)}.",
            ("plan", "goal"),
        )
    return names


def _sigma(spec: PlanSpec, fit: FitResult | None) -> Sigma:
    if spec.sigma != Sigma():
        return spec.sigma
    found = {
        kind: sd for experiment in (fit.experiments if fit else ()) for kind, sd in experiment.sigma.items()
    }
    if not found.keys() & Sigma.model_fields:
        raise InputError(
            "is missing. Give the noise of each kind of reading that you can take, as in "
            '{ uptake = "0.0015 mm", front_depth = "0.2 mm" }.',
            ("plan", "sigma"),
        )
    return Sigma(**{kind: found.get(kind) for kind in Sigma.model_fields})


def _scatter(spec: PlanSpec, fit: FitResult | None, names: tuple[str, ...]) -> dict[str, float] | None:
    """Each mixture has one specimen, so a mixture's departure from the law adds to the specimen's."""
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


def _started_at(p: ModelParameters, table: dict[str, Unknown]) -> dict[str, Unknown]:
    """An unknown starts from its parameter's value by itself, unless it has a prior."""
    return {
        name: unknown.replace(start=model_of(p).effective_value(p, name) if unknown.prior else None)
        for name, unknown in table.items()
    }


def _coming_fit(problem: Problem, spec: PlanSpec, table: dict[str, Unknown]) -> Dataset:
    """Set up by the fit's own rules, so that the two cannot disagree. The readings are placeholders."""
    candidates = spec.candidates or {problem.mixture or "concrete": {}}
    for name in table:
        if all(
            own.keys() & set(model_of(problem.parameters).alternative_names(name))
            for own in candidates.values()
        ):
            raise InputError(
                f"every candidate sets {name} itself, so it is not unknown.", ("plan", "estimate")
            )
    data = Measurements.from_arrays(np.full(len(table), spec.duration), uptake=0.0)
    experiments = [Experiment(data=data, name=name, parameters=own) for name, own in candidates.items()]
    try:
        return dataset_for(problem.replace(experiments=experiments, fit=FitSpec(estimate=table)), guess=False)
    except InputError as error:
        if error.place[:1] != ("experiment",):
            raise
        name = list(candidates)[int(error.place[1])]
        raise InputError(error.problem, ("plan", "candidates", name, *error.place[2:])) from None


def _rebased(fit: FitResult, index: int, base: ModelParameters) -> Experiment:
    """One of the fit's experiments, with its own values set wherever they are not those of `base`."""
    given, fitted = fit.inputs.experiments[index], fit.experiments[index]
    model = model_of(base)
    own, free = fitted.parameters, {*fit.estimates, *given.estimate}
    skipped = free | {
        name for pair in model.alternative_parameters for name in pair if getattr(own, name) is None
    }
    differing = [
        name
        for name in model.units
        if name not in skipped and getattr(own, name, None) not in (None, getattr(base, name, None))
    ]
    if set(model.fitting.conditions) & set(differing) and "porosity" not in free:
        differing.append("porosity")
    return given.replace(
        name=f"earlier {index + 1}: {fitted.name}",
        parameters={name: model.effective_value(own, name) for name in differing} | given.parameters,
    )


def _rows_of(fit: FitResult, variables: Variables) -> Floats:
    """The fit's information on the unknowns. What it left undetermined counts as not known at all."""
    places = np.array([list(fit.estimates).index(variable.label) for variable in variables])
    estimates = [fit.estimates[variable.label] for variable in variables]
    to_u = [
        (estimate.value if estimate.log_scale else 1.0)
        / variable.slope(variable.to_u(estimate.value or variable.start))
        for estimate, variable in zip(estimates, variables, strict=True)
    ]
    covariance = fit.covariance[np.ix_(places, places)] * np.outer(to_u, to_u)
    known = np.diag(covariance) > 0
    spread = np.sqrt(np.diag(covariance)[known])
    strengths, directions = np.linalg.eigh(covariance[np.ix_(known, known)] / np.outer(spread, spread))
    rows = np.zeros((len(spread), len(variables)))
    rows[:, known] = (directions / np.sqrt(strengths.clip(1e-14))).T / spread
    return rows


# What a test is to pin, as slopes in the unknowns.

_ACCURACY = 0.001  # that of a design


def goal_of(problem: Problem, spec: PlanSpec, variables: Variables) -> tuple[Floats, DesignedDepth | None]:
    """A row of slopes for each quantity."""
    if spec.goal == "depth":
        return _designed_depth(problem, variables)
    chosen = [spec.goal == "parameters" or variable.label in spec.goal for variable in variables]
    return np.eye(len(variables))[chosen], None


def _designed_depth(problem: Problem, variables: Variables) -> tuple[Floats, DesignedDepth]:
    """Of several targets and limits, the one that the designed mixture comes closest to."""
    # The design's solvers are slow to import, and other goals do not need them.
    from rewet_opt.tasks.design.program import ForwardMap
    from rewet_opt.tasks.design.requirements import Reading, Scenario, requirements_of
    from rewet_opt.tasks.design.run import design

    place = ("plan", "goal")
    if problem.design is None:
        raise InputError('"depth" is that of a designed mixture. Add a [design] table with a target.', place)
    if both := [variable.label for variable in variables if variable.label in problem.design.vary]:
        raise InputError(f"{both[0]} is both estimated and designed. Take it out of one of them.", place)
    report_progress("Designing the mixture")
    designed = design(problem)
    goals = [
        (requirement.measure, requirement.bound)
        for requirement in requirements_of(designed.inputs.design or problem.design, problem.parameters)
        if isinstance(requirement.measure, Reading)
    ]
    forward = ForwardMap(designed.parameters, variables, [reading for reading, _ in goals], Scenario())
    u = variables.start
    values, slopes = forward.predict(u, forward.fine_discretisation(u, _ACCURACY, problem.simulation))
    closest = int(np.argmax(values / [bound for _, bound in goals]))
    if not slopes[closest].any():
        raise SolveError("The designed depth does not depend on the estimated parameters. Estimate others.")
    reading = goals[closest][0]
    depth = DesignedDepth(
        design=designed.design, quantity=reading.quantity, time=reading.time, value=values[closest]
    )
    return slopes[[closest]], depth
