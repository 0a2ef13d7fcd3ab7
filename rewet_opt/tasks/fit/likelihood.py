"""The likelihood by which two explanations of the same readings are compared.

It is that of the mixed-effects model in `replicates.py`. No real specimen follows a model exactly, so it also
allows for errors that carry over from one reading to the next, and for a misfit that all replicates share.
"""

from typing import NamedTuple

import numpy as np

from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.dataset import Dataset
from rewet_opt.tasks.fit.linearised import Mask
from rewet_opt.tasks.fit.mixed_model import MixedModel, Solution
from rewet_opt.tasks.fit.replicates import MixedIterate

LEAST_NOISE = 1e-3  # as a share of the readings; below this, the solver's error would choose the mechanism
# The serial correlations that are tried. They crowd toward 1, where the likelihood changes fastest.
_CORRELATIONS = (0.0, 0.2, 0.4, 0.6, 0.75, 0.87, 0.94, 0.98)
_PAST_THE_BEST = 6.0  # a rise in the deviance after which higher correlations are not tried
_LINEAR_STEP = 0.3  # in u: about as far as the model stays linear in a mechanism's parameter
_UPTAKE_FACTOR = 0.05  # the share by which a fixed porosity or a wrong face area may scale all uptake


class Likelihood(NamedTuple):
    deviance: float  # −2 times its logarithm
    correlation: float  # between the errors of neighbouring readings
    design_effect: float  # from 1, for independent errors, up to the number of replicates, for equal ones


def basic_unknowns(data: Dataset) -> Mask:
    """The unknowns that every candidate has. They are integrated out, and only the others are penalised."""
    model = data.model
    names = [
        *model.fitting.diffusivities,
        *model.alternative_names("porosity"),
        "uptake_offset",
        *model.setup_parameters,
    ]
    return np.isin(data.names, names)


def _design_effect(data: Dataset, innovations: Floats) -> float:
    """Kish's design effect. An innovation is the part of an error that the one before does not predict."""
    readings = data.readings
    experiments = np.repeat(np.arange(len(data.cases)), [len(case.readings) for case in data.cases])
    keys = np.rec.fromarrays([experiments, readings.time, readings.kind, readings.position])
    shared = np.sum(np.bincount(np.unique(keys, return_inverse=True)[1], innovations) ** 2)
    return max(float(shared / max(float(innovations @ innovations), 1e-300)), 1.0)


def likelihood_at(point: MixedIterate) -> Likelihood:
    """The likelihood with first-order autoregressive errors, at the correlation that fits them best."""
    data, layout, is_basic = point.data, point.specimens.layout, basic_unknowns(point.data)
    table, (later, earlier) = point.table(), data.neighbours
    is_free = (point.u > data.variables.lower + 1e-4) & (point.u < data.variables.upper - 1e-4)
    prior = point.prior(np.where(is_basic, 1.0, np.where(is_free, _LINEAR_STEP**-2, 1e9)), _UPTAKE_FACTOR**-2)
    integrated = np.ix_(*[np.append(is_basic, True)] * 2)
    of_weights = 2 * np.log(point.pattern * point.widening).sum()
    tried = []
    for correlation in _CORRELATIONS:
        whitened = table.copy()
        whitened[later] = (table[later] - correlation * table[earlier]) / np.sqrt(1 - correlation**2)
        model = MixedModel.of(layout, whitened)
        solution = Solution(model, point.reml(model, point.least_noise(LEAST_NOISE)).variances, prior)
        deviance = solution.deviance + np.linalg.slogdet(solution.information[integrated])[1]
        deviance += len(later) * np.log(1 - correlation**2) + of_weights
        tried.append((float(deviance), correlation, whitened, solution))
        if deviance > min(trial[0] for trial in tried) + _PAST_THE_BEST:
            break
    deviance, correlation, whitened, solution = min(tried, key=lambda trial: trial[0])
    fitted = np.sum(whitened[:, :-1] * solution.distributions()[2].mean[layout.specimen], axis=1)
    innovations = (whitened[:, -1] - fitted) / solution.variances.noise[layout.noise_class]
    return Likelihood(deviance, correlation, _design_effect(data, innovations))
