"""Where the published model leaves its calibration, or the physical range."""

from typing import Any

from rewet_opt.models.published import mixture
from rewet_opt.notices import Notice

USUAL_SHAPES = (2.0, 8.0)  # of building materials, by the paper's sources
_NOTICEABLE = 0.01  # of the open porosity
_UNDERSHOOT = 1e-3  # g/cm³

FOR_ORDINARY_CONCRETE = 'For ordinary concrete, use model = "capillary".'
_STAYS_PHYSICAL = 'With model = "capillary", the water stays within the pores.'


def shape_notices(p: Any) -> list[Notice]:
    (low, high), shape = USUAL_SHAPES, mixture.moisture_shape(p)
    if low - 1e-9 <= shape <= high + 1e-9:
        return []
    message = (
        f"B (θ_max − θ_min) is {shape:.3g}, outside the {low:g} to {high:g} of real materials. The paper "
        "calibrated A and B on one mixture; for this one, fit saturated_diffusivity and moisture_shape. "
        f"{FOR_ORDINARY_CONCRETE}"
    )
    return [Notice(code="outside_calibration", message=message)]


def range_notices(p: Any, profiles: Any) -> list[Notice]:
    notices = []
    excess, lowest = float((profiles.water_content - profiles.porosity).max()), float(profiles.porosity.min())
    if excess > _NOTICEABLE * mixture.open_porosity(p):
        message = (
            f"The water content exceeds the porosity by up to {excess:.2g}, since gel does not displace "
            f"water in this model. The profiles show it unclipped. {_STAYS_PHYSICAL}"
        )
        notices.append(Notice(code="water_exceeds_porosity", message=message))
    if lowest < 0:
        message = (
            f"The porosity falls to {lowest:.2g}, since gel goes on forming in closed pores in this model. "
            f"{_STAYS_PHYSICAL}"
        )
        notices.append(Notice(code="negative_porosity", message=message))
    least = min(
        float(each.min()) for each in (profiles.alite, profiles.belite, profiles.aqueous_csh, profiles.gel)
    )
    if least < -_UNDERSHOOT:
        message = (
            f"A concentration dips to {least:.2g} g/cm³ where the mesh does not resolve its profile. "
            "If you use the profiles, ask for more cells."
        )
        notices.append(Notice(code="negative_concentration", message=message))
    return notices
