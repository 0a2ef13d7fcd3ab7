"""Verdicts on the paper's statements."""

from rewet_opt.tasks.paper.claims import CLAIMS, Claim
from rewet_opt.tasks.paper.evidence import Evidence
from rewet_opt.tasks.paper.result import Finding, Verdict


def score(converged: Evidence, on_paper_grid: Evidence) -> list[Finding]:
    return [judge(claim, converged, on_paper_grid) for claim in CLAIMS]


def judge(claim: Claim, converged: Evidence, on_paper_grid: Evidence) -> Finding:
    verdict: Verdict = "not checkable"
    value = value_there = ""
    if claim.check is not None:
        holds, value = claim.check(converged)
        holds_there, value_there = claim.check(on_paper_grid)
        if holds:
            verdict = "reproduced"
        else:
            verdict = "reproduced only on the paper's grid" if holds_there else "not reproduced"
    return Finding(
        topic=claim.topic,
        statement=claim.statement,
        criterion=claim.criterion,
        value=value,
        value_on_paper_grid=value_there,
        verdict=verdict,
    )
