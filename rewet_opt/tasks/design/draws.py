"""Scenarios drawn from the uncertainty of a fit and of batching."""

from dataclasses import dataclass

import numpy as np

from rewet_opt.models.parameters import ModelParameters
from rewet_opt.schema import Floats
from rewet_opt.tasks.design.requirements import Scenario
from rewet_opt.tasks.design.spec import DesignSpec, Uncertain
from rewet_opt.tasks.fit.sampling import spread_normals


@dataclass(frozen=True, eq=False)
class Spread:
    """The scatter of the estimates about `centre`, and of w/c in batching."""

    estimates: dict[str, Uncertain]
    centre: Floats
    covariance: Floats
    batching_sd: float
    seed: int

    @classmethod
    def of(cls, spec: DesignSpec, p: ModelParameters) -> "Spread":
        """An estimate that the design varies, or that has since been changed, is no longer uncertain."""
        fit = spec.from_fit
        if fit is None:
            return cls({}, np.empty(0), np.empty((0, 0)), spec.batching_sd, spec.seed)
        used = [name not in spec.vary and getattr(p, name) == fit.taken[name] for name in fit.estimates]
        estimates = {name: each for (name, each), use in zip(fit.estimates.items(), used, strict=True) if use}
        places = np.flatnonzero(used)
        covariance = fit.covariance.reshape(len(used), len(used))[np.ix_(places, places)]
        centre = np.array([fit.taken[name] for name in estimates])
        return cls(estimates, centre, covariance, spec.batching_sd, spec.seed)

    @property
    def undetermined(self) -> list[str]:
        return [
            name for name, row in zip(self.estimates, self.covariance.diagonal(), strict=True) if not row > 0
        ]

    @property
    def can_be_drawn(self) -> bool:
        return bool(self.estimates or self.batching_sd) and not self.undetermined

    def fresh(self, count: int) -> list[Scenario]:
        """Independent draws, so that a share among them has the binomial error."""
        generator = np.random.default_rng([self.seed, 0])
        return self._scenarios(generator.standard_normal((count, len(self.estimates) + 1)))

    def even(self, count: int) -> list[Scenario]:
        """At least `count` points of a scrambled Sobol sequence, which places a quantile better."""
        from scipy.special import ndtri
        from scipy.stats.qmc import Sobol  # slow to import

        sequence = Sobol(len(self.estimates) + 1, seed=np.random.default_rng([self.seed, 1]))
        return self._scenarios(ndtri(sequence.random_base2((count - 1).bit_length()).clip(1e-12)))

    def _scenarios(self, normals: Floats) -> list[Scenario]:
        scatter = list(self.estimates.values())
        logs, bounds = [each.log_scale for each in scatter], [each.bounds for each in scatter]
        values = normals[:, 1:]
        if scatter:
            values = spread_normals(values, self.centre, logs, bounds, self.covariance)
        return [
            Scenario(tuple(zip(self.estimates, row, strict=True)), error)
            for row, error in zip(values.tolist(), (self.batching_sd * normals[:, 0]).tolist(), strict=True)
        ]
