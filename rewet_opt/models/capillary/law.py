"""The public base class of diffusivity laws, and the traced form of a law that the solvers use."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.models.balances import Face, exponential_mean_factor
from rewet_opt.models.capillary.component import Component, Traced, Tracer, evaluate, source_lines

# A law is evaluated only this far inside 0 < S < 1, since many are 0, infinite or undefined at an end.
_SATURATION_MARGIN = 1e-6
# This fraction of a law's mean is added to it, so that the equations stay solvable where it vanishes.
_DIFFUSIVITY_FLOOR = 1e-6


def _gauss_rule(count: int) -> list[tuple[float, float]]:
    """The points and weights of Gauss's quadrature from 0 to 1."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return list(zip(((points + 1) / 2).tolist(), (weights / 2).tolist(), strict=True))


_ACROSS_A_FACE = _gauss_rule(2)
# Quadrature in the cube root of 1 − S puts more points near saturation, where most laws rise steeply.
_UP_TO_SATURATION = [(1 - root**3, 3 * root**2 * weight) for root, weight in _gauss_rule(8)]
_CHECK_POINTS = np.linspace(_SATURATION_MARGIN, 1 - _SATURATION_MARGIN, 201)


class DiffusivityLaw(Component):
    """How the diffusivity of absorption depends on the saturation. Subclass it, and call `register`.

    A subclass needs a `name`, any number of parameters made by `parameter`, and `relative_diffusivity`.
    """

    def relative_diffusivity(self, p: Any, saturation: Any) -> Any:
        """Return D/D_sat, the diffusivity as a fraction of the saturated diffusivity.

        Args:
            p: The law's parameters and the concrete's, as attributes. Each is a CasADi symbol in cm, g and d.
            saturation: The fraction of the pores that is filled, from 0 to 1, as a CasADi symbol.
        """
        raise NotImplementedError


class LawValues(NamedTuple):
    """Quantities derived from a law's parameters. The diffusivities are relative to D_sat."""

    at_start: Any  # the diffusivity at the initial saturation
    shape: Any  # of the exponential law with the same initial value and the same mean
    squared_sorptivity: Any  # of an oven-dry specimen, over ε² D_sat, by Parlange's approximation
    coefficients: list[Any]  # for `across`


def _equivalent_shape(mean_over_dry: Any) -> Any:
    """Approximately solve (exp(B) − 1)/B = `mean_over_dry` for B, by two fixed-point iterations."""
    ratio = ca.fmax(mean_over_dry, 1)
    return ca.log(1 + ratio * (ca.log(ratio) + ca.log(1 + ca.log(ratio))))


class TracedLaw(Traced):
    kind = "law"

    def _trace(self, tracer: Tracer) -> Any:
        self.method_lines = source_lines(tracer.instance.relative_diffusivity)  # type: ignore[attr-defined]
        saturation, start = ca.SX.sym("saturation"), tracer.p.initial_saturation
        law = tracer.single("relative_diffusivity", saturation)

        def clamped(at: Any) -> ca.SX:
            """A trial step may overshoot, so the law is held constant beyond the ends of its range."""
            inside = ca.fmin(ca.fmax(at, _SATURATION_MARGIN), 1 - _SATURATION_MARGIN)
            return ca.substitute(law, saturation, ca.SX(inside))

        sides = ca.SX.sym("face", 5)
        left, middle, right, corrects_steep_fronts, log_permeability = ca.vertsplit(sides)
        self.is_exponential = bool(law.is_op(ca.OP_EXP) and ca.is_linear(law.dep(), saturation))
        if self.is_exponential:
            # An exponential is positive and finite everywhere, and its means have a closed form.
            exponent, slope = law.dep(), ca.jacobian(law.dep(), saturation)
            in_middle = ca.exp(ca.substitute(exponent, saturation, middle) + log_permeability)
            across = in_middle * exponential_mean_factor(corrects_steep_fronts * slope * (right - left))
            at_start, shape = ca.substitute(law, saturation, start), ca.fmax(slope, 0) * (1 - start)
        else:
            mean = sum(weight * clamped(start + share * (1 - start)) for share, weight in _UP_TO_SATURATION)
            floor = _DIFFUSIVITY_FLOOR * mean
            # With the mean between the two sides, the flux is the difference of the Kirchhoff potential.
            between = sum(weight * clamped(left + share * (right - left)) for share, weight in _ACROSS_A_FACE)
            across = (between + floor) * ca.exp(log_permeability)
            at_start = clamped(start) + floor
            shape = _equivalent_shape(mean / at_start)
        sorptivity = sum(weight * (1 + at) * clamped(at) for at, weight in _UP_TO_SATURATION)
        (across,), symbols, coefficients = tracer.with_coefficients(across)
        self._values = tracer.function("law", [tracer.inputs], [at_start, shape, sorptivity, *coefficients])
        self._across = tracer.function("across", [sides, symbols], [across])
        self._curve = tracer.function("curve", [saturation, tracer.inputs], [law])

    def values(self, inputs: Sequence[Any]) -> LawValues:
        """`inputs` holds a value for each name that the law `reads`."""
        at_start, shape, squared_sorptivity, *coefficients = evaluate(self._values, inputs)
        return LawValues(at_start, shape, squared_sorptivity, coefficients)

    def across(self, coefficients: Sequence[Any], face: Face, log_permeability: Any) -> Any:
        """The mean of K D/D_sat between the two sides of a face."""
        saturations = (point.saturation for point in (face.left, face.middle, face.right))
        arguments = [*saturations, face.corrects_steep_fronts, log_permeability, *coefficients]
        return evaluate(self._across, arguments)[0]

    def check(self, inputs: Sequence[float]) -> None:
        arguments = np.vstack([_CHECK_POINTS, np.outer(inputs, np.ones(len(_CHECK_POINTS)))])
        curve = self._curve(arguments).full().ravel()
        if (wrong := np.flatnonzero(~np.isfinite(curve) | (curve < 0))).size:
            place = wrong[len(wrong) // 2]
            value = "NaN" if np.isnan(curve[place]) else "negative" if curve[place] < 0 else "infinite"
            fault = f"{value} at a saturation of {_CHECK_POINTS[place]:.3g}"
        elif not curve.any():
            fault = "0 at every saturation"
        else:
            return
        raise InputError(
            f"{self.method_lines}: the diffusivity of the law {self.name!r} is {fault}"
            f"{self.own_values(inputs)}. It must be finite, and not negative, for 0 < S < 1."
        )
