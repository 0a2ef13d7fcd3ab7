"""The records in which a result stores the uncertainty that it takes from a fit."""

from typing import Annotated

from pydantic import Field

from rewet_opt.schema import Array, Number, Record

# Sources of uncertainty other than an assumed parameter. BALANCE is the measurement noise.
BALANCE, SPECIMENS, MIXTURES, POSTERIOR = "balance", "specimens", "mixtures", "posterior"
BATCHING, CANDIDATES = "batching", "candidates"


class EstimateDomain(Record):
    """An estimate is drawn within `bounds`, and is normal in its logarithm if `log_scale`."""

    log_scale: bool
    bounds: tuple[Number, Number]


class Refits(Record):
    """Fits to the same readings, each with a different draw of the assumed and undetermined parameters."""

    values: tuple[dict[str, float | str], ...] = Field(min_length=1)  # each refit's draws and estimates
    inputs: dict[str, Array]  # for each source, its draws in standard deviations, with a row for each refit
    drawn_estimates: tuple[str, ...] = ()  # the estimates whose whole uncertainty is already in `values`


class FitUncertainty(Record):
    """The uncertainty of a fit's estimates. The matrices are in the order of `estimates`."""

    estimates: dict[str, EstimateDomain]
    covariance: Array  # NaN where the fit left an estimate undetermined
    noise_freedom: Annotated[int, Field(ge=1)] | None = None  # degrees of freedom of an estimated noise
    scatter: Array | None = None  # the covariance between specimens, if they differ
    of_their_mean: Array | None = None  # the part of `covariance` that is due to `scatter`
    mixture_scatter: Array | None = None  # the covariance of a mixture about the law that mixtures share
    degrees_of_freedom: Annotated[int, Field(ge=1)] | None = None  # of the three matrices above
    posterior: Array | None = None  # samples, one in each row, which are used in place of `covariance`
    refits: Refits | None = None


class Sources(Record):
    """Where the interval of one quantity comes from. The `shares` of its variance add up to 1."""

    quantity: str
    shares: dict[str, float]  # the largest first
    advice: str  # the measurement that would narrow it most
