"""Designs a mixture: solves the program, checks the answer under uncertainty, and assembles the result."""

from contextlib import AbstractContextManager

from rewet_opt.errors import InputError, SolveError
from rewet_opt.models.catalogue import model_of
from rewet_opt.notices import Notice
from rewet_opt.parallel.runner import Parallel
from rewet_opt.progress import part
from rewet_opt.schema import Floats
from rewet_opt.tasks.compare.result import CompareResult
from rewet_opt.tasks.design import notices, response_surfaces
from rewet_opt.tasks.design.checks import check_inputs
from rewet_opt.tasks.design.from_fit import (
    design_from_comparison,
    generalised_fit,
    inherit,
    require_fit,
    stated_values,
)
from rewet_opt.tasks.design.optimum import Optimiser, Optimum, requirement_statuses
from rewet_opt.tasks.design.program import Program, variables_of
from rewet_opt.tasks.design.requirements import Scenario, batch, objective_of, properties, requirements_of
from rewet_opt.tasks.design.result import Attained, DesignResult, InfeasibleDesign
from rewet_opt.tasks.design.scenarios import (
    INTERVAL_REFITS,
    DesignUncertainty,
    Sampler,
    chance_of,
    sample_count,
    with_margin,
    with_refits,
)
from rewet_opt.tasks.design.search import scan_points
from rewet_opt.tasks.design.spec import DesignSpec
from rewet_opt.tasks.fit.result import FitResult
from rewet_opt.tasks.predict.draws import ranked_sources, variance_shares
from rewet_opt.tasks.problem import Problem, require_problem, unused_settings

# The warnings that are added to the message of a design that fails.
_MAY_EXPLAIN_A_FAILURE = ("lack_of_fit", "estimate_not_used", "saturation_assumed")


def design(
    problem: Problem,
    *,
    fit: FitResult | CompareResult | None = None,
    method: str | None = None,
    parallel: Parallel | None = None,
) -> DesignResult:
    """Find the best mixture that meets the targets, limits and constraints in `problem.design`.

    `problem` is a `Problem` with a [design] table. Its bare numbers are in cm, days and g/cm³, and a text
    such as "25 mm" may give another unit.
    `fit` supplies the parameters that `problem` does not state, and gives the depths a 95% interval. Of a
    comparison, the best candidate is used, and those that tie with it give a range of designs.
    `method` is "multiple-shooting", "single-shooting" or "collocation", and replaces the problem's.
    `parallel` says where to run the Monte Carlo samples. By default, local workers are used if that pays.

    Raises `SolveError` if no mixture within the bounds meets the requirements, and says which ones conflict.
    """
    require_problem(problem, "design")
    if isinstance(fit, CompareResult):
        return design_from_comparison(
            fit, problem, lambda own, fitted: design(own, fit=fitted, method=method, parallel=parallel)
        )
    problem, warnings = _resolved(problem, fit, method)
    spec, p = problem.design, problem.parameters
    assert spec is not None
    program = Program(p, variables_of(spec, p), requirements_of(spec, p), objective_of(spec))
    uncertainty, optimiser = DesignUncertainty.of(spec, p), Optimiser(spec, problem.simulation)
    sample = Sampler(parallel, uncertainty.has_refits)
    ineffective = program.designing.ineffective_variable_warnings(p)
    stage = _progress_parts(program, spec, uncertainty)
    try:
        with stage["search"]:
            check_inputs(program, spec, uncertainty)
            point, nominal = optimiser.approach(program), None
        if spec.confidence is not None:
            with stage["margin"]:
                program, start, nominal = with_margin(point, uncertainty, spec.confidence, sample)
                point = optimiser.approach(program, start)
        with stage["nlp"]:
            optimum = optimiser.finish(point)
    except SolveError as error:
        known = [*warnings, *(spec.from_fit.caveats if spec.from_fit else ())]
        causes = {notice.code: notice for notice in reversed(known) if notice.code in _MAY_EXPLAIN_A_FAILURE}
        hints = [notice.message for notice in (*ineffective, *causes.values())]
        error.args = (" ".join([str(error), *hints]),)
        if isinstance(error, InfeasibleDesign) and error.shortfall and uncertainty.can_be_drawn:
            drawn = uncertainty.random_scenarios(INTERVAL_REFITS)[0]
            error.shortfall = response_surfaces.with_band(error.shortfall, program, drawn)
        raise

    scenarios, inputs, samples, chance = list[Scenario](), dict[str, Floats](), None, None
    if uncertainty.can_be_drawn:
        scenarios, inputs = uncertainty.random_scenarios(sample_count(spec))
        with stage["samples"]:
            samples = sample(optimum.point, scenarios, "Checking on independent samples")
        if any(goal.sense == "<=" for goal in program.goals):
            chance = chance_of(program, samples, nominal)
    with stage["statuses"]:
        requirements = requirement_statuses(optimum, samples)
        warnings += [*ineffective, *notices.assumption_notices(p, spec)]
        warnings += notices.setup_notices(spec, uncertainty)
        warnings += unused_settings(problem, "A design", "times", "duration")
        warnings += notices.answer_notices(optimum, spec, requirements, chance)
        warnings += [*sample.notices, *optimum.notices]
    plotted = next((index for index in range(len(program.goals)) if requirements[index].binds), 0)
    with stage["response"]:
        response = response_surfaces.response(optimum, plotted, scenarios, samples, uncertainty.has_refits)
    with stage["region"]:
        region = response_surfaces.region(optimum)
    with stage["tradeoff"]:
        tradeoff = response_surfaces.tradeoff(optimum, plotted, spec)
    designed = optimum.parameters
    shares = {} if samples is None else variance_shares(samples[:, plotted], inputs)
    return DesignResult(
        inputs=problem,
        warnings=warnings,
        method=spec.method,
        design={name: getattr(designed, name) for name in spec.vary},
        achieved_cm=requirements[0].value,
        achieved_interval_cm=requirements[0].interval,
        chance=chance,
        objective=_attained(optimum),
        batch_kg_m3=batch(designed),
        properties={key: formula.of(designed) for key, formula in properties(spec).items()},
        requirements=requirements,
        parameters=designed,
        nlp=optimiser.nlp.summary(),
        response=response,
        region=region,
        uncertainty=[ranked_sources(requirements[plotted].label, shares, model_of(p))] if shares else [],
        tradeoff=tradeoff,
    )


def _resolved(problem: Problem, fit: FitResult | None, method: str | None) -> tuple[Problem, list[Notice]]:
    """The problem with its method and schedule filled in, and with the parameters of the `fit`."""
    require_fit(fit)
    if problem.design is None:
        raise InputError(
            "the problem has no [design] part. Add one, with "
            'target = { front_depth = "15 mm", at = "28 d" }, or for a cover give '
            """--set 'design.limit={deepest_front="25 mm", at="3 d"}'."""
        )
    spec = problem.design if method is None else problem.design.replace(method=method)
    spec = spec.replace(schedule=spec.schedule or problem.simulation.schedule)
    if fit is None:
        return problem.replace(design=spec), []
    general, _ = generalised_fit(fit, stated_values(problem, spec, fit.inputs))
    problem, warnings = inherit(problem, spec, general)
    with part(0.03 if spec.schedule else 0.2):  # the refits simulate only the test, which is usually short
        return with_refits(problem, fit), warnings


def _progress_parts(
    program: Program, spec: DesignSpec, uncertainty: DesignUncertainty
) -> dict[str, AbstractContextManager[None]]:
    """Divide the overall progress among the stages, in proportion to their typical cost."""
    scan, samples = len(scan_points(program)), sample_count(spec) * uncertainty.can_be_drawn
    grid, band = response_surfaces.GRID_POINTS**2 * (len(program.variables) > 1), 250 * bool(samples)
    # The cost in coarse runs, and the number of runs to expect. Sampling reports its own progress.
    stages = {
        "search": (scan + 85, scan + 35),
        "margin": (2400 * (spec.confidence is not None), None),
        "nlp": (130, 45),
        "samples": (2 * samples, None),
        "statuses": (50, 15),
        "response": (45 + band, 22 + band),
        "region": (grid, grid),
        "tradeoff": (130, 40),
    }
    parts: dict[str, AbstractContextManager[None]] = {}
    remaining = sum(cost for cost, _ in stages.values())
    for name, (cost, runs) in stages.items():
        parts[name] = part(cost / remaining, runs)
        remaining -= cost
    return parts


def _attained(optimum: Optimum) -> Attained | None:
    program, measure = optimum.point.program, optimum.point.program.objective.measure
    if not program.has_objective:
        return None
    return Attained(label=measure.label, unit=measure.unit, value=program.objective_value(optimum.point.u))
