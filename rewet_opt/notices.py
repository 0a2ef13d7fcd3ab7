"""Warnings that results carry."""

from typing import Any

from rewet_opt.errors import with_place
from rewet_opt.schema import Record, doubts_in


class Notice(Record):
    """A warning: a message for people, and for scripts a code and the facts that the message states."""

    code: str
    message: str
    facts: dict[str, Any] = {}  # plain data, as JSON holds it

    def __str__(self) -> str:
        return f"Warning [{self.code}]: {self.message}"


def unit_notices(given: Any) -> list[Notice]:
    """Warnings of the bare numbers that seem to have a unit, in a record or in a table of arguments."""
    return [Notice(code="bare_numbers", message=with_place(*doubt)) for doubt in doubts_in(given, ())]
