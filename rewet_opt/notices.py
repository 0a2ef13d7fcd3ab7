"""Warnings that results carry."""

from rewet_opt.schema import Record


class Notice(Record):
    """A warning: a code for scripts, and a message for people."""

    code: str
    message: str

    def __str__(self) -> str:
        return f"Warning [{self.code}]: {self.message}"
