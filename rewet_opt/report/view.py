"""What a result shows. The terminal summary, CSV tables, plots and page are all made from this."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any, Literal

from rewet_opt.schema import Floats
from rewet_opt.tasks.result import Result

Reach = Literal["file", "report", "summary"]


@dataclass(frozen=True)
class Table:
    """Written whole to NAME.csv. A header carries its unit: "front depth [cm]". None and NaN are blank.

    `shown` says how far it travels: to the "file" only, into the "report", or into the "summary" too.
    """

    name: str
    title: str
    columns: Mapping[str, Sequence[Any] | Floats]
    shown: Reach = "report"
    most_rows: int = 15  # in the summary, which samples a longer table

    @classmethod
    def from_rows(
        cls,
        name: str,
        title: str,
        headers: Sequence[str],
        rows: Sequence[Sequence[Any]],
        shown: Reach = "report",
    ) -> "Table":
        return cls(name, title, {header: [row[i] for row in rows] for i, header in enumerate(headers)}, shown)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))


@dataclass(frozen=True)
class Plot:
    """Written to NAME.png. `draw` gets one matplotlib axis, or a flat array of them if `grid` is larger."""

    name: str
    caption: str
    draw: Callable[[Any], object]
    grid: tuple[int, int] = (1, 1)  # rows, columns
    size: tuple[float, float] | None = None  # inches; left out, it follows the grid


@dataclass(frozen=True)
class Slider:
    """Profiles to move through in time. Each of `panels` has a row for a time and a column for a position."""

    times: Floats
    positions: Floats
    panels: Mapping[str, Floats]


@dataclass(frozen=True)
class View:
    """The first table and the first plot are the ones that `to_pandas()` and `plot()` give by default."""

    title: str
    headline: str  # the answer, in a sentence
    facts: Mapping[str, str] = field(default_factory=dict)  # a few lines of label and text
    tables: Sequence[Table] = ()
    plots: Sequence[Plot] = ()
    slider: Slider | None = None
    files: Mapping[str, bytes] = field(default_factory=dict)  # any others to save, by name
    uses_model: bool = True  # if not, the page leaves out the mixture and its parameters


def view_of(result: Result) -> View:
    view = import_module(f"rewet_opt.report.views.{result.kind}").view(result)
    codes, headline = {warning.code for warning in result.warnings}, view.headline
    if "front_ill_defined" in codes:
        headline += " The front is ill-defined: its depth depends strongly on front_tolerance."
    if "replicates_differ" in codes:
        # A mean of different mixtures describes none of them, so this must be read before the answer.
        caution = (
            "Warning: specimens that are taken for replicates differ widely, and may be different mixtures."
        )
        headline = f"{caution}\n{headline}"
    return replace(view, headline=headline)
