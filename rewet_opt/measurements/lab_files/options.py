"""The keys of an [[experiment]] table that say how to read its file."""

from datetime import date, time
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from rewet_opt.errors import InputError, unknown_name
from rewet_opt.measurements.weighing import Weighing
from rewet_opt.questions import with_answer
from rewet_opt.schema import Duration, Number, require_table
from rewet_opt.units import to_model_units

TIME_ROLES = ("time", "sqrt_time", "date")
UPTAKE_ROLES = ("mass", "mass_gain", "uptake")
PROFILE_ROLES = ("water_content", "saturation")
FRACTION_ROLES = (*PROFILE_ROLES, "mean_saturation")
READING_ROLES = (*UPTAKE_ROLES, "front_depth", *FRACTION_ROLES)
AXIS_ROLES = (*TIME_ROLES, "position", "boltzmann")
ROLES = (*AXIS_ROLES, *READING_ROLES, "mass_loss", "dry_mass", "sd", "specimen", "ignore")
# The roles that a heading may have. These include "depth" and "penetration", which are ambiguous.
AXES = (*AXIS_ROLES, "depth")
READINGS = (*READING_ROLES, "depth", "penetration")


def kind_of(role: str) -> str:
    """The kind of reading that a column gives."""
    return "uptake" if role in UPTAKE_ROLES else role


def _by_role(given: Any) -> dict[str, Any]:
    for role in require_table(given):
        if role not in ROLES:
            raise InputError(unknown_name(role, ROLES, "kind of column"))
    return dict(given)


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def _names(given: Any) -> list[str]:
    return [str(name) for name in _listed(given)]


def _name_or_number(given: Any) -> str | int:
    if isinstance(given, str) or (type(given) is int and given >= 1):
        return given
    raise InputError(f"must be a name, or a number that counts from 1, but is {given!r:.80}.")


def _columns(given: Any) -> dict[str, list[Any]]:
    return {role: _listed(names) for role, names in _by_role(given).items()}


def _conditions(given: Any) -> dict[str, list[str]]:
    return {name: [*map(str, _listed(values))] for name, values in require_table(given).items()}


def _grouping(given: Any) -> Any:
    if isinstance(given, dict):
        return _conditions(given)
    return given if given is None else [] if given is False else [*map(_name_or_number, _listed(given))]


def _dry_masses(given: Any) -> dict[str, float]:
    masses = given if isinstance(given, dict) else {"": given}
    return {str(name): to_model_units(mass, "g") for name, mass in masses.items()}


def _as_text(given: Any) -> Any:
    return given.isoformat() if isinstance(given, date | time) else given


NameOrNumber = Annotated[str | int, BeforeValidator(_name_or_number)]
Grouping = tuple[str | int, ...] | dict[str, tuple[str, ...]]
RowNumber = Annotated[int, Field(ge=1, strict=True)]


class ReadOptions(Weighing):
    """How to read a file, where the file itself does not say. Rows, columns and sheets count from 1."""

    mass: Literal["gross", "gain"] | None = None
    dry_mass: Annotated[dict[str, float], BeforeValidator(_dry_masses)] = {}  # one, or one for each specimen
    start: Annotated[str, BeforeValidator(_as_text)] | None = None  # the clock time of first wetting
    time: Duration | None = None  # of a profile that has no time column
    columns: Annotated[dict[str, tuple[NameOrNumber, ...]], BeforeValidator(_columns)] = {}
    units: Annotated[dict[str, str], BeforeValidator(_by_role)] = {}
    sheet: NameOrNumber | None = None
    table: dict[str, Any] = {}  # several of these keys on one line, to select one of a file's tables
    row_names: bool | None = None  # whether rows start with a name that the header has no cell for
    header_row: Annotated[int, Field(ge=0, strict=True)] | None = None  # 0: there is none
    rows: tuple[RowNumber, RowNumber] | None = None  # the first and the last
    skip_rows: Annotated[tuple[RowNumber, ...], BeforeValidator(_listed)] = ()
    skip_cells: tuple[tuple[RowNumber, RowNumber], ...] = ()  # the row and the column of each
    skip_specimens: Annotated[tuple[str, ...], BeforeValidator(_names)] = ()
    where: Annotated[dict[str, tuple[str, ...]], BeforeValidator(_conditions)] = {}
    # Columns, "titles", "names", or each group's specimens. By default it is detected; false turns it off.
    group_by: Annotated[Grouping | None, BeforeValidator(_grouping)] = None
    group_ratios: dict[str, Annotated[Number, Field(gt=0, le=2)]] = {}  # the w/c of each group, by its name
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    decimal: Literal[".", ","] | None = None
    separator: Annotated[str, Field(pattern=r'^[^"\r\n]$')] | None = None
    encoding: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _unpack_table(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not isinstance(given.get("table"), dict):
            return given
        keys = {key: value for key, value in given.items() if key != "table" and value not in (None, {})}
        empty = {key: value for key, value in keys.items() if value == ()}
        return with_answer(empty | given["table"], {key: keys[key] for key in keys if key not in empty})

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.rows is not None and self.rows[0] > self.rows[1]:
            raise InputError(f"must be [first, last], but is {list(self.rows)}.", ("rows",))
        return self

    def answered(self, options: dict[str, Any]) -> Self:
        """A copy with the options of a question's `Choice`. They are merged into tables such as `units`."""
        return type(self)(**options, table=dict(self))
