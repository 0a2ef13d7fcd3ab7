"""Checks of measured curves that need no model: replicates that differ too much, and sudden steps."""

import numpy as np

from rewet_opt.measurements.readings import Measurements
from rewet_opt.measurements.weighing import Weighing
from rewet_opt.notices import Notice
from rewet_opt.schema import Floats, Indices
from rewet_opt.units import spell_days

# Replicates of concrete differ by about 10%. These three limits are ratios between specimens' readings.
_GAP_BETWEEN_CLUSTERS = 1.25  # a gap that is suspicious between tight clusters
_GAP_TO_ONE_SPECIMEN = 1.6  # a gap that is suspicious in any case
_WIDEST_RANGE = 2.5  # from the lowest to the highest, since many mixtures together may leave no gap
_TIGHT = 3  # clusters are tight if the gap is this many of their standard deviations
_MOST_NAMED = 4
# The parts of the mean curve to compare, as fractions of its height, and the least ratio that counts in each.
# The top is left out, as full specimens are alike. The bottom is noisy, but shows curves that cross later.
_PARTS_OF_CURVE = (((0.2, 0.8), 1.0), ((0.05, 0.2), 2.5))

_FEWEST_READINGS = 6  # that are needed to look for a step
_TIMES_NOISE = 7.0  # a step must exceed this many standard deviations
_OF_THE_UPTAKE, _OF_THE_GAIN = 0.02, 0.3  # and these fractions of the total uptake and of the expected gain
_NEARBY = 4  # the number of readings on each side of a step through which a smooth curve is fitted


def replicate_warnings(data: Measurements) -> list[Notice]:
    """The warning `replicates_differ`, for each group whose specimens fall into clusters far apart."""
    warnings = []
    for group, readings in data.by_group().items():
        kind = "uptake" if "uptake" in readings.kind else "front_depth"
        for part, least_ratio in _PARTS_OF_CURVE:
            levels = _relative_levels(readings, kind, part)
            clusters = _clusters(levels)
            means = [np.mean([levels[name] for name in cluster]) for cluster in clusters]
            if clusters and (ratio := float(means[-1] / means[0])) >= least_ratio:
                break
        else:
            continue
        whose = f"the specimens of {group!r}" if group else "the specimens"
        warnings.append(
            Notice(
                code="replicates_differ",
                message=f"In {data.source or 'the data'}, {whose} are too far apart to be replicates: the "
                f"{kind.replace('_', ' ')} of {_listed(clusters[-1])} is {ratio:.2g} times "
                f"that of {_listed(clusters[0])}. If they are different mixtures, tell them apart with "
                "group_by. If not, check each specimen's size and seal.",
                facts={"group": group, "clusters": clusters, "ratio": ratio},
            )
        )
    return warnings


def _relative_levels(data: Measurements, kind: str, part: tuple[float, float]) -> dict[str, float]:
    """Each specimen's readings relative to the mean curve, in a `part` of it that all of them cover."""
    curves = {name: rows[data.time[rows] > 0] for name, rows in data.by_specimen(kind).items()}
    curves = {name: rows for name, rows in curves.items() if len(rows) > 1}
    if len(curves) < 2:
        return {}
    first = max(data.time[rows[0]] for rows in curves.values())
    last = min(data.time[rows[-1]] for rows in curves.values())
    if first > last:
        return {}
    roots = np.sqrt(np.geomspace(first, last, 20))
    values = np.array(
        [np.interp(roots, data.time[rows] ** 0.5, data.value[rows]) for rows in curves.values()]
    )
    mean = values.mean(axis=0)
    if mean.max() <= 0:
        return {}
    usable = (mean > part[0] * mean.max()) & (mean <= part[1] * mean.max())
    if not usable.any():  # the curve is level, so any part of it will do
        usable = mean > 0.2 * mean.max()
    levels = (values[:, usable] / mean[usable]).mean(axis=1)
    # The floor keeps the logarithm finite for a specimen that absorbs nothing.
    return dict(zip(curves, np.maximum(levels, 0.01).tolist(), strict=True))


def _clusters(levels: dict[str, float]) -> list[list[str]]:
    """The specimens' names by cluster, lowest first. Empty if they are plausible replicates."""
    if not levels:
        return []
    names = sorted(levels, key=lambda name: levels[name])
    logs = np.log([levels[name] for name in names])
    gaps = np.diff(logs)
    cuts = np.flatnonzero(gaps >= min(np.log(_GAP_BETWEEN_CLUSTERS), gaps.max())) + 1
    parts = np.split(logs, cuts)
    scatter = np.sqrt(sum(len(part) * part.var() for part in parts) / max(len(names) - len(parts), 1))
    are_tight = sum(len(part) > 1 for part in parts) > 1 and gaps.max() >= _TIGHT * scatter
    least_gap = _GAP_BETWEEN_CLUSTERS if are_tight else _GAP_TO_ONE_SPECIMEN
    if gaps.max() < np.log(least_gap) and gaps.sum() < np.log(_WIDEST_RANGE):
        return []
    return [sorted(part.tolist()) for part in np.split(np.array(names), cuts)]


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(map(repr, names[:_MOST_NAMED])) + more


def _excess(root: Floats, value: Floats, first: Indices) -> tuple[Floats, Floats, Floats]:
    """For the interval after each of `first`: the excess of its gain over the rate before, and that after.

    Each rate is measured over at least half the interval's length. Also returns the amplification of noise.
    """
    last = first + 1
    span, gain, end = root[last] - root[first], value[last] - value[first], len(root) - 1
    before = (np.searchsorted(root, root[first] - span / 2, side="right") - 1).clip(0)
    after = np.searchsorted(root, root[last] + span / 2).clip(max=end)
    earlier, later = span / (root[first] - root[before]), span / (root[after] - root[last])
    excesses = gain - earlier * (value[first] - value[before]), gain - later * (value[after] - value[last])
    return *excesses, 1 + np.maximum(earlier, later)


def _confirmed(time: Floats, value: Floats, place: int) -> float | None:
    """The size of a step after `place`, or None if a single outlier explains the nearby readings as well."""
    rows = np.arange(max(place + 1 - _NEARBY, 0), min(place + 1 + _NEARBY, len(time)))
    across = time[rows] ** 0.25
    smooth = np.vander((across - across.mean()) / np.ptp(across), min(4, len(rows) - 2))
    misfits, sizes = [], []
    for term in (rows > place, rows == place, rows == place + 1):
        terms = np.column_stack([smooth, term])
        weights = np.linalg.lstsq(terms, value[rows], rcond=None)[0]
        misfits.append(np.linalg.norm(terms @ weights - value[rows]))
        sizes.append(float(weights[-1]))
    return sizes[0] if misfits[0] < min(misfits[1:]) / 2 else None


def _largest_step(time: Floats, value: Floats) -> tuple[int, float] | None:
    """The index of the reading before the largest step, and the step's size, or None if there is no step.

    A new tare, a lost chip or a slipped seal causes a step. Uptake against √t has a slowly changing slope, so
    a step is an interval whose slope is far from those on both sides, and which later readings do not undo.
    """
    root, first = np.sqrt(time), np.arange(1, len(time) - 2)
    over_earlier, over_later, amplification = _excess(root, value, first)
    size = (over_earlier + over_later) / 2
    outside = np.where(over_earlier * over_later > 0, np.minimum(np.abs(over_earlier), np.abs(over_later)), 0)
    # If readings repeat, the noise is at least the rounding error of the balance's last digit.
    distinct = np.unique(value)
    digit = np.diff(distinct).min(initial=np.ptp(value)) / np.sqrt(12) * (len(distinct) < len(value))
    noise = max(float(np.median(np.abs(size) / amplification)), digit)
    expected = np.abs(value[first + 1] - value[first] - size)
    is_step = outside > _TIMES_NOISE * noise * amplification
    is_step &= outside > np.maximum(_OF_THE_UPTAKE * np.abs(value).max(), _OF_THE_GAIN * expected)
    for place in first[is_step][np.argsort(-outside[is_step])].tolist():
        if (step := _confirmed(time, value, place)) is not None:
            return place, step
    return None


def spell_uptake(uptake: float, weighing: Weighing | None, specimen: str | None = None) -> str:
    """The size of an `uptake` in cm: as a mass if the area of the wet face is known, and else in mm."""
    if weighing:
        face = weighing if specimen is None else weighing.specimens.get(specimen, weighing)
        if area := face.face_area():
            return f"{abs(uptake) * area * weighing.liquid_density:.2g} g"
    return f"{10 * abs(uptake):.2g} mm"


def step_warnings(data: Measurements, in_grams: bool = False) -> list[Notice]:
    """Warn of steps in specimens that stayed in water. `in_grams` if the readings are still masses."""
    warnings = []
    for name, rows in data.by_specimen("uptake").items():
        rows = rows[data.time[rows] > 0]
        rows = rows[np.unique(data.time[rows], return_index=True)[1]]
        if len(rows) < _FEWEST_READINGS or not (step := _largest_step(data.time[rows], data.value[rows])):
            continue
        place, size = step
        earlier, later = data.time[rows[place : place + 2]].tolist()
        amount = f"{abs(size):.2g} g" if in_grams else spell_uptake(size, data.weighing, name)
        whose = f"specimen {name}" if name else "the specimen"
        message = (
            f"In {data.source or 'the data'}, the readings of {whose} jump {'up' if size > 0 else 'down'} by "
            f"about {amount} between {spell_days(earlier)} and {spell_days(later)}, and stay there. A fit "
            "may mistake that for a mechanism. Check the balance's tare and the seal, and correct the later "
            "readings, or leave them out."
        )
        facts = {"specimen": name, "after_d": earlier, "before_d": later, "size": size}
        warnings.append(Notice(code="step_in_readings", message=message, facts=facts))
    return warnings
