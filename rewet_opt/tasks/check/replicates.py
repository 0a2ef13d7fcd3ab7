"""Tell whether the specimens that are taken for replicates behave like replicates."""

import numpy as np

from rewet_opt.measurements.readings import Measurements
from rewet_opt.notices import Notice

# Replicates of concrete differ by about 10%. These limits are ratios between two specimens' readings.
_GAP_BETWEEN_CLUSTERS = 1.25  # if the clusters are also tight
_GAP_TO_ONE_SPECIMEN = 1.6
_WIDEST_RANGE = 2.5  # many mixtures together leave no gap
_TIGHT = 3  # the gap, in standard deviations within the clusters
_MOST_NAMED = 4
# Shares of the mean curve's height, and the least ratio that counts there. The largest readings are alike
# once the specimens are full. The small ones are noisy, but show mixtures whose curves cross later on.
_PARTS_OF_CURVE = (((0.2, 0.8), 1.0), ((0.05, 0.2), 2.5))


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
    """Each specimen's readings as a multiple of the mean curve, in a part of it that all of them span."""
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
    # A specimen that takes up nothing needs a level that has a logarithm.
    return dict(zip(curves, np.maximum(levels, 0.01).tolist(), strict=True))


def _clusters(levels: dict[str, float]) -> list[list[str]]:
    """The specimens' names by cluster, from the lowest. Empty if they pass for replicates."""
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
