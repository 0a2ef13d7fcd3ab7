"""Where the interval of a prediction or a design comes from."""

from collections.abc import Sequence

from rewet_opt.models.catalogue import model_of
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.report.text import listed, number, words
from rewet_opt.report.view import Table
from rewet_opt.tasks.predict import uncertainty
from rewet_opt.tasks.predict.uncertainty import Sources

_SHOWN = 0.01  # the least share that a summary names
_LABELS = {
    uncertainty.BALANCE: "the noise of the readings",
    uncertainty.SPECIMENS: "the scatter between specimens",
    uncertainty.MIXTURES: "the scatter between mixtures",
    uncertainty.POSTERIOR: "the fit's posterior",
    uncertainty.CANDIDATES: "the candidates that tie",
    "law": "the law and its shape",
}


def source_facts(found: Sequence[Sources], p: ModelParameters) -> dict[str, str]:
    """For the first quantity whose interval has a width."""
    if not found:
        return {}
    first, fitting = found[0], model_of(p).fitting
    shares = [
        f"{_LABELS.get(name, name)} {share:.0%}" for name, share in first.shares.items() if share >= _SHOWN
    ]
    facts = {
        "Interval from": f"{', '.join(shares)}, as shares of the variance of the {words(first.quantity)}. "
        "The model's own error is not included",
        "Measure next": first.advice,
    }
    typical = model_of(p).typical_values(p)
    of_mechanisms = fitting.usual_unknowns(p, ()).keys() - set(fitting.diffusivities)
    if held := [f"{name} {number(getattr(p, name))}" for name in typical if name in of_mechanisms]:
        facts["Held"] = f"{listed(held)}: typical values, whose uncertainty is not in the interval"
    return facts


def source_tables(found: Sequence[Sources]) -> list[Table]:
    rows = [
        (words(each.quantity), _LABELS.get(name, name), round(100 * share, 1))
        for each in found
        for name, share in each.shares.items()
    ]
    headers = ("quantity", "source", "share of the variance [%]")
    return [Table.from_rows("uncertainty", "Where the interval comes from", headers, rows)] if rows else []
