"""What a design shows, and the plot that explains a design without a solution."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from rewet_opt.models.catalogue import UNITS
from rewet_opt.report.facts import (
    FRONT_DEFINITION,
    assignments,
    interval_assumptions,
    model_assumptions,
    optimiser_details,
    plain_name,
    ranges_text,
    source_facts,
    source_tables,
    values_text,
)
from rewet_opt.report.plots import add_legend, label_axis
from rewet_opt.report.style import BLACK, BLUE, GREEN, GREY, LINE_STYLES, ORANGE, PURPLE, SKY, VERMILION
from rewet_opt.report.text import (
    listed,
    number,
    quantity,
    sentences,
    unit_text,
    with_interval,
    with_unit,
    words,
)
from rewet_opt.report.view import Plot, Table, View
from rewet_opt.schema import Floats
from rewet_opt.tasks.design.requirements import properties
from rewet_opt.tasks.design.result import DesignResult, Region, RequirementStatus, Shortfall
from rewet_opt.tasks.design.spec import DesignSpec
from rewet_opt.units import spell_length

_SIGNS = {"=": "equal to", "<=": "≤", ">=": "≥"}
_AXIS_NAMES = {
    "water_cement_ratio": "water-to-cement ratio",
    "aggregate_cement_ratio": "aggregate-to-cement ratio",
}
_LIMIT_COLORS = (VERMILION, BLUE, PURPLE, ORANGE, SKY, BLACK)  # green shades the feasible region
_ANSWER = {"marker": "o", "linestyle": "", "color": BLACK, "markersize": 5, "zorder": 5, "clip_on": False}
_SHADING_STEPS = 16  # between two points of the region's grid


def view(result: DesignResult) -> View:
    spec = result.inputs.design
    assert spec is not None
    return View(
        title="Design",
        headline=_headline(result, spec),
        meaning=sentences(_optimality(result, spec), _margin(result, spec)),
        assumptions=_assumptions(result, spec),
        tables=[*_tables(result, spec), *source_tables(result.uncertainty)],
        facts=_facts(result, spec) | _tied_candidates(result) | source_facts(result.uncertainty),
        solver_details=optimiser_details(result.method, result.nlp),
        plots=list(_plots(result, spec)),
    )


def _goal_word(sense: str) -> str:
    return "target" if sense == "=" else "limit"


def _headline(result: DesignResult, spec: DesignSpec) -> str:
    goal = result.requirements[0]
    values = listed(assignments(result.design))
    answer = (
        f"With {values}, the {goal.label} is {with_interval(goal.value, goal.interval, 'cm')}; "
        f"the {_goal_word(goal.sense)} is {spell_length(goal.bound, 4)}."
    )
    bounds = [status for status in result.requirements if status.key == "vary"]
    ends = listed(
        f"{plain_name(status.label)} is at the {'upper' if status.sense == '<=' else 'lower'} end "
        "of its range"
        for status in bounds
    )
    if not bounds:
        return answer
    if not _is_only_a_bound(result):
        return f"{answer} Note that {ends}, so a wider search may give another answer."
    return f"The answer is only the bound of the search: {ends}. {answer}"


def _is_only_a_bound(result: DesignResult) -> bool:
    """Whether the search range decides the answer, and no requirement does."""
    return {status.key for status in result.requirements if status.binds} == {"vary"}


def _optimality(result: DesignResult, spec: DesignSpec) -> str:
    """Why this mixture, and not another."""
    targets = sum(status.sense == "=" for status in result.requirements)
    if _is_only_a_bound(result):
        return "This mixture meets every requirement with room to spare, so widen the search to go further."
    if targets and (result.objective is None or targets == len(spec.vary)):
        return "The model hits the target with this mixture. A real batch may come out on either side of it."
    if result.objective is None:
        return "This mixture meets every requirement."
    objective = result.objective
    best = (
        "the highest w/c"
        if objective.label == "w/c"
        else f"the lowest {objective.label}, {quantity(objective.value, objective.unit)}"
    )
    return f"Of the mixtures with {ranges_text(spec.vary)} that meet every requirement, this one has {best}."


def _margin(result: DesignResult, spec: DesignSpec) -> str:
    """How likely the limits are to hold."""
    chance = result.chance
    if chance is not None and spec.confidence is not None:
        goal = result.requirements[0]
        return sentences(
            f"It includes a safety margin, with which the limits hold in {chance.probability:.0%} of "
            f"simulated cases ({100 * spec.confidence:g}% was asked for).",
            "The interval ends beyond the limit, since only 2.5% of cases lie above its upper end."
            if goal.sense == "<=" and goal.interval and goal.interval[1] > goal.bound
            else "",
        )
    if not any(status.binds and status.key == "limit" for status in result.requirements):
        return f"The limits hold in {chance.probability:.0%} of simulated cases." if chance else ""
    if chance is None:
        return "It has no safety margin, so any error in the model or in batching can break the limit."
    return (
        f"It has no safety margin, so the limits hold in only {chance.probability:.0%} of simulated cases. "
        "To add one, ask for a confidence."
    )


def _assumptions(result: DesignResult, spec: DesignSpec) -> dict[str, str]:
    p, fit = result.inputs.parameters, spec.from_fit
    assumptions = model_assumptions(p, spec.schedule, list(spec.vary))
    if "front" in result.requirements[0].label:
        assumptions["Front"] = FRONT_DEFINITION
    if fit is not None:
        usable = {name for name in UNITS if name not in spec.vary and getattr(p, name, None) is not None}
        taken = [name for name, value in fit.taken.items() if name in usable and getattr(p, name) == value]
        stated = [name for name in (*fit.kept, *fit.taken) if name in usable and name not in taken]
        assumptions |= {"From the fit": values_text(p, taken), "From the problem": values_text(p, stated)}
    classes = [status.source for status in result.requirements if status.source not in ("given", "the model")]
    if classes:
        assumptions["Class limits"] = (
            f"{'; '.join(dict.fromkeys(classes))}. This is not a check of conformity."
        )
    if result.achieved_interval_cm is not None and fit and fit.scatter is not None:
        is_for_one = spec.confidence is not None and spec.specimen_scatter
        assumptions["The interval is for"] = "one new specimen" if is_for_one else "the material's mean"
    assumptions |= interval_assumptions(result.uncertainty, p)
    return {label: text for label, text in assumptions.items() if text}


def _facts(result: DesignResult, spec: DesignSpec) -> dict[str, str]:
    binding = [_binding(result, status) for status in result.requirements if status.binds]
    facts = {
        "Batch": ", ".join(f"{name} {mass:.0f}" for name, mass in result.batch_kg_m3.items()) + " kg/m³",
        "Mixture": ", ".join(
            f"{formula.label} {quantity(result.properties[key], formula.unit, 3)}"
            for key, formula in properties(spec).items()
        ),
        "Limited by": "\n".join(binding) or "nothing",
    }
    if (chance := result.chance) is not None:
        facts["Within limits"] = (
            f"{chance.probability:.1%} of {chance.samples} simulated cases, with a standard error of "
            f"{chance.std_error:.1%}"
        )
        if chance.nominal_probability is not None and spec.confidence is not None:
            facts["Within limits"] += f"; without the margin it would be {chance.nominal_probability:.0%}"
    return facts


def _binding(result: DesignResult, status: RequirementStatus) -> str:
    """A requirement that the design just meets, and what relaxing it would gain."""
    text = f"{status.label} {_SIGNS[status.sense]} {quantity(status.bound, status.unit)}"
    text += ", the end of the search" if status.key == "vary" else ""
    if status.gain is None or (objective := result.objective) is None:
        return text
    if (status.label, objective.label) == ("water_cement_ratio", "w/c"):
        return text  # relaxing this bound would only move the objective by as much
    reached = quantity(objective.value + status.gain, objective.unit)
    effect = f"the {objective.label} would be {reached}" if status.gain else "nothing would be gained"
    return f"{text}. If that were {quantity(status.relaxed_to, status.unit)}, {effect}."


def _tied_candidates(result: DesignResult) -> dict[str, str]:
    """For a design from a comparison: which candidate it uses, and what those that tie would give."""
    if not result.alternatives:
        return {}
    used, *tied = result.alternatives
    facts = {
        "Candidate": f"{used.candidate}, the best in the comparison{'' if tied else '; none ties with it'}"
    }
    if tied:
        answers = [
            f"{tie.candidate}: {', '.join(map(number, tie.design.values())) if tie.design else 'no design'}"
            for tie in result.alternatives
        ]
        facts["Among ties"] = f"{ranges_text(result.design_range)} ({'; '.join(answers)})"
    return facts


def _tables(result: DesignResult, spec: DesignSpec) -> Iterator[Table]:
    design = [(name, value, *spec.vary[name]) for name, value in result.design.items()]
    note = "least and most are the bounds of the search."
    yield Table.from_rows("design", "Design", ("variable", "value", "least", "most"), design, note=note)
    batch = list(result.batch_kg_m3.items())
    yield Table.from_rows("batch", "Batch quantities", ("ingredient", "mass [kg/m³]"), batch)

    statuses = [status for status in result.requirements if status.binds or status.source != "the model"]
    rows = [
        (status.label, _SIGNS[status.sense], status.bound, status.value, unit_text(status.unit))
        + (status.binds, status.key)
        for status in statuses
    ]
    yield Table.from_rows(
        "requirements",
        "Requirements",
        ("requirement", "must be", "bound", "value", "unit", "binds", "set by"),
        rows,
        "summary" if len(rows) > 1 else "report",
        note="A requirement binds if the design only just meets it.",
    )

    curve, tradeoff = result.response, result.tradeoff
    goal = f"{result.requirements[curve.requirement].label} [cm]"
    response = {curve.variable: curve.at, goal: curve.value}
    if curve.low is not None and curve.high is not None:
        response |= {"95% from [cm]": curve.low, "95% to [cm]": curve.high}
    yield Table("response", "Response", response, "file")
    others = {goal: tradeoff.bound, **tradeoff.design, "cement [kg/m³]": tradeoff.cement}
    for key, formula in properties(spec).items():
        others[with_unit(formula.label, formula.unit)] = tradeoff.properties[key]
    yield Table("tradeoff", "The best designs for other depths", others)

    gains = [
        (status.label, status.bound, status.relaxed_to, unit_text(status.unit), status.gain, status.source)
        for status in statuses
        if status.gain is not None
    ]
    if gains and result.objective is not None:
        change = with_unit(f"change in {result.objective.label}", result.objective.unit)
        headers = ("requirement", "bound", "relaxed to", "unit", change, "source")
        yield Table.from_rows("prices", "What relaxing would gain", headers, gains, "file")


def _plots(result: DesignResult, spec: DesignSpec) -> Iterator[Plot]:
    curve = result.response
    goal = result.requirements[curve.requirement].label
    others = ", with the other variables as designed" if len(result.design) > 1 else ""
    caption = f"The {goal} against the {_axis_name(curve.variable)}{others}."
    yield Plot("design", caption, partial(_draw_response, result))
    if curve.low is not None:
        yield Plot("close_up", f"The {goal}, close to the design.", partial(_draw_close_up, result))
    if result.region is not None:
        caption = "Mixtures that meet every limit are shaded. On a line, one requirement is met exactly."
        caption += " The other variables are as designed." if len(result.design) > 2 else ""
        yield Plot("region", caption, partial(_draw_region, result, result.region), height=3)
    if len(result.tradeoff.bound) > 1:
        caption = f"The best design for other values of the {goal}."
        yield Plot("tradeoff", caption, partial(_draw_tradeoff, result, spec))


def _axis_name(variable: str) -> str:
    return _AXIS_NAMES.get(variable, words(variable))


def _draw_goal(ax: Any, variable: str, x: Floats, y: Floats, goal: RequirementStatus | Shortfall) -> None:
    """A goal's value against one variable, and the line that it must reach or stay under."""
    has_margin = isinstance(goal, Shortfall) and goal.has_margin
    ax.plot(x, y, color=BLUE, label="case that sets the margin" if has_margin else "model")
    label = f"{_goal_word(goal.sense)}, {spell_length(goal.bound, 4)}"
    ax.axhline(goal.bound, color=VERMILION, linestyle="--", label=label)
    label_axis(ax.xaxis, _axis_name(variable), UNITS[variable])
    label_axis(ax.yaxis, goal.label)


def _draw_response(result: DesignResult, ax: Any, shows_length: bool = True) -> None:
    curve = result.response
    goal, answer = result.requirements[curve.requirement], result.design[curve.variable]
    _draw_goal(ax, curve.variable, curve.at, curve.value, goal)
    if curve.low is not None:
        ax.fill_between(curve.at, curve.low, curve.high, color=BLUE, alpha=0.2, linewidth=0, label="95% band")
    ax.plot(answer, goal.value, label=f"design, {quantity(answer, UNITS[curve.variable])}", **_ANSWER)
    if shows_length and np.nanmax(curve.value) == result.parameters.length:
        ax.axhline(result.parameters.length, color=GREY, linestyle=":", label="specimen's length")
    ax.set_ylim(bottom=0)
    add_legend(ax)


def _draw_close_up(result: DesignResult, ax: Any) -> None:
    _draw_response(result, ax, shows_length=False)
    curve = result.response
    assert curve.low is not None and curve.high is not None
    middle = int(np.abs(curve.at - result.design[curve.variable]).argmin())
    near = slice(max(middle - 2, 0), middle + 3)
    shown = [*curve.low[near], *curve.high[near], result.requirements[curve.requirement].bound]
    low, high = np.nanmin(shown), np.nanmax(shown)
    margin = 0.05 * (high - low) + 1e-3 * high
    ax.set(xlim=curve.at[near][[0, -1]], ylim=(low - margin, high + margin))
    ax.locator_params(axis="x", nbins=5)


def _refined(table: np.ndarray) -> np.ndarray:
    """Linear interpolation along the last axis."""
    count = table.shape[-1]
    places = np.linspace(0, count - 1, _SHADING_STEPS * (count - 1) + 1)
    return np.apply_along_axis(lambda row: np.interp(places, np.arange(count), row), -1, table)


def _draw_region(result: DesignResult, region: Region, ax: Any) -> None:
    statuses, objective = result.requirements[: len(region.gaps)], result.objective
    if len(limits := region.gaps[[status.sense != "=" for status in statuses]]):
        # Each gap is smooth, and their maximum is not: interpolating first keeps the corners sharp.
        worst = _refined(_refined(limits).swapaxes(1, 2)).max(axis=0).T
        ax.contourf(_refined(region.x), _refined(region.y), worst, [-10, 0], colors=[GREEN], alpha=0.25)
        ax.fill_between([], [], color=GREEN, alpha=0.25, linewidth=0, label="within all limits")
    if objective is not None and objective.label != "w/c" and np.ptp(region.objective) > 0:
        ax.clabel(
            ax.contour(region.x, region.y, region.objective, 7, colors=GREY, linewidths=0.5), fontsize=7
        )
        ax.plot([], color=GREY, linewidth=0.5, label=with_unit(objective.label, objective.unit))
    crossing = [
        (status, gap)
        for status, gap in zip(statuses, region.gaps, strict=True)
        if (gap < 0).any() and (gap > 0).any()
    ]
    for index, (status, gap) in enumerate(crossing):
        color, style = _LIMIT_COLORS[index % len(_LIMIT_COLORS)], LINE_STYLES[index % len(LINE_STYLES)]
        ax.contour(region.x, region.y, gap, [0], colors=color, linestyles=style)
        label = f"{status.label} {_SIGNS[status.sense]} {quantity(status.bound, status.unit)}"
        ax.plot(
            [], color=color, linestyle=style, label="the pores close" if status.key == "open_pores" else label
        )
    ax.plot(*(result.design[name] for name in region.variables), label="design", **_ANSWER)
    for axis, name in zip((ax.xaxis, ax.yaxis), region.variables, strict=True):
        label_axis(axis, _axis_name(name), UNITS[name])
    ax.set(xlim=region.x[[0, -1]], ylim=region.y[[0, -1]])
    ax.grid(False)
    add_legend(ax)


def _draw_tradeoff(result: DesignResult, spec: DesignSpec, ax: Any) -> None:
    """The best objective that can be reached, against the goal."""
    tradeoff, goal = result.tradeoff, result.requirements[result.response.requirement]
    choices = {
        formula.label: (tradeoff.properties[key], formula.unit) for key, formula in properties(spec).items()
    }
    if "water_cement_ratio" in tradeoff.design:
        choices["w/c"] = (tradeoff.design["water_cement_ratio"], "")
    label = result.objective.label if result.objective and result.objective.label in choices else "cement"
    values, unit = choices.get(label, (tradeoff.cement, "kg/m^3"))
    ax.plot(tradeoff.bound, values, "o-", color=BLUE, label="best design")
    ax.plot(goal.bound, np.interp(goal.bound, tradeoff.bound, values), label="this design", **_ANSWER)
    ax.ticklabel_format(useOffset=False)
    label_axis(ax.xaxis, f"{_goal_word(goal.sense)} for the {goal.label}")
    label_axis(ax.yaxis, label, unit)
    add_legend(ax)


def shortfall_view(shortfall: Shortfall) -> tuple[Table, Plot]:
    """For a design without a solution: what the search range can reach, against what was asked for."""
    held = listed(assignments(shortfall.held))

    def draw(ax: Any) -> None:
        _draw_goal(ax, shortfall.variable, shortfall.at, shortfall.value, shortfall)
        if shortfall.band is not None:
            ax.fill_between(
                shortfall.at, *shortfall.band, color=BLUE, alpha=0.2, linewidth=0, label="95% band"
            )
        if any(shortfall.others_met):
            style = {"color": GREEN, "alpha": 0.25, "linewidth": 0, "transform": ax.get_xaxis_transform()}
            ax.fill_between(shortfall.at, 0, 1, where=shortfall.others_met, label="other limits met", **style)
        ax.set(title="No solution", ylim=(0, None))
        add_legend(ax, f"with {held}" if held else None)

    columns: dict[str, Any] = {shortfall.variable: shortfall.at, f"{shortfall.label} [cm]": shortfall.value}
    if shortfall.band is not None:
        columns["95% from [cm]"], columns["95% to [cm]"] = shortfall.band
    columns |= {"other limits met": shortfall.others_met} if shortfall.others_met else {}
    caption = f"The {shortfall.label} over the whole search range of the {_axis_name(shortfall.variable)}."
    return Table("no_solution", "No solution", columns, "file"), Plot("no_solution", caption, draw)
