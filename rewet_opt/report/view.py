"""What a result shows. The terminal summary, CSV tables, plots and page are all made from this."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any, Literal

from rewet_opt.schema import Floats
from rewet_opt.tasks.result import Result

ShownIn = Literal["file", "report", "summary"]


@dataclass(frozen=True)
class Table:
    """A table in the model's units, which is written whole to NAME.csv. None and NaN are blank.

    A header carries its unit: "front depth [cm]". Where rows differ in unit, a column named "unit" gives
    that of the numbers to its left. `text.readable` converts both kinds for people to read.

    `shown` says where it appears: in its "file" only, in the "report" too, or in the "summary" as well.
    """

    name: str
    title: str
    columns: Mapping[str, Sequence[Any] | Floats]
    shown: ShownIn = "report"
    most_rows: int = 100  # in the summary, which samples a longer table
    note: str = ""  # explains the columns

    @classmethod
    def from_rows(
        cls,
        name: str,
        title: str,
        headers: Sequence[str],
        rows: Sequence[Sequence[Any]],
        shown: ShownIn = "report",
        **options: Any,
    ) -> "Table":
        columns = {header: [row[index] for row in rows] for index, header in enumerate(headers)}
        return cls(name, title, columns, shown, **options)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))


def columns_of(records: Iterable[Any], fields: Mapping[str, str]) -> dict[str, Any]:
    """A table's columns, with a row for each record. `fields` names the attribute under each header."""
    rows = list(records)
    return {header: [getattr(record, name) for record in rows] for header, name in fields.items()}


@dataclass(frozen=True)
class Plot:
    """Written to NAME.png. `draw` gets one matplotlib axis, or a flat array of them if `grid` is larger."""

    name: str
    caption: str
    draw: Callable[[Any], object]
    grid: tuple[int, int] = (1, 1)  # rows, columns
    height: float | None = None  # in inches, without the legend; left out, it follows the grid


@dataclass(frozen=True)
class Slider:
    """Profiles to move through in time. Each of `panels` has a row for a time and a column for a position."""

    times: Floats
    positions: Floats
    panels: Mapping[str, Floats]


@dataclass(frozen=True)
class View:
    """The texts are in the order in which they are shown. The mappings hold a text under each label.

    The first table and the first plot are the ones that `to_pandas()` and `plot()` give by default.
    """

    title: str
    headline: str  # the answer, with its interval
    meaning: str = ""  # how to read the answer, in a sentence or two
    assumptions: Mapping[str, str] = field(default_factory=dict)  # what the answer rests on
    tables: Sequence[Table] = ()
    facts: Mapping[str, str] = field(default_factory=dict)  # further findings
    solver_details: Mapping[str, str] = field(default_factory=dict)
    plots: Sequence[Plot] = ()
    slider: Slider | None = None
    files: Mapping[str, bytes] = field(default_factory=dict)  # any others to save, by name
    uses_model: bool = True  # if not, the page leaves out the mixture and its parameters


def view_of(result: Result) -> View:
    view = import_module(f"rewet_opt.report.views.{result.kind}").view(result)
    codes, headline = {warning.code for warning in result.warnings}, view.headline
    if "front_ill_defined" in codes:
        where = "In some runs the" if result.kind in ("sweep", "sensitivity") else "The"
        headline += f" {where} front is ill-defined: its depth depends strongly on front_tolerance."
    if "replicates_differ" in codes:
        # A mean of different mixtures describes none of them, so this must be read before the answer.
        caution = (
            "Warning: specimens that are treated as replicates differ widely, and may be different mixtures."
        )
        headline = f"{caution}\n{headline}"
    return replace(view, headline=headline)
