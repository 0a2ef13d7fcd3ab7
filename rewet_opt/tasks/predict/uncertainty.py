"""What results hold of the uncertainty that they take from a fit."""

from typing import Annotated

from pydantic import Field

from rewet_opt.schema import Array, Number, Record

# Sources of uncertainty that are no parameter.
BALANCE, SPECIMENS, MIXTURES, POSTERIOR = "balance", "specimens", "mixtures", "posterior"
BATCHING, CANDIDATES = "batching", "candidates"


class Uncertain(Record):
    """How an estimate scatters: in its logarithm if `log_scale`, and within `bounds`."""

    log_scale: bool
    bounds: tuple[Number, Number]


class Refits(Record):
    """Fits to the same readings, each with other draws of the values that were assumed or left open."""

    values: tuple[dict[str, float | str], ...] = Field(min_length=1)  # the draws, and the estimates with them
    inputs: dict[str, Array]  # by source, the draws in standard deviations, with a row for each refit
    drawn_estimates: tuple[str, ...] = ()  # those whose whole uncertainty is in `values`


class FitUncertainty(Record):
    """The matrices are in the order of `estimates`."""

    estimates: dict[str, Uncertain]
    covariance: Array  # NaN where the fit left an estimate undetermined
    noise_freedom: Annotated[int, Field(ge=1)] | None = None  # if the noise was estimated
    scatter: Array | None = None  # the covariance from specimen to specimen, if they differ
    of_their_mean: Array | None = None  # the part of `covariance` that comes from that
    mixture_scatter: Array | None = None  # the covariance of a mixture about the law that mixtures share
    degrees_of_freedom: Annotated[int, Field(ge=1)] | None = None  # of those three
    posterior: Array | None = None  # a row for each draw; these take the place of `covariance`
    refits: Refits | None = None


class Sources(Record):
    """Where the interval of one quantity comes from. The `shares` of its variance add up to 1."""

    quantity: str
    shares: dict[str, float]  # the largest first
    advice: str  # the measurement that would narrow it most
