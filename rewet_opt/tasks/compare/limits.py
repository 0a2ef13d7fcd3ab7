"""Tests whether a verdict depends on an assumed value, on one reading, or on a steady drift.

Each of these doubts is settled by fitting a few of the candidates again.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.models.catalogue import model_of
from rewet_opt.notices import Notice
from rewet_opt.parallel.outcomes import Failure
from rewet_opt.parallel.runner import Parallel, run_tasks
from rewet_opt.progress import part
from rewet_opt.tasks.check.specimens import spell_uptake
from rewet_opt.tasks.compare.candidates import Recheck, recheck
from rewet_opt.tasks.compare.result import Candidate, CompareResult
from rewet_opt.tasks.compare.verdict import TIE, criterion, is_within, standings, verdict
from rewet_opt.tasks.fit.dataset import codes_of
from rewet_opt.tasks.problem import Problem
from rewet_opt.units import spell_days

_FAR = 0.9  # an assumed value is tried this far across its range, on the side away from its default
_IN_REACH = 2 * TIE  # a value that acts in every candidate moves their differences by less than this
_DOMINANT = 0.25  # the share of a misfit that one time must hold to be suspected of causing it
_ALONE = 4.0  # a reading is alone if it comes this many times later than the one before it

Score = Mapping[str, Any]


class _Doubt(NamedTuple):
    """The refits that settle a doubt, and a function from their scores to a warning. A failed fit is None."""

    rechecks: list[Recheck]
    judge: Callable[[Sequence[Score | None]], Notice | None]


def _starts(candidate: Candidate) -> dict[str, float]:
    return {label: estimate.value for label, estimate in candidate.estimates.items()}


def _other_values(candidate: Candidate) -> dict[str, dict[str, Any]]:
    """For each assumed value that affects this candidate, the changes that move it far from its default."""
    measured, found = [experiment.parameters for experiment in candidate.fit.experiments], {}
    model, estimated = model_of(measured[0]), {label.partition("[")[0] for label in candidate.estimates}
    for p in measured:
        for changes, values in model.fitting.assumptions(p, measured, estimated, (), False):
            switches = {name: value for name, value in changes.items() if isinstance(value, str)}
            if switched := [name for name, value in switches.items() if value != getattr(p, name)]:
                own = {value.name: value.at(0.5) for value in values if value.source in switched}
                found[switched[0]] = switches | own
            for value in values:
                if not value.source and value.name not in model.fitting.between_mixtures:
                    is_low = model.effective_value(p, value.name) < value.at(0.5)
                    found[value.name] = {value.name: round(value.at(_FAR if is_low else 1 - _FAR), 2)}
    return found


def _lone_late_readings(readings: Sequence[tuple[int, str, float]]) -> list[tuple[int, str, float]]:
    """The last readings that come long after the one before. Each is an experiment, a kind and a time."""
    series: dict[tuple[int, str], list[float]] = {}
    for index, kind, time in sorted(readings):
        series.setdefault((index, kind), []).append(time)
    return [
        (*key, times[-1])
        for key, times in series.items()
        if len(times) > 1 and times[-1] > _ALONE * times[-2] > 0
    ]


class _Limits:
    def __init__(self, result: CompareResult, best_score: float) -> None:
        self._result, self._best, self._best_score = result, result.candidates[0], best_score
        self._readings = sum(len(experiment.data) for experiment in result.inputs.experiments)

    def _above_best(self, score: Score) -> float:
        return criterion(score, self._readings, self._result.design_effect) - self._best_score

    def _simpler(self) -> list[Candidate]:
        """The candidates that lack just one of the best one's mechanisms."""
        count = len(self._best.mechanisms)
        return [
            candidate
            for candidate in self._result.candidates
            if candidate.model == self._best.model
            and is_within(candidate, self._best)
            and len(candidate.mechanisms) == count - 1
        ]

    def assumed_values(self) -> Iterator[_Doubt]:
        """For each assumed value, refit the candidates that it affects.

        A candidate that only adds mechanisms to a leader is skipped, unless the value affects that leader too
        and leaves some other candidate alone.
        """
        candidates = self._result.candidates
        others = {candidate.name: _other_values(candidate) for candidate in candidates}
        for name in dict.fromkeys(name for found in others.values() for name in found):
            affected = [candidate for candidate in candidates if name in others[candidate.name]]
            acts_in_all = all(
                candidate in affected for candidate in candidates if candidate.model == affected[0].model
            )
            bases = [
                candidate
                for candidate in candidates
                if candidate.tied and (acts_in_all or name not in others[candidate.name])
            ]
            chosen = [
                candidate
                for candidate in affected
                if candidate.tied or not any(is_within(base, candidate) for base in bases)
                if not acts_in_all or candidate.criterion < _IN_REACH
            ]
            if len(chosen) > acts_in_all:
                yield from self._assumed_value(chosen, others[chosen[0].name][name], acts_in_all)

    def _assumed_value(
        self, chosen: list[Candidate], changes: dict[str, Any], acts_in_all: bool
    ) -> Iterator[_Doubt]:
        result = self._result

        def judge(scores: Sequence[Score | None]) -> Notice | None:
            new = {
                candidate.name: candidate.model_copy(
                    update={"criterion": self._above_best(score), "fits": score["fits"]}
                )
                for candidate, score in zip(chosen, scores, strict=True)
                if score
            }
            least = min((candidate.criterion for candidate in new.values()), default=np.inf)
            if len(new) < len(chosen) or (acts_in_all and least > TIE):  # the readings rule that value out
                return None
            shift = least * acts_in_all  # the candidates that were not refitted keep their distance
            kept = (
                candidate.model_copy(update={"criterion": candidate.criterion + shift})
                for candidate in result.candidates
            )
            ranked = standings([new.get(candidate.name, candidate) for candidate in kept])
            other = verdict(ranked, result.left_out)
            if not ranked[0].fits or (other["needed"], other["not_called_for"]) == (
                result.needed,
                result.not_called_for,
            ):
                return None
            (name, value), *_ = changes.items()
            leaders = [candidate.name for candidate in ranked if candidate.tied]
            message = (
                f"The verdict depends on {name}, which is assumed. With {name} = {value}, the leading "
                f"{'candidates are:' if leaders[1:] else 'candidate is'} {'; '.join(leaders)}. Find its "
                "value, and state it."
            )
            facts = {"parameter": name, "value": value, "leaders": leaders, "needed": list(other["needed"])}
            return Notice(code="verdict_depends_on_assumption", message=message, facts=facts)

        rechecks = []
        for candidate in chosen:
            try:
                problem = candidate.fit.inputs.replace(
                    parameters=candidate.fit.inputs.parameters.replace(**changes)
                )
            except InputError:  # a stated value, such as the porosity, excludes that one
                return
            # A value that only one mechanism reads may give that mechanism another optimum altogether.
            rechecks.append(Recheck(problem, _starts(candidate) if acts_in_all else None))
        yield _Doubt(rechecks, judge)

    def single_readings(self) -> Iterator[_Doubt]:
        """Test whether a mechanism rests on the readings at one time.

        The suspect is the time at which the candidate without that mechanism misses most. A late reading that
        stands alone is suspected too, since it pulls the curve so hard that it leaves no misfit.
        """
        experiments = self._result.inputs.experiments
        keys = [
            (index, *key)
            for index, experiment in enumerate(experiments)
            for key in zip(experiment.data.kind, experiment.data.time.tolist(), strict=True)
        ]
        distinct, cells = list(dict.fromkeys(keys)), codes_of(keys)
        noise = np.array([max(self._best.rmse[kind], 1e-12) for _, kind, _ in keys])
        lone = _lone_late_readings(distinct)
        for rival in (candidate for candidate in self._simpler() if candidate.criterion > TIE):
            excess = np.bincount(cells, (rival.residuals**2 - self._best.residuals**2) / noise**2)
            suspects = list(lone) if len(lone) == 1 else []
            if excess.max() > _DOMINANT * excess.sum() > 0:
                suspects.append(distinct[int(excess.argmax())])
            for suspect in dict.fromkeys(suspects):
                yield self._single_reading(rival, *suspect)

    def _single_reading(self, rival: Candidate, index: int, kind: str, time: float) -> _Doubt:
        def without(problem: Problem) -> Problem:
            experiments, data = list(problem.experiments), problem.experiments[index].data
            kept = data.take(~(np.equal(data.kind, kind) & (data.time == time)))
            experiments[index] = experiments[index].model_copy(update={"data": kept})
            return problem.model_copy(update={"experiments": tuple(experiments)})

        def judge(scores: Sequence[Score | None]) -> Notice | None:
            if (
                not (scores[0] and scores[1])
                or self._above_best(scores[1]) - self._above_best(scores[0]) > TIE
            ):
                return None
            (mechanism,) = set(self._best.mechanisms) - set(rival.mechanisms)
            fitted = self._best.fit.experiments
            where = f" in {fitted[index].name}" * (len(fitted) > 1)
            message = (
                f"The case for {mechanism} rests on the {kind.replace('_', ' ')} at one time, "
                f"{spell_days(time)}{where}. Without it, {rival.name} fits about as well. Check it, and take "
                "more readings around that time."
            )
            facts = {"mechanism": mechanism, "time_d": time, "experiment": fitted[index].name}
            return Notice(code="rests_on_one_reading", message=message, facts=facts)

        return _Doubt(
            [Recheck(without(candidate.fit.inputs), _starts(candidate)) for candidate in (self._best, rival)],
            judge,
        )

    def drift(self) -> Iterator[_Doubt]:
        """A seal that leaks, or water that evaporates, adds a term to the uptake that is linear in time."""
        best, experiments = self._best, self._result.inputs.experiments
        if not any("uptake" in experiment.data.kind for experiment in experiments):
            return
        is_doubted = not best.fits or any(
            warning.code in ("lack_of_fit", "correlated_residuals") for warning in best.fit.warnings
        )
        plain = [
            candidate
            for candidate in self._result.candidates
            if is_within(candidate, best) and not candidate.mechanisms and candidate is not best
        ]
        chosen = list(
            {
                candidate.name: candidate for candidate in (*plain, *self._simpler(), *[best] * is_doubted)
            }.values()
        )

        def judge(scores: Sequence[Score | None]) -> Notice | None:
            found = [
                (self._above_best(score), candidate, score["drift"])
                for candidate, score in zip(chosen, scores, strict=True)
                if score and score["fits"] and self._above_best(score) < min(TIE, candidate.criterion - TIE)
            ]
            if not found:
                return None
            above, candidate, rate = min(found, key=lambda explanation: explanation[0])
            amount = spell_uptake(rate, experiments[0].data.weighing)
            cause = "a leaking seal" if rate > 0 else "evaporation"
            # A narrow lead is enough if the one drift takes the place of several mechanisms.
            is_better = above < (0 if len(best.mechanisms) - len(candidate.mechanisms) > 1 else -TIE)
            message = (
                f"The readings may hold a steady {'gain' if rate > 0 else 'loss'} of {amount} a day, as "
                f"{cause} would give. With that drift, the candidate '{candidate.name}' fits "
                f"{'better than' if is_better else 'about as well as'} '{best.name}' does without it. Check "
                "the seal and the cover, and weigh a sealed specimen as a control."
            )
            facts = {
                "cause": cause,
                "candidate": candidate.name,
                "uptake_cm_per_d": rate,
                "is_better": is_better,
            }
            return Notice(code="linear_drift", message=message, facts=facts)

        yield _Doubt(
            [Recheck(candidate.fit.inputs, _starts(candidate), drifts=True) for candidate in chosen], judge
        )


def _settled(doubts: list[_Doubt], parallel: Parallel | None) -> list[Notice]:
    tasks = [task for doubt in doubts for task in doubt.rechecks]
    outcomes = iter(
        run_tasks(recheck, tasks, stage="Testing the verdict", seconds_each=1.0, parallel=parallel)
    )
    notices = []
    for doubt in doubts:
        scores = [next(outcomes) for _ in doubt.rechecks]
        notices.append(doubt.judge([None if isinstance(score, Failure) else score for score in scores]))
    return [notice for notice in notices if notice]


def with_limits(result: CompareResult, best_score: float, parallel: Parallel | None) -> CompareResult:
    """Add the warnings about what the verdict depends on. `best_score` is the best candidate's criterion."""
    limits, changes = _Limits(result, best_score), {}
    with part(0.4):
        notices = _settled(list(limits.drift()), parallel)
    if notices and notices[0].facts["is_better"]:  # a mechanism that the drift replaces is not needed
        left = next(
            candidate for candidate in result.candidates if candidate.name == notices[0].facts["candidate"]
        ).mechanisms
        changes["needed"] = tuple(name for name in result.needed if name in left)
        changes["undecided"] = (*(name for name in result.needed if name not in left), *result.undecided)
    elif result.candidates[0].fits:
        notices += _settled([*limits.single_readings(), *limits.assumed_values()], parallel)
    return result.model_copy(update={**changes, "warnings": (*notices, *result.warnings)})
