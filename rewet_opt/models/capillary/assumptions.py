"""The values that nobody measured, and their plausible ranges. docs/predicting.md gives the basis of each."""

from collections.abc import Collection, Sequence
from typing import Any

from rewet_opt.models.capillary import paste, registry
from rewet_opt.models.capillary.exponential import Exponential
from rewet_opt.models.capillary.fujita import Fujita
from rewet_opt.models.fitting import Assumed, Assumptions
from rewet_opt.models.parameters import is_given

_SHAPES = {Exponential.name: (4.0, 8.0), Fujita.name: (6.0, 10.0)}
_POROSITY = Assumed("porosity_factor", 1 / 1.5, 1.5, "log-normal", source="porosity")
_SATURATION = Assumed("initial_saturation", 0.0, 0.7)  # from oven-dry to conditioned in air
_SLOPE = Assumed("diffusivity_slope", 0.3, 4.4)
_YOUNGEST = 0.3  # the degree of hydration after a day
_DRYING_FACTOR = 5.0

ADVICE = {
    "porosity": "measure the porosity by soaking a specimen, or weigh one until it is full",
    "porosity_factor": "measure the porosity by soaking a specimen, or weigh one until it is full",
    "initial_saturation": "find the specimens' initial_saturation from their oven-dry, conditioned and "
    "saturated masses, and state it in the fit",
    "diffusivity_slope": "test a mixture with another w/c",
    "law": "measure a moisture profile or the depth of the front",
    "moisture_shape": "measure a moisture profile",
    "hydration_degree": "measure the degree of hydration, or state it if the concrete is mature",
    "drying_diffusivity": "weigh a specimen as it dries, and estimate drying_diffusivity",
}


def assumptions(
    p: Any, measured: Sequence[Any], estimated: Collection[str], stated: Collection[str], dries: bool
) -> list[Assumptions]:
    def is_known(*names: str) -> bool:
        return is_given(p, *names) or any(name in stated or name in estimated for name in names)

    values = [] if is_known("porosity", "porosity_factor") else [_POROSITY]
    values += [each for each in (_SATURATION, _SLOPE) if not is_known(each.name)]
    kept = {}
    # Unless a mechanism reads it, the degree of hydration acts only through the porosity, which is drawn.
    is_read = any("hydration_degree" in component.reads for component in registry.active(p))
    if is_read and not is_known("hydration_degree"):
        mature = min(paste.hydration_degree(each) for each in (p, *measured))
        values += [Assumed("hydration_degree", _YOUNGEST, mature)] if mature > _YOUNGEST else []
        if is_given(p, "porosity_factor") and "porosity_factor" not in estimated:
            kept["porosity"] = paste.porosity(p)  # a stated factor counts as a measured porosity
    if dries and not is_known("drying_diffusivity"):
        usual = p.drying_diffusivity
        values.append(
            Assumed("drying_diffusivity", usual / _DRYING_FACTOR, usual * _DRYING_FACTOR, "log-uniform")
        )
    # A shape that was stated with no law is that of the default law.
    has_law = is_known("law") or (is_known("moisture_shape") and "moisture_shape" not in estimated)
    choices = []
    for law in [p.law] if has_law else _SHAPES:
        shape = []
        if law in _SHAPES and not is_known("moisture_shape"):
            shape.append(Assumed("moisture_shape", *_SHAPES[law], source="" if has_law else "law"))
        choices.append(Assumptions(kept if has_law else {**kept, "law": law}, [*values, *shape]))
    return choices
