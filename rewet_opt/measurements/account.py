"""How one file of measurements was read."""

from rewet_opt.measurements.readings import Measurements
from rewet_opt.schema import Record


class ColumnAccount(Record):
    number: int
    header: str
    read_as: str | None  # None if it was skipped
    unit: str
    readings: int
    reason: str  # why it was skipped


class FileAccount(Record):
    """If `lacks_area`, the file holds masses and no area was given: its uptakes are for 1 cm²."""

    form: str
    header_rows: tuple[int, ...]
    data_rows: tuple[int, int]
    columns: tuple[ColumnAccount, ...]
    details: tuple[str, ...]  # what was skipped or worked out, beside the data's own notes
    lacks_area: bool
    data: Measurements
