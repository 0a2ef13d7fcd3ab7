"""The plots of profiles and of the bootstrap: a panel for each parameter."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from rewet_opt.report.style import BLACK, BLUE, GREY, VERMILION, plain
from rewet_opt.report.text import with_unit
from rewet_opt.report.view import Plot
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.result import Bootstrap, Estimate, FitResult, Interval

_MOST_COLUMNS = 3
_WIDE = 10  # a ratio of values that calls for a logarithmic axis


def refit_plots(result: FitResult) -> Iterator[Plot]:
    if result.profiles:
        caption = (
            "The rise in χ² with one parameter held and the others fitted again. The 95% interval is where "
            "it stays under the dashed line. The dotted curve is what the standard error assumes."
        )
        yield _panels("profile_likelihood", caption, list(result.profiles), partial(_draw_profile, result))
    if result.bootstrap and (names := [n for n, each in result.bootstrap.std_errors.items() if each]):
        caption = "The bootstrap's refits, with the best fit and the ends of the 95% interval."
        yield _panels("bootstrap", caption, names, partial(_draw_samples, result, result.bootstrap))


def _panels(name: str, caption: str, names: Sequence[str], draw_one: Callable[[str, Any], None]) -> Plot:
    def draw(axes: Any) -> None:
        panels = np.ravel(np.asarray(axes, dtype=object))
        for each, ax in zip(names, panels, strict=False):
            draw_one(each, ax)
        for ax in panels[len(names) :]:
            ax.set_visible(False)

    rows = math.ceil(len(names) / _MOST_COLUMNS)
    return Plot(name, caption, draw, grid=(rows, math.ceil(len(names) / rows)))


def _parameter_axis(ax: Any, name: str, estimate: Estimate, values: Floats, interval: Interval) -> None:
    if estimate.log_scale and values.max() > _WIDE * values.min():
        ax.set_xscale("log")
    else:
        ax.locator_params(axis="x", nbins=4)
    for end in interval:
        if end is not None:
            ax.axvline(end, color=VERMILION, linewidth=0.8)
    ax.set_xlabel(with_unit(plain(name), estimate.unit))


def _draw_profile(result: FitResult, name: str, ax: Any) -> None:
    profile, estimate = result.profiles[name], result.estimates[name]
    ax.plot(profile.values, profile.rise, "o-", color=BLUE, markersize=3)
    ax.axhline(profile.threshold, color=GREY, linestyle="--", linewidth=1)
    if estimate.std_error is not None:
        spaced = np.geomspace if estimate.log_scale else np.linspace
        values = spaced(profile.values[0], profile.values[-1], 100)
        steps = (
            estimate.value * np.log(values / estimate.value)
            if estimate.log_scale
            else values - estimate.value
        )
        ax.plot(values, (steps / estimate.std_error) ** 2, ":", color=BLACK, linewidth=1)
    _parameter_axis(ax, name, estimate, profile.values, profile.interval)
    ax.set(ylabel="rise in χ² [-]", ylim=(min(profile.rise.min(), 0) - 0.2, 1.7 * profile.threshold))
    if sides := [side for side, end in zip(("below", "above"), profile.interval, strict=True) if end is None]:
        ax.set_title(f"open {' and '.join(sides)}")


def _draw_samples(result: FitResult, bootstrap: Bootstrap, name: str, ax: Any) -> None:
    estimate, samples = result.estimates[name], bootstrap.samples[:, list(result.estimates).index(name)]
    spaced = np.geomspace if estimate.log_scale else np.linspace
    ax.hist(samples, spaced(samples.min(), samples.max(), 21), color=BLUE, alpha=0.7)
    ax.axvline(estimate.value, color=BLACK, linewidth=1)
    _parameter_axis(ax, name, estimate, samples, bootstrap.intervals[name])
    ax.set_ylabel("refits [-]")
