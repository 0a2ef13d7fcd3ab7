"""What a check shows: how each file was read, and its readings."""

from collections.abc import Iterator
from functools import partial
from itertools import groupby
from pathlib import PurePath
from typing import Any

import numpy as np

from rewet_opt.measurements.readings import (
    KIND_UNITS,
    KINDS,
    PROFILE_KINDS,
    ColumnAccount,
    FileAccount,
    Measurements,
)
from rewet_opt.report.plots import (
    MOST_IN_LEGEND,
    MOST_SERIES,
    add_legend,
    draw_specimens,
    label_axis,
    panel_grid,
    root_time_axis,
    used_panels,
)
from rewet_opt.report.style import marker_style, ordered_colors, plain
from rewet_opt.report.summary import text_plot
from rewet_opt.report.text import (
    counted,
    display_unit,
    first_few,
    number,
    span,
    spread_evenly,
    with_unit,
    words,
)
from rewet_opt.report.view import Plot, Table, View
from rewet_opt.tasks.check.result import CheckResult
from rewet_opt.units import spell_days, spell_length

_MOST_NAMED = 16  # specimens, or columns that are read alike
_MOST_COLORS = 60  # in a plot of profiles; beyond this, neighbouring times share a colour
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
    facts = {"Problem": _problem_parts(result)} if result.problem_file else {}
    tables, plots = [], []
    for order, file in enumerate(result.files, 1):
        suffix = f"_{order}" if len(result.files) > 1 else ""
        facts |= {label + words(suffix): text for label, text in _facts(file).items()}
        tables += [_column_table(file, suffix), _reading_table(file, suffix)]
        tables += [_mixture_table(file, suffix)] if file.data.group else []
        caption, grid = f"The readings in {file.data.source}.", panel_grid(len(_kinds(file)))
        plots.append(Plot(f"readings{suffix}", caption, partial(_draw, file), grid))
    return View(
        title="Check",
        headline=_headline(result),
        meaning="Confirm that each column is read as you meant it, and in the right unit." if tables else "",
        tables=tables,
        facts=facts,
        plots=plots,
        uses_model=bool(result.problem_file),
    )


def text_plots(result: CheckResult) -> Iterator[str]:
    """The plots again, in characters."""
    for file in result.files:
        data = file.data
        for kind in _kinds(file):
            rows = np.equal(data.kind, kind)
            if kind in PROFILE_KINDS:
                x, x_name, last_x = data.position[rows], "depth", spell_length(data.position[rows].max())
            else:
                x, x_name, last_x = np.sqrt(data.time[rows]), "√t", spell_days(data.time[rows].max())
            name, model_unit = _quantity(file, kind)
            unit, factor = display_unit(model_unit, 1)
            title = f"{PurePath(data.source).name}: {with_unit(name, unit)} against {x_name}"
            yield text_plot(x, factor * data.value[rows], title, last_x)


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
    parts = [f"{problem.mixture or problem.model}, {spell_length(problem.parameters.length, 4)} long"]
    if problem.fit and problem.fit.estimate:
        parts.append(f"estimates {', '.join(problem.fit.estimate)}")
    tasks = [name for name in ("design", "plan", "sweep", "sensitivity") if getattr(problem, name)]
    return "; ".join([*parts, *(f"has [{name}]" for name in tasks)])


def _kinds(file: FileAccount) -> list[str]:
    present = set(file.data.kind)
    return [kind for kind in KINDS if kind in present]


def _quantity(file: FileAccount, kind: str) -> tuple[str, str]:
    """A kind of reading in words, and its unit."""
    return ("mass gain", "g") if kind == "uptake" and file.lacks_area else (words(kind), KIND_UNITS[kind])


def _values(data: Measurements, kind: str) -> Any:
    return data.value[np.equal(data.kind, kind)]


def _facts(file: FileAccount) -> dict[str, str]:
    data, ranges = file.data, []
    for kind in _kinds(file):
        values, (name, unit) = _values(data, kind), _quantity(file, kind)
        ranges.append(f"{len(values):,} of {name}, from {span((values.min(), values.max()), unit)}")
    header = f"header in row {' and '.join(map(str, file.header_rows))}" if file.header_rows else "no header"
    facts = {
        "File": f"{data.source}: {file.form}",
        "Rows": f"{header}, readings in rows {file.data_rows[0]} to {file.data_rows[1]}",
        "Readings": "; ".join(ranges),
        "Times": " to ".join(dict.fromkeys(map(spell_days, (data.time.min(), data.time.max())))),
        "Specimens": first_few([name for name in dict.fromkeys(data.specimen) if name], _MOST_NAMED),
        "w/c": number(data.group_ratios[""]) if "" in data.group_ratios else "",
        "Sizes": _sizes(file),
        "Notes": "\n".join(file.details),
    }
    return {label: text for label, text in facts.items() if text}


def _sizes(file: FileAccount) -> str:
    """The sizes of single specimens. They are worth a look, since a wrong area scales every uptake."""
    sizes = []
    for name, size in (file.data.weighing.specimens if file.data.weighing else {}).items():
        parts = [f"{number(area)} cm²"] if (area := size.face_area()) else []
        parts += [f"{spell_length(size.length, 4)} long"] if size.length else []
        sizes.append((f"{name}: " if name else "") + ", ".join(parts))
    return first_few(sizes, _MOST_NAMED, "; ")


def _read_as(column: ColumnAccount) -> str:
    if column.read_as is None:
        return f"skipped: {column.reason}"
    return _ROLES.get(column.read_as, words(column.read_as))


def _column_table(file: FileAccount, suffix: str) -> Table:
    rows = []
    for (read_as, unit), alike in groupby(file.columns, lambda column: (_read_as(column), column.unit)):
        columns = list(alike)
        if len(columns) > _MOST_NAMED:  # such as a column for each pixel of a profile
            header = f"{columns[0].header} … {columns[-1].header} ({len(columns)} columns)"
            columns = [columns[0].replace(header=header, readings=sum(column.readings for column in columns))]
        rows += [(column.number, column.header, read_as, unit, column.readings or None) for column in columns]
    headers = ("column", "header", "read as", "unit", "readings")
    title = f"Columns of {PurePath(file.data.source).name}"
    return Table.from_rows(f"columns{suffix}", title, headers, rows, "summary", most_rows=_MOST_NAMED)


def _mixture_table(file: FileAccount, suffix: str) -> Table:
    mixtures = file.data.by_group()
    columns: dict[str, Any] = {"mixture": list(mixtures)}
    if file.data.group_ratios:
        columns["w/c"] = [file.data.group_ratios.get(name) for name in mixtures]
    columns["specimens"] = [len(set(data.specimen)) for data in mixtures.values()]
    columns["readings"] = [len(data) for data in mixtures.values()]
    columns["last time"] = [spell_days(data.time.max()) for data in mixtures.values()]
    for kind in _kinds(file):
        largest = [max(_values(data, kind), default=None) for data in mixtures.values()]
        columns[f"largest {with_unit(*_quantity(file, kind))}"] = largest
    return Table(f"mixtures{suffix}", "Mixtures", columns, "summary", MOST_SERIES)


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
        rows, header = np.equal(data.kind, kind), with_unit(*_quantity(file, kind))
        columns[header] = np.where(rows, data.value, np.nan)
        if np.isfinite(data.sd[rows]).any():
            columns[f"sd of {header}"] = np.where(rows, data.sd, np.nan)
    return Table(f"readings{suffix}", "Readings", columns, "file")


def _draw(file: FileAccount, axes: Any) -> None:
    data, kinds = file.data, _kinds(file)
    panels = used_panels(axes, len(kinds))
    for ax, kind in zip(panels, kinds, strict=True):
        if kind in PROFILE_KINDS:
            _draw_profiles(data, kind, ax)
        else:
            draw_specimens(ax, data, kind, data.time)
            root_time_axis(ax, data.time.max())
        label_axis(ax.yaxis, *_quantity(file, kind))
        add_legend(ax, "time" if kind in PROFILE_KINDS else "mixture" if data.group else "specimen")
    panels[0].set_title(plain(PurePath(data.source).name))


def _draw_profiles(data: Measurements, kind: str, ax: Any) -> None:
    rows = np.flatnonzero(np.equal(data.kind, kind))
    times = np.unique(data.time[rows])
    periods = np.array_split(times, min(len(times), _MOST_COLORS))
    named = spread_evenly(len(periods), MOST_IN_LEGEND)
    for index, (period, color) in enumerate(zip(periods, ordered_colors(len(periods)), strict=True)):
        within = rows[(data.time[rows] >= period[0]) & (data.time[rows] <= period[-1])]
        style = marker_style(0, len(rows)) | {"color": color}
        label = spell_days(period[0]) if index in named else None
        ax.plot(data.position[within], data.value[within], label=label, **style)
    label_axis(ax.xaxis, "depth")
