"""What a fit shows."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from rewet_opt.report.style import BLACK, COLORS, GREY, MARKERS, ordered_colors, plain, root_time_axis
from rewet_opt.report.text import duration, nlp_size, number, quantity, unit_text
from rewet_opt.report.view import Plot, Table, View
from rewet_opt.tasks.fit.result import Estimate, FitResult, FittedExperiment
from rewet_opt.tasks.measurements import KIND_UNITS, KINDS, PROFILE_KINDS, Measurements

MOST_IN_HEADLINE = 4
MOST_CORRELATIONS = 3
MOST_IN_LEGEND = 8
MANY_READINGS = 500  # past this, markers are small, and a picture even in SVG and PDF


class Series(NamedTuple):
    """One kind of reading in one experiment."""

    order: int
    fitted: FittedExperiment
    data: Measurements
    rows: Any

    @property
    def misfit(self) -> Any:
        return (self.data.value[self.rows] - self.fitted.predicted[self.rows]) / self.fitted.sd[self.rows]

    @property
    def color(self) -> str:
        return COLORS[self.order % len(COLORS)]

    @property
    def dots(self) -> dict[str, Any]:
        style = {"linestyle": "", "marker": MARKERS[self.order % len(MARKERS)], "markerfacecolor": "none"}
        return style | ({"markersize": 1, "rasterized": True} if len(self.rows) > MANY_READINGS else {})


def view(result: FitResult) -> View:
    kinds = [kind for kind in KINDS if any(_series(result, kind))]
    plots = [
        Plot(
            kind,
            f"Measured {_words(kind)} and the fitted model.",
            partial(_draw_profiles if kind in PROFILE_KINDS else _draw_curves, result, kind),
        )
        for kind in kinds
    ]
    caption = "Measured less fitted, in units of the noise. About 95% should lie within ±2, with no pattern."
    plots.append(Plot("residuals", caption, partial(_draw_residuals, result, kinds)))
    tables = [_estimate_table(result), _correlation_table(result), _noise_table(result)]
    tables += [_reading_table(result), _curve_table(result)]
    return View("Fit", _headline(result), _facts(result), tables, plots)


def _words(kind: str) -> str:
    return kind.replace("_", " ")


def _label(kind: str) -> str:
    return f"{_words(kind)} [{KIND_UNITS[kind] or '-'}]"


def _series(result: FitResult, kind: str) -> Iterator[Series]:
    for order, (fitted, given) in enumerate(zip(result.experiments, result.inputs.experiments, strict=True)):
        if len(rows := np.flatnonzero(np.asarray(given.data.kind) == kind)):
            yield Series(order, fitted, given.data, rows)


def _stated(name: str, estimate: Estimate) -> str:
    if estimate.std_error is None:
        return f"no definite {name}"
    return f"{name} = {number(estimate.value)} ± {quantity(estimate.std_error, estimate.unit, 2)}"


def _headline(result: FitResult) -> str:
    parts = [_stated(name, estimate) for name, estimate in result.estimates.items()]
    if len(parts) > MOST_IN_HEADLINE:
        parts[MOST_IN_HEADLINE - 1 :] = [f"{len(parts) - MOST_IN_HEADLINE + 1} more estimates"]
    listed = " and ".join(filter(None, (", ".join(parts[:-1]), parts[-1])))
    key = " (± one standard error)" if "±" in listed else ""
    return f"The fit to {result.n_observations} readings gives {listed}{key}."


def _facts(result: FitResult) -> dict[str, str]:
    facts = {"Misfit": f"χ² = {number(result.chi_square)} on {result.degrees_of_freedom} degrees of freedom"}
    if any(each.sigma_estimated for each in result.experiments):
        facts["Misfit"] += ", with the noise estimated from the misfit itself"
    names = list(result.estimates)
    pairs = [(result.correlation[i, j], names[i], names[j]) for i, j in combinations(range(len(names)), 2)]
    largest = sorted((pair for pair in pairs if np.isfinite(pair[0])), key=lambda pair: -abs(pair[0]))
    if largest:
        facts["Correlation"] = "; ".join(f"{r:+.2f} {a} with {b}" for r, a, b in largest[:MOST_CORRELATIONS])
    facts["Method"] = f"{result.method}, {result.nlp.cells} cells"
    facts["NLP"] = nlp_size(result.nlp)
    facts["Mesh error"] = f"{number(result.mesh_error, 2)} of the noise, at most"
    return facts


def _estimate_table(result: FitResult) -> Table:
    estimates = result.estimates.values()
    columns: dict[str, Any] = {
        "parameter": list(result.estimates),
        "value": [each.value for each in estimates],
        "standard error": [each.std_error for each in estimates],
        "95% from": [each.interval[0] for each in estimates],
        "95% to": [each.interval[1] for each in estimates],
        "unit": [unit_text(each.unit) for each in estimates],
    }
    return Table("estimates", "Estimates", columns, "summary")


def _correlation_table(result: FitResult) -> Table:
    columns = {
        "parameter": list(result.estimates),
        **dict(zip(result.estimates, result.correlation, strict=True)),
    }
    return Table("correlations", "Correlations", columns)


def _noise_table(result: FitResult) -> Table:
    rows = [
        (
            each.name,
            _words(kind),
            rmse,
            each.sigma.get(kind),
            KIND_UNITS[kind],
            "estimated" if kind in each.sigma_estimated else "given",
        )
        for each in result.experiments
        for kind, rmse in each.rmse.items()
    ]
    return Table.from_rows(
        "noise", "Misfit and noise", ("experiment", "reading", "RMSE", "noise", "unit", "noise is"), rows
    )


def _reading_table(result: FitResult) -> Table:
    data = [given.data for given in result.inputs.experiments]
    measured = np.concatenate([each.value for each in data])
    fitted = np.concatenate([each.predicted for each in result.experiments])
    noise = np.concatenate([each.sd for each in result.experiments])
    columns: dict[str, Any] = {
        "experiment": [each.name for each in result.experiments for _ in each.predicted],
        "specimen": [name for each in data for name in each.specimen],
        "reading": [_words(kind) for each in data for kind in each.kind],
        "time [d]": np.concatenate([each.time for each in data]),
        "position [cm]": np.concatenate([each.position for each in data]),
        "measured": measured,
        "fitted": fitted,
        "noise": noise,
        "unit": [KIND_UNITS[kind] for each in data for kind in each.kind],
        "residual / noise": (measured - fitted) / noise,
    }
    return Table("residuals", "Readings and residuals", columns, "file")


def _curve_table(result: FitResult) -> Table:
    curves = [each.curve for each in result.experiments]
    columns: dict[str, Any] = {
        "experiment": [each.name for each in result.experiments for _ in each.curve.time],
        "time [d]": np.concatenate([each.time for each in curves]),
        "front depth [cm]": np.concatenate([each.front_depth for each in curves]),
        "uptake [cm]": np.concatenate([each.uptake for each in curves]),
    }
    return Table("fitted_curves", "Fitted curves", columns, "file")


def _legend(ax: Any) -> None:
    if 0 < len(ax.get_legend_handles_labels()[1]) <= MOST_IN_LEGEND:
        ax.legend()


def _draw_curves(result: FitResult, kind: str, ax: Any) -> None:
    alone = len(result.experiments) == 1
    last_time = 0.0
    for each in _series(result, kind):
        time, curve = each.data.time[each.rows], each.fitted.curve
        label = "measured" if alone else plain(each.fitted.name)
        ax.plot(time, each.data.value[each.rows], color=each.color, label=label, **each.dots)
        line = {"color": BLACK, "label": "fitted"} if alone else {"color": each.color}
        ax.plot(curve.time, getattr(curve, kind), linewidth=1.2, **line)
        last_time = max(last_time, time.max(), curve.time.max())
    root_time_axis(ax, last_time)
    ax.set_ylabel(_label(kind))
    _legend(ax)


def _draw_profiles(result: FitResult, kind: str, ax: Any) -> None:
    for each in _series(result, kind):
        times = np.unique(each.data.time[each.rows])
        prefix = f"{plain(each.fitted.name)}, " if len(result.experiments) > 1 else ""
        for time, color in zip(times, ordered_colors(len(times)), strict=True):
            rows = each.rows[each.data.time[each.rows] == time]
            rows = rows[np.argsort(each.data.position[rows])]
            depth = each.data.position[rows]
            ax.plot(depth, each.data.value[rows], color=color, label=prefix + duration(time), **each.dots)
            ax.plot(depth, each.fitted.predicted[rows], color=color, linewidth=1.2)
    ax.set(xlabel="depth [cm]", ylabel=_label(kind))
    _legend(ax)


def _draw_residuals(result: FitResult, kinds: Sequence[str], ax: Any) -> None:
    every = [(kind, each) for kind in kinds for each in _series(result, kind)]
    against_depth = all(kind in PROFILE_KINDS for kind in kinds)
    ax.axhspan(-2, 2, color="#f0f0f0", zorder=0)
    ax.axhline(0, color=GREY, linewidth=0.8)
    for order, (kind, each) in enumerate(every):
        each = each._replace(order=order)
        label = _words(kind) + (f", {plain(each.fitted.name)}" if len(result.experiments) > 1 else "")
        across = each.data.position if against_depth else each.data.time
        ax.plot(across[each.rows], each.misfit, color=each.color, label=label, **each.dots)
    if against_depth:
        ax.set_xlabel("depth [cm]")
    else:
        root_time_axis(ax, max(each.data.time[each.rows].max() for _, each in every))
    ax.set_ylabel("residual / noise [-]")
    _legend(ax)
