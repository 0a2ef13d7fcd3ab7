"""What the data leave open about the parameters."""

from collections.abc import Collection, Iterator
from itertools import combinations

import numpy as np

from rewet_opt.notices import Notice
from rewet_opt.tasks.fit.linearised import Linearised, Mask
from rewet_opt.tasks.fit.noise import LEAST_FREEDOM

_STRONG_CORRELATION = 0.95
_ROUGH = 0.15  # a standard error in u above which the model is seldom linear over the interval
_TAKES_PART = 0.1  # in a direction, against its largest component
_FEW = 3  # degrees of freedom


def _factor(change: float) -> str:
    return f"× {2**change:.2g}" if change > 0 else f"÷ {2**-change:.2g}"


def unidentifiable(linear: Linearised) -> Iterator[Notice]:
    if not linear.loose.any():
        return
    labels, reasons, held = linear.point.data.labels, [], []
    for place, direction in linear.to_hold():
        others = [i for i in np.flatnonzero(np.abs(direction) > _TAKES_PART) if i != place]
        offset = ", ".join(f"{labels[i]} {_factor(direction[i])}" for i in others)
        reasons.append(
            f"{labels[place]} × 2 with {offset} gives almost the same readings"
            if others
            else f"{labels[place]} has almost no effect on the readings near its fitted value"
        )
        held.append(labels[place])
    loose = ", ".join(labels[i] for i in np.flatnonzero(linear.loose))
    message = (
        f"The data do not determine {loose}: {'; '.join(reasons)}. Such a value is only one of many that "
        f"fit, and has no error bar. Hold {' and '.join(held)} (do not estimate "
        f"{'them' if held[1:] else 'it'}), give a prior, or add other measurements. --profile shows "
        "what limits the data do set, and --posterior 2000 gives intervals that a design can use."
    )
    yield Notice(code="unidentifiable", message=message)


def at_bounds(linear: Linearised) -> Iterator[Notice]:
    point = linear.point
    for place, each in enumerate(point.data.variables):
        for side, bound in (("lower", each.low), ("upper", each.high)):
            if abs(point.u[place] - each.to_u(bound)) < 1e-4:
                advice = (
                    "The best fit may lie beyond it, so it has no standard error. Widen the bounds, or hold "
                    "it."
                    if linear.at_bound[place]
                    else "It can go no further, so its interval is one-sided."
                )
                message = f"{each.label} is at its {side} bound, {bound:.4g}. {advice}"
                facts = {"parameter": each.label, "ends_range": not linear.at_bound[place]}
                yield Notice(code="at_bound", message=message, facts=facts)


def correlated(linear: Linearised, shown: Mask) -> Iterator[Notice]:
    labels, correlation = linear.point.data.labels, linear.covariance / np.outer(linear.spread, linear.spread)
    # Over a few specimens, any two estimates may correlate by chance. So the readings alone must show it too.
    alone = np.abs(linear.inverse) / np.sqrt(np.outer(np.diag(linear.inverse), np.diag(linear.inverse)))
    pairs = sorted(combinations(np.flatnonzero(shown), 2), key=lambda pair: -abs(correlation[pair]))
    strong = [pair for pair in pairs if min(abs(correlation[pair]), alone[pair]) > _STRONG_CORRELATION]
    if strong:
        listed = "; ".join(f"{labels[i]} with {labels[j]} ({correlation[i, j]:+.3f})" for i, j in strong[:3])
        message = (
            f"Some estimates are strongly correlated: {listed}. The data fix a combination of them far "
            "better than each alone, so use them together."
        )
        yield Notice(code="strong_correlation", message=message)


def rough_intervals(linear: Linearised, shown: Mask, profiled: Collection[int]) -> Iterator[Notice]:
    wide = np.flatnonzero(shown & (linear.spread / linear.widening.clip(1) > _ROUGH * linear.sizes))
    if rough := [linear.point.data.labels[place] for place in wide if place not in profiled]:
        message = (
            f"A linearised interval as wide as that of {', '.join(rough)} can mislead. "
            "Run with --profile for intervals that follow the model's curvature."
        )
        yield Notice(code="rough_interval", message=message)


def unknown_noise(linear: Linearised) -> Iterator[Notice]:
    for group in linear.noise.groups:
        if group.estimated and (freedom := linear.group_freedom(group.rows)) < _FEW - LEAST_FREEDOM:
            effect = (
                "no readings are left over to estimate it, so what depends on it has no error bar"
                if freedom < LEAST_FREEDOM
                else f"it rests on only {freedom:.1f} degrees of freedom, which widens the intervals"
            )
            message = (
                f"The noise of {group.kind}{linear.point.data.where(group.experiment)} is not given, and "
                f"{effect}. Give its sigma, or add readings."
            )
            yield Notice(code="noise_unknown", message=message)
