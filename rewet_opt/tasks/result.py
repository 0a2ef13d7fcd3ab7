"""What every result holds."""

from os import PathLike
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, model_validator

from rewet_opt.models.plugins import Plugin, records_for
from rewet_opt.notices import Notice, unit_notices
from rewet_opt.schema import Record
from rewet_opt.tasks.problem import Problem, named_parameters, with_recorded_sources
from rewet_opt.versions import package_versions

FORMAT_VERSION = 1
_ABOUT_ASSUMED_VALUES = ("porosity_assumed", "saturation_assumed", "slope_assumed", "typical_values")


class Result(Record):
    """A finished task. `kind` is the name of its command, and of its package under `tasks`."""

    format_version: int = FORMAT_VERSION
    kind: str
    status: Literal["ok"] = "ok"
    warnings: tuple[Notice, ...] = ()
    inputs: Problem
    versions: dict[str, str] = Field(default_factory=package_versions)
    plugins: tuple[Plugin, ...] = ()  # the users' own laws and mechanisms that it used

    @model_validator(mode="before")
    @classmethod
    def _record_origins(cls, given: Any) -> Any:
        inputs = given.get("inputs") if isinstance(given, dict) else None
        if isinstance(inputs, dict) and "format_version" in given:
            return {**given, "inputs": with_recorded_sources(inputs)}
        if isinstance(inputs, Problem) and "plugins" not in given:
            names = [name for _, names in named_parameters(inputs) for name in names]
            return {**given, "plugins": records_for(inputs.parameters, names)}
        return given

    @model_validator(mode="before")
    @classmethod
    def _warn_of_bare_numbers(cls, given: Any) -> Any:
        inputs = given.get("inputs") if isinstance(given, dict) else None
        if not (isinstance(inputs, Problem) and (notices := unit_notices(inputs))):
            return given
        warnings = tuple(given.get("warnings", ()))
        unsaid = [notice for notice in notices if not any(notice.message in str(said) for said in warnings)]
        return {**given, "warnings": (*unsaid, *warnings)}

    # The methods below import from higher layers. They do so only when called, to avoid an import cycle.

    def save(self, folder: str | PathLike[str], plot_format: str = "png") -> list[Path]:
        """Write the files that `--out` writes. `load_result(folder)` reads the result back.

        Args:
            folder: The folder for the result, the report, the tables and the plots.
            plot_format: "png", or "svg" or "pdf" to get the plots in that format as well.

        Returns:
            The paths of the files.
        """
        from rewet_opt.files.result_folder import write_folder
        from rewet_opt.files.saved_results import RESULT_FILE, to_json
        from rewet_opt.paths import user_path
        from rewet_opt.report.outputs import report_files

        content = (to_json(self.to_dict()) + "\n").encode()
        return write_folder(user_path(folder), {RESULT_FILE: content, **report_files(self, plot_format)})

    def plot(self, ax: Any = None, name: str | None = None) -> Any:
        """Draw one of the result's plots, and return the matplotlib axis.

        Args:
            ax: The axis to draw on, or one for each panel of the plot. By default a new figure is made.
            name: The name of the plot's file, without its extension. By default the main plot.
        """
        from rewet_opt.report.outputs import plot_result

        return plot_result(self, ax, name)

    def to_pandas(self, name: str | None = None) -> Any:
        """One of the result's tables as a pandas `DataFrame`, with the columns of its CSV file.

        Args:
            name: The name of the table's file, without its extension. By default the main table.
        """
        from rewet_opt.report.outputs import data_frame

        return data_frame(self, name)

    def _repr_html_(self) -> str:
        from rewet_opt.report.outputs import notebook_html

        return notebook_html(self)

    def __repr__(self) -> str:
        from rewet_opt.report.view import view_of

        codes = f" Warnings: {', '.join(warning.code for warning in self.warnings)}." if self.warnings else ""
        return f"<{type(self).__name__}: {view_of(self).headline}{codes}>"

    def __str__(self) -> str:
        from rewet_opt.report.summary import summarise
        from rewet_opt.report.view import view_of

        return "\n\n".join((summarise(view_of(self)), *map(str, shown_warnings(self))))


def shown_warnings(result: Result) -> list[Notice]:
    """The warnings to display. Those about assumed values are left out if the result quantifies them."""
    covered = _ABOUT_ASSUMED_VALUES if getattr(result, "uncertainty", ()) else ()
    return [warning for warning in result.warnings if warning.code not in covered]
