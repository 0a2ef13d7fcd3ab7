"""What a design shows."""

from rewet_opt.models.catalogue import UNITS
from rewet_opt.report.inputs import model_facts
from rewet_opt.report.text import listed, nlp_size, number, quantity, unit_text, with_unit
from rewet_opt.report.uncertainty import source_facts, source_tables
from rewet_opt.report.view import Table, View
from rewet_opt.report.views.design.plots import plots_of
from rewet_opt.tasks.design.requirements import properties
from rewet_opt.tasks.design.result import DesignResult, RequirementStatus
from rewet_opt.tasks.design.spec import DesignSpec

_SIGNS = {"=": "=", "<=": "≤", ">=": "≥"}


def view(result: DesignResult) -> View:
    spec = result.inputs.design
    assert spec is not None
    return View(
        title="Design",
        headline=_headline(result),
        facts=_facts(result, spec),
        tables=[*_tables(result, spec), *source_tables(result.uncertainty)],
        plots=plots_of(result, spec),
    )


def _headline(result: DesignResult) -> str:
    goal = result.requirements[0]
    values = listed([f"{name} = {number(value)}" for name, value in result.design.items()])
    text = f"With {values}, the {goal.label} is {quantity(goal.value, 'cm')}"
    if goal.interval:
        text += f" (95% interval {number(goal.interval[0])} to {quantity(goal.interval[1], 'cm')})"
    return f"{text}; the {'target' if goal.sense == '=' else 'limit'} is {quantity(goal.bound, 'cm')}."


def _binding(result: DesignResult, each: RequirementStatus) -> str:
    text = f"{each.label} {_SIGNS[each.sense]} {quantity(each.bound, each.unit)}"
    if each.gain is None or result.objective is None:
        return text
    change = f"{each.gain:+.3g} {unit_text(result.objective.unit)}".rstrip()
    effect = f"the {result.objective.label} changes by {change}" if each.gain else "nothing is gained"
    return f"{text}: at {quantity(each.relaxed_to, each.unit)}, {effect}"


def _chance(result: DesignResult, spec: DesignSpec) -> dict[str, str]:
    facts, chance = {}, result.chance
    if chance is not None:
        facts["Within limits"] = (
            f"{chance.probability:.1%} ± {chance.std_error:.1%} (standard error) of {chance.samples} fresh "
            "samples"
        )
        if chance.nominal_probability is not None and spec.confidence is not None:
            facts["Within limits"] += (
                f", for {100 * spec.confidence:g}% asked; with no margin, {chance.nominal_probability:.0%}"
            )
    if result.achieved_interval_cm is not None and spec.from_fit and spec.from_fit.scatter is not None:
        is_for_one = spec.confidence is not None and spec.specimen_scatter
        facts["Interval for"] = "one new specimen" if is_for_one else "the material's mean"
    return facts | source_facts(result.uncertainty, result.inputs.parameters)


def _candidates(result: DesignResult) -> dict[str, str]:
    if not result.alternatives:
        return {}
    used, *tied = result.alternatives
    facts = {"Candidate": f"{used.candidate}, the comparison's best{'' if tied else '; none ties with it'}"}
    if tied:
        spans = [
            f"{name} {number(low)} to {number(high)}" for name, (low, high) in result.design_range.items()
        ]
        answers = [
            f"{each.candidate}: "
            f"{', '.join(map(number, each.design.values())) if each.design else 'no design'}"
            for each in result.alternatives
        ]
        facts["Among ties"] = f"{', '.join(spans)} ({'; '.join(answers)})"
    return facts


def _origins(result: DesignResult, spec: DesignSpec) -> dict[str, str]:
    if spec.from_fit is None:
        return {}
    p, fit = result.inputs.parameters, spec.from_fit
    taken = [name for name, value in fit.taken.items() if getattr(p, name) == value]
    own = [name for name in (*fit.kept, *fit.taken) if name not in taken]
    facts = {}
    for label, names in (("From the fit", taken), ("From the problem", own)):
        values = [
            f"{name} = {quantity(value, UNITS[name])}"
            for name in names
            if name in UNITS and name not in spec.vary and (value := getattr(p, name, None)) is not None
        ]
        if values:
            facts[label] = ", ".join(values)
    return facts


def _facts(result: DesignResult, spec: DesignSpec) -> dict[str, str]:
    batch = ", ".join(f"{name} {mass:.0f}" for name, mass in result.batch_kg_m3.items())
    facts = {
        "Batch": f"{batch} kg/m³",
        "Mixture": ", ".join(
            f"{each.label} {quantity(result.properties[key], each.unit, 3)}"
            for key, each in properties(spec).items()
        ),
    }
    fixed_by_targets = sum(each.sense == "=" for each in result.requirements) == len(spec.vary)
    if result.objective is not None and not fixed_by_targets:
        best = "highest" if result.objective.label == "w/c" else "least"
        facts["Objective"] = (
            f"{best} {result.objective.label}: {quantity(result.objective.value, result.objective.unit)}"
        )
    facts["Binding"] = (
        "\n".join(_binding(result, each) for each in result.requirements if each.binds) or "nothing"
    )
    sources = [each.source for each in result.requirements if each.source not in ("given", "the model")]
    if sources:
        facts["Class limits"] = f"{'; '.join(dict.fromkeys(sources))}. This is no check of conformity."
    return {
        **facts,
        **{
            key: text
            for key, text in model_facts(result.parameters, spec.schedule).items()
            if key in ("Model", "Schedule")
        },
        **_candidates(result),
        **_chance(result, spec),
        **_origins(result, spec),
        "Method": f"{result.method}, {result.nlp.cells} cells in the NLP",
        "NLP": nlp_size(result.nlp),
    }


def _tables(result: DesignResult, spec: DesignSpec) -> list[Table]:
    design = [(name, value, *spec.vary[name]) for name, value in result.design.items()]
    shown = [each for each in result.requirements if each.binds or each.source != "the model"]
    standing = [
        (
            each.label,
            _SIGNS[each.sense].replace("=", "equal to"),
            each.bound,
            each.value,
            unit_text(each.unit),
            each.binds,
            each.key,
        )
        for each in shown
    ]
    prices = [
        (each.label, each.bound, each.relaxed_to, unit_text(each.unit), each.gain, each.source)
        for each in shown
        if each.gain is not None
    ]
    curve, trade = result.response, result.tradeoff
    goal = result.requirements[curve.requirement].label
    band = (
        {}
        if curve.low is None or curve.high is None
        else {"95% from [cm]": curve.low, "95% to [cm]": curve.high}
    )
    figures = {
        with_unit(each.label, each.unit): trade.properties[key] for key, each in properties(spec).items()
    }
    tables = [
        Table.from_rows("design", "Design", ("variable", "value", "least", "most"), design),
        Table.from_rows(
            "batch", "Batch quantities", ("ingredient", "mass [kg/m³]"), list(result.batch_kg_m3.items())
        ),
        Table.from_rows(
            "requirements",
            "Goals and constraints",
            ("requirement", "must be", "bound", "value", "unit", "binds", "set by"),
            standing,
            "summary" if len(standing) > 1 else "report",
        ),
        Table(
            "response", "Response", {curve.variable: curve.at, f"{goal} [cm]": curve.value, **band}, "file"
        ),
        Table(
            "tradeoff",
            "The best designs for other goals",
            {f"{goal} [cm]": trade.bound, **trade.design, "cement [kg/m³]": trade.cement, **figures},
        ),
    ]
    if prices and result.objective is not None:
        change = with_unit(f"change in {result.objective.label}", result.objective.unit)
        headers = ("requirement", "bound", "relaxed to", "unit", change, "source")
        tables.append(Table.from_rows("prices", "What relaxing would gain", headers, prices, "file"))
    return tables
