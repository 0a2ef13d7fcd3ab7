"""What a design shows."""

from functools import partial
from typing import Any

from rewet_opt.model.parameters import UNITS
from rewet_opt.report.style import BLUE, VERMILION
from rewet_opt.report.text import duration, nlp_size, quantity, unit_text
from rewet_opt.report.view import Plot, Table, View
from rewet_opt.tasks.design.result import DesignResult


def view(result: DesignResult) -> View:
    spec = result.inputs.design
    assert spec is not None
    goal = (*spec.target, *spec.limit)[0]
    depth, wanted = goal.quantity.replace("_", " "), getattr(goal, goal.quantity)
    values = " and ".join(f"{name} = {quantity(value, UNITS[name])}" for name, value in result.design.items())
    rows = [(name, value, *spec.vary[name], unit_text(UNITS[name])) for name, value in result.design.items()]
    return View(
        title="Design",
        headline=f"With {values}, the {depth} after {duration(goal.at[0])} is "
        f"{quantity(result.achieved_cm, 'cm')}; the target is {quantity(wanted, 'cm')}.",
        facts={"Method": f"{result.method}, {result.nlp.cells} cells", "NLP": nlp_size(result.nlp)},
        tables=[
            Table.from_rows(
                "design", "Design", ("variable", "value", "least", "most", "unit"), rows, "summary"
            )
        ],
        plots=[Plot("design", "The design and its target.", partial(_draw, result, depth, wanted))],
    )


def _draw(result: DesignResult, depth: str, wanted: float | None, ax: Any) -> None:
    name, value = next(iter(result.design.items()))
    ax.axhline(wanted, color=VERMILION, linestyle="--", label="target")
    ax.plot(value, result.achieved_cm, "o", color=BLUE, label="design")
    ax.set(
        xlabel=f"{name} [{unit_text(UNITS[name]) or '-'}]",
        ylabel=f"{depth} [cm]",
        ylim=(0, 2 * result.achieved_cm),
    )
    ax.legend()
