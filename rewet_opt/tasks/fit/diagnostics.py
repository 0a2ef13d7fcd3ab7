"""Warnings about a fit: what the data leave open, and residuals that do not look like noise."""

from collections.abc import Collection, Iterator
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, fdtrc, ndtri, stdtrit

from rewet_opt.measurements.readings import PROFILE_KINDS
from rewet_opt.notices import Notice
from rewet_opt.schema import Floats, Indices
from rewet_opt.tasks.fit.dataset import Dataset
from rewet_opt.tasks.fit.linearised import Linearised, Mask
from rewet_opt.tasks.fit.noise import LEAST_FREEDOM, MEDIAN_TO_SD, Group
from rewet_opt.units import spell_days, spell_length

_STRONG_CORRELATION = 0.95
_ROUGH = 0.15  # a standard error in u above which the model is seldom linear over the interval
_TAKES_PART = 0.1  # an unknown takes part in a direction if it has this share of the largest component
_FEW = 3  # with fewer degrees of freedom, an estimated noise gets a warning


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
    for place, variable in enumerate(point.data.variables):
        for side, bound in (("lower", variable.low), ("upper", variable.high)):
            if abs(point.u[place] - variable.to_u(bound)) < 1e-4:
                advice = (
                    "The best fit may lie beyond it, so it has no standard error. Widen the bounds, or hold "
                    "it."
                    if linear.at_bound[place]
                    else "It can go no further, so its interval is one-sided."
                )
                message = f"{variable.label} is at its {side} bound, {bound:.4g}. {advice}"
                facts = {"parameter": variable.label, "ends_range": not linear.at_bound[place]}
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


# Whether the residuals look like the independent noise that the intervals assume.

_LEVEL = 0.002  # the significance level; there are several tests, and sound data should seldom fail one
_MATTERS = 1.25  # the least effect on the intervals to warn of; with many readings, far less is significant
_GROSS = 0.3  # a misfit above this share of the readings cannot be noise
_MOST_NAMED = 5
# All specimens may take up more or less than the fitted material. Below the first share, an error in the wet
# face's area explains that. Above the second, three standard errors are evidence enough.
_SLIGHT_EXCESS, _GROSS_EXCESS = 0.02, 0.05


class Finding(NamedTuple):
    """`widening` is the factor by which the intervals are too narrow for this reason."""

    notice: Notice | None
    widening: float


def _codes(*columns: NDArray[Any]) -> Indices:
    """Equal numbers for the rows that agree in every column."""
    codes = np.zeros(len(columns[0]), dtype=np.intp)
    for column in columns:
        distinct, places = np.unique(column, return_inverse=True)
        codes = np.unique(codes * len(distinct) + places, return_inverse=True)[1]
    return codes


class _Series:
    """The residuals of one group of readings, divided by their standard deviations."""

    def __init__(self, linear: Linearised, group: Group) -> None:
        point, data = linear.point, linear.point.data
        rows = group.rows - data.parts[group.experiment].start
        readings = data.cases[group.experiment].readings
        self.group, self.name = group, group.kind + data.where(group.experiment)
        self.time, self.position = readings.time[rows], readings.position[rows]
        self.specimen = _codes(np.asarray(data.experiments[group.experiment].data.specimen)[rows])
        # What the robust loss has set aside is reported as an outlier, and not again here.
        self.weight = 1 / (point.sd * linear.assessment.widening)[group.rows]
        self.z, self.sd = point.misfit[group.rows] * self.weight, linear.assessment.sd[group.rows]
        self.predicted = point.prediction.values[group.rows]
        self.freedoms = linear.assessment.freedom[group.rows]
        self.freedom, self.specimens_differ = float(self.freedoms.sum()), linear.scatter is not None
        self.level = _LEVEL / (len(data.cases) if self.specimens_differ else 1)  # for lack of fit
        self.size = float(np.sqrt(np.mean(self.z**2)))
        self.missed_share = float(np.sqrt(np.mean((self.z * self.sd) ** 2)) / group.size)

    def _matters(self, widening: float) -> bool:
        """Whether a pattern affects the intervals. It does not if it is far below the given noise."""
        return widening * min(self.size / 0.8, 1.0) > _MATTERS

    def serial_correlation(self) -> Finding | None:
        in_depth = self.group.kind in PROFILE_KINDS
        run = _codes(self.specimen, self.time) if in_depth else self.specimen
        order = np.lexsort((self.position if in_depth else self.time, run))
        z, neighbours = self.z[order], np.diff(run[order]) == 0
        before, after = z[:-1][neighbours], z[1:][neighbours]
        if len(before) < 5 or not (power := (before @ before + after @ after) / 2):
            return None
        correlation = min(float(before @ after / power), 0.999)
        if np.arctanh(max(correlation, 0)) * np.sqrt(len(before)) < -ndtri(_LEVEL):
            return None
        # The widening for a mean of autoregressive errors. A series counts as at least one reading.
        widening = float(np.sqrt(min((1 + correlation) / (1 - correlation), len(z) / (run.max() + 1))))
        if not self._matters(widening):
            return None
        # The scatter between specimens takes this in, but the test for clogging still needs the factor.
        if self.specimens_differ:
            return Finding(None, widening)
        message = (
            f"The residuals of {self.name} are correlated in {'depth' if in_depth else 'time'} "
            f"({correlation:+.2f} between neighbours): a specimen's readings share their errors, or the "
            f"model misses the curve's shape. The intervals assume independence, and may be {widening:.1f} "
            "times too narrow."
        )
        return Finding(Notice(code="correlated_residuals", message=message), widening)

    def lack_of_fit(self) -> Notice | None:
        """Compare the misfit with the given noise, or else with the scatter between replicates."""
        total = float(self.z @ self.z)
        if not self.group.estimated:
            ratio = np.sqrt(total / max(self.freedom, 1.0))
            if ratio < _MATTERS or chdtrc(max(self.freedom, 1.0), total) > self.level:
                return None
            effect = "; either way the intervals are too narrow by about that factor" * (
                not self.specimens_differ
            )
            message = (
                f"The misfit of {self.name} is {ratio:.3g} times its given noise. The model does not "
                f"describe these readings, or their sigma is too small{effect}. Check the mixture and the "
                "length, look at the residuals, and try --starts 10."
            )
            return Notice(code="lack_of_fit", message=message)
        if self.missed_share > _GROSS:
            message = (
                f"The model misses {self.name} by {self.missed_share:.0%} of the readings' size, so the "
                "estimates mean little. Check the units, the wet face's area, the porosity and the length, "
                "and try --starts 10."
            )
            return Notice(code="lack_of_fit", message=message)
        codes = _codes(self.time, self.position)
        shared = float(
            (np.bincount(codes, self.weight * self.z) ** 2 / np.bincount(codes, self.weight**2)).sum()
        )
        between = self.freedom - (len(codes) - (int(codes.max()) + 1))
        if self.specimens_differ:  # their own parameters use up degrees of freedom in both sums
            between = float(np.sum(np.bincount(codes, self.freedoms) / np.bincount(codes)))
        within = self.freedom - between
        if within < 2 or between < 1 or total - shared <= 1e-9 * total:
            return None
        ratio = (shared / between) / ((total - shared) / within)
        if min(ratio, shared / between) < _MATTERS**2 or fdtrc(between, within, ratio) > self.level:
            return None
        message = (
            f"The model misses the mean of the replicates of {self.name} by {np.sqrt(ratio):.2g} times what "
            "their scatter explains. The estimates depend on the times measured, and the intervals do not "
            "show that. Look at the residuals."
        )
        return Notice(code="lack_of_fit", message=message)


def grossly_missed(linear: Linearised) -> list[str]:
    """The series of readings that the fit does not describe at all."""
    series = (_Series(linear, group) for group in linear.noise.groups)
    return [
        one_series.name
        for one_series in series
        if one_series.missed_share > _GROSS and (one_series.group.estimated or one_series.size > 3)
    ]


def _specimen_effect(linear: Linearised) -> Iterator[Finding]:
    if not (scatter := linear.scatter):
        return
    ratios = linear.widening * linear.quantiles / ndtri(0.975) / np.sqrt(linear.point.dispersion)
    count, widening = scatter.fitted.specimens.count, float(ratios[linear.determined].max(initial=0))
    if widening > _MATTERS:
        message = (
            f"The {count} specimens differ by more than the noise of each, so intervals that ignore this may "
            f"be {widening:.1f} times too narrow. Those given here allow for it. To narrow them, test more "
            "specimens."
        )
        is_rate = np.isin(linear.point.data.names, linear.point.data.model.fitting.rates)
        yield Finding(Notice(code="specimens_differ", message=message), float(ratios[is_rate].max(initial=1)))
    excess, sd = scatter.uptake_factor
    error = sd / np.sqrt(count)
    by_chance = min(-stdtrit(count - 1, _LEVEL / 2) * error, max(_GROSS_EXCESS, 3 * error))
    if abs(excess) > max(by_chance, _SLIGHT_EXCESS):
        message = (
            f"The specimens take up {abs(excess):.0%} {'more' if excess > 0 else 'less'} water throughout "
            "than the fitted material does. Check the porosity, the length and the wet face, or estimate the "
            "porosity."
        )
        yield Finding(Notice(code="lack_of_fit", message=message), 1.0)


def _distances(linear: Linearised) -> Floats:
    """How far each reading lies above its own specimen's curve, in standard deviations."""
    return -linear.point.misfit / linear.assessment.sd


def check_residuals(linear: Linearised) -> tuple[list[Notice], float]:
    """The warnings, and the largest factor by which shared errors make the intervals too narrow."""
    series = [_Series(linear, group) for group in linear.noise.groups]
    findings = [found for one_series in series if (found := one_series.serial_correlation())]
    findings += _specimen_effect(linear)
    notices = [notice for one_series in series if (notice := one_series.lack_of_fit())]
    notices += [finding.notice for finding in findings if finding.notice]
    return notices, max((finding.widening for finding in findings), default=1.0)


def find_outliers(linear: Linearised) -> Mask:
    """Find the readings that lie further out than chance allows, given the usual misfit of their group."""
    z = np.abs(_distances(linear))
    far = np.zeros(len(z), dtype=bool)
    for group in linear.noise.groups:
        usual = max(np.median(z[group.rows]) * MEDIAN_TO_SD, 1.0)
        far[group.rows] = z[group.rows] > -ndtri(_LEVEL / len(z)) * usual
        if group.estimated and (freedom := linear.group_freedom(group.rows) - 1) >= 2:
            # One gross reading inflates an estimated noise and hides in it. So judge it by the others alone.
            worst = group.rows[z[group.rows].argmax()]
            others = np.sqrt(np.sum(z[group.rows[group.rows != worst]] ** 2) / freedom)
            others = max(others, 1.0) if linear.scatter else others
            far[worst] |= z[worst] > -stdtrit(freedom, _LEVEL / len(z)) * others
    return far


def reading_name(data: Dataset, row: int) -> str:
    index = next(i for i, part in enumerate(data.parts) if row < part.stop)
    given, place = data.experiments[index].data, row - data.parts[index].start
    specimen = f" of specimen {given.specimen[place]}" if given.specimen[place] else ""
    depth = f" and {spell_length(given.position[place])}" if given.kind[place] in PROFILE_KINDS else ""
    time = spell_days(given.time[place])
    return f"{given.kind[place]}{specimen}{data.where(index)} at {time}{depth}"


def outlier_notices(linear: Linearised, far: Mask) -> Iterator[Notice]:
    if not far.any():
        return
    z = _distances(linear)
    worst = sorted(np.flatnonzero(far).tolist(), key=lambda row: -abs(z[row]))[:_MOST_NAMED]
    named = [f"{reading_name(linear.point.data, row)} ({z[row]:+.1f})" for row in worst]
    more = f"; and {far.sum() - len(named)} more" if far.sum() > len(named) else ""
    effect = (
        "The robust loss gave them little weight."
        if linear.noise.robust
        else "They pull the fit, and inflate any noise that is estimated. Check them, or run with --robust."
    )
    message = (
        f"Readings far from the fit, with their distance in standard deviations: {'; '.join(named)}{more}. "
        f"{effect}"
    )
    yield Notice(code="outliers", message=message)
