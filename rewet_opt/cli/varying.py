"""The --vary option of the studies."""

from typing import Any

from rewet_opt.errors import InputError


def parse_vary(entries: list[str] | None, example: str) -> dict[str, Any] | None:
    """Each NAME=A,B,C or NAME=LOW:HIGH[:POINTS][:log], as a problem file would hold it."""
    vary: dict[str, Any] = {}
    for entry in entries or ():
        name, _, text = (part.strip() for part in entry.partition("="))
        parts = [part.strip() for part in text.split(":")]
        span: dict[str, Any] = {"range": parts[:2]}
        extras = parts[2:]
        if extras and extras[-1] in ("log", "linear"):
            span["scale"] = extras.pop()
        if extras and extras[0].isdecimal():
            span["points"] = extras.pop(0)
        if not (name and text) or extras:
            raise InputError(f"cannot read --vary {entry!r}. Write it like --vary {example}.")
        if name in vary:
            raise InputError(f"--vary names {name} twice. Keep one.")
        vary[name] = span if len(parts) > 1 else text.split(",")
    return vary or None
