"""The [plan] part of a problem."""

from rewet_opt.schema import Record


class PlanSpec(Record):
    pass
