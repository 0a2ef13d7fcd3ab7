"""Design a mixture."""

import math

from rewet_opt.errors import InputError, SolveError
from rewet_opt.models.catalogue import model_of
from rewet_opt.notices import Notice
from rewet_opt.parallel.runner import Parallel
from rewet_opt.schema import Floats
from rewet_opt.tasks.compare.result import CompareResult
from rewet_opt.tasks.design import notices, response_surfaces
from rewet_opt.tasks.design.checks import check
from rewet_opt.tasks.design.from_fit import carried_over, design_from, inherit, require_fit, stated_values
from rewet_opt.tasks.design.optimum import Optimiser, Optimum, statuses
from rewet_opt.tasks.design.program import Program, variables_of
from rewet_opt.tasks.design.requirements import (
    Formula,
    Scenario,
    batch,
    objective_of,
    properties,
    requirements_of,
)
from rewet_opt.tasks.design.result import Attained, DesignResult
from rewet_opt.tasks.design.scenarios import DesignUncertainty, Sampler, chance_of, with_margin, with_refits
from rewet_opt.tasks.design.spec import DesignSpec
from rewet_opt.tasks.fit.result import FitResult
from rewet_opt.tasks.predict.draws import shares_of, sources_of
from rewet_opt.tasks.problem import Problem, require_problem, unused_settings

_SAMPLES_FOR_AN_INTERVAL, _SAMPLES_FOR_A_CONFIDENCE = 400, 2000  # 10 in each tail; 95% to ±0.5%
_FEWEST_MISSES = 10  # to be expected among the samples
_MAY_EXPLAIN_A_FAILURE = ("lack_of_fit", "estimate_not_used", "saturation_assumed")


def design(
    problem: Problem,
    *,
    fit: FitResult | CompareResult | None = None,
    method: str | None = None,
    parallel: Parallel | None = None,
) -> DesignResult:
    """The best mixture that meets the goals and constraints of `problem.design`.

    With `fit`, the depth gets an interval, and the parameters are the fit's unless `problem` states them.
    Of a comparison, the best candidate is used, and those that tie with it give a range of answers.
    """
    if isinstance(fit, CompareResult):
        require_problem(problem, "design")
        return design_from(
            fit, problem, lambda own, fitted: design(own, fit=fitted, method=method, parallel=parallel)
        )
    problem, warnings = _resolved(problem, fit, method)
    spec, p = problem.design, problem.parameters
    assert spec is not None
    program = Program(p, variables_of(spec, p), requirements_of(spec, p), objective_of(spec))
    spread, optimiser = DesignUncertainty.of(spec, p), Optimiser(spec, problem.simulation)
    sample = Sampler(parallel, spread.has_refits)
    ineffective = program.designing.ineffective_variable_warnings(p)
    try:
        check(program, spec, spread)
        point, nominal = optimiser.approach(program), None
        if spec.confidence is not None:
            program, start, nominal = with_margin(point, spread, spec.confidence, sample)
            point = optimiser.approach(program, start)
        optimum = optimiser.finish(point)
    except SolveError as error:
        doubts = [*warnings, *(spec.from_fit.caveats if spec.from_fit else ())]
        causes = {doubt.code: doubt for doubt in reversed(doubts) if doubt.code in _MAY_EXPLAIN_A_FAILURE}
        error.args = (
            " ".join([str(error), *(notice.message for notice in (*ineffective, *causes.values()))]),
        )
        raise

    scenarios, inputs, samples, chance = list[Scenario](), dict[str, Floats](), None, None
    if spread.can_be_drawn:
        scenarios, inputs = spread.random_scenarios(_sample_count(spec))
        samples = sample(optimum.point, scenarios, "Checking on fresh samples")
        if any(goal.sense == "<=" for goal in program.goals):
            chance = chance_of(program, samples, nominal)
    requirements = statuses(optimum, samples)
    pictured = next((place for place in range(len(program.goals)) if requirements[place].binds), 0)
    warnings += [*ineffective, *notices.assumption_notices(p, spec), *notices.setup_notices(spec, spread)]
    warnings += unused_settings(problem, "A design", "times", "duration")
    warnings += [
        *notices.answer_notices(optimum, spec, requirements, chance),
        *sample.notices,
        *optimum.notices,
    ]
    designed = optimum.parameters
    shares = {} if samples is None else shares_of(samples[:, pictured], inputs)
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
        response=response_surfaces.response(optimum, pictured, scenarios, samples, spread.has_refits),
        region=response_surfaces.region(optimum),
        uncertainty=[sources_of(requirements[pictured].label, shares, model_of(p))] if shares else [],
        tradeoff=response_surfaces.tradeoff(optimum, pictured, spec),
    )


def _resolved(problem: Problem, fit: FitResult | None, method: str | None) -> tuple[Problem, list[Notice]]:
    require_problem(problem, "design")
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
    problem, warnings = inherit(problem, spec, carried_over(fit, stated_values(problem, spec, fit.inputs))[0])
    return with_refits(problem, fit), warnings


def _sample_count(spec: DesignSpec) -> int:
    if spec.confidence is None:
        return spec.samples or _SAMPLES_FOR_AN_INTERVAL
    return spec.samples or max(_SAMPLES_FOR_A_CONFIDENCE, math.ceil(_FEWEST_MISSES / (1 - spec.confidence)))


def _attained(optimum: Optimum) -> Attained | None:
    program = optimum.point.program
    measure = program.objective.measure
    if not (program.has_objective and isinstance(measure, Formula)):
        return None
    return Attained(label=measure.label, unit=measure.unit, value=measure.of(optimum.parameters))
