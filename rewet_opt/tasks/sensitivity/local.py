"""Exact derivatives of the outputs at one set of parameters."""

from collections.abc import Sequence

import numpy as np

from rewet_opt.errors import InputError
from rewet_opt.model.parameters import NAMES, Parameters
from rewet_opt.schema import Floats
from rewet_opt.tasks.sensitivity.result import OUTPUTS, Slope
from rewet_opt.tasks.simulate.simulator import Simulator
from rewet_opt.tasks.simulate.spec import SimulationSpec

# Known exactly, or chosen by whoever runs the test.
CERTAIN = (
    "water_density",
    "alite_molar_mass",
    "belite_molar_mass",
    "water_molar_mass",
    "csh_molar_mass",
    "length",
    "front_tolerance",
)


def uncertain_parameters(parameters: Parameters) -> list[str]:
    """Those that have a value, of which a percentage means something."""
    return [name for name in NAMES if name not in CERTAIN and getattr(parameters, name)]


def local_sensitivities(
    parameters: Parameters, spec: SimulationSpec, names: Sequence[str]
) -> dict[str, dict[str, Slope]]:
    for name in names:
        if getattr(parameters, name) is None:
            raise InputError(
                f"{name} has no value of its own here. Give it one under [parameters], or leave it out.",
                ("sensitivity", "parameters"),
            )
    settings = spec.model_dump(exclude={"times", "duration"})
    run = Simulator(parameters, spec.output_times(), **settings)(parameters, gradient=tuple(names))
    ranked = {}
    for output in OUTPUTS:
        gradient = getattr(run, f"{output}_gradient")
        slopes = {
            name: _slope(getattr(run, output), gradient[..., column], getattr(parameters, name))
            for column, name in enumerate(names)
        }
        ranked[output] = dict(sorted(slopes.items(), key=lambda entry: -entry[1].size))
    return ranked


def _slope(output: Floats, derivative: Floats, parameter: float) -> Slope:
    wet = np.asarray(output) > 0
    elasticity = np.divide(parameter * derivative, output, out=np.full(wet.shape, np.nan), where=wet)
    size = np.sqrt(np.mean(elasticity[wet] ** 2)) if wet.any() else 0.0
    return Slope(derivative=derivative, elasticity=elasticity, size=size)
