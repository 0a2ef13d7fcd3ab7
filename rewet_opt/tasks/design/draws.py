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
    freedom: int | None = None  # if the covariances rest on few specimens, the draws are Student's
    scatter: Floats | None = None  # of a new specimen about the material
    posterior: Floats | None = None  # its draws, if any, replace the covariance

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
        scatter = None
        if fit.scatter is not None and spec.confidence is not None and spec.specimen_scatter and estimates:
            scatter = fit.scatter[np.ix_(places, places)]
        posterior = None if fit.posterior is None else fit.posterior[:, places]
        return cls(
            estimates,
            centre,
            covariance,
            spec.batching_sd,
            spec.seed,
            fit.degrees_of_freedom,
            scatter,
            posterior,
        )

    @property
    def _dimensions(self) -> int:
        """The normal numbers for a draw: for batching and each estimate, then Student's scale and a row."""
        return len(self.estimates) + (3 if self.freedom or self.posterior is not None else 1)

    @property
    def undetermined(self) -> list[str]:
        if self.posterior is not None:
            return []
        return [
            name for name, row in zip(self.estimates, self.covariance.diagonal(), strict=True) if not row > 0
        ]

    @property
    def can_be_drawn(self) -> bool:
        return bool(self.estimates or self.batching_sd) and not self.undetermined

    def fresh(self, count: int) -> list[Scenario]:
        """Independent draws, so that a share among them has the binomial error."""
        generator = np.random.default_rng([self.seed, 0])
        return self._scenarios(generator.standard_normal((count, self._dimensions)))

    def even(self, count: int) -> list[Scenario]:
        """At least `count` points of a scrambled Sobol sequence, which places a quantile better."""
        from scipy.special import ndtri
        from scipy.stats.qmc import Sobol  # slow to import

        sequence = Sobol(self._dimensions, seed=np.random.default_rng([self.seed, 1]))
        return self._scenarios(ndtri(sequence.random_base2((count - 1).bit_length()).clip(1e-12)))

    def _values(self, normals: Floats) -> Floats:
        from scipy.special import chdtri, ndtr

        each = list(self.estimates.values())
        logs, bounds = [one.log_scale for one in each], [one.bounds for one in each]
        steps, centre, covariance = normals[:, : len(each)], self.centre, self.covariance
        if self.freedom:
            steps = steps / np.sqrt(chdtri(self.freedom, ndtr(normals[:, [-2]])) / self.freedom)
        if self.posterior is not None:
            centre = self.posterior[(ndtr(normals[:, -1]) * len(self.posterior) * (1 - 1e-12)).astype(int)]
            if self.scatter is None:
                return centre
            covariance = np.zeros_like(self.scatter)
        return spread_normals(
            steps, centre, logs, bounds, covariance + (0 if self.scatter is None else self.scatter)
        )

    def _scenarios(self, normals: Floats) -> list[Scenario]:
        values = self._values(normals[:, 1:]) if self.estimates else normals[:, :0]
        return [
            Scenario(tuple(zip(self.estimates, row, strict=True)), error)
            for row, error in zip(values.tolist(), (self.batching_sd * normals[:, 0]).tolist(), strict=True)
        ]
