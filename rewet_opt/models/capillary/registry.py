"""The laws and mechanisms by name: the built-in ones, and those that users have plugged in."""

from collections.abc import Iterator
from typing import Any

from rewet_opt.models.capillary import paste
from rewet_opt.models.capillary.component import Parameter, Traced
from rewet_opt.models.capillary.exponential import Exponential
from rewet_opt.models.capillary.fujita import Fujita
from rewet_opt.models.capillary.law import TracedLaw
from rewet_opt.models.capillary.mechanism import TracedMechanism
from rewet_opt.models.capillary.rehydration import Rehydration
from rewet_opt.models.capillary.slow_pores import SlowPores
from rewet_opt.models.capillary.swelling import Swelling

DEFAULT_LAW = Exponential.name
LAWS: dict[str, TracedLaw] = {law.name: TracedLaw(law) for law in (Exponential, Fujita)}
MECHANISMS: dict[str, TracedMechanism] = {
    mechanism.name: TracedMechanism(mechanism) for mechanism in (Swelling, SlowPores, Rehydration)
}
BUILT_IN: tuple[Traced, ...] = (*LAWS.values(), *MECHANISMS.values())


def components() -> Iterator[Traced]:
    yield from LAWS.values()
    yield from MECHANISMS.values()


def plugged_in() -> list[Traced]:
    return [component for component in components() if component not in BUILT_IN]


def mechanisms_of(p: Any) -> list[TracedMechanism]:
    return [MECHANISMS[name] for name in p.mechanisms]


def active(p: Any) -> list[Traced]:
    """The law and the mechanisms that the parameters `p` name."""
    return [LAWS[p.law], *mechanisms_of(p)]


def declared_parameters(p: Any) -> dict[str, Parameter]:
    """The parameters of every law and mechanism. If laws share a name, the law of `p` takes precedence."""
    everyone = (*reversed(list(components())), *active(p))
    return {name: declared for component in everyone for name, declared in component.parameters.items()}


def inputs_of(component: Traced, p: Any) -> list[Any]:
    """The values that a component reads from `p`, including those that are derived from the recipe."""
    return [
        paste.DERIVED[name](p) if name in paste.DERIVED else _value(component, p, name)
        for name in component.reads
    ]


def _value(component: Traced, p: Any, name: str) -> Any:
    """Falls back on the default, since `p` may have been made before the class was redefined."""
    return getattr(p, name) if hasattr(p, name) else component.parameters[name].default


def most_pores_filled(p: Any) -> Any:
    """The porosity that the mechanisms can take away in all."""
    filling = (mechanism for mechanism in mechanisms_of(p) if mechanism.fills_pores)
    return sum(mechanism.hints(inputs_of(mechanism, p)).most_pores_filled for mechanism in filling)
