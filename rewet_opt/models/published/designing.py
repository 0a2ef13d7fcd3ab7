"""What a design must know of the published model."""

from collections.abc import Collection
from typing import Any

from rewet_opt.models.designing import OPEN_PORES, RECIPE, USUAL_PORES, Calibration, Designing, Limit
from rewet_opt.models.published import mixture
from rewet_opt.models.published.parameters import FRACTIONS, Parameters
from rewet_opt.notices import Notice

_LEAST_PORES = 1.1  # of front_tolerance: with less, the model has no front
_EASY_SHAPE = 4.5  # past it, accuracy is costly, and the depth so steep in w/c that less will do
_CALIBRATED = ("moisture_prefactor", "moisture_exponent", "rate_scale", "k_alite", "k_precipitation")


def _clinker(p: Any) -> Any:
    return sum(getattr(p, name) for name in FRACTIONS)


class PublishedDesigning(Designing):
    variables = (*RECIPE, *FRACTIONS, "alite_hydrated", "belite_hydrated", "aluminate_hydrated")

    def limits(self, p: Any, varied: Collection[str], for_a_front: bool) -> list[Limit]:
        found = []
        if p.porosity is None:
            least = _LEAST_PORES * p.front_tolerance
            found.append(Limit(OPEN_PORES, "open porosity", mixture.open_porosity, ">=", least, USUAL_PORES))
        if not set(FRACTIONS).isdisjoint(varied):
            found.append(
                Limit(
                    "fractions",
                    "sum of the cement's fractions",
                    _clinker,
                    "<=",
                    1.0,
                    1.0,
                    "the cement's fractions sum to",
                )
            )
        return found

    def has_open_pores(self, p: Any) -> bool:
        return bool(mixture.open_porosity(p) > max(p.initial_gel / p.gel_density, 1e-9))

    def closing_water_cement_ratio(self, p: Any) -> float | None:
        return mixture.closing_water_cement_ratio(p) if p.porosity is None else None

    def steepness(self, p: Any) -> float:
        return float(max(mixture.moisture_shape(p) - _EASY_SHAPE, 0))

    def calibration(self, p: Any) -> Calibration | None:
        paper = Parameters()
        if any(getattr(p, name) != getattr(paper, name) for name in _CALIBRATED):
            return None
        ranges = {name: (getattr(paper, name), getattr(paper, name)) for name in self.variables}
        return Calibration(ranges, "the one mixture on which the paper calibrated the model")

    def lever_notices(self, p: Any) -> list[Notice]:
        if p.porosity is not None:
            message = (
                f"The porosity is held at {p.porosity:.4g}, so the recipe changes only how much cement is "
                "left to react, and not the pores. That leaves out the main effect of w/c. To include "
                "it, leave porosity out of the problem and of the fit."
            )
            return [Notice(code="porosity_held", message=message)]
        if held := [
            name for name in ("saturated_diffusivity", "moisture_shape") if getattr(p, name) is not None
        ]:
            message = (
                f"Holding {' and '.join(held)} while the porosity changes understates the effect of w/c: in "
                "the paper's A exp(B θ), more porous concrete also conducts much faster. To include that, "
                "fit or give moisture_prefactor and moisture_exponent."
            )
            return [Notice(code="diffusivity_held", message=message)]
        return []
