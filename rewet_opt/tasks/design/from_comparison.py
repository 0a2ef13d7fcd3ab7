"""A design from a comparison uses its best candidate, and is solved again with each that ties."""

from collections.abc import Callable, Iterator

from rewet_opt.errors import InputError, SolveError
from rewet_opt.notices import Notice
from rewet_opt.tasks.compare.result import CompareResult
from rewet_opt.tasks.design.inheritance import in_terms_of
from rewet_opt.tasks.design.result import Alternative, DesignResult
from rewet_opt.tasks.fit.result import FitResult
from rewet_opt.tasks.problem import Problem

_DISAGREE = 0.02  # of a designed value: in w/c, about what batching can hold


def _notices(comparison: CompareResult, best: DesignResult, found: list[Alternative]) -> Iterator[Notice]:
    leader = comparison.candidates[0]
    if not leader.fits:
        message = (
            f"No candidate of the comparison fits its readings. The design uses the nearest, {leader.name}."
        )
        yield Notice(code="no_candidate_fits", message=message)
    for each in (each for each in found if each.design is None):
        message = (
            f"With {each.candidate}, which fits as well as {leader.name}, there is no design: {each.message}"
        )
        yield Notice(code="candidates_disagree", message=message)
    for name, value in best.design.items():
        values = [each.design[name] for each in found if each.design]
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
    leader, *others = [each for each in comparison.candidates if each.tied]
    best = design(in_terms_of(leader, problem, comparison), leader.fit)
    found = [Alternative(candidate=leader.name, design=best.design)]
    for each in others:
        try:
            other = design(in_terms_of(each, problem, comparison), each.fit)
            found.append(Alternative(candidate=each.name, design=other.design))
        except (InputError, SolveError) as error:
            found.append(Alternative(candidate=each.name, design=None, message=str(error)))
    answers = [each.design for each in found if each.design]
    ranges = {
        name: (min(each[name] for each in answers), max(each[name] for each in answers))
        for name in best.design
    }
    warnings = (*_notices(comparison, best, found), *best.warnings)
    return best.replace(alternatives=found, design_range=ranges, warnings=warnings)
