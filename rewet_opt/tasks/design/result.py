"""The result of a design."""

from typing import Literal

from pydantic import Field

from rewet_opt.errors import SolveError
from rewet_opt.models.parameters import AnyParameters
from rewet_opt.optimise.system import NlpSummary
from rewet_opt.schema import Array, Record
from rewet_opt.tasks.predict.uncertainty import Sources
from rewet_opt.tasks.result import Result


class RequirementStatus(Record):
    """How the design stands against a goal, a constraint, or a bound that it has reached."""

    key: str  # where the problem sets it
    label: str
    sense: Literal["=", "<=", ">="]
    bound: float
    value: float
    unit: str
    source: str
    binds: bool
    interval: tuple[float, float] | None = None  # 95%, of a simulated value
    relaxed_to: float | None = None  # a slightly looser bound, for which the design was solved again
    gain: float | None = None  # what that changed in the objective


class Attained(Record):
    label: str
    unit: str
    value: float


class Chance(Record):
    """The share of fresh samples in which every limit holds."""

    probability: float
    std_error: float
    samples: int
    nominal_probability: float | None  # of the design with no margin, if a confidence was asked for


class Response(Record):
    """One of the requirements against one variable, with the others as designed, and its 95% band."""

    requirement: int  # its place among them
    variable: str
    at: Array
    value: Array = Field(alias="value_cm")
    low: Array | None = Field(None, alias="low_cm")
    high: Array | None = Field(None, alias="high_cm")


class Shortfall(Record):
    """A goal of a design that has no solution, against one variable over its whole search range."""

    label: str
    sense: Literal["=", "<=", ">="]
    bound: float
    variable: str
    at: Array
    value: Array
    others_met: tuple[bool, ...]  # at each point, whether all other limits hold; empty if there are none
    held: dict[str, float]  # the other variables, at the mixture that comes nearest to a solution


class InfeasibleDesign(SolveError):
    """No mixture within the bounds meets the requirements. `shortfall` holds a curve that shows why."""

    def __init__(self, message: str, shortfall: Shortfall | None = None) -> None:
        super().__init__(message)
        self.shortfall = shortfall


class Region(Record):
    """A grid of two variables, with the others as designed. Each table has a row for each `y`.

    `gaps` holds a table for each of the first requirements: about the relative miss, and below 0 if met.
    """

    variables: tuple[str, str]
    x: Array
    y: Array
    gaps: Array
    objective: Array


class Tradeoff(Record):
    """The best designs for other values of the response's requirement."""

    bound: Array = Field(alias="bound_cm")
    design: dict[str, Array]
    cement: Array = Field(alias="cement_kg_m3")
    properties: dict[str, Array]


class Alternative(Record):
    """The design with one of a comparison's leaders. `message` says why there is none."""

    candidate: str
    design: dict[str, float] | None
    message: str = ""


class DesignResult(Result):
    """The designed values. `achieved_cm` is a fresh simulation's value for the first goal."""

    kind: Literal["design"] = "design"
    method: str
    design: dict[str, float]
    achieved_cm: float
    achieved_interval_cm: tuple[float, float] | None  # 95%, from the fit, its assumed values and the batching
    chance: Chance | None
    objective: Attained | None  # None if the variables cannot change it
    batch_kg_m3: dict[str, float]
    properties: dict[str, float]
    requirements: tuple[RequirementStatus, ...]
    parameters: AnyParameters  # the designed mixture, whole
    nlp: NlpSummary
    response: Response
    region: Region | None
    tradeoff: Tradeoff
    alternatives: tuple[Alternative, ...] = ()  # from a comparison; the first is the one used
    design_range: dict[str, tuple[float, float]] = {}  # over those
    uncertainty: tuple[Sources, ...] = ()  # where the interval of the goal in the `response` comes from
