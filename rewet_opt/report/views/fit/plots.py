"""The plots of a fit against its readings."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rewet_opt.measurements.readings import KIND_UNITS, KINDS, PROFILE_KINDS, Measurements
from rewet_opt.report.readings import MOST_IN_LEGEND, dots, draw_held_out, legend_if_short
from rewet_opt.report.style import BLACK, COLORS, GREY, ordered_colors, plain, time_axis
from rewet_opt.report.text import duration, with_unit, words
from rewet_opt.report.view import Plot
from rewet_opt.report.views.fit.posterior import corner_plot
from rewet_opt.report.views.fit.refit_plots import refit_plots
from rewet_opt.tasks.fit.result import FitResult, FittedExperiment

_HEADROOM = 2.5  # times the readings: a band that is wider than this must not flatten them
_MOST_TIMES = 12  # in the legend of a plot of profiles
_MOST_NAMED = (
    MOST_IN_LEGEND - 4
)  # specimens: the curve, its bands and any outlier need the rest of the legend


class Series(NamedTuple):
    """One kind of reading in one experiment."""

    order: int
    fitted: FittedExperiment
    data: Measurements
    rows: Any

    @property
    def misfit(self) -> Any:
        return self.fitted.residuals(self.data.value) / self.fitted.sd

    @property
    def color(self) -> str:
        return COLORS[self.order % len(COLORS)]

    @property
    def dots(self) -> dict[str, Any]:
        return dots(self.order, len(self.rows))

    def draw(self, ax: Any, across: Any, up: Any, label: str, name_specimens: bool) -> None:
        """A mark for each specimen. The legend names either them, or the series."""
        names = np.asarray(self.data.specimen)[self.rows]
        specimens = list(dict.fromkeys(names.tolist()))
        if not 1 < len(specimens) <= 5 * MOST_IN_LEGEND:
            ax.plot(across[self.rows], up[self.rows], color=self.color, label=label, **self.dots)
            return
        named = name_specimens and len(specimens) <= _MOST_NAMED
        for order, name in enumerate(specimens):
            rows, own = self.rows[names == name], plain(name) if named else None if order else label
            color = COLORS[order % len(COLORS)] if name_specimens else self.color
            ax.plot(across[rows], up[rows], color=color, label=own, **dots(order, len(self.rows)))

    def mark_outliers(self, ax: Any, across: Any, up: Any) -> None:
        if len(rows := np.intersect1d(self.rows, self.fitted.outliers).astype(int)):
            label = None if "outlier" in ax.get_legend_handles_labels()[1] else "outlier"
            ax.plot(across[rows], up[rows], "x", color=BLACK, markersize=8, label=label)


def plots(result: FitResult) -> list[Plot]:
    kinds = [kind for kind in KINDS if any(_series(result, kind))]
    found = []
    for kind in kinds:
        caption = f"Measured {words(kind)} and the fitted model, with its 95% confidence band"
        if kind in PROFILE_KINDS:
            found.append(Plot(kind, f"{caption}.", partial(draw_profiles, result, kind)))
        else:
            new = "one reading of a new specimen" if result.scatter else "one new reading"
            caption += f" and, paler, the band for {new}. Past the last reading the line is dashed."
            caption += " The bands are drawn from the posterior." * bool(result.posterior)
            caption += " They hold the assumed values fixed."
            found.append(Plot(kind, caption, partial(_draw_curves, result, kind)))
    caption = "Measured less fitted, in units of the noise. About 95% should lie within ±2, with no pattern."
    if result.scatter:
        caption = caption.replace("Measured less fitted", "Measured less each specimen's own curve")
    found += [Plot("residuals", caption, partial(_draw_residuals, result, kinds)), *refit_plots(result)]
    return [*found, corner_plot(result, result.posterior)] if result.posterior else found


def _label(kind: str) -> str:
    return with_unit(words(kind), KIND_UNITS[kind])


def _series(result: FitResult, kind: str) -> Iterator[Series]:
    for order, (fitted, given) in enumerate(zip(result.experiments, result.inputs.experiments, strict=True)):
        if len(rows := np.flatnonzero(np.asarray(given.data.kind) == kind)):
            yield Series(order, fitted, given.data, rows)


def _draw_curves(result: FitResult, kind: str, ax: Any) -> None:
    alone = len(result.experiments) == 1
    last_time = highest = lowest = 0.0
    for each in _series(result, kind):
        data, curve = each.data, each.fitted.curve
        values, band, measured = getattr(curve, kind), curve.bands[kind], data.time.max()
        label = "measured" if alone else plain(each.fitted.name)
        each.draw(ax, data.time, data.value, label, alone)
        line = {"color": BLACK if alone else each.color, "linewidth": 1.2}
        within, beyond = curve.time <= measured, curve.time >= measured
        ax.plot(curve.time[within], values[within], label="fitted" if alone else None, **line)
        ax.plot(curve.time[beyond], values[beyond], linestyle="--", **line)
        for name, ends, alpha in (
            ("confidence", band.confidence, 0.4),
            ("prediction", band.prediction, 0.15),
        ):
            label = f"95% {name}" if alone and np.isfinite(ends).any() else ""
            ax.fill_between(curve.time, *ends, color=each.color, alpha=alpha, linewidth=0, label=label)
        each.mark_outliers(ax, data.time, data.value)
        highest = max(highest, draw_held_out(ax, result.inputs.experiments[each.order], kind, line["color"]))
        last_time = max(last_time, curve.time.max())
        lowest = min(lowest, values.min())
        highest = max(highest, np.abs(values).max(), np.abs(data.value[each.rows]).max())
    time_axis(ax, last_time, *(each.schedule for each in result.inputs.experiments))
    if ax.get_ylim()[1] > _HEADROOM * highest > 0:
        ax.set_ylim(_HEADROOM * lowest - 0.1 * highest, _HEADROOM * highest)
    ax.set_ylabel(_label(kind))
    legend_if_short(ax)


def draw_profiles(result: FitResult, kind: str, ax: Any, only: int | None = None) -> None:
    """A colour for each time, and a marker for each experiment, or `only` for the one at that place."""
    series = [each for each in _series(result, kind) if only in (None, each.order)]
    times = np.unique(np.concatenate([each.data.time[each.rows] for each in series]))
    colors = dict(zip(times, ordered_colors(len(times)), strict=True))
    for each in series:
        for time in np.unique(each.data.time[each.rows]):
            color = colors[time]
            rows = each.rows[each.data.time[each.rows] == time]
            rows = rows[np.argsort(each.data.position[rows])]
            depth, fitted, margin = (
                each.data.position[rows],
                each.fitted.predicted[rows],
                each.fitted.margin[rows],
            )
            ax.plot(depth, each.data.value[rows], color=color, **each.dots)
            ax.plot(depth, fitted, color=color, linewidth=1.2)
            ax.fill_between(depth, fitted - margin, fitted + margin, color=color, alpha=0.3, linewidth=0)
        each.mark_outliers(ax, each.data.position, each.data.value)
    # Of many times the legend names some, and the others lie between them in colour.
    for place in np.unique(np.linspace(0, len(times) - 1, _MOST_TIMES).round().astype(int)):
        ax.plot([], [], color=colors[times[place]], label=duration(times[place]))
    for each in series if len(series) > 1 else ():
        ax.plot([], [], color=GREY, label=plain(each.fitted.name), **dots(each.order, 1))
    shifted = any(each.fitted.parameters.position_offset for each in series)
    ax.set(xlabel=f"{'measured position' if shifted else 'depth'} [cm]", ylabel=_label(kind))
    ax.legend(title="time", loc="upper left", bbox_to_anchor=(1, 1))


def _draw_residuals(result: FitResult, kinds: Sequence[str], ax: Any) -> None:
    every = [(kind, each) for kind in kinds for each in _series(result, kind)]
    against_depth = all(kind in PROFILE_KINDS for kind in kinds)
    ax.axhspan(-2, 2, color="#f0f0f0", zorder=0)
    ax.axhline(0, color=GREY, linewidth=0.8)
    for order, (kind, each) in enumerate(every):
        each = each._replace(order=order)
        label = words(kind) + (f", {plain(each.fitted.name)}" if len(result.experiments) > 1 else "")
        across = each.data.position if against_depth else each.data.time
        each.draw(ax, across, each.misfit, label, len(every) == 1)
        each.mark_outliers(ax, across, each.misfit)
    if against_depth:
        ax.set_xlabel("depth [cm]")
    else:
        last_time = max(each.data.time[each.rows].max() for _, each in every)
        time_axis(ax, last_time, *(each.schedule for each in result.inputs.experiments))
    ax.set_ylabel("residual / noise [-]")
    legend_if_short(ax)
