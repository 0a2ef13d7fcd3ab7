"""The result of a design."""

from typing import Literal

from rewet_opt.model.parameters import Parameters
from rewet_opt.tasks.result import NlpSummary, Result


class DesignResult(Result):
    """The designed values, and what a fresh simulation of that mixture achieves."""

    kind: Literal["design"] = "design"
    method: str
    design: dict[str, float]
    achieved_cm: float
    parameters: Parameters  # the designed mixture, whole
    nlp: NlpSummary
