"""Warnings that results carry."""

from typing import Any

from rewet_opt.errors import with_place
from rewet_opt.schema import Record, unit_warnings_in


class Notice(Record):
    """A warning. `message` is for people; `code` and `facts` give the same information to scripts."""

    code: str
    message: str
    facts: dict[str, Any] = {}  # plain data, as JSON holds it

    def __str__(self) -> str:
        return f"Warning [{self.code}]: {self.message}"


def unit_notices(given: Any) -> list[Notice]:
    """Warnings about bare numbers that probably lack a unit, in a record or a dict of arguments."""
    return [Notice(code="bare_numbers", message=with_place(*found)) for found in unit_warnings_in(given, ())]
