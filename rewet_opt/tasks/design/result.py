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
    """The status of a target, a limit, a constraint, or a bound of a variable that the design has reached."""

    key: str  # the key of the problem file that sets it
    label: str
    sense: Literal["=", "<=", ">="]
    bound: float
    value: float
    unit: str
    source: str
    binds: bool
    interval: tuple[float, float] | None = None  # the 95% interval of a simulated value
    relaxed_to: float | None = None  # a slightly looser bound, for which the design was solved again
    gain: float | None = None  # the change in the objective that the looser bound gave


class Attained(Record):
    """The value of the objective at the design."""

    label: str
    unit: str
    value: float


class Chance(Record):
    """The probability that all limits hold, from samples that were not used to find the design."""

    probability: float
    std_error: float
    samples: int
    nominal_probability: float | None  # of the design with no margin, if a confidence was asked for


class Response(Record):
    """A goal against one variable, with the other variables as designed, and its 95% band."""

    requirement: int  # its index in the result's `requirements`
    variable: str
    at: Array
    value: Array = Field(alias="value_cm")
    low: Array | None = Field(None, alias="low_cm")
    high: Array | None = Field(None, alias="high_cm")


class Shortfall(Record):
    """For a design with no solution, one goal against one variable over its whole search range."""

    label: str
    sense: Literal["=", "<=", ">="]
    bound: float
    variable: str
    at: Array
    value: Array
    others_met: tuple[bool, ...]  # at each point, whether all other limits hold; empty if there are none
    held: dict[str, float]  # the other variables, at the mixture that comes nearest to a solution
    has_margin: bool = False  # whether `value` is of the drawn case that sets a confidence's margin
    band: tuple[Array, Array] | None = None  # the edges of the 95% band, if there is a fit


class InfeasibleDesign(SolveError):
    """No mixture within the bounds meets the requirements. `shortfall` holds a curve that shows why."""

    def __init__(self, message: str, shortfall: Shortfall | None = None) -> None:
        super().__init__(message)
        self.shortfall = shortfall


class Region(Record):
    """The feasible region in two variables, with the others as designed. Each table has a row for each `y`.

    `gaps` has a table for each requirement but the variables' bounds: its relative violation, below 0 if met.
    """

    variables: tuple[str, str]
    x: Array
    y: Array
    gaps: Array
    objective: Array


class Tradeoff(Record):
    """The best designs for a range of other bounds on the goal that the `Response` shows."""

    bound: Array = Field(alias="bound_cm")
    design: dict[str, Array]
    cement: Array = Field(alias="cement_kg_m3")
    properties: dict[str, Array]


class Alternative(Record):
    """The design for one of a comparison's tied candidates. If there is none, `message` says why."""

    candidate: str
    design: dict[str, float] | None
    message: str = ""


class DesignResult(Result):
    """A designed mixture. `achieved_cm` is the value of the first goal in an independent simulation of it."""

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
    parameters: AnyParameters  # all the parameters of the designed mixture
    nlp: NlpSummary
    response: Response
    region: Region | None
    tradeoff: Tradeoff
    alternatives: tuple[Alternative, ...] = ()  # from a comparison; the first is the one used
    design_range: dict[str, tuple[float, float]] = {}  # of each variable, over the alternatives
    uncertainty: tuple[Sources, ...] = ()  # the sources of the interval of the goal that `response` shows
