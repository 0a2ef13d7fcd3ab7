"""The [sensitivity] part of a problem."""

from rewet_opt.schema import Record


class SensitivitySpec(Record):
    pass
