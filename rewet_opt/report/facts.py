"""Statements that several kinds of result share: what they assume, and where an interval comes from."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rewet_opt.models.catalogue import UNITS, model_of
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.models.schedule import Phase, Schedule
from rewet_opt.report.text import Interval, counted, first_few, listed, number, quantity, span, words
from rewet_opt.report.view import Table
from rewet_opt.tasks.predict import uncertainty
from rewet_opt.tasks.predict.uncertainty import Sources
from rewet_opt.units import spell_days

if TYPE_CHECKING:  # it imports SciPy, which a simulation does not need
    from rewet_opt.optimise.system import NlpSummary

FRONT_DEFINITION = "The wetting front is the boundary between wetted and unwetted concrete."
UPTAKE_DEFINITION = "The uptake is the volume of water absorbed per area of the wet face, so 1 mm is 1 kg/m²."
_MOST_PHASES = 6
_LEAST_SHARE = 0.01  # of the variance, for a source to be named in a summary
_SOURCE_LABELS = {
    uncertainty.BALANCE: "the noise of the readings",
    uncertainty.SPECIMENS: "the scatter between specimens",
    uncertainty.MIXTURES: "the scatter between mixtures",
    uncertainty.POSTERIOR: "the fit's posterior",
    uncertainty.CANDIDATES: "the choice among tied candidates",
    "law": "the diffusivity law and its shape",
}


def plain_name(name: str) -> str:
    """A parameter as sentences name it. Engineers know the two ratios of a recipe by their short forms."""
    return {"water_cement_ratio": "w/c", "aggregate_cement_ratio": "aggregate/cement"}.get(name, name)


def assignments(values: Mapping[str, Any]) -> list[str]:
    """Each parameter with its value, such as "length = 50 mm"."""
    return [f"{plain_name(name)} = {quantity(value, UNITS.get(name, ''))}" for name, value in values.items()]


def ranges_text(ranges: Mapping[str, Interval]) -> str:
    """Such as "w/c from 0.3 to 0.6 and length from 50 to 100 mm"."""
    return listed(f"{plain_name(name)} from {span(ends, UNITS[name])}" for name, ends in ranges.items())


def values_text(p: ModelParameters, names: Iterable[str]) -> str:
    return ", ".join(assignments({name: getattr(p, name) for name in names}))


def schedule_text(phases: Sequence[Phase]) -> str:
    parts = [
        f"{phase.kind} for {spell_days(phase.duration)}"
        + ("" if phase.dry is None else f" at a surface saturation of {phase.saturation:g}")
        for phase in phases
    ]
    return f"{first_few(parts, _MOST_PHASES)}; repeated"


def exposure_text(schedule: Sequence[Phase] | None) -> str:
    return "one face stays in water" if schedule is None else schedule_text(schedule)


def explained_mechanisms(p: ModelParameters, names: Iterable[str]) -> dict[str, str]:
    """A sentence on each of these mechanisms. One from a plugin that is not loaded has none."""
    explanations = model_of(p).explain_mechanisms()
    return {name: explanations[name] for name in names if name in explanations}


def typical_values(
    p: ModelParameters, schedule: Sequence[Phase] | None, varied: Iterable[str] = ()
) -> dict[str, str]:
    names = model_of(p).typical_values(p, Schedule.of(schedule) is not None)
    fixed = [name for name in names if name not in varied]
    return {"Typical, not measured": values_text(p, fixed)} if fixed else {}


def model_assumptions(
    p: ModelParameters, schedule: Sequence[Phase] | None, varied: Sequence[str] = ()
) -> dict[str, str]:
    """The model, its mechanisms, the specimen and its exposure. `varied` parameters have no one value."""
    model = model_of(p)
    specimen = {
        "length": "{} long",
        "water_cement_ratio": "w/c {}",
        "porosity": "porosity {}",
        "initial_saturation": "initial saturation {}",
    } | ({"immersion_depth": "standing {} deep in water"} if getattr(p, "immersion_depth", 0) else {})
    stated = [
        template.format(quantity(value, UNITS[name], 3))
        for name, template in specimen.items()
        if name not in varied and (value := getattr(p, name, None)) is not None
    ]
    return {
        "Model": f"{model.describe(p)}\n{model.explanation}".rstrip(),
        **explained_mechanisms(p, getattr(p, "mechanisms", ())),
        **({"Specimen": ", ".join(stated)} if stated else {}),
        "Exposure": exposure_text(schedule),
        **typical_values(p, schedule, varied),
    }


def interval_assumptions(sources: Sequence[Sources], p: ModelParameters) -> dict[str, str]:
    """What the interval of a prediction or a design leaves out."""
    if not sources:
        return {}
    model = model_of(p)
    of_mechanisms = model.fitting.usual_unknowns(p, ()).keys() - set(model.fitting.diffusivities)
    held = [name for name in model.typical_values(p) if name in of_mechanisms]
    omitted = f", and the uncertainty of {listed(held)}" if held else ""
    return {"Not in the interval": f"the error of the model itself{omitted}"}


def source_facts(sources: Sequence[Sources]) -> dict[str, str]:
    """What makes the interval wide, for the first quantity whose interval has a width."""
    if not sources:
        return {}
    first = sources[0]
    shares = [
        f"{_SOURCE_LABELS.get(name, name)} ({share:.0%})"
        for name, share in first.shares.items()
        if share >= _LEAST_SHARE
    ]
    return {
        "Uncertainty": f"The sources of the variance of the {words(first.quantity)} are {listed(shares)}.",
        "Measure next": first.advice,
    }


def source_tables(sources: Sequence[Sources]) -> list[Table]:
    rows = [
        (words(source.quantity), _SOURCE_LABELS.get(name, name), round(100 * share, 1))
        for source in sources
        for name, share in source.shares.items()
    ]
    headers = ("quantity", "source", "share of the variance [%]")
    return [Table.from_rows("uncertainty", "Where the interval comes from", headers, rows)] if rows else []


def optimiser_details(method: str, nlp: "NlpSummary") -> dict[str, str]:
    """How the nonlinear program (NLP) of a fit or a design was solved."""
    counts = {"variable": nlp.variables, "constraint": nlp.constraints, "iteration": nlp.iterations}
    sizes = ", ".join(counted(count, noun) for noun, count in counts.items())
    return {
        "Method": f"{method}, on {nlp.cells} cells",
        "NLP": f"{sizes}, largest defect {number(nlp.max_defect, 2)}",
    }
