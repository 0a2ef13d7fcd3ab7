"""The [sweep] part of a problem."""

from rewet_opt.schema import Record


class SweepSpec(Record):
    pass
