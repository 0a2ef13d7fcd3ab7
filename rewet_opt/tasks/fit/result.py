"""The result of a fit. Everything is in model units, and every interval and band is a 95% one."""

from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field

from rewet_opt.models.parameters import AnyParameters
from rewet_opt.optimise.system import NlpSummary
from rewet_opt.schema import Array, Floats, Record
from rewet_opt.tasks.result import Result

if TYPE_CHECKING:
    from rewet_opt.tasks.simulate.result import SimulationResult

Interval = tuple[float | None, float | None]  # None is an open end


class Estimate(Record):
    """One fitted parameter, with its linearised uncertainty. What the data do not determine is None."""

    value: float
    std_error: float | None
    interval: Interval
    unit: str
    start: float
    bounds: tuple[float, float]
    log_scale: bool  # whether it was fitted as its logarithm


class Band(Record):
    """95% bands, each as a lower and an upper row.

    `confidence` is for the material's curve, and `prediction` is for one reading of a new specimen.
    """

    confidence: Array
    prediction: Array


class Curve(Record):
    """The fitted model over time. It continues past the last reading."""

    time: Array = Field(alias="time_d")
    front_depth: Array = Field(alias="front_depth_cm")
    uptake: Array = Field(alias="uptake_cm")
    mean_saturation: Array | None = None  # where it was measured
    bands: dict[str, Band]


class FittedExperiment(Record):
    """The fit to one experiment. The arrays follow the readings in its data."""

    name: str
    parameters: AnyParameters  # with its own values and estimates put in
    predicted: Array
    margin: Array  # half the width of the confidence band
    sd: Array  # the noise of each reading
    outliers: tuple[int, ...]  # indices of readings
    sigma: dict[str, float]  # for each kind of reading, given or estimated
    relative_sigma: dict[str, float]
    sigma_estimated: tuple[str, ...]
    rmse: dict[str, float]
    curve: Curve
    own_curve: Array | None = None  # like `predicted`, but with each specimen's own parameter values

    def residuals(self, measured: Floats) -> Floats:
        """The measured values minus the fitted ones, using each specimen's own curve."""
        return measured - (self.predicted if self.own_curve is None else self.own_curve)


class CloggingTest(Record):
    """Compares the reacting model with the best fit that has no reactions, using the same weights."""

    evident: bool
    inert_chi_square: float  # if far above the fit's, it comes from a coarse mesh and is rough
    p_value: float


class Profile(Record):
    """How far χ² rises when one parameter is held at each of `values`, and the others are fitted again."""

    values: Array
    rise: Array
    threshold: float
    interval: Interval


class Bootstrap(Record):
    """Refits to resampled data. `samples` has a row for each that converged, in the order of `estimates`."""

    resampled: Literal["specimens", "noise", "both"]
    failed: int
    samples: Array
    std_errors: dict[str, float | None]
    intervals: dict[str, Interval]


class SpecimenScatter(Record):
    """How the estimated parameters differ from one specimen to the next."""

    specimens: int
    degrees_of_freedom: int
    sd: dict[str, float | None]  # of the logarithm where `log_scale` is set, which is about a relative one
    covariance: Array  # on the same scales, in the order of `estimates`
    of_their_mean: Array | None = None  # the part of the fit's covariance that more specimens would shrink
    uptake_sd: float = 0.0  # of a factor on a specimen's whole uptake curve, as from its porosity
    uptake_excess: float = 0.0  # the mean of that factor, minus 1
    mixture_sd: dict[str, float | None] = {}  # the scatter of three or more mixtures about the law in w/c
    mixture_covariance: Array | None = None


class Posterior(Record):
    """Draws from the posterior. `samples` has a row for each, in the order of `estimates`."""

    samples: Array
    medians: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    priors: dict[str, str]  # in words
    decided_by_prior: tuple[str, ...]
    effective_draws: dict[str, float]
    r_hat: dict[str, float]
    walkers: int
    steps: int
    acceptance: float
    effective_tail_draws: dict[str, float] = {}  # for the ends of the intervals


class Start(Record):
    """Where one start ended. `rise` is in χ² above the best, and `message` says why it failed."""

    outcome: Literal["best", "worse", "failed"]
    start: Array
    values: Array | None = None
    rise: float | None = None
    message: str = ""


class FitResult(Result):
    """Estimates and their uncertainty. The matrices follow the order of `estimates`.

    An estimate that belongs to one experiment has the key "NAME[experiment's name]".
    """

    kind: Literal["fit"] = "fit"
    method: str
    estimates: dict[str, Estimate]
    n_observations: int
    chi_square: float
    degrees_of_freedom: int
    correlation: Array
    covariance: Array  # of the logarithm where `log_scale` is set, and else of the value
    parameters: AnyParameters  # the problem's, with the shared estimates put in
    experiments: tuple[FittedExperiment, ...]
    mesh_error: float  # estimated, at its largest over the readings, in units of their noise
    nlp: NlpSummary
    clogging: CloggingTest | None = None
    profiles: dict[str, Profile] = {}
    bootstrap: Bootstrap | None = None
    starts: tuple[Start, ...] = ()
    intervals_hold_for: Literal["specimen", "material"] | None = None  # "specimen" if none has a replicate
    scatter: SpecimenScatter | None = None  # if the specimens differ
    posterior: Posterior | None = None

    def predict(
        self, times: Any, *, schedule: Any = None, experiment: str | None = None, **changes: Any
    ) -> "SimulationResult":
        """Simulate the fitted material, with 95% intervals that include the values which the fit assumed.

        `times` are in days, or are strings such as "6 h". `schedule` and `changes`, such as `length` (cm) or
        `water_cement_ratio`, describe another test or mixture. If there are several experiments, `experiment`
        names the one to predict. Without it, the prediction uses the parameters that they share.
        """
        from rewet_opt.tasks.predict.run import predict  # it builds on this module

        return predict(self, times, schedule, experiment, changes)
