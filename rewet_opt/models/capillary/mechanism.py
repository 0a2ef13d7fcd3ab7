"""The public base class of mechanisms, and the traced form of a mechanism that the balances use."""

import math
from collections import namedtuple
from collections.abc import Mapping, Sequence
from statistics import geometric_mean
from types import SimpleNamespace
from typing import Any, ClassVar, NamedTuple

import casadi as ca

from rewet_opt.errors import InputError, unknown_name
from rewet_opt.models.capillary.component import Component, Range, Traced, Tracer, evaluate
from rewet_opt.models.fitting import CurveFeatures


class Mechanism(Component):
    """A local process that changes the flow, or takes up water. Subclass it, and call `register`.

    A subclass needs a `name`, any number of parameters made by `parameter`, and `rate`. The rest is optional.
    Reports explain the mechanism with the first paragraph of the subclass's docstring.

    The methods are called with CasADi symbols, and all values are in cm, g and d. Their arguments are:

        p: The mechanism's parameters and the concrete's, as attributes.
        saturation: The fraction of the pores that is filled at this point, from 0 to 1.
        state: The mechanism's state at this point, or a named tuple if there are several `states`.

    With several states, a method that gives a value for each state returns a tuple in their order, or a dict
    by name. A state that is missing from the dict gets the default.

    Attributes:
        states: The names of the states, as profiles show them. By default the `dissolved` ones, or else one
            that is named after the mechanism.
        dissolved: The names of those states that are concentrations in the pore water.
        state_range: The lowest and the highest value of a state. Profiles are clipped to it.
    """

    states: ClassVar[Sequence[str]] = ()
    dissolved: ClassVar[Sequence[str]] = ()
    state_range: ClassVar[Range] = (-math.inf, math.inf)

    def rate(self, p: Any, saturation: Any, state: Any) -> Any:
        """How fast each state changes, per day. For a dissolved one, its source per volume of concrete."""
        raise NotImplementedError

    def initial(self, p: Any) -> Any:
        """Each state before the test. By default the initial saturation, or 0 for a dissolved state."""
        return {}

    def log_permeability(self, p: Any, state: Any) -> Any:
        """The logarithm of the factor by which the mechanism multiplies the diffusivity of absorption."""
        return 0

    def water_held(self, p: Any) -> Any:
        """The water that a rise of 1 in each state takes out of the pores, per volume of concrete."""
        return {}

    def pores_filled(self, p: Any) -> Any:
        """The porosity that a rise of 1 in each state takes away."""
        return {}

    # For dissolved states. A tuple follows the order of `dissolved`.

    def at_wet_face(self, p: Any) -> Any:
        """The concentration in the water outside. By default 0."""
        return {}

    def diffusivity(self, p: Any) -> Any:
        """The diffusivity in the pore water, in cm²/d. By default 0."""
        return {}

    def binding(self, p: Any) -> Any:
        """The amount bound by the solids per volume of concrete, per unit concentration. By default 0."""
        return {}

    # Hints for the solver and for fits. They do not change the equations.

    def typical(self, p: Any) -> Any:
        """The size of each state, against which the solver measures its error.

        By default 1. For a dissolved state it is the larger of its initial value and that at the wet face.
        """
        return {}

    def most_pores_filled(self, p: Any) -> Any:
        """The most porosity that the mechanism can remove. Fits and designs keep the porosity above it."""
        return 0

    def clogging_time(self, p: Any) -> Any:
        """Roughly when it would close the pores at the wet face, in days. The mesh is refined to match."""
        return math.inf

    def starts(self, p: Any, readings: Any) -> Sequence[Mapping[str, Any]]:
        """Dicts of starting values for a fit, the likeliest first. By default based on the defaults.

        `readings` has four times, in days: `first` and `last`, their geometric mean `middle`, and `bend`, at
        which the curve stops being linear in √t.
        """
        return []


class Hints(NamedTuple):
    """The values of a mechanism's hints, for given parameters."""

    most_pores_filled: Any
    clogging_time: Any
    log_permeability_at_start: Any
    typical: list[Any]


_TIMES = ("first", "middle", "last", "bend")


def _per_state(tracer: Tracer, method: str, defaults: Mapping[str, Any], *arguments: Any) -> dict[str, ca.SX]:
    """Call a method, and return its value for each state named in `defaults`."""
    returned, names = tracer.call(method, *arguments), list(defaults)
    if isinstance(returned, ca.SX) and returned.numel() > 1:
        returned = ca.vertsplit(ca.vec(returned))
    if not isinstance(returned, Mapping):
        values = list(returned) if isinstance(returned, list | tuple) else [returned]
        if len(values) != len(names):
            wanted = (
                f"one value for each of {', '.join(names)}" if names else "nothing, as `dissolved` is empty"
            )
            tracer.refuse(method, f"must return {wanted}, but returned {len(values)}.")
        returned = dict(zip(names, values, strict=True))
    for name in returned.keys() - defaults.keys():
        tracer.refuse(method, f"names an {unknown_name(name, names, 'state')}")
    return {name: tracer.expression(method, returned.get(name, defaults[name])) for name in names}


class TracedMechanism(Traced):
    """A traced mechanism. Its coefficients have names like "gel.initial", and zero ones are left out."""

    kind = "mechanism"

    def _trace(self, tracer: Tracer) -> Any:
        self._name_the_states(tracer.instance)
        start, saturation = tracer.p.initial_saturation, ca.SX.sym("saturation")
        symbols = ca.SX.sym("state", len(self.states))
        state = namedtuple("State", self.states)(*ca.vertsplit(symbols)) if self.states[1:] else symbols
        zeros = dict.fromkeys(self.states, 0)
        rates = ca.vertcat(*_per_state(tracer, "rate", zeros, saturation, state).values())
        log_permeability = tracer.single("log_permeability", state)
        constants = self._trace_constants(tracer)
        initial = ca.vertcat(*constants["initial"].values())
        hints = self._trace_hints(tracer, constants, ca.substitute(log_permeability, symbols, initial))
        readings = ca.SX.sym("times", len(_TIMES))
        starts = self._trace_starts(tracer, readings)

        named = {
            f"{name}.{method}": value
            for method, values in constants.items()
            for name, value in values.items()
            if not value.is_zero()
        }
        at_start = ca.substitute(rates, ca.vertcat(saturation, symbols), ca.vertcat(start, initial))
        self.rests_when_dry = bool(at_start.is_zero()) and not self.dissolved
        self.reacting = tuple(name for name in self.dissolved if not rates[self.states.index(name)].is_zero())
        self.fills_pores = any(name.endswith(".pores_filled") for name in named)
        holds_water = any(name.endswith(".water_held") for name in named)
        self.affects_water = self.fills_pores or holds_water or not log_permeability.is_zero()

        (rates, log_permeability), own, values = tracer.with_coefficients(rates, log_permeability)
        self.equation_coefficients = [f"{self.name}.{number}" for number in range(len(values))]
        named |= dict(zip(self.equation_coefficients, values, strict=True))
        self._coefficient_names = list(named)
        self._coefficients = tracer.function("coefficients", [tracer.inputs], list(named.values()))
        self._rates = tracer.function("rates", [saturation, symbols, own], [rates])
        self._log_permeability = tracer.function("log_permeability", [symbols, own], [log_permeability])
        self._hints = tracer.function("hints", [tracer.inputs], hints)
        self._starts = tracer.function("starts", [readings, tracer.inputs], starts)
        return self.states, self.dissolved, self.state_range, self._coefficient_names, self._start_names

    def _name_the_states(self, mechanism: Any) -> None:
        def as_tuple(names: Any) -> tuple[str, ...]:
            return (names,) if isinstance(names, str) else tuple(names)

        self.dissolved, self.state_range = as_tuple(mechanism.dissolved), tuple(mechanism.state_range)
        self.states = as_tuple(mechanism.states) or self.dissolved or (self.name.replace("-", "_"),)
        for name in self.states:
            if not isinstance(name, str) or not name.isidentifier() or name.startswith("_"):
                raise InputError(f"{self.line}: the state {name!r} needs a name such as gel_volume.")
            if self.states.count(name) > 1:
                raise InputError(f"{self.line}: two states have the name {name!r}. Rename one.")
        for name in set(self.dissolved) - set(self.states):
            raise InputError(f"{self.line}: `dissolved` names an {unknown_name(name, self.states, 'state')}")

    def _trace_constants(self, tracer: Tracer) -> dict[str, dict[str, ca.SX]]:
        """Trace the methods that depend only on the parameters. The result is indexed by method and state."""
        starts = {name: 0 if name in self.dissolved else tracer.p.initial_saturation for name in self.states}
        constants = {"initial": _per_state(tracer, "initial", starts)}
        for method in ("water_held", "pores_filled"):
            constants[method] = _per_state(tracer, method, dict.fromkeys(self.states, 0))
            if any(not constants[method][name].is_zero() for name in self.dissolved):
                tracer.refuse(method, "must be 0 for a dissolved state, which takes up no room.")
        for method in ("at_wet_face", "diffusivity", "binding"):
            constants[method] = _per_state(tracer, method, dict.fromkeys(self.dissolved, 0))
        return constants

    def _trace_hints(self, tracer: Tracer, constants: Mapping[str, Any], at_start: ca.SX) -> list[ca.SX]:
        sizes: dict[str, Any] = dict.fromkeys(self.states, 1)
        for name in self.dissolved:
            larger = ca.fmax(ca.fabs(constants["initial"][name]), ca.fabs(constants["at_wet_face"][name]))
            sizes[name] = ca.if_else(larger > 0, larger, 1)
        typical = _per_state(tracer, "typical", sizes).values()
        return [tracer.single("most_pores_filled"), tracer.single("clogging_time"), at_start, *typical]

    def _trace_starts(self, tracer: Tracer, times: ca.SX) -> list[ca.SX]:
        readings = SimpleNamespace(**dict(zip(_TIMES, ca.vertsplit(times), strict=True)))
        starts = tracer.call("starts", readings) or self._default_starts(readings)
        if not (isinstance(starts, list | tuple) and all(isinstance(start, Mapping) for start in starts)):
            tracer.refuse("starts", "must return a list of dicts, each with values by their names.")
        for name in {name for start in starts for name in start} - self.parameters.keys():
            tracer.refuse("starts", f"names an {unknown_name(name, self.parameters, 'parameter')}")
        self._start_names = [list(start) for start in starts]
        return [tracer.expression("starts", value) for start in starts for value in start.values()]

    def _default_starts(self, readings: Any) -> list[dict[str, Any]]:
        """The defaults, and then the same with all times and rates scaled to suit the readings."""
        powers = {
            name: 1 if declared.is_time else -1
            for name, declared in self.parameters.items()
            if (declared.is_time or declared.is_rate_constant) and declared.estimate and declared.default > 0
        }
        if not powers:
            return [{}]
        defaults = {name: self.parameters[name].default for name in powers}
        own_time = geometric_mean(defaults[name] ** power for name, power in powers.items())
        scaled = [
            {name: defaults[name] * (time / own_time) ** power for name, power in powers.items()}
            for time in (readings.bend, readings.middle)
        ]
        return [{}, *scaled]

    # `inputs` holds a value for each name that the mechanism `reads`, and `c` the balances' coefficients.

    def check(self, inputs: Sequence[float]) -> None:
        for name, value in self.coefficients(inputs).items():
            if not math.isfinite(value):
                problem = "a term that is not finite. Check its divisions, logarithms and powers"
            elif value < 0 and name.endswith((".diffusivity", ".binding")):
                problem = f"a negative {name.partition('.')[2]}, {value:g}"
            else:
                continue
            raise InputError(
                f"{self.line}: the mechanism {self.name!r}{self.own_values(inputs)} has {problem}."
            )

    def coefficients(self, inputs: Sequence[Any]) -> dict[str, Any]:
        return dict(zip(self._coefficient_names, evaluate(self._coefficients, inputs), strict=True))

    def hints(self, inputs: Sequence[Any]) -> Hints:
        most_pores_filled, clogging_time, at_start, *typical = evaluate(self._hints, inputs)
        return Hints(most_pores_filled, clogging_time, at_start, typical)

    def starts(self, inputs: Sequence[float], features: CurveFeatures) -> list[dict[str, float]]:
        values = iter(evaluate(self._starts, [*(getattr(features, name) for name in _TIMES), *inputs]))
        return [{name: next(values) for name in names} for names in self._start_names]

    def rates(self, c: Any, saturation: Any, states: Sequence[Any]) -> list[Any]:
        own = (getattr(c, name) for name in self.equation_coefficients)
        return evaluate(self._rates, [saturation, *states, *own])

    def log_permeability(self, c: Any, states: Sequence[Any]) -> Any:
        own = (getattr(c, name) for name in self.equation_coefficients)
        return evaluate(self._log_permeability, [*states, *own])[0]
