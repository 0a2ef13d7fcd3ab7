"""What a check shows."""

from collections.abc import Iterator
from functools import partial
from itertools import groupby
from pathlib import PurePath
from typing import Any

import numpy as np

from rewet_opt.measurements.readings import KIND_UNITS, KINDS, PROFILE_KINDS, ColumnAccount, FileAccount
from rewet_opt.report.readings import (
    MOST_GROUPS_IN_LEGEND,
    dots,
    draw_specimens,
    legend_if_short,
    legend_of_groups,
)
from rewet_opt.report.sketch import sketch
from rewet_opt.report.style import ordered_colors, plain, root_time_axis
from rewet_opt.report.text import counted, duration, number, with_unit, words
from rewet_opt.report.view import Plot, Table, View
from rewet_opt.tasks.check.result import CheckResult

MOST_NAMED = 8
MOST_PROFILES = 60
_ROLES = {
    "mass": "gross mass",
    "sd": "standard deviation",
    "sqrt_time": "√time",
    "boltzmann": "x/√t",
    "date": "clock time",
    "group": "mixture",
    "water_cement_ratio": "w/c",
}


def view(result: CheckResult) -> View:
    facts: dict[str, str] = {}
    tables, plots = [], []
    if result.problem_file:
        facts["Problem"] = _problem_parts(result)
    for order, file in enumerate(result.files, 1):
        tag = f" {order}" if len(result.files) > 1 else ""
        suffix = tag.replace(" ", "_")
        facts |= {label + tag: text for label, text in _facts(file).items()}
        tables += [_column_table(file, suffix), _reading_table(file, suffix)]
        tables += [_group_table(file, suffix)] if file.data.group else []
        kinds = _kinds(file)
        caption = f"The readings in {file.data.source}."
        plots.append(Plot(f"readings{suffix}", caption, partial(_draw, file), grid=(1, len(kinds))))
    return View("Check", _headline(result), facts, tables, plots, uses_model=bool(result.problem_file))


def sketches(result: CheckResult) -> Iterator[str]:
    """The plots again, in characters."""
    for file in result.files:
        data = file.data
        for kind in _kinds(file):
            own = np.asarray(data.kind) == kind
            if kind in PROFILE_KINDS:
                across, axis, end = data.position[own], "depth", f"{number(data.position[own].max())} cm"
            else:
                across, axis, end = np.sqrt(data.time[own]), "√t", duration(data.time[own].max())
            title = f"{PurePath(data.source).name}: {_label(file, kind)} against {axis}"
            yield sketch(across, data.value[own], title, ("0", end))


def _headline(result: CheckResult) -> str:
    count = counted(result.n_observations, "reading")
    if not result.problem_file:
        data = result.files[0].data
        mixtures = f" of {counted(len(set(data.group)), 'mixture')}" if data.group else ""
        return f"{data.source} holds {count}{mixtures}."
    files = f", with {count} in {counted(len(result.files), 'file')}" if result.files else ""
    return f"{result.problem_file} is a valid problem file{files}."


def _problem_parts(result: CheckResult) -> str:
    problem = result.inputs
    parts = [f"{problem.mixture or problem.model}, {problem.parameters.length:g} cm long"]
    if problem.fit and problem.fit.estimate:
        parts.append(f"estimates {', '.join(problem.fit.estimate)}")
    parts += [
        f"has [{name}]" for name in ("design", "plan", "sweep", "sensitivity") if getattr(problem, name)
    ]
    return "; ".join(parts)


def _kinds(file: FileAccount) -> list[str]:
    present = set(file.data.kind)
    return [kind for kind in KINDS if kind in present]


def _quantity(file: FileAccount, kind: str) -> tuple[str, str]:
    """A kind of reading in words, and its unit."""
    if kind == "uptake" and file.lacks_area:
        return "mass gain", "g"
    return words(kind), KIND_UNITS[kind]


def _label(file: FileAccount, kind: str) -> str:
    return with_unit(*_quantity(file, kind))


def _facts(file: FileAccount) -> dict[str, str]:
    data = file.data
    header = f"header in row {' and '.join(map(str, file.header_rows))}" if file.header_rows else "no header"
    ranges = []
    for kind in _kinds(file):
        values = data.value[np.asarray(data.kind) == kind]
        name, unit = _quantity(file, kind)
        ranges.append(
            f"{len(values):,} of {name}, {number(values.min())} to {number(values.max())} {unit}".strip()
        )
    names = [name for name in dict.fromkeys(data.specimen) if name]
    facts = {
        "File": f"{data.source}: {file.form}",
        "Rows": f"{header}, readings in rows {file.data_rows[0]} to {file.data_rows[1]}",
        "Readings": "; ".join(ranges),
        "Times": " to ".join(dict.fromkeys(map(duration, (data.time.min(), data.time.max())))),
        "Specimens": ", ".join(names[:MOST_NAMED])
        + (f", … ({len(names)} in all)" * (len(names) > MOST_NAMED)),
        "w/c": number(data.group_ratios[""]) if "" in data.group_ratios else "",
        "Sizes": _sizes(file),
        "Notes": "\n".join(file.details),
    }
    return {label: text for label, text in facts.items() if text}


def _sizes(file: FileAccount) -> str:
    """Those that specimens have of their own, since a slip in an area scales every uptake."""
    lines = []
    for name, size in (file.data.weighing.specimens if file.data.weighing else {}).items():
        area = size.face_area()
        parts = (area and f"{number(area)} cm²", size.length and f"{number(size.length)} cm long")
        lines.append(f"{name and f'{name}: '}{', '.join(part for part in parts if part)}")
    return "; ".join(lines[: MOST_NAMED * 2]) + "; …" * (len(lines) > MOST_NAMED * 2)


def _read_as(column: ColumnAccount) -> str:
    if column.read_as is None:
        return f"skipped: {column.reason}"
    return _ROLES.get(column.read_as, words(column.read_as))


def _column_table(file: FileAccount, suffix: str) -> Table:
    rows = []
    for (read_as, unit), run in groupby(file.columns, lambda each: (_read_as(each), each.unit)):
        columns = list(run)
        if len(columns) > MOST_NAMED * 2:  # a column for each pixel of a profile, say
            header = f"{columns[0].header} … {columns[-1].header} ({len(columns)} columns)"
            columns = [columns[0].replace(header=header, readings=sum(each.readings for each in columns))]
        rows += [(each.number, each.header, read_as, unit, each.readings or None) for each in columns]
    title = f"Columns of {PurePath(file.data.source).name}"
    return Table.from_rows(
        f"columns{suffix}", title, ("column", "header", "read as", "unit", "readings"), rows, "summary"
    )


def _group_table(file: FileAccount, suffix: str) -> Table:
    parts = file.data.by_group()
    columns: dict[str, Any] = {"mixture": list(parts)}
    if file.data.group_ratios:
        columns["w/c"] = [file.data.group_ratios.get(name) for name in parts]
    columns["specimens"] = [len(set(part.specimen)) for part in parts.values()]
    columns["readings"] = [len(part) for part in parts.values()]
    columns["last time"] = [duration(part.time.max()) for part in parts.values()]
    for kind in _kinds(file):
        values = (part.value[np.asarray(part.kind) == kind] for part in parts.values())
        columns[f"largest {_label(file, kind)}"] = [own.max() if own.size else None for own in values]
    return Table(f"mixtures{suffix}", "Mixtures", columns, "summary", MOST_GROUPS_IN_LEGEND)


def _reading_table(file: FileAccount, suffix: str) -> Table:
    """A tidy copy of the data, which reads back as the same measurements."""
    data = file.data
    columns: dict[str, Any] = {"mixture": data.group} if data.group else {}
    if data.group_ratios:
        columns["w/c"] = [data.group_ratios.get(name) for name in data.group or [""] * len(data)]
    if any(data.specimen):
        columns["specimen"] = data.specimen
    columns["time [d]"] = data.time
    if np.isfinite(data.position).any():
        columns["position [cm]"] = data.position
    for kind in _kinds(file):
        own = np.asarray(data.kind) == kind
        columns[_label(file, kind)] = np.where(own, data.value, np.nan)
        if np.isfinite(data.sd[own]).any():
            columns[f"sd of {_label(file, kind)}"] = np.where(own, data.sd, np.nan)
    return Table(f"readings{suffix}", "Readings", columns, "file")


def _draw(file: FileAccount, axes: Any) -> None:
    data = file.data
    for ax, kind in zip(np.atleast_1d(axes), _kinds(file), strict=True):
        if kind in PROFILE_KINDS:
            _draw_profiles(file, kind, ax)
        else:
            draw_specimens(ax, data, kind, data.time)
            root_time_axis(ax, data.time.max())
        ax.set_ylabel(_label(file, kind))
        ax.set_title(plain(PurePath(data.source).name))
        (legend_of_groups if data.group and kind not in PROFILE_KINDS else legend_if_short)(ax)


def _draw_profiles(file: FileAccount, kind: str, ax: Any) -> None:
    data = file.data
    rows = np.flatnonzero(np.asarray(data.kind) == kind)
    times = np.unique(data.time[rows])
    bands = np.array_split(times, min(len(times), MOST_PROFILES))  # neighbouring times share a colour
    for band, color in zip(bands, ordered_colors(len(bands)), strict=True):
        own = rows[(data.time[rows] >= band[0]) & (data.time[rows] <= band[-1])]
        ax.plot(
            data.position[own], data.value[own], color=color, label=duration(band[0]), **dots(0, len(rows))
        )
    ax.set_xlabel("depth [cm]")
