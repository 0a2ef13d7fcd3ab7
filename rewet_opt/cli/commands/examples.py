"""rewet-opt examples"""

from pathlib import Path
from typing import Annotated

from typer import Argument

from rewet_opt.cli.console import say
from rewet_opt.files.bundled import copy_bundled
from rewet_opt.paths import user_path


def command(folder: Annotated[Path, Argument(metavar="DIR", help="Where to put them.")] = Path()) -> None:
    """Copy the example problems, data, scripts and plugins to a folder. No file is replaced."""
    copied = copy_bundled(user_path(folder))
    places = f"{folder / 'problems'}, {folder / 'data'} and {folder / 'examples'}"
    say(f"Copied {sum(copied.values())} files to {places}.")
    if kept := len(copied) - sum(copied.values()):
        say(f"Left {kept} that were there already.")
    say("Each problem file begins with the command that runs it.")
