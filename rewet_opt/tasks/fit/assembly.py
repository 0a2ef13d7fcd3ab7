"""Turns a problem into a `Dataset`: which unknown sets which parameter of which experiment."""

from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from rewet_opt.errors import InputError, placed
from rewet_opt.measurements.readings import Measurements
from rewet_opt.models.catalogue import model_of
from rewet_opt.models.model import Model
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.models.schedule import Schedule
from rewet_opt.numerics.observables import Probes
from rewet_opt.numerics.settings import as_times
from rewet_opt.optimise.case import Variable, Variables
from rewet_opt.schema import Floats
from rewet_opt.tasks.fit.dataset import Dataset, ExperimentCase, Penalty, Run
from rewet_opt.tasks.fit.spec import Experiment, FitSpec, Unknown
from rewet_opt.tasks.fit.starting_values import guesses, variable_for
from rewet_opt.tasks.problem import Problem
from rewet_opt.units import spell_length


class _Unknowns:
    """Collects the variables of a fit, with the parameter that each one sets."""

    def __init__(self) -> None:
        self.variables: list[Variable] = []
        self.names: list[str] = []
        self.priors: list[Penalty] = []
        self._guesses: list[Sequence[float]] = []

    def add(
        self,
        table: Mapping[str, Unknown],
        p: ModelParameters,
        guessed: Mapping[str, Sequence[float]],
        suffix: str,
        *place: str | int,
    ) -> dict[str, int]:
        model, places = model_of(p), {}
        for name, unknown in table.items():
            places[name] = len(self.names)
            # Where a set of guesses has no value for this parameter, the problem's own is used.
            self._guesses.append(
                np.nan_to_num(guessed.get(name, []), nan=model.effective_value(p, name)).tolist()
            )
            low, high = unknown.bounds or (0, np.inf)
            if unknown.prior and unknown.start is None and low < unknown.prior.value < high:
                unknown = unknown.replace(start=unknown.prior.value)
            with placed(*place, name):
                base = model.made_explicit(p, ["porosity"]) if name in model.fitting.conditions else p
                self.variables.append(variable_for(name + suffix, name, unknown, base, self._guesses[-1]))
                if unknown.prior:
                    self.priors.append(Penalty.of(places[name], self.variables[-1], unknown.prior))
            self.names.append(name)
        return places

    def starts(self, uses: Mapping[str, int]) -> dict[str, float]:
        return {name: self.variables[place].start for name, place in uses.items()}

    def guesses(self) -> Iterator[Floats]:
        """Each set of guesses, as u."""
        for index in range(max(map(len, self._guesses))):
            yield np.array(
                [
                    variable.to_u(
                        min(
                            max(values[index % len(values)] if values else variable.start, variable.low),
                            variable.high,
                        )
                    )
                    for variable, values in zip(self.variables, self._guesses, strict=True)
                ]
            )


def _pooled(by_experiment: Sequence[Sequence[Mapping[str, float]]]) -> dict[str, list[float]]:
    """Combine the experiments' guesses: the geometric mean of their first ones, their second, and so on."""
    by_experiment = [found for found in by_experiment if found]
    pooled = {}
    for name in {name for found in by_experiment for guess in found for name in guess}:
        rounds = [
            [found[index % len(found)].get(name, np.nan) for found in by_experiment]
            for index in range(max(map(len, by_experiment)))
        ]
        logs = np.log(rounds)
        known = np.isfinite(logs)
        with np.errstate(invalid="ignore"):  # NaN where no experiment has a guess
            pooled[name] = np.exp(logs.sum(axis=1, where=known) / known.sum(axis=1)).tolist()
    return pooled


def _titles(experiments: Collection[Experiment]) -> tuple[str, ...]:
    titles = [experiment.name or f"experiment {number}" for number, experiment in enumerate(experiments, 1)]
    for index, title in enumerate(titles):
        if title in titles[:index]:
            raise InputError(f"{title!r} names two experiments. Rename one.", ("experiment", index, "name"))
    return tuple(titles)


def _specimen_lengths(experiment: Experiment) -> Floats | None:
    """The specimen's length for each reading, or NaN where it has none of its own. None if none has."""
    sizes = experiment.data.weighing.specimens if experiment.data.weighing else {}
    lengths = {name: size.length for name, size in (sizes | experiment.specimens).items() if size.length}
    return np.array([lengths.get(name, np.nan) for name in experiment.data.specimen]) if lengths else None


def _runs(experiment: Experiment, case: ExperimentCase, first: int) -> Iterator[Run]:
    if (lengths := _specimen_lengths(experiment)) is None:
        yield Run(case, first + np.arange(len(case.readings)))
        return
    for length in dict.fromkeys(np.nan_to_num(lengths).tolist()):
        rows = np.flatnonzero(np.nan_to_num(lengths) == length)
        own = case.reading(case.readings.take(rows))
        yield Run(own.holding({"length": length}) if length else own, first + rows)


def _only_dries(data: Measurements) -> bool:
    uptake, mean = (np.equal(data.kind, kind) for kind in ("uptake", "mean_saturation"))
    if uptake.sum() > 2 and (data.value[uptake & (data.time > 0)] < 0).all():
        return True
    ordered = data.value[mean][np.argsort(data.time[mean])]
    return bool(len(ordered) > 2 and ordered[-1] < ordered[0] - np.ptp(ordered) / 2)


def _case(
    experiment: Experiment, shared: ModelParameters, uses: Mapping[str, int], unknowns: _Unknowns
) -> ExperimentCase:
    data, variables = experiment.data, Variables(unknowns.variables)
    model, values = model_of(shared), {**experiment.own_values, **unknowns.starts(uses)}
    for name in uses:
        for alternative in set(model.alternative_names(name)) - {name}:
            values.pop(alternative, None)
    lengths = _specimen_lengths(experiment)
    if lengths is not None and np.isfinite(lengths).all():
        values["length"] = float(lengths.mean())
        uses = {name: place for name, place in uses.items() if name != "length"}
    parameters = model.with_estimates(shared, values)
    model.require_used(parameters, uses, dries=True)
    if schedule := Schedule.of(experiment.schedule):
        schedule.count_until(data.time.max())
        tried = {
            name: variables[place].high for name, place in uses.items() if name in model.setup_parameters
        }
        model.balances_for_schedule(
            parameters.model_copy(update=tried), schedule
        )  # raises if a parameter cannot be used with a schedule
    elif _only_dries(data):
        raise InputError(
            "these readings show a specimen that dries. Give its schedule, such as "
            '[{ dry = "28 d", saturation = 0.5 }].'
        )
    if not (data.time > 0).any():
        raise InputError(f"{data.source or 'the data'} has no reading after time 0.")
    as_times(data.time)
    # An estimated offset can still bring such a profile within the specimen.
    offset = (
        variables[uses["position_offset"]].high if "position_offset" in uses else parameters.position_offset
    )
    if (deepest := np.nan_to_num(data.position, nan=offset).max() - offset) > parameters.length * (1 + 1e-9):
        raise InputError(
            f"a profile reaches {spell_length(deepest, 6)}, but the specimen's length is "
            f"{spell_length(parameters.length, 6)}. Set length, or check the unit of the positions. If they "
            "do not count from the wet face, give position_offset."
        )
    if "position_offset" in uses and np.isnan(data.position).all():
        uses = {name: place for name, place in uses.items() if name != "position_offset"}
    material = None
    conditions = {name: getattr(shared, name) for name in model.fitting.conditions if name in values}
    if conditions and "porosity" not in values and shared.porosity is None:
        material = parameters.replace(porosity=None, **conditions)
    return ExperimentCase(
        parameters, variables, uses, Probes.of(data.kind, data.time, data.position), schedule, material
    )


def _while_wet(experiment: Experiment) -> Measurements:
    """The readings, with those after the first wet phase set to 0 so that the guesses ignore them."""
    if (schedule := Schedule.of(experiment.schedule)) is None:
        return experiment.data
    dry = next(place for place, kind in enumerate(schedule.kinds) if kind != "wet")
    return experiment.data.model_copy(
        update={
            "value": np.where(schedule.numbers_at(experiment.data.time) < dry, experiment.data.value, 0.0)
        }
    )


def _shared(experiment: Experiment, table: Collection[str], model: Model) -> list[str]:
    """The shared unknowns that apply to this experiment: those that it neither sets nor estimates itself."""
    own = {*experiment.own_values, *experiment.estimate}
    return [name for name in table if own.isdisjoint(model.alternative_names(name))]


def dataset_for(problem: Problem, guess: bool = True) -> Dataset:
    """Build the dataset. With `guess` and a warm start, starting values are guessed from the readings."""
    experiments, table = problem.experiments, problem.fit.estimate if problem.fit else {}
    model, guess = model_of(problem.parameters), guess and (problem.fit or FitSpec()).warm_start
    if not experiments:
        raise InputError('a fit needs measurements. Add an [[experiment]] table with data = "FILE.csv".')
    if not (table or any(experiment.estimate for experiment in experiments)):
        raise InputError(
            "a fit needs something to estimate. Add a [fit.estimate] table, with a line such as "
            f"{next(iter(model.fitting.usual_unknowns(problem.parameters, ())), 'length')} = {{}}."
        )
    titles, unknowns, uses = _titles(experiments), _Unknowns(), []
    with placed("fit", "estimate"):
        model.refuse_alternatives(table)
    guessed = []
    for index, experiment in enumerate(experiments):
        with placed("experiment", index, "estimate"):
            model.refuse_alternatives(experiment.estimate)
        with placed("experiment", index):
            p, lengths = (
                model.with_estimates(problem.parameters, experiment.own_values),
                _specimen_lengths(experiment),
            )
        p = p if lengths is None else p.replace(length=np.nan_to_num(lengths, nan=p.length).mean())
        guessed.append(
            guesses(_while_wet(experiment), p, {*experiment.estimate, *_shared(experiment, table, model)})
            if guess
            else []
        )
    common = unknowns.add(table, problem.parameters, _pooled(guessed), "", "fit", "estimate")
    for index, (experiment, title) in enumerate(zip(experiments, titles, strict=True)):
        taken = {name: common[name] for name in _shared(experiment, table, model)}
        with placed("experiment", index):
            p = model.with_estimates(problem.parameters, {**unknowns.starts(taken), **experiment.own_values})
            own = unknowns.add(experiment.estimate, p, _pooled([guessed[index]]), f"[{title}]", "estimate")
        uses.append(taken | own)
    for name, place in common.items():
        if not any(place in use.values() for use in uses):
            raise InputError(
                f"every experiment sets {name} itself, so there is nothing to estimate.", ("fit", "estimate")
            )
    cases: list[ExperimentCase] = []
    runs: list[Run] = []
    for index, (experiment, used) in enumerate(zip(experiments, uses, strict=True)):
        with placed("experiment", index):
            cases.append(_case(experiment, problem.parameters, used, unknowns))
            shared = [name for name in used if name in table and any(other.schedule for other in experiments)]
            model.require_used(cases[-1].parameters, used.keys() - shared, cases[-1].schedule is not None)
        runs += _runs(experiment, cases[-1], sum(len(run.rows) for run in runs))
    if "position_offset" in unknowns.names and not any("position_offset" in case.uses for case in cases):
        raise InputError("position_offset has no effect, since the data hold no profile. Do not estimate it.")
    count = sum(int((case.readings.time > 0).sum()) for case in cases)
    if count + len(unknowns.priors) < len(unknowns.names):
        raise InputError(
            f"there are fewer observations ({count}) than unknowns ({len(unknowns.names)}). Add readings, or "
            "estimate fewer parameters."
        )
    return Dataset(
        Variables(unknowns.variables),
        tuple(unknowns.names),
        tuple(unknowns.priors),
        experiments,
        titles,
        tuple(cases),
        tuple(runs),
        np.concatenate([experiment.data.value for experiment in experiments]),
        tuple(unknowns.guesses()),
    )
