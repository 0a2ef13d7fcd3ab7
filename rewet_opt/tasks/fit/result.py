"""The result of a fit."""

from typing import Literal

from pydantic import Field

from rewet_opt.model.parameters import Parameters
from rewet_opt.schema import Array, Record
from rewet_opt.tasks.result import NlpSummary, Result


class Estimate(Record):
    """One fitted parameter, in model units. What the data do not determine is None."""

    value: float
    std_error: float | None
    interval: tuple[float | None, float | None]  # 95%
    unit: str
    start: float
    bounds: tuple[float, float]
    log_scale: bool  # whether it was fitted as its logarithm


class Curve(Record):
    """The fitted model over time."""

    time: Array = Field(alias="time_d")
    front_depth: Array = Field(alias="front_depth_cm")
    uptake: Array = Field(alias="uptake_cm")


class FittedExperiment(Record):
    """The fit to one experiment. The arrays follow the readings in its data, in model units."""

    name: str
    predicted: Array
    sd: Array  # the noise that weighted each reading
    sigma: dict[str, float]  # for each kind of reading, given or estimated
    sigma_estimated: tuple[str, ...]
    rmse: dict[str, float]
    curve: Curve


class FitResult(Result):
    """Estimates and their uncertainty. The matrices follow the order of `estimates`."""

    kind: Literal["fit"] = "fit"
    method: str
    estimates: dict[str, Estimate]
    n_observations: int
    chi_square: float
    degrees_of_freedom: int
    correlation: Array
    covariance: Array  # of the logarithm where `log_scale` is set, and else of the value
    parameters: Parameters  # the problem's, with the shared estimates put in
    experiments: tuple[FittedExperiment, ...]
    mesh_error: float  # estimated, at its largest over the readings, in units of their noise
    nlp: NlpSummary
