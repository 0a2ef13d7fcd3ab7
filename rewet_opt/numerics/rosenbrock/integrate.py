"""The time loop: chooses the steps, or repeats given ones."""

import math
from collections.abc import Iterator

import numpy as np

from rewet_opt.errors import SolveError
from rewet_opt.models.balances import Balances
from rewet_opt.numerics.links import Chain
from rewet_opt.numerics.mesh import Mesh
from rewet_opt.numerics.rosenbrock.compiled import CompiledStepper, compiled_step, step_library
from rewet_opt.numerics.rosenbrock.method import ORDER
from rewet_opt.numerics.rosenbrock.stepper import Stepper
from rewet_opt.progress import stop_if_cancelled
from rewet_opt.schema import Floats

_SAFETY, _MOST_GROWTH, _MOST_SHRINKAGE = 0.9, 6.0, 0.2  # Hairer and Wanner's step size controller
_NEGLIGIBLE = 1e-7  # of the first step
_WORST_REPEATED_ERROR = 0.5  # of the states' sizes: past it a step means nothing


def make_stepper(
    balances: Balances,
    mesh: Mesh,
    state: Floats,
    tangent: Floats,
    seeds: Floats,
    dry_zone_rests: bool = False,
) -> Stepper:
    """The compiled step if it is ready, and the interpreted one if not."""
    if (library := compiled_step(Chain.of(balances, mesh))) is not None:
        return CompiledStepper(library, balances, mesh, state, tangent, seeds, dry_zone_rests)
    from rewet_opt.numerics.rosenbrock.interpreted import InterpretedStepper  # SciPy is slow to import

    return InterpretedStepper(balances, mesh, state, tangent, seeds)


def start_building(balances: Balances) -> None:
    """The step for a fixed mesh, so that its one-time build goes on while other work is done."""
    step_library(Chain(balances.form, stretches=False))


def prepare_for_many_runs(balances: Balances, mesh: Mesh) -> None:
    if compiled_step(Chain.of(balances, mesh)) is None:
        from rewet_opt.numerics.rosenbrock.interpreted import unroll

        unroll(Chain.of(balances, mesh), mesh.cells)


def _accept(stepper: Stepper, step: float) -> None:
    if stepper.tangent.size:
        stepper.differentiate(step)
    stepper.state[:] = stepper.trial


def adaptive_steps(
    stepper: Stepper, stops: list[float], tolerance: float, first_step: float, most_steps: int
) -> Iterator[float]:
    """Advance `stepper` from time 0, and yield the time after each step. It lands exactly on every stop."""
    time, wanted, attempts, growth = 0.0, first_step, 0, _MOST_GROWTH
    stepper.linearise()
    if stepper.mesh_moves:  # a negligible step gives the mesh its speed, without which the first ones fail
        stepper.attempt(_NEGLIGIBLE * first_step)
        _accept(stepper, _NEGLIGIBLE * first_step)
        stepper.linearise()
    for stop in stops:
        while time < stop:
            stop_if_cancelled()
            attempts += 1
            if attempts > most_steps or not time + wanted * 1e-2 > time:
                cause = f"took more than {most_steps:,} steps" if attempts > most_steps else "could not go on"
                raise SolveError(f"the integrator {cause}, at {time:.4g} d of {stops[-1]:.4g} d")
            steps_left = (stop - time) / (1.05 * wanted)
            step = stop - time if steps_left <= 1 else (stop - time) / 2 if steps_left <= 2 else wanted
            error = stepper.attempt(step) / tolerance**2
            factor = _SAFETY * (error + 1e-30) ** (-0.5 / ORDER) if math.isfinite(error) else 0.0
            if error <= 1:
                _accept(stepper, step)
                stepper.linearise()
                if stepper.mesh_moves and time:
                    # On such a mesh little changes but the scale, so the steps can grow with the time.
                    factor *= min(1 + step / time, 2.0) ** 0.5
                time = stop if steps_left <= 1 else time + step
                # A step that a stop cut short says little about the next one.
                wanted = max(step * min(factor, growth), wanted if step < wanted / 2 and factor > 1 else 0.0)
                growth = _MOST_GROWTH
                yield time
            else:
                wanted, growth = step * max(factor, _MOST_SHRINKAGE), 1.0


def repeated_steps(stepper: Stepper, times: Floats) -> Iterator[float]:
    """Step through `times`, starting at the first. With fixed steps, the result is smooth in every input."""
    for time, step in zip(times[1:].tolist(), np.diff(times).tolist(), strict=True):
        stop_if_cancelled()
        stepper.linearise()
        if not stepper.attempt(step) < _WORST_REPEATED_ERROR**2:
            raise SolveError(f"the fixed step to {time:.4g} d is too long for these values")
        _accept(stepper, step)
        yield time
