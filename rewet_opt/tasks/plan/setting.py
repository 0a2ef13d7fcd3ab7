"""A problem and an earlier fit, resolved into what is planned for: unknowns, their values, noise and mixtures."""

import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.model.coefficients import effective_value, made_explicit
from rewet_opt.model.parameters import NAMES, TWINS, Parameters
from rewet_opt.schema import Floats
from rewet_opt.tasks.design.inheritance import inherit
from rewet_opt.tasks.fit.result import FitResult
from rewet_opt.tasks.fit.spec import Experiment, Unknown
from rewet_opt.tasks.fit.unknowns import variable_for
from rewet_opt.tasks.optimise.variables import Variables
from rewet_opt.tasks.plan.spec import PlanSpec, Sigma, check_unknowns
from rewet_opt.tasks.problem import Problem
from rewet_opt.tasks.result import Notice


def _unknowns(problem: Problem, spec: PlanSpec, fit: FitResult | None) -> tuple[str, ...]:
    fitted = tuple(name for name in fit.estimates if name in NAMES) if fit else ()
    names = spec.estimate or fitted or tuple(problem.fit.estimate if problem.fit else ())
    if spec.count_fit:
        if held := [name for name in names if name not in fitted]:
            raise InputError(
                f"the fit did not estimate {', '.join(held)}, so its errors take no account of that. Fit again "
                "with the same unknowns, or set count_fit = false.",
                ("plan", "count_fit"),
            )
        names = tuple(dict.fromkeys(names + fitted))
    elif spec.readings < len(names):
        raise InputError(
            f"{spec.readings} cannot determine {len(names)} parameters. Allow {len(names)} or more, or estimate "
            "fewer.",
            ("plan", "readings"),
        )
    check_unknowns(names)
    if isinstance(spec.goal, tuple) and (stray := [name for name in spec.goal if name not in names]):
        raise InputError(
            f"{stray[0]} is not estimated. Add it to estimate, or choose from: {', '.join(names)}.",
            ("plan", "goal"),
        )
    return names


def _sigma(spec: PlanSpec, fit: FitResult | None) -> Sigma:
    if spec.sigma != Sigma():
        return spec.sigma
    found = {kind: sd for each in (fit.experiments if fit else ()) for kind, sd in each.sigma.items()}
    if not found.keys() & Sigma.model_fields:
        raise InputError(
            "is missing. Give the noise of each kind of reading that you can take, as in "
            '{ uptake = "0.0015 mm", front_depth = "0.2 mm" }.',
            ("plan", "sigma"),
        )
    return Sigma(**{kind: found.get(kind) for kind in Sigma.model_fields})


def _rebased(experiment: Experiment, fit: FitResult, base: Parameters) -> Experiment:
    """The fit's experiment, with its own values set wherever they are not those of `base`."""
    own = fit.parameters.replace(**experiment.parameters)
    follows = {name for twins in TWINS for name in twins if getattr(own, name) is None}
    differing = {
        name: effective_value(own, name)
        for name in NAMES
        if getattr(own, name) != getattr(base, name) and name not in follows
    }
    return experiment.replace(parameters=differing | experiment.parameters)


def resolved(problem: Problem, fit: FitResult | None) -> tuple[Problem, list[Notice]]:
    """The problem as it is really planned for, so that its result can be run again."""
    if (spec := problem.plan) is None:
        raise InputError(
            "a plan needs a [plan] table, with at least readings and sigma. See problems/plan.toml."
        )
    if spec.count_fit and fit is None:
        raise InputError("needs a fit to count. Give --fit DIR, or set it to false.", ("plan", "count_fit"))
    names = _unknowns(problem, spec, fit)
    notices: list[Notice] = []
    if fit is None:
        listed = problem.fit.estimate if problem.fit else {}
        starts = {name: each.start for name, each in listed.items() if each.start is not None}
        problem = problem.replace(parameters=problem.parameters.replace(**starts))
    else:
        problem, notices = inherit(problem, problem.design, fit)
    parameters = made_explicit(problem.parameters, names)
    parameters = parameters.replace(**{each.label: each.start for each in variables_of(names, parameters)})
    # Unknowns that are there only since the fit had them are not what the user asked to pin.
    narrowed = spec.goal == "parameters" and spec.estimate and len(spec.estimate) < len(names)
    goal = spec.estimate if narrowed else spec.goal
    problem = problem.replace(
        parameters=parameters, plan=spec.replace(estimate=names, goal=goal, sigma=_sigma(spec, fit))
    )
    if fit is None:
        return problem, notices
    earlier = [_rebased(each, fit, parameters) for each in fit.inputs.experiments] if spec.count_fit else []
    unknowns = fit.inputs.fit
    if unknowns is not None:
        restarted = {name: each.replace(start=None) for name, each in unknowns.estimate.items()}
        unknowns = unknowns.replace(estimate=restarted)
    return problem.replace(experiments=earlier, fit=unknowns), notices


def variables_of(names: tuple[str, ...], parameters: Parameters) -> Variables:
    return Variables(variable_for(name, name, Unknown(), parameters) for name in names)


def mixtures_of(problem: Problem, spec: PlanSpec) -> dict[str, Parameters]:
    """Each candidate, whole. With none, the problem's own mixture is tested."""
    mixtures = {}
    for name, changes in spec.candidates.items():
        try:
            mixtures[name] = problem.parameters.replace(**changes)
        except InputError as error:
            raise InputError(error.problem, ("plan", "candidates", name, *error.place)) from None
    return mixtures or {problem.mixture: problem.parameters}


def rows_in_hand(fit: FitResult, variables: Variables) -> Floats:
    """Rows that hold the fit's information on the unknowns. What it left undetermined counts as not known."""
    places = np.array([list(fit.estimates).index(each.label) for each in variables])
    estimates = [fit.estimates[each.label] for each in variables]
    to_u = [
        (each.value if each.log_scale else 1.0) / variable.slope(variable.to_u(each.value or variable.start))
        for each, variable in zip(estimates, variables, strict=True)
    ]
    covariance = fit.covariance[np.ix_(places, places)] * np.outer(to_u, to_u)
    known = np.diag(covariance) > 0
    spread = np.sqrt(np.diag(covariance)[known])
    strengths, directions = np.linalg.eigh(covariance[np.ix_(known, known)] / np.outer(spread, spread))
    rows = np.zeros((len(spread), len(variables)))
    rows[:, known] = (directions / np.sqrt(strengths.clip(1e-14))).T / spread
    return rows
