"""Changes by name to a problem's table, as --set makes them."""

import re
from collections.abc import Mapping
from typing import Any

from rewet_opt.errors import InputError
from rewet_opt.files.dotted_keys import split_key
from rewet_opt.models.catalogue import MODELS, check_name, default_model, is_key, reading_for
from rewet_opt.models.mixture import PRESETS
from rewet_opt.models.parameters import DEFAULTS_KEY, Source
from rewet_opt.numerics.settings import SimulationSpec
from rewet_opt.paths import user_path
from rewet_opt.tasks.design.spec import QUANTITIES
from rewet_opt.tasks.problem import SOURCES_KEY

# Keys of one table that exclude each other. Setting one removes the file's other.
_RIVALS = (("times", "duration"), QUANTITIES, ("diameter", "area"))
_RIVAL_TABLES = ("parameters", "simulation", "target", "limit", "experiment")


def _keys(name: str) -> list[str]:
    keys = split_key(re.sub(r"\[(\d+)\]", r".\1", name))
    if len(keys) == 1 and name not in ("mixture", "model"):
        if name in SimulationSpec.model_fields:
            raise InputError(f"{name} is a setting, not a parameter. Write simulation.{name}.")
        return ["parameters", name if is_key(name) else check_name(name)]
    if not all(keys):
        raise InputError(f"cannot read the name {name!r}. Write it like simulation.cells.")
    return keys


def _holders(node: Any, keys: list[str], name: str, create: bool) -> list[dict[str, Any]]:
    """The tables that `keys` lead to. A number picks one entry of a list; without one, all are taken."""
    if isinstance(node, list):
        if not (keys and keys[0].isdecimal()):
            return [holder for entry in node for holder in _holders(entry, keys, name, create)]
        if not 1 <= int(keys[0]) <= len(node):
            raise InputError(f"cannot set {name}: the entries are numbered from 1 to {len(node)}.")
        return _holders(node[int(keys[0]) - 1], keys[1:], name, create)
    if not isinstance(node, dict):
        raise InputError(f"cannot set {name}: {node!r:.60} is a value, not a table. Set it as a whole.")
    if not keys:
        return [node]
    if node.get(keys[0]) in (None, []):
        if not create:
            return []
        node[keys[0]] = [{}] if keys[0] == "experiment" else {}
    return _holders(node[keys[0]], keys[1:], name, create)


def apply_changes(table: dict[str, Any], changes: Mapping[str, Any]) -> list[str]:
    """Set parameters, `model`, `mixture` or dotted keys in `table`. The value None removes a key.

    Returns the names of the parameters that were set.
    """
    edits, parameters = [], []
    if "mixture" in changes:
        _change_preset(table, str(changes["mixture"]))
    model = MODELS.get(str(changes.get("model") or table.get("model")), default_model())
    for name, value in changes.items():
        with reading_for(model):
            *parents, key = _keys(name)
        if parents == ["parameters"] and value is not None:
            parameters.append(key)
        if isinstance(value, str) and (
            key == "schedule" or (parents[:1] == ["experiment"] and key == "data")
        ):
            value = str(user_path(value).absolute())  # as typed, not relative to the problem file
        holders = _holders(table, parents, name, create=value is not None)
        edits += [(holder, key, value) for holder in holders]
        parent = next((part for part in reversed(parents) if not part.isdecimal()), "")
        if parent in _RIVAL_TABLES and value is not None:
            for rival in (
                rival for pair in (*model.alternative_parameters, *_RIVALS) if key in pair for rival in pair
            ):
                for holder in holders:
                    holder.pop(rival, None)
    # Values go in last. If the user set two keys that exclude each other, both stay, and that is reported.
    for holder, key, value in edits:
        if value is None:
            holder.pop(key, None)
        else:
            holder[key] = value
            if isinstance(defaults := holder.get(DEFAULTS_KEY), list) and key in defaults:
                defaults.remove(key)
    if isinstance(sources := table.get(SOURCES_KEY), dict):
        sources |= dict.fromkeys(parameters, Source.COMMAND_LINE)
    return parameters


def _change_preset(table: dict[str, Any], preset: str) -> None:
    """A stored problem holds every value. Drop those of its preset, so that another can take effect."""
    parameters, sources = table.get("parameters"), table.get(SOURCES_KEY)
    if isinstance(parameters, dict) and isinstance(sources, dict):
        for name in PRESETS.get(preset, {}).keys() | PRESETS.get(str(table.get("mixture")), {}).keys():
            if sources.get(name, Source.DEFAULT) in (Source.DEFAULT, Source.PRESET, Source.UNRECORDED):
                parameters.pop(name, None)
                sources.pop(name, None)
                if name in PRESETS.get(preset, {}):
                    sources[name] = Source.PRESET
