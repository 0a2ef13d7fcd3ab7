"""The [compare] part of a problem."""

from typing import Annotated, Any

from pydantic import BeforeValidator

from rewet_opt.errors import InputError
from rewet_opt.schema import Record


def _names(given: Any) -> list[str]:
    """Read the candidates' names. Text is split at commas, because a shell removes quotes."""
    names = given.strip(" []").split(",") if isinstance(given, str) else given
    if isinstance(names, list | tuple):
        parts = [[name] if isinstance(name, str) else name for name in names]
        if all(
            isinstance(part, list | tuple) and all(isinstance(word, str) for word in part) for part in parts
        ):
            return [" + ".join(part).strip(" \"'") or "none" for part in parts]
    raise InputError(
        f'must be a list like ["none", "swelling", "swelling + slow-pores"], but is {given!r:.80}.'
    )


class CompareSpec(Record):
    candidates: Annotated[tuple[str, ...], BeforeValidator(_names)] | None = None  # left out: all of them
