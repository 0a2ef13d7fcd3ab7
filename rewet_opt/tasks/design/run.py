"""Design a mixture."""

from rewet_opt.errors import InputError
from rewet_opt.tasks.design.conflicts import no_solution
from rewet_opt.tasks.design.inheritance import inherit
from rewet_opt.tasks.design.optimum import Optimiser
from rewet_opt.tasks.design.program import Program, variables_of
from rewet_opt.tasks.design.requirements import objective_of, requirements_of
from rewet_opt.tasks.design.result import DesignResult
from rewet_opt.tasks.fit.result import FitResult
from rewet_opt.tasks.optimise.full_space import summarise
from rewet_opt.tasks.problem import Problem


def design(problem: Problem, *, fit: FitResult | None = None, method: str | None = None) -> DesignResult:
    """The best mixture that meets the goals and constraints of `problem.design`."""
    if problem.design is None:
        raise InputError("the problem has no [design] part. Add one, with a target or a limit.")
    spec = problem.design if method is None else problem.design.replace(method=method)
    problem, notices = (problem.replace(design=spec), []) if fit is None else inherit(problem, spec, fit)
    p = problem.parameters
    program = Program(p, variables_of(spec, p), requirements_of(spec, p), objective_of(spec))
    first = program.requirements[0]
    if first.bound >= p.length:
        raise no_solution(program, [first])
    optimiser = Optimiser(spec.method, problem.simulation)
    optimum = optimiser.finish(optimiser.approach(program))
    return DesignResult(
        inputs=problem,
        warnings=(*notices, *optimum.notices),
        method=spec.method,
        design={name: getattr(optimum.parameters, name) for name in spec.vary},
        achieved_cm=next(iter(optimum.achieved.values())),
        parameters=optimum.parameters,
        nlp=summarise(optimiser.nlp.steps),
    )
