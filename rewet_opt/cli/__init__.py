"""The `rewet-opt` command: parse, call a task, report."""

import gc
import sys
from collections.abc import Callable, Sequence
from typing import Annotated

import typer

from rewet_opt.cli.commands import app, data, demo, studies, tasks
from rewet_opt.cli.console import complain, tolerate_any_encoding, watch_for_interrupt
from rewet_opt.cli.options import with_plugin_option
from rewet_opt.failures import FAILURES, classify

# In the order in which a study uses them, which is the order of --help.
_COMMANDS: dict[str, Callable[..., None]] = {
    "demo": demo.demo,
    "examples": demo.examples,
    "app": app.command,
    "check": data.check,
    "sorptivity": data.sorptivity,
    "init": data.init,
    "compare": data.compare,
    "fit": tasks.fit,
    "simulate": tasks.simulate,
    "design": tasks.design,
    "plan": tasks.plan,
    "sweep": studies.sweep,
    "sensitivity": studies.sensitivity,
    "paper": studies.paper,
}
_WITHOUT_PLUGINS = ("app", "demo", "examples", "paper")
_OBJECTS_BETWEEN_COLLECTIONS = 200_000  # about as many as the imports make


def _show_version(asked: bool) -> None:
    if asked:
        from rewet_opt.versions import package_versions

        typer.echo(f"rewet-opt {package_versions()['rewet_opt']}")
        raise typer.Exit


def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Simulate, fit and design the re-wetting of hardened concrete. Start with: rewet-opt demo

    Exit status: 0 done, 2 bad input, 3 no solution, 130 interrupted.
    """


def build_app() -> typer.Typer:
    program = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    program.callback()(_overview)
    for name, function in _COMMANDS.items():
        command = function if name in _WITHOUT_PLUGINS else with_plugin_option(function)
        program.command(name, short_help=(command.__doc__ or "").partition("\n")[0])(command)
    return program


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    tolerate_any_encoding()
    try:
        with watch_for_interrupt():
            build_app()(args=arguments, prog_name="rewet-opt")
    except SystemExit as done:
        return int(done.code or 0)
    except FAILURES as error:
        failure = classify(error)
        complain(failure.message)
        return failure.exit_status
    return 0


def run() -> None:
    """Run the command on the command line, as a process of its own."""
    # Imports make many objects that live to the end. Searching them for garbage, both along the way and at
    # exit, would take a fifth of a simulation's time.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    status = main()
    gc.freeze()
    sys.exit(status)
