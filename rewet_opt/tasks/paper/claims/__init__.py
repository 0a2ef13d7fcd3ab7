"""The paper's statements, in our words and in its order, each with the test that decides it."""

from rewet_opt.tasks.paper.claims import base_case, inputs, studies
from rewet_opt.tasks.paper.claims.claim import Claim as Claim

CLAIMS: tuple[Claim, ...] = (*inputs.CLAIMS, *base_case.CLAIMS, *studies.CLAIMS)
