"""Users' own laws and mechanisms: how they are registered, loaded, recorded in results and sent to workers.

Users' code runs only here, and only on request: through `register`, `load_file` or an installed package's
entry point. Problem files and results contain only names, which are looked up in the registry.
"""

import re
import sys
import types
from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches
from pathlib import Path, PurePath
from typing import Any, Literal, TypeVar

from rewet_opt.errors import InputError, unknown_name
from rewet_opt.log import log
from rewet_opt.models import catalogue
from rewet_opt.models.capillary import paste, registry
from rewet_opt.models.capillary.component import Component, Parameter, Traced, error_at_line
from rewet_opt.models.capillary.law import DiffusivityLaw, TracedLaw
from rewet_opt.models.capillary.mechanism import Mechanism, TracedMechanism
from rewet_opt.models.capillary.parameters import CapillaryParameters
from rewet_opt.models.model import Profiles
from rewet_opt.models.parameters import DEFAULTS_KEY, MODEL_KEY
from rewet_opt.schema import Record
from rewet_opt.units import has_model_time_and_length

_ENTRY_POINTS = "rewet_opt.plugins"
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]*")
_BASES = (DiffusivityLaw, Mechanism)
_TAKEN_STATES = ("water", "water_content", "saturation", "porosity", *Profiles.model_fields)
# Keys of a problem file that `--set NAME=VALUE` or a study's table would confuse with a parameter.
_TAKEN_KEYS = (MODEL_KEY, DEFAULTS_KEY, "mixture", "cement_content", "front_depth", "uptake")

Class = TypeVar("Class", bound=type)


def register(component: Class) -> Class:
    """Make a user's law or mechanism available to every task, under its `name`.

    Its methods are run once, now, so a mistake in them raises `InputError` here, with its line. Registering
    a class again, as when a notebook's cell is rerun, replaces it.

    Args:
        component: A subclass of `DiffusivityLaw` or `Mechanism`: the class, and not an instance.

    Returns:
        The same class, so that this function can be used as a decorator.
    """
    if not (isinstance(component, type) and issubclass(component, _BASES)) or component in _BASES:
        raise InputError(
            f"register takes a subclass of ro.DiffusivityLaw or ro.Mechanism, but got {component!r:.80}."
        )
    is_law = issubclass(component, DiffusivityLaw)
    _check_class(component, "relative_diffusivity" if is_law else "rate")
    traced = TracedLaw(component) if is_law else TracedMechanism(component)
    others = _others(traced)
    _check_parameters(traced, others)
    _check_states(traced, others)
    defaults = CapillaryParameters().model_copy(
        update={name: declared.default for name, declared in traced.parameters.items()}
    )
    traced.check(registry.inputs_of(traced, defaults))
    _add(traced)
    return component


def _table(kind: str) -> dict[str, Any]:
    return registry.LAWS if kind == "law" else registry.MECHANISMS


def _add(traced: Traced) -> None:
    _table(traced.kind)[traced.name] = traced
    catalogue.refresh()


def _check_class(component: type[Component], required: str) -> None:
    name, where = getattr(component, "name", None), f"{component._line}: {component.__name__}"
    if not isinstance(name, str) or not _NAME.fullmatch(name) or name == "none":
        raise InputError(f'{where} needs a name of letters, digits and hyphens, as in name = "crust".')
    base = next(base for base in _BASES if issubclass(component, base))
    if getattr(component, required) is getattr(base, required):
        raise InputError(f"{where} needs the method {required}.")
    # A misspelt optional method would be ignored, and the mechanism would silently do nothing.
    known = [key for key in vars(base) if not key.startswith("_")]
    for key, value in vars(component).items():
        if key not in known and callable(value) and (meant := _misspelt(key, known)):
            raise InputError(f"{where} has a method {key}, which is never called. Did you mean {meant}?")


def _misspelt(key: str, known: Sequence[str]) -> str | None:
    return None if key.startswith("_") else next(iter(get_close_matches(key, known, cutoff=0.85)), None)


def _others(new: Traced) -> list[Traced]:
    """The other registered components. An earlier definition of `new` is skipped, and a clash refused."""
    others = []
    for known in registry.components():
        if known.is_missing:
            continue
        if known.name != new.name:
            others.append(known)
            continue
        is_same = (known.module, known.class_name) == (new.module, new.class_name)
        if (
            known in registry.BUILT_IN
            or known.kind != new.kind
            or not (is_same or known.fingerprint == new.fingerprint)
        ):
            raise InputError(
                f"{new.line}: the name {new.name!r} is taken by {_described(known)}. Choose another."
            )
    return others


def _described(component: Traced) -> str:
    if component in registry.BUILT_IN:
        return f"the built-in {component.kind} {component.name}"
    return f"the {component.kind} {component.class_name} ({component.line})"


def _may_share(declared: Parameter, new: Traced, other: Traced) -> bool:
    """Whether two components may declare the same parameter: if both are laws, or both inherit it."""
    theirs = other.parameters[declared.name]
    are_laws = new.kind == other.kind == "law"
    inherited = declared.declared_by == theirs.declared_by and new.class_name != other.class_name
    return declared.unit == theirs.unit and (are_laws or inherited)


def _check_parameters(new: Traced, others: Collection[Traced]) -> None:
    fixed = {name for model in catalogue.MODELS.values() for name in model.parameters.model_fields}
    for name, declared in new.parameters.items():
        owners = [other for other in others if name in other.parameters]
        clash = next((other for other in owners if not _may_share(declared, new, other)), None)
        reserved = name in _TAKEN_KEYS or name.startswith("_") or hasattr(CapillaryParameters, name)
        if clash or (not owners and (name in fixed or reserved)):
            owner = _described(clash) if clash else "rewet-opt itself"
            raise InputError(
                f"{declared.line}: the parameter name {name!r} is taken by {owner}. Choose another, such as "
                f"{new.name.replace('-', '_')}_{name.lstrip('_')}."
            )
        _check_unit(declared)
    built_in = [name for name in catalogue.model_of(CapillaryParameters).units if name in fixed]
    readable = [*new.parameters, *paste.DERIVED, *built_in]
    for name, line in new.reads.items():
        if name not in readable:
            raise InputError(f"{line}: {unknown_name(name, dict.fromkeys(readable), 'parameter')}")


def _check_unit(declared: Parameter) -> None:
    if declared.unit and not has_model_time_and_length(declared.unit):
        raise InputError(
            f"{declared.line}: the unit {declared.unit!r} is not made of cm, g and d, in which the equations "
            'are solved. Write, for instance, ro.parameter("12 h", unit="d").'
        )


def _check_states(new: Traced, others: Collection[Traced]) -> None:
    for name in _profile_names(new):
        clash = next((other for other in others if name in _profile_names(other)), None)
        if clash or name in _TAKEN_STATES or hasattr(Profiles, name):
            owner = _described(clash) if clash else "rewet-opt itself"
            raise InputError(
                f"{new.line}: the state name {name!r} is taken by {owner}. Choose another, with a line such "
                f'as states = ("my_{name}",).'
            )


def _profile_names(component: Traced) -> list[str]:
    return [*component.states, *(f"{name}_content" for name in component.dissolved)]


# Loading.


def load_file(path: Path) -> None:
    """Run a Python file, and register the laws and mechanisms that it defines."""
    try:
        code = compile(path.read_bytes(), str(path), "exec")
    except OSError as error:
        raise InputError(f"cannot read the plugin {path}: {error.strerror}.") from None
    except (SyntaxError, ValueError) as error:
        line = f", line {error.lineno}" if isinstance(error, SyntaxError) and error.lineno else ""
        raise InputError(
            f"{path}{line}: {getattr(error, 'msg', error)}. A plugin is a Python file."
        ) from None
    module = types.ModuleType(f"rewet_opt_plugin:{path.resolve()}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    before = registry.plugged_in()
    try:
        exec(code, vars(module))
    except Exception as error:  # noqa: BLE001 - any error in a user's code is reported with its line
        raise error_at_line(error, str(path)) or error from None
    if not _register_classes(module) and registry.plugged_in() == before:
        raise InputError(
            f"{path} defines no law and no mechanism. It needs a subclass of ro.DiffusivityLaw or "
            "ro.Mechanism that has a name."
        )


def _register_classes(module: types.ModuleType) -> int:
    """Register the module's classes, except unnamed base classes, and return how many it defines."""
    classes = [
        value
        for value in vars(module).values()
        if isinstance(value, type)
        and issubclass(value, _BASES)
        and value.__module__.startswith(module.__name__)
    ]
    for component in classes:
        if "name" in vars(component) or not component.__subclasses__():
            register(component)
    return len(classes)


_installed_are_loaded = False


def load_installed() -> None:
    """Register what installed packages offer: each entry point names a class, or a module of classes."""
    global _installed_are_loaded
    if _installed_are_loaded:
        return
    _installed_are_loaded = True
    from importlib.metadata import entry_points

    for entry in entry_points(group=_ENTRY_POINTS):
        try:
            offered = entry.load()
            _register_classes(offered) if isinstance(offered, types.ModuleType) else register(offered)
        except Exception as error:  # noqa: BLE001 - one broken package must not stop work that does not use it
            log.warning("The installed plugin %s (%s) was not loaded: %s", entry.name, entry.value, error)


def loaded() -> list[Traced]:
    """The loaded plugins in traced form, which workers can use without the user's file or its imports."""
    return [plugin for plugin in registry.plugged_in() if not plugin.is_missing]


def install(plugins: Iterable[Traced]) -> None:
    """Add traced plugins in a worker, replacing any definitions that an earlier job left there."""
    for plugin in plugins:
        known = _table(plugin.kind).get(plugin.name)
        if known is None or known.is_missing or known.fingerprint != plugin.fingerprint:
            _add(plugin)


# The record of plugins in a result.


class RecordedParameter(Record):
    default: float
    unit: str
    meaning: str
    estimate: bool


class Plugin(Record):
    """A law or a mechanism that was plugged in. `fingerprint` is a hash of its equations and parameters."""

    kind: Literal["law", "mechanism"]
    name: str
    class_name: str
    file: str  # without its folders, since results are shared with others
    fingerprint: str
    parameters: dict[str, RecordedParameter]
    states: tuple[str, ...]
    dissolved: tuple[str, ...]


def _record(plugin: Traced) -> Plugin:
    if isinstance(plugin, _Missing):
        return plugin.record
    return Plugin(
        kind=plugin.kind,
        name=plugin.name,
        class_name=plugin.class_name,
        file=PurePath(plugin.line.rpartition(", line")[0]).name,
        fingerprint=plugin.fingerprint,
        parameters={
            name: {key: getattr(declared, key) for key in RecordedParameter.model_fields}
            for name, declared in plugin.parameters.items()
        },
        states=plugin.states,
        dissolved=plugin.dissolved,
    )


def all_records() -> list[Plugin]:
    return [_record(plugin) for plugin in loaded()]


def records_for(p: Any, parameter_names: Collection[str]) -> list[Plugin]:
    """The plugins that the parameters `p` switch on, and those that declare any of `parameter_names`."""
    if not (plugins := registry.plugged_in()):
        return []
    active = registry.active(p) if isinstance(p, CapillaryParameters) else []
    names = {*parameter_names, *(p.model_extra or ())} - CapillaryParameters.model_fields.keys()
    names -= {name for component in active for name in component.parameters}
    return [
        _record(plugin) for plugin in plugins if plugin in active or not names.isdisjoint(plugin.parameters)
    ]


class _Missing(Traced):
    """Stands in for a plugin that a stored result used. It has the names and the units, but no equations."""

    is_missing = True

    def __init__(self, record: Plugin) -> None:
        self.record, self.kind, self.name, self.reads = record, record.kind, record.name, {}
        self.states, self.dissolved = record.states, record.dissolved
        self.parameters = {
            name: Parameter(**dict(declared), limits=(-float("inf"), float("inf")))
            for name, declared in record.parameters.items()
        }

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        raise InputError(
            f"the {self.kind} {self.name!r} is a plugin that is not loaded. It was the class "
            f"{self.record.class_name} in {self.record.file}. Give its file with --plugin, or call "
            "ro.register in Python."
        )


def allow_reading(records: Any) -> None:
    """Add placeholders for plugins in `records` that are not loaded, so that a stored result can open."""
    for stored in records if isinstance(records, list) else ():
        if not isinstance(stored, dict):
            continue  # the result's own validation reports it
        record = Plugin(**stored)
        load_installed()
        known = _table(record.kind).get(record.name)
        if known is None or known.is_missing:
            _add(_Missing(record))
        elif known.fingerprint != record.fingerprint:
            log.warning("The %s %s has changed since this result was made.", record.kind, record.name)
