"""The capillary model under a schedule. The whole specimen's law switches with the phase.

wet:     S = 1 on the face, and the flow of absorption
dry:     S = the phase's saturation on the face, and u = −ε° D_dry (0.05 + 0.95/(1 + ((1 − S)/0.2)^12)) ∂S/∂x
sealed:  no flux through the face, and the flow of a dry phase

The switch is after Li, Li and Chen, and the law of drying is Bažant and Najjar's, written in S.
"""

from typing import Any

from rewet_opt.models.balances import Amounts, Face
from rewet_opt.models.capillary.balances import CapillaryBalances
from rewet_opt.models.schedule import Schedule

_DRY_SHARE = 0.05  # of D_dry, that is left in dry concrete


class ScheduledBalances(CapillaryBalances):
    def __init__(self, p: Any, schedule: Schedule) -> None:
        super().__init__(p)
        self.schedule = schedule
        vars(self.c).update(drying_diffusivity=p.drying_diffusivity, **self.phase("wet", 0.0))

    def phase(self, kind: str, saturation: float) -> dict[str, float]:
        return {
            "in_water": float(kind == "wet"),
            "face_is_open": float(kind != "sealed"),
            "face_saturation": 1.0 if kind == "wet" else saturation,
        }

    def face_diffusivity(self, face: Face) -> Any:
        c, falling = self.c, 1 / (1 + ((1 - face.middle.saturation) / 0.2) ** 12)
        drying = c.drying_diffusivity * (_DRY_SHARE + (1 - _DRY_SHARE) * falling)
        return c.in_water * super().face_diffusivity(face) + (1 - c.in_water) * drying

    def face_amounts(self, on_face: Amounts, inner: Amounts) -> Amounts:
        c = self.c
        saturation = c.face_is_open * c.face_saturation + (1 - c.face_is_open) * self.saturation(inner)
        concentrations = {
            name: c.in_water * self._constant(name, "at_wet_face")
            + (1 - c.in_water) * getattr(self.point(inner), name)
            for name in self.dissolved
        }
        return self._face_with(saturation * self._porosity(on_face), concentrations, on_face)

    def _solute_flux(self, name: str, face: Face, flow: Any) -> Any:
        """Water leaves a dry face as vapour, and its solutes stay behind."""
        return (self.c.in_water if face.is_wet_face else 1) * super()._solute_flux(name, face, flow)

    def typical_amounts(self) -> Amounts:
        return [self.c.porosity, *super().typical_amounts()[1:]]

    def slowest_diffusivity(self) -> float:
        return float(self.c.drying_diffusivity * _DRY_SHARE)
