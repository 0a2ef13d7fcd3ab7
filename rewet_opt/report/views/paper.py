"""What the reproduction of the paper shows."""

from collections import Counter
from functools import partial
from typing import Any, get_args

import numpy as np

from rewet_opt.models.published.model import Published
from rewet_opt.report.plots import add_legend, label_axis, panel_grid, root_time_axis
from rewet_opt.report.style import BLACK, BLUE, COLORS, GREY, VERMILION, ordered_colors
from rewet_opt.report.text import listed, words
from rewet_opt.report.view import Plot, Table, View, columns_of
from rewet_opt.report.views.sensitivity import ranking_plot, ranking_table, sobol_plot, sobol_table
from rewet_opt.tasks.paper.cases import DURATION, STUDIES, Study
from rewet_opt.tasks.paper.evidence import BASE
from rewet_opt.tasks.paper.result import Case, Finding, PaperResult, Verdict
from rewet_opt.units import spell_days

_VERDICTS: tuple[str, ...] = get_args(Verdict)
_NO_POINTS = "The paper's measured points, by Barrita, are not available, so none are drawn."


def view(result: PaperResult) -> View:
    counts = Counter[str](finding.verdict for finding in result.scorecard)
    verdicts = listed(
        f"{counts[verdict]} {'is' if counts[verdict] == 1 else 'are'} {verdict}"
        for verdict in _VERDICTS
        if counts[verdict]
    )
    is_uniform = result.inputs.simulation.mesh == "uniform"
    return View(
        title="The paper, reproduced",
        headline=f"Of {len(result.scorecard)} statements in Chapwanya, Stockie and Liu's paper, {verdicts}.",
        meaning="Each statement is computed again, both on the paper's own grid of 100 cells and on a mesh "
        "that is fine enough for the result to converge. This tests the paper's computations, and not "
        "whether its model describes real concrete.",
        assumptions={
            "Model": Published.explanation,
            "Figures": "on the paper's 100 uniform cells" if is_uniform else "on converged, graded meshes",
            "Measurements": _NO_POINTS,
            "Units": "The statements keep the paper's own units, which are cm and days.",
        },
        tables=[*_verdict_tables(result), *_number_tables(result)],
        facts={"Scorecard": "scorecard.csv, which --out writes, has every statement with its criterion."},
        plots=_plots(result),
    )


def _verdict_tables(result: PaperResult) -> list[Table]:
    fields = {words(field): field for field in Finding.model_fields}
    others = [finding for finding in result.scorecard if finding.verdict in _VERDICTS[1:3]]
    differences = columns_of(
        others, {"not reproduced on converged meshes": "statement", "we compute": "value"}
    )
    return [
        Table("scorecard", "Scorecard", columns_of(result.scorecard, fields)),
        Table("differences", "Where the results differ from the paper", differences, "summary"),
    ]


def _number_tables(result: PaperResult) -> list[Table]:
    cases = result.cases
    final: dict[str, Any] = {
        "case": list(cases),
        "deepest front [cm]": [case.deepest_front for case in cases.values()],
        "front depth [cm]": [case.history.front_depth[-1] for case in cases.values()],
        "uptake [cm]": [case.history.uptake[-1] for case in cases.values()],
        "cells": [case.cells for case in cases.values()],
        "estimated relative error": [case.estimated_error for case in cases.values()],
    }
    curves: dict[str, Any] = {"case": [name for name, case in cases.items() for _ in case.history.time]}
    for header, field in (
        ("time [d]", "time"),
        ("front depth [cm]", "front_depth"),
        ("uptake [cm]", "uptake"),
    ):
        curves[header] = np.concatenate([getattr(case.history, field) for case in cases.values()])
    mixture_headers = {
        "cement [g/cm3]": "cement_content",
        "alite [g/cm3]": "initial_alite",
        "belite [g/cm3]": "initial_belite",
        "porosity": "porosity",
        "in the paper's table": "published_porosity",
        "by its printed formula": "porosity_by_printed_formula",
        "moisture shape": "moisture_shape",
    }
    grid_headers = {
        "cells": "cells",
        "plain error [g/cm3]": "error",
        "weighted error": "weighted_error",
        "order": "order",
        "the paper's error": "published_error",
        "relative error of the front": "front_error",
    }
    names = {"mixture": list(result.mixtures)}
    return [
        Table("cases", f"Every case after {DURATION:g} d", final),
        Table("mixtures", "The mixtures", names | columns_of(result.mixtures.values(), mixture_headers)),
        Table("grid", "Grid study: aqueous C-S-H against 800 cells", columns_of(result.grid, grid_headers)),
        sobol_table(result.sobol),
        ranking_table(result.local),
        Table("curves", "Every case over time", curves, "file"),
    ]


def _plots(result: PaperResult) -> list[Plot]:
    cases = result.cases

    def profiles(name: str, caption: str, panels: list[tuple[str, str]]) -> Plot:
        draw = partial(_draw_profiles, [(case, cases[case], field) for case, field in panels])
        return Plot(name, f"{caption}, at ten even steps over {DURATION:g} d.", draw, panel_grid(len(panels)))

    def water_and_gel(case: str) -> list[tuple[str, str]]:
        return [(case, "water_content"), (case, "gel")]

    base_fields = ("alite", "belite", "aqueous_csh", "gel", "porosity", "water_content")
    water = [("no reactions", "water_content"), ("base", "water_content")]
    return [
        Plot("front", f"The front with and without reactions. {_NO_POINTS}", partial(_draw_fronts, cases)),
        profiles("water", "Water without and with reactions", water),
        profiles("base_profiles", "The base case", [("base", field) for field in base_fields]),
        profiles("no_clogging", "No porosity factor in the diffusivity", water_and_gel("no clogging")),
        profiles("relaxed_cutoff", "The reaction factor kept above 5e-5", water_and_gel("relaxed cut-off")),
        Plot("grid", "Errors on uniform grids, ours and the paper's.", partial(_draw_grid, result)),
        *(
            Plot(
                f"vary_{name}",
                f"The final water content and the front, by {study.title}. The base case is black.",
                partial(_draw_study, study, cases),
                (2, 1),
            )
            for name, study in STUDIES.items()
        ),
        sobol_plot(result.sobol),
        ranking_plot(result.local),
    ]


def _front_axis(ax: Any) -> None:
    root_time_axis(ax, DURATION)
    label_axis(ax.yaxis, "front depth")
    ax.set_ylim(bottom=0)


def _draw_fronts(cases: dict[str, Case], ax: Any) -> None:
    for name, label, style in (("no reactions", "no reactions", "--"), ("base", "with reactions", "-")):
        ax.plot(cases[name].history.time, cases[name].history.front_depth, style, label=label)
    _front_axis(ax)
    add_legend(ax)


def _depth_axis(ax: Any, field: str, cases: list[Case], margin: float) -> None:
    """The axis ends `margin` times as deep as the front, unless the cement reacts ahead of the front too."""
    reach = min(margin * max(case.deepest_front for case in cases), BASE.length)
    if any("reaction_floor" in case.changes for case in cases):
        reach = BASE.length
    label_axis(ax.xaxis, "depth")
    ax.set(ylabel=Published.profile_labels[field].replace(" [", "\n["), xlim=(0, reach))


def _draw_profiles(panels: list[tuple[str, Case, str]], axes: Any) -> None:
    for ax, (name, case, field) in zip(axes, panels, strict=True):
        profiles = case.profiles
        colors = ordered_colors(len(profiles.time))
        for time, values, color in zip(profiles.time, getattr(profiles, field), colors, strict=True):
            ax.plot(profiles.position, values, color=color, linewidth=1, label=spell_days(time))
        _depth_axis(ax, field, [case], margin=2.5)
        if panels[0][0] != panels[-1][0]:
            ax.set_title("with reactions" if name == "base" else name)
    add_legend(axes[0])


def _draw_study(study: Study, cases: dict[str, Case], axes: Any) -> None:
    colors = iter(COLORS)
    for label, name in study.cases.items():
        case = cases[name]
        style = (
            {"color": BLACK, "label": f"{label} (base)"}
            if name == "base"
            else {"color": next(colors), "label": label}
        )
        axes[0].plot(case.profiles.position, case.profiles.water_content[-1], **style)
        axes[1].plot(case.history.time, case.history.front_depth, **style)
    _depth_axis(axes[0], "water_content", [cases[name] for name in study.cases.values()], margin=1.2)
    _front_axis(axes[1])
    add_legend(axes[1], study.title)


def _draw_grid(result: PaperResult, ax: Any) -> None:
    cells = np.array([level.cells for level in result.grid])
    for field, label, style, color in (
        ("error", "ours, plain ℓ2", "o-", BLUE),
        ("weighted_error", "ours, weighted by cell width", "s--", BLUE),
        ("published_error", "as printed in the paper", "^-", VERMILION),
    ):
        ax.loglog(cells, [getattr(level, field) for level in result.grid], style, color=color, label=label)
    slope = 0.3 * result.grid[-1].weighted_error * (cells[-1] / cells) ** 2
    ax.loglog(cells, slope, ":", color=GREY, label="second order")
    ax.set_xticks(cells, [str(count) for count in cells])
    ax.set_xticks([], minor=True)
    ax.set(xlabel="uniform cells", ylabel="error in aqueous C-S-H [g/cm³]")
    add_legend(ax)
