"""The result of a comparison. Everything is in model units."""

from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field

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
    """One explanation, fitted. Errors are by kind of reading, and about each specimen's own curve."""

    estimates: dict[str, Estimate]  # for the material
    rmse: dict[str, float]
    held_out_rmse: dict[str, float]  # of the last readings when fitted without them; empty if that failed
    shared: tuple[str, ...]  # those of the estimates that are the same in every specimen
    criterion: float  # how far its information criterion is above the best one
    tied: bool  # whether it is one of the leaders, as the best one is
    fits: bool  # whether it describes the readings, whatever the others do
    serial_correlation: float  # of its neighbouring residuals
    usual_ranges: dict[str, tuple[float, float]]
    unusual: dict[str, float]  # the estimates outside those, each over the end that it has passed
    residuals: Array  # measured less fitted, for the experiments' readings one after another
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
    tied_models: tuple[str, ...]  # those without mechanisms that are among the leaders
    laws: tuple[str, ...] = ()  # those of the leaders; empty if the readings cannot rank laws
    design_effect: float  # so many readings count as one, since replicates share the misfit
    next_reading: NextReading | None

    def predict(
        self, times: Any, *, schedule: Any = None, experiment: str | None = None, **changes: Any
    ) -> "SimulationResult":
        """The best candidate's simulation at `times`, with intervals that span the candidates that tie.

        `schedule` and `changes`, such as `length` or `water_cement_ratio`, make it another test. Of several
        experiments, `experiment` names one; without it, the prediction is for the parameters that they share.
        """
        from rewet_opt.tasks.predict.run import predict  # it builds on this module

        return predict(self, times, schedule, experiment, changes)
