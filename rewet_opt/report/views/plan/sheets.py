"""What a plan takes to the bench: a sheet to fill in for each mixture, and a problem file to fit them."""

from typing import Any

import tomli_w

from rewet_opt.models.catalogue import default_model, model_of
from rewet_opt.models.parameters import Source, is_given, source_of
from rewet_opt.report.view import Table
from rewet_opt.tasks.fit.spec import Experiment
from rewet_opt.tasks.plan.result import PlanResult
from rewet_opt.tasks.plan.spec import MINUTES_IN_A_DAY

FIT_FILE = "fit.toml"
ACTIONS = {"uptake": "weigh", "front_depth": "image"}
_PREAMBLE = f"""\
# Fits the planned readings, once some of them are filled in. Bare numbers are in cm, g and day.
#   rewet-opt fit {FIT_FILE} --out fitted
# Remove the [[experiment]] of a sheet that is still empty.

"""


def _sheet_name(result: PlanResult, mixture: str) -> str:
    return f"schedule-{mixture}" if result.spec.candidates else "schedule"


def _kinds(result: PlanResult, mixture: str) -> list[str]:
    planned = {each.kind for each in result.schedule if each.mixture == mixture}
    return [kind for kind in ACTIONS if kind in planned]


def sheet(result: PlanResult, mixture: str) -> Table:
    """It holds no expected values: they would be read as data, and would sway whoever takes the readings."""
    spec, kinds = result.spec, _kinds(result, mixture)
    by_mass = "uptake" in kinds and spec.diameter is not None
    rows = [(spec.start, 0, "weigh dry, then wet" if by_mass else "wet")] + [
        (each.due, round(each.time * MINUTES_IN_A_DAY), ACTIONS[each.kind])
        for each in result.schedule
        if each.mixture == mixture
    ]
    columns: dict[str, Any] = dict(zip(("due", "time [min]", "to do"), zip(*rows, strict=True), strict=True))
    if spec.start is None:
        del columns["due"]
    headers = {"uptake": "mass [g]" if by_mass else "uptake [mm]", "front_depth": "front depth [mm]"}
    columns |= {headers[kind]: [None] * len(rows) for kind in kinds}
    return Table(_sheet_name(result, mixture), f"Sheet for {mixture}", columns, "file")


def _in_mm(length: float) -> str:
    return f"{10 * length:.6g} mm"


def _planned_experiment(result: PlanResult, mixture: str) -> dict[str, Any]:
    spec, kinds = result.spec, _kinds(result, mixture)
    entry: dict[str, Any] = {"name": mixture, "data": f"{_sheet_name(result, mixture)}.csv"}
    if "uptake" in kinds and spec.diameter is not None:
        entry["diameter"] = _in_mm(spec.diameter)
    entry["sigma"] = {kind: _in_mm(getattr(spec.sigma, kind)) for kind in kinds}
    if own := spec.candidates.get(mixture):
        entry["parameters"] = own
    return entry


def _earlier_experiment(experiment: Experiment) -> dict[str, Any]:
    """With its readings in it, so that the file does not depend on where they were saved."""
    fields = experiment.data.model_dump(exclude_none=True, exclude={"notes"})
    data = {name: value.tolist() if hasattr(value, "tolist") else value for name, value in fields.items()}
    return {**experiment.model_dump(exclude_defaults=True, exclude_none=True, exclude={"data"}), "data": data}


def fit_file(result: PlanResult) -> bytes:
    problem = result.inputs
    p, model = problem.parameters, model_of(problem.parameters)
    parameters = {
        name: value for name, value in p if is_given(p, name) and source_of(p, name) != Source.PRESET
    }
    experiments = [_planned_experiment(result, mixture) for mixture in result.mixtures]
    if result.spec.count_fit:
        experiments += map(_earlier_experiment, problem.experiments)
    table = {
        **({} if model is default_model() else {"model": model.name}),
        **({"mixture": problem.mixture} if problem.mixture else {}),
        "parameters": parameters,
        "fit": problem.fit.model_dump(exclude_defaults=True, exclude_none=True) if problem.fit else {},
        "experiment": experiments,
    }
    return (_PREAMBLE + tomli_w.dumps(table)).encode(errors="replace")
