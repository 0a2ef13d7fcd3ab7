"""The result of a comparison. Everything is in model units."""

from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field

from rewet_opt.models.parameters import ModelParameters
from rewet_opt.schema import Array, Record
from rewet_opt.tasks.fit.result import Estimate, FitResult
from rewet_opt.tasks.result import Result

if TYPE_CHECKING:
    from rewet_opt.tasks.simulate.result import SimulationResult


class Named(Record):
    model: str
    mechanisms: tuple[str, ...]
    law: str = ""  # of its diffusivity; empty if the readings cannot rank laws
    name: str  # as sentences and tables give it


class Candidate(Named):
    """One fitted candidate. Its errors are given by kind of reading, about each specimen's own curve."""

    estimates: dict[str, Estimate]  # for the material
    rmse: dict[str, float]
    held_out_rmse: dict[str, float]  # of the last readings when fitted without them; empty if that failed
    shared: tuple[str, ...]  # the estimates that the criterion penalises
    criterion: float  # how far its information criterion is above the best one
    tied: bool  # whether it is one of the leaders, as the best one is
    fits: bool  # whether it describes the readings, whatever the others do
    serial_correlation: float  # of its neighbouring residuals
    usual_ranges: dict[str, tuple[float, float]]
    unusual: dict[str, float]  # each estimate outside its usual range, divided by the nearer end
    residuals: Array  # measured minus fitted, for the experiments' readings one after another
    fit: FitResult  # with the material's curves; a design takes this


class LeftOut(Named):
    reason: str
    failed: bool  # if not, it cannot describe such a specimen


class NextReading(Record):
    """Where the curves of two candidates are furthest apart, in units of the noise."""

    between: tuple[str, str]
    experiment: str
    kind: str
    time: float = Field(alias="time_d")
    gap: float = Field(alias="gap_cm")
    gap_over_noise: float


class CompareResult(Result):
    """The `candidates` are best first. Each mechanism is in one of the three lists, if any candidate fits."""

    kind: Literal["compare"] = "compare"
    candidates: tuple[Candidate, ...] = Field(min_length=1)
    left_out: tuple[LeftOut, ...]
    needed: tuple[str, ...]  # no candidate of their model explains the readings without these
    undecided: tuple[str, ...]  # some of the leaders have them, and the readings can do without each
    not_called_for: tuple[str, ...]
    tied_models: tuple[str, ...]  # models without mechanisms, such as the published one, that are leaders
    laws: tuple[str, ...] = ()  # the leaders' laws; empty if the readings cannot rank laws
    design_effect: float  # this many readings count as one, because replicates miss the curve alike
    next_reading: NextReading | None

    @property
    def parameters(self) -> ModelParameters:
        """The best candidate's parameters, with its estimates put in."""
        return self.candidates[0].fit.parameters

    def predict(
        self, times: Any, *, schedule: Any = None, experiment: str | None = None, **changes: Any
    ) -> "SimulationResult":
        """Simulate the best candidate, with 95% intervals that span all the tied candidates.

        The arguments are those of `FitResult.predict`.
        """
        from rewet_opt.tasks.predict.run import predict  # it builds on this module

        return predict(self, times, schedule, experiment, changes)
