"""What a posterior shows: credible intervals, the chain's checks, and a corner plot."""

from functools import partial
from typing import Any

import numpy as np

from rewet_opt.report.style import BLACK, BLUE, VERMILION, plain
from rewet_opt.report.text import unit_text, with_unit
from rewet_opt.report.view import Plot, Table
from rewet_opt.tasks.fit.result import FitResult, Posterior

_MOST_PANELS = 8  # across
_WIDE = 10  # a ratio of values that calls for a logarithmic axis
_SHOWN = (0.005, 0.995)  # quantiles: a few far draws must not squeeze the rest


def posterior_fact(posterior: Posterior) -> str:
    return (
        f"{len(posterior.samples):,} draws from {posterior.walkers} walkers over {posterior.steps} steps. "
        f"The chain converged: it is worth {min(posterior.effective_draws.values()):,.0f} independent draws "
        f"or more, and R̂ is {max(posterior.r_hat.values()):.3f} at most"
    )


def posterior_tables(result: FitResult, posterior: Posterior) -> list[Table]:
    names, units = list(result.estimates), [each.unit for each in result.estimates.values()]
    intervals: dict[str, Any] = {
        "parameter": names,
        "median": [posterior.medians[name] for name in names],
        "95% credible from": [posterior.intervals[name][0] for name in names],
        "to": [posterior.intervals[name][1] for name in names],
        "unit": [unit_text(unit) for unit in units],
        "decided by": ["a prior" if name in posterior.decided_by_prior else "the data" for name in names],
    }
    checks: dict[str, Any] = {
        "parameter": names,
        "prior": [posterior.priors[name] for name in names],
        "effective draws": [round(posterior.effective_draws[name]) for name in names],
        "R-hat": [posterior.r_hat[name] for name in names],
    }
    draws = dict(zip(map(with_unit, names, units), posterior.samples.T, strict=True))
    return [
        Table("credible_intervals", "Credible intervals", intervals, "summary", most_rows=len(names)),
        Table("priors", "Priors, and checks of the chain", checks),
        Table("posterior", "Draws from the posterior", draws, "file"),
    ]


def corner_plot(result: FitResult, posterior: Posterior) -> Plot:
    count = min(len(result.estimates), _MOST_PANELS)
    caption = (
        "Draws from the posterior: each parameter alone, with its median and its 95% credible interval, and "
        "each pair. A narrow streak is a combination that the data fix better than its parts."
    )
    caption += f" Only the first {count} parameters are shown." * (count < len(result.estimates))
    side = max(1.9 * count, 8.0) if count > 1 else 4.0
    return Plot(
        "corner", caption, partial(_draw_corner, result, posterior, count), (count, count), (side, side)
    )


def _draw_corner(result: FitResult, posterior: Posterior, count: int, axes: Any) -> None:
    panels, samples = np.reshape(np.asarray(axes, dtype=object), (count, count)), posterior.samples.T
    estimates, ends = list(result.estimates.items()), np.quantile(samples, _SHOWN, axis=1).T
    logs = [
        each.log_scale and high > _WIDE * low for (_, each), (low, high) in zip(estimates, ends, strict=True)
    ]

    def scale(ax: Any, axis: str, place: int, labelled: bool) -> None:
        name, estimate = estimates[place]
        ax.set(**{f"{axis}scale": "log" if logs[place] else "linear", f"{axis}lim": ends[place]})
        ax.locator_params(axis=axis, **({"numticks": 4} if logs[place] else {"nbins": 3}))
        ax.minorticks_off()
        ax.tick_params(
            axis=axis, labelsize="small", **{"labelbottom" if axis == "x" else "labelleft": labelled}
        )
        if labelled:
            getattr(ax, f"set_{axis}label")(
                with_unit(plain(name), estimate.unit).replace(" [", "\n["), size="small"
            )

    for (row, column), ax in np.ndenumerate(panels):
        if column > row:
            ax.set_visible(False)
            continue
        if column == row:
            name, spaced = estimates[row][0], np.geomspace if logs[row] else np.linspace
            ax.hist(samples[row], spaced(ends[row, 0], ends[row, 1], 31), color=BLUE, alpha=0.7)
            ax.axvline(posterior.medians[name], color=BLACK, linewidth=1)
            for end in posterior.intervals[name]:
                ax.axvline(end, color=VERMILION, linewidth=0.8)
            ax.set_yticks([])
        else:
            ax.plot(samples[column], samples[row], ".", color=BLUE, markersize=2, alpha=0.3, rasterized=True)
            scale(ax, "y", row, column == 0)
        scale(ax, "x", column, row == count - 1)
