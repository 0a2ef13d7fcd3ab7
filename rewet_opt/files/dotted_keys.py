"""The parts of a key such as specimens."0.45-1".area, as --set takes it."""

import re

from rewet_opt.errors import InputError

# A name from a data file may hold dots, and a shell may have taken its quotes off.
_WITH_NAME = re.compile(r"((?:.*?\.)??(?:dry_mass|where|specimens))\.(.+?)(?:\.(area|diameter|length))?")


def split_key(key: str) -> list[str]:
    named = _WITH_NAME.fullmatch(key)
    parts = [*named[1].split("."), *filter(None, named.group(2, 3))] if named else key.split(".")
    if any(part[:1] in ('"', "'") and (len(part) < 2 or part[-1] != part[0]) for part in parts):
        raise InputError(f"--set {key} has a quotation mark that is not closed.")
    return [part[1:-1] if part[:1] in ('"', "'") else part for part in parts]
