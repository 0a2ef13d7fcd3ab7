"""Exact derivatives of the outputs at one set of parameters."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from rewet_opt.models.catalogue import model_of
from rewet_opt.models.parameters import ModelParameters
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.schema import Floats
from rewet_opt.tasks.sensitivity.result import OUTPUTS, Slope
from rewet_opt.tasks.simulate.simulator import Simulator

ACCURACY = 3e-4  # derivatives need a finer mesh than values do


def uncertain_parameters(parameters: ModelParameters, dries: bool = False) -> list[str]:
    """Those that have a value, of which a percentage means something."""
    model = model_of(parameters)
    left_out = {
        *model.certain,
        *model.of_the_test,
        *model.unused(parameters),
        *(() if dries else model.of_drying),
    }
    return [name for name in model.units if name not in left_out and getattr(parameters, name, None)]


def local_sensitivities(
    parameters: ModelParameters, spec: SimulationSpec, names: Sequence[str]
) -> dict[str, dict[str, Slope]]:
    # Only the default integrator has gradients.
    settings = spec.model_dump(exclude={"times", "duration", "integrator", "accuracy"})
    simulator = Simulator(parameters, spec.output_times(), accuracy=min(spec.accuracy, ACCURACY), **settings)
    # To differentiate in a derived value is to hold it, which would change the slopes of the others.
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
