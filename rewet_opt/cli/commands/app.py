"""rewet-opt app"""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from rewet_opt.cli.console import say
from rewet_opt.errors import InputError
from rewet_opt.paths import user_path


def command(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="Where the page keeps its work.")] = Path(
        "rewet-studies"
    ),
    port: Annotated[
        int | None, Option(metavar="N", min=0, max=65535, help="The port to use. Left out: any free one.")
    ] = None,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address to open.")] = False,
) -> None:
    """Open a page in the browser that leads from a lab sheet to a report.

    The page runs on this computer alone, and sends nothing anywhere. Stop it with Ctrl-C.
    """
    if find_spec("nicegui") is None:
        raise InputError(
            'the page needs the extra "app". In the folder that you installed rewet-opt from, run: '
            'pip install ".[app]"'
        )
    from rewet_opt.app.server import serve

    def announce(address: str) -> None:
        say(f"The page is at {address}")
        say(f"It keeps your work in {user_path(folder).resolve()}. Stop it with Ctrl-C.")

    serve(user_path(folder), port or 0, not no_browser, announce)
