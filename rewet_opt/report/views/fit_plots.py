"""The plots of a fit: its curves and residuals, and the studies of its uncertainty."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rewet_opt.measurements.readings import KIND_UNITS, KINDS, PROFILE_KINDS, Measurements
from rewet_opt.report.plots import (
    MOST_IN_LEGEND,
    MOST_SERIES,
    add_legend,
    label_axis,
    panel_grid,
    time_axis,
    used_panels,
)
from rewet_opt.report.style import (
    BLACK,
    BLUE,
    GREY,
    PALE_GREY,
    VERMILION,
    color_of,
    marker_style,
    ordered_colors,
    plain,
)
from rewet_opt.report.text import Interval, sentences, spread_evenly, unit_text, words
from rewet_opt.report.view import Plot
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.result import Bootstrap, Estimate, FitResult, FittedExperiment, Posterior
from rewet_opt.tasks.fit.spec import Experiment
from rewet_opt.units import spell_days

_HEADROOM = 2.5  # times the readings: a band that is wider than this must not flatten them
_MOST_TIMES = 12  # in the legend of a plot of profiles
_MOST_IN_CORNER = 8  # parameters
_CORNER_QUANTILES = (0.005, 0.995)  # a few far draws must not squeeze the rest
_LOG_RATIO = 10  # values that span a greater ratio get a logarithmic axis


class _Series(NamedTuple):
    """The readings of one kind in one experiment. `order` picks their colour and marker."""

    order: int
    fitted: FittedExperiment
    data: Measurements
    rows: Any

    def draw(self, ax: Any, x: Floats, y: Floats, label: str, is_alone: bool) -> None:
        """A marker for each specimen. If the series is alone, each gets a colour and a name too."""
        names = np.asarray(self.data.specimen)[self.rows]
        specimens = list(dict.fromkeys(names.tolist()))
        if not 1 < len(specimens) <= MOST_SERIES:
            ax.plot(x[self.rows], y[self.rows], label=label, **marker_style(self.order, len(self.rows)))
        else:
            for index, name in enumerate(specimens):
                style = marker_style(index, len(self.rows))
                if not is_alone:
                    style["color"] = color_of(self.order)
                is_named = is_alone and len(specimens) <= MOST_IN_LEGEND
                rows = self.rows[names == name]
                ax.plot(x[rows], y[rows], label=plain(name) if is_named else label, **style)
        self.mark_outliers(ax, x, y)

    def mark_outliers(self, ax: Any, x: Floats, y: Floats) -> None:
        if len(rows := np.intersect1d(self.rows, self.fitted.outliers).astype(int)):
            ax.plot(x[rows], y[rows], "x", color=BLACK, markersize=7, label="outlier")


def _series(result: FitResult, kind: str) -> Iterator[_Series]:
    for order, (fitted, given) in enumerate(zip(result.experiments, result.inputs.experiments, strict=True)):
        if len(rows := np.flatnonzero(np.equal(given.data.kind, kind))):
            yield _Series(order, fitted, given.data, rows)


def fit_plots(result: FitResult) -> list[Plot]:
    kinds = [kind for kind in KINDS if any(_series(result, kind))]
    has_own_curves = any(experiment.own_curve is not None for experiment in result.experiments)
    curve = "each specimen's own fitted curve" if has_own_curves else "the fitted curve"
    caption = (
        f"The residuals, which are the readings minus {curve}, divided by the noise. About 95% of them "
        "should lie in the shaded strip, with no pattern."
    )
    return [
        *(_reading_plot(result, kind) for kind in kinds),
        Plot("residuals", caption, partial(_draw_residuals, result, kinds)),
        *_uncertainty_plots(result),
    ]


def _reading_plot(result: FitResult, kind: str) -> Plot:
    opening = f"The measured {words(kind)} and the fitted model"
    if kind in PROFILE_KINDS:
        return Plot(kind, f"{opening}, with its 95% confidence band.", partial(draw_profiles, result, kind))
    caption = sentences(
        f"{opening}, which is dashed after the last reading. The confidence band is for the curve, and the "
        f"prediction band for {'one reading of a new specimen' if result.scatter else 'one new reading'}.",
        "Both come from the posterior." if result.posterior else "",
        "Neither includes the uncertainty of assumed values.",
    )
    return Plot(kind, caption, partial(_draw_curves, result, kind))


def draw_held_out(ax: Any, experiment: Experiment, kind: str, color: Any) -> float:
    """Draw the readings after the experiment's `until`, and return the largest of them, or 0."""
    if not (data := experiment.held_out) or not (rows := np.equal(data.kind, kind)).any():
        return 0.0
    style = marker_style(0, int(rows.sum())) | {"color": color, "marker": "+", "zorder": 4}
    ax.plot(data.time[rows], data.value[rows], label="held out", **style)
    return float(np.abs(data.value[rows]).max())


def _draw_curves(result: FitResult, kind: str, ax: Any) -> None:
    is_alone = len(result.experiments) == 1
    last_time = highest = lowest = 0.0
    for series in _series(result, kind):
        data, curve, color = series.data, series.fitted.curve, color_of(series.order)
        series.draw(
            ax, data.time, data.value, "measured" if is_alone else plain(series.fitted.name), is_alone
        )
        values, line_color = getattr(curve, kind), BLACK if is_alone else color
        before, after = curve.time <= data.time.max(), curve.time >= data.time.max()
        ax.plot(curve.time[before], values[before], color=line_color, label="fitted" if is_alone else None)
        ax.plot(curve.time[after], values[after], "--", color=line_color)
        for name, alpha in (("confidence", 0.4), ("prediction", 0.15)):
            ends = getattr(curve.bands[kind], name)
            label = f"95% {name}" if is_alone and np.isfinite(ends).any() else ""
            ax.fill_between(curve.time, *ends, color=color, alpha=alpha, linewidth=0, label=label)
        held_out = draw_held_out(ax, result.inputs.experiments[series.order], kind, line_color)
        last_time, lowest = max(last_time, curve.time.max()), min(lowest, values.min())
        highest = max(highest, held_out, np.abs(values).max(), np.abs(data.value[series.rows]).max())
    time_axis(ax, last_time, *(experiment.schedule for experiment in result.inputs.experiments))
    if ax.get_ylim()[1] > _HEADROOM * highest > 0:
        ax.set_ylim(_HEADROOM * lowest - 0.1 * highest, _HEADROOM * highest)
    label_axis(ax.yaxis, words(kind), KIND_UNITS[kind])
    add_legend(ax)


def draw_profiles(result: FitResult, kind: str, ax: Any, only: int | None = None) -> None:
    """A colour for each time, and a marker for each experiment. `only` picks one experiment by its index."""
    drawn = [series for series in _series(result, kind) if only in (None, series.order)]
    times = np.unique(np.concatenate([series.data.time[series.rows] for series in drawn]))
    colors = dict(zip(times, ordered_colors(len(times)), strict=True))
    for series in drawn:
        data, markers = series.data, marker_style(series.order, len(series.rows))
        for time in np.unique(data.time[series.rows]):
            rows = series.rows[data.time[series.rows] == time]
            rows, color = rows[np.argsort(data.position[rows])], colors[time]
            depth, fitted, margin = (
                data.position[rows],
                series.fitted.predicted[rows],
                series.fitted.margin[rows],
            )
            ax.plot(depth, data.value[rows], **markers | {"color": color})
            ax.plot(depth, fitted, color=color)
            ax.fill_between(depth, fitted - margin, fitted + margin, color=color, alpha=0.3, linewidth=0)
        series.mark_outliers(ax, data.position, data.value)
    # Of many times the legend names some, and the others lie between them in colour.
    for time in times[spread_evenly(len(times), _MOST_TIMES)]:
        ax.plot([], [], color=colors[time], label=spell_days(time))
    for series in drawn if len(drawn) > 1 else ():
        ax.plot([], [], label=plain(series.fitted.name), **marker_style(series.order) | {"color": GREY})
    is_shifted = any(series.fitted.parameters.position_offset for series in drawn)
    label_axis(ax.xaxis, "measured position" if is_shifted else "depth")
    label_axis(ax.yaxis, words(kind), KIND_UNITS[kind])
    add_legend(ax)


def _draw_residuals(result: FitResult, kinds: Sequence[str], ax: Any) -> None:
    drawn = [(kind, series) for kind in kinds for series in _series(result, kind)]
    against_depth = all(kind in PROFILE_KINDS for kind in kinds)
    ax.axhspan(-2, 2, color=PALE_GREY, zorder=0)
    ax.axhline(0, color=GREY, linewidth=0.8)
    for order, (kind, series) in enumerate(drawn):
        data, fitted = series.data, series.fitted
        label = words(kind) + (f", {plain(fitted.name)}" if len(result.experiments) > 1 else "")
        x, residuals = data.position if against_depth else data.time, fitted.residuals(data.value) / fitted.sd
        series._replace(order=order).draw(ax, x, residuals, label, is_alone=len(drawn) == 1)
    if against_depth:
        label_axis(ax.xaxis, "depth")
    else:
        last_time = max(series.data.time[series.rows].max() for _, series in drawn)
        time_axis(ax, last_time, *(experiment.schedule for experiment in result.inputs.experiments))
    ax.set_ylabel("residual / noise")
    add_legend(ax)


def _uncertainty_plots(result: FitResult) -> Iterator[Plot]:
    if result.profiles:
        caption = (
            "The rise in χ² when one parameter is fixed and the others are fitted again. The 95% interval is "
            "where it stays under the dashed line. The dotted curve is what the standard error assumes."
        )
        yield _panel_plot(
            "profile_likelihood", caption, list(result.profiles), partial(_draw_profile, result)
        )
    if (bootstrap := result.bootstrap) and (
        names := [name for name, sd in bootstrap.std_errors.items() if sd]
    ):
        caption = "The estimates of the bootstrap's refits. Lines mark the best fit and its 95% interval."
        yield _panel_plot("bootstrap", caption, names, partial(_draw_refits, result, bootstrap))
    if result.posterior:
        count = min(len(result.estimates), _MOST_IN_CORNER)
        caption = sentences(
            "Draws from the posterior: each parameter with its median and its 95% credible interval, and "
            "each pair of them. A narrow streak means that the data fix only a combination of the two.",
            f"Only the first {count} parameters are shown." if count < len(result.estimates) else "",
        )
        draw = partial(_draw_corner, result, result.posterior, count)
        yield Plot("corner", caption, draw, (count, count), max(0.85 * count, 3.5) if count > 1 else None)


def _panel_plot(
    name: str, caption: str, parameters: Sequence[str], draw_one: Callable[[str, Any], None]
) -> Plot:
    def draw(axes: Any) -> None:
        for parameter, ax in zip(parameters, used_panels(axes, len(parameters)), strict=True):
            draw_one(parameter, ax)

    return Plot(name, caption, draw, panel_grid(len(parameters)))


def _parameter_axis(
    axis: Any, name: str, estimate: Estimate, values: Floats, is_narrow: bool = False
) -> None:
    """An axis in the parameter's own unit, with few ticks. A narrow one has its label in several lines."""
    ax, letter = axis.axes, axis.axis_name
    if estimate.log_scale and values.max() > _LOG_RATIO * values.min():
        ax.set(**{f"{letter}scale": "log"})
        ax.locator_params(axis=letter, numticks=4)
        ax.minorticks_off()
    else:
        ax.locator_params(axis=letter, nbins=3)
    label = plain(name) + (f" [{unit_text(estimate.unit)}]" if estimate.unit else "")
    axis.set_label_text(
        label.replace("_", "\n").replace("[", "\n[").replace(" \n", "\n") if is_narrow else label
    )


def _mark_interval(ax: Any, interval: Interval) -> None:
    for end in interval:
        if end is not None:
            ax.axvline(end, color=VERMILION, linewidth=0.8)


def _histogram(ax: Any, samples: Floats, bins: Floats, centre: float, interval: Interval) -> None:
    ax.hist(samples, bins, color=BLUE, alpha=0.7)
    ax.axvline(centre, color=BLACK, linewidth=1)
    _mark_interval(ax, interval)


def _spaced(estimate: Estimate, low: float, high: float, count: int) -> Floats:
    """Evenly spaced values, on the scale on which the parameter was fitted."""
    return (np.geomspace if estimate.log_scale else np.linspace)(low, high, count)


def _draw_profile(result: FitResult, name: str, ax: Any) -> None:
    profile, estimate = result.profiles[name], result.estimates[name]
    ax.plot(profile.values, profile.rise, "o-", color=BLUE, markersize=2.5)
    ax.axhline(profile.threshold, color=GREY, linestyle="--", linewidth=1)
    if estimate.std_error is not None:
        values, best = _spaced(estimate, profile.values[0], profile.values[-1], 100), estimate.value
        steps = best * np.log(values / best) if estimate.log_scale else values - best
        ax.plot(values, (steps / estimate.std_error) ** 2, ":", color=BLACK, linewidth=1)
    _mark_interval(ax, profile.interval)
    _parameter_axis(ax.xaxis, name, estimate, profile.values)
    ax.set(ylabel="rise in χ²", ylim=(min(profile.rise.min(), 0) - 0.2, 1.7 * profile.threshold))
    if sides := [side for side, end in zip(("below", "above"), profile.interval, strict=True) if end is None]:
        ax.set_title(f"open {' and '.join(sides)}")


def _draw_refits(result: FitResult, bootstrap: Bootstrap, name: str, ax: Any) -> None:
    estimate, samples = result.estimates[name], bootstrap.samples[:, list(result.estimates).index(name)]
    bins = _spaced(estimate, samples.min(), samples.max(), 21)
    _histogram(ax, samples, bins, estimate.value, bootstrap.intervals[name])
    _parameter_axis(ax.xaxis, name, estimate, samples)
    ax.set_ylabel("refits")


def _draw_corner(result: FitResult, posterior: Posterior, count: int, axes: Any) -> None:
    samples, estimates = posterior.samples.T, list(result.estimates.items())
    ends = np.quantile(samples, _CORNER_QUANTILES, axis=1).T
    for (row, column), ax in np.ndenumerate(np.reshape(np.asarray(axes, dtype=object), (count, count))):
        if column > row:
            ax.set_visible(False)
            continue
        if column == row:
            name, estimate = estimates[row]
            bins = _spaced(estimate, ends[row, 0], ends[row, 1], 31)
            _histogram(ax, samples[row], bins, posterior.medians[name], posterior.intervals[name])
            ax.set_yticks([])
        else:
            ax.plot(
                samples[column], samples[row], ".", color=BLUE, markersize=1.5, alpha=0.3, rasterized=True
            )
            _parameter_axis(ax.yaxis, *estimates[row], ends[row], is_narrow=count > 2)
            ax.set_ylim(ends[row])
        _parameter_axis(ax.xaxis, *estimates[column], ends[column], is_narrow=count > 2)
        ax.set_xlim(ends[column])
        ax.tick_params(axis="x", labelrotation=45 if count > 2 else 0)
        ax.label_outer()
