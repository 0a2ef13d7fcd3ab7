"""Local sensitivities from exact derivatives, and Sobol indices over given ranges."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from rewet_opt.errors import InputError, placed
from rewet_opt.models.catalogue import model_of
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.models.schedule import Schedule
from rewet_opt.notices import Notice
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.parallel.runner import Parallel
from rewet_opt.progress import part, report_progress
from rewet_opt.schema import Floats
from rewet_opt.tasks.problem import Problem
from rewet_opt.tasks.sensitivity.result import OUTPUTS, SensitivityResult, Slope, Sobol
from rewet_opt.tasks.sensitivity.spec import SensitivitySpec
from rewet_opt.tasks.simulate.batch import batch_notices, run_batch
from rewet_opt.tasks.simulate.run import simulate
from rewet_opt.tasks.simulate.simulator import Simulator

ACCURACY = 3e-4  # derivatives need a finer mesh than values do
MAX_TIMES = 10_000
_WIDEST_INTERVAL = 0.3  # indices lie between 0 and 1, so wider intervals cannot rank them


def uncertain_parameters(parameters: ModelParameters, dries: bool = False) -> list[str]:
    """The parameters that are uncertain, have an effect, and have a value other than 0."""
    model = model_of(parameters)
    left_out = {
        *model.exact_parameters,
        *model.setup_parameters,
        *model.unused(parameters),
        *(() if dries else model.drying_parameters),
    }
    return [name for name in model.units if name not in left_out and getattr(parameters, name, None)]


def local_sensitivities(
    parameters: ModelParameters, spec: SimulationSpec, names: Sequence[str]
) -> dict[str, dict[str, Slope]]:
    # Only the default integrator has gradients.
    settings = spec.model_dump(exclude={"times", "duration", "integrator", "accuracy"})
    simulator = Simulator(parameters, spec.output_times(), accuracy=min(spec.accuracy, ACCURACY), **settings)
    # Differentiating in a derived parameter fixes its value, which would change the other derivatives.
    given = [name for name in names if getattr(parameters, name) is not None]
    groups = [given, *([name] for name in names if name not in given)]
    slopes: dict[str, list[tuple[str, Slope]]] = {output: [] for output in OUTPUTS}
    for group in filter(None, groups):
        run = simulator(parameters, gradient=group)
        for output, (column, name) in product(OUTPUTS, enumerate(group)):
            derivative = getattr(run, f"{output}_gradient")[..., column]
            slope = _slope(
                getattr(run, output), derivative, model_of(parameters).effective_value(parameters, name)
            )
            slopes[output].append((name, slope))
    return {output: dict(sorted(found, key=lambda entry: -entry[1].size)) for output, found in slopes.items()}


def _slope(output: Floats, derivative: Floats, parameter: float) -> Slope:
    wet = np.asarray(output) != 0
    elasticity = np.divide(parameter * derivative, output, out=np.full(wet.shape, np.nan), where=wet)
    size = np.sqrt(np.mean(elasticity[wet] ** 2)) if wet.any() else 0.0
    return Slope(derivative=derivative, elasticity=elasticity, size=size)


def sensitivity(
    subject: Problem | ModelParameters | None = None, *, parallel: Parallel | None = None, **settings: Any
) -> SensitivityResult:
    """Rank parameters by their effect on the front depth and the uptake.

    It gives local sensitivities, and also Sobol indices if there are ranges to `vary` over.

    Args:
        subject: A `Problem`, whose [simulation] gives the times, or parameters. By default the paper's case.
        parallel: Where to run the Sobol samples. By default on all cores.
        **settings: Replacements for the keys of the problem's [sensitivity]:
            parameters: The names for the local sensitivities. By default all that are uncertain.
            vary: A [low, high] range for each of 2 to 20 parameters, in cm, g and day or as text with units.
            samples: The number of Sobol samples, a power of two (256). Each takes len(vary) + 2 runs.
            seed: The seed of the sampler (0).
    """
    problem = subject if isinstance(subject, Problem) else Problem(parameters=subject or {})
    spec = (problem.sensitivity or SensitivitySpec()).replace(**settings)
    problem = problem.replace(sensitivity=spec)
    times = problem.simulation.output_times()
    if len(times) > MAX_TIMES or times.max() == 0:
        raise InputError(
            f"sensitivities need from 1 to {MAX_TIMES:,} times after 0. Change them.", ("simulation", "times")
        )
    dries = Schedule.of(problem.simulation.schedule) is not None
    names = spec.parameters or uncertain_parameters(problem.parameters, dries)
    with placed("sensitivity"):
        model_of(problem.parameters).require_used(problem.parameters, [*names, *spec.vary], dries)

    report_progress("Differentiating")
    with part(0.02 if spec.vary else 1.0, runs=5):
        local = local_sensitivities(problem.parameters, problem.simulation, names)
        notices = _local_notices(problem, list(names))
    notices += model_of(problem.parameters).ineffective_variable_warnings(
        problem.parameters, [*names, *spec.vary]
    )
    sobol = None
    if spec.vary:
        sobol, sobol_notices = _sobol_study(problem, spec, float(times.max()), parallel)
        notices = list({notice.code: notice for notice in notices + sobol_notices}.values())
    return SensitivityResult(inputs=problem, warnings=notices, time=times, local=local, sobol=sobol)


def _local_notices(problem: Problem, names: list[str]) -> list[Notice]:
    run = simulate(problem)
    notices = list(run.warnings)
    if problem.simulation.integrator != "rosenbrock":
        message = "Local sensitivities do not use simulation.integrator: only the default has gradients."
        notices.append(Notice(code="setting_unused", message=message))
    if run.deepest_front >= problem.parameters.length:
        message = (
            "The front reaches the far end, and from then on no parameter moves it. Rank by uptake, or use "
            "a longer specimen."
        )
        notices.append(Notice(code="front_insensitive", message=message))
    if zeros := [name for name in names if getattr(problem.parameters, name) == 0]:
        message = (
            f"A relative change in 0 has no effect, so {', '.join(zeros)} cannot be ranked. See the "
            "derivative instead."
        )
        notices.append(Notice(code="zero_parameter", message=message))
    return notices


def _sobol_study(
    problem: Problem, spec: SensitivitySpec, time: float, parallel: Parallel | None
) -> tuple[Sobol, list[Notice]]:
    from rewet_opt.tasks.sensitivity.sobol import analyse, sample_points  # scipy.stats is slow to import

    points = sample_points(spec.vary, spec.samples, spec.seed)
    for point in points[: 2 * spec.samples]:
        try:
            problem.parameters.replace(**point)
        except InputError as error:
            raise InputError(
                f"the ranges hold impossible concretes, so narrow them. For one, {error}",
                ("sensitivity", "vary"),
            ) from None
    at_the_end = problem.replace(simulation=problem.simulation.replace(times=[time], duration=None))
    runs = run_batch(at_the_end, points, parallel)
    sobol = analyse(list(spec.vary), runs, time, spec.seed)

    notices = batch_notices(runs)
    if constant := [output for output, indices in sobol.indices.items() if not indices]:
        message = f"Over these ranges nothing changes {' or '.join(constant)}, so there are no Sobol indices."
        notices.append(Notice(code="constant_output", message=message))
    intervals = [index.total_interval for indices in sobol.indices.values() for index in indices.values()]
    if (widest := max((high - low for low, high in intervals), default=0)) > _WIDEST_INTERVAL:
        message = (
            f"A total index has a 95% interval {widest:.2f} wide, so the ranking is uncertain. Four times "
            "the samples would halve it."
        )
        notices.append(Notice(code="few_samples", message=message))
    return sobol, notices
