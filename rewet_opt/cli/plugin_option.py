"""The option --plugin, which every command that reads parameters has."""

import inspect
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from rewet_opt.cli.running import failure_as_json
from rewet_opt.paths import user_path

Plugins = Annotated[
    list[Path] | None,
    Option(metavar="FILE.py", help="Run this file, and use the laws and mechanisms that it defines."),
]


def with_plugin_option(command: Callable[..., None]) -> Callable[..., None]:
    """The files are loaded before the command starts, so the command itself need not know of them."""

    @wraps(command)
    def wrapped(plugin: list[Path] | None = None, **arguments: Any) -> None:
        if plugin:
            from rewet_opt.models import plugins

            with failure_as_json(arguments.get("as_json", False)), redirect_stdout(sys.stderr):
                for file in plugin:
                    plugins.load_file(user_path(file))
        command(**arguments)

    # Typer makes its options from the signature.
    signature = inspect.signature(command)
    added = inspect.Parameter("plugin", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Plugins)
    vars(wrapped)["__signature__"] = signature.replace(parameters=[*signature.parameters.values(), added])
    wrapped.__annotations__ = {**command.__annotations__, "plugin": Plugins}
    return wrapped
