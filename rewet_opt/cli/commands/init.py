"""rewet-opt init"""

from pathlib import Path
from typing import Annotated

import typer

from rewet_opt.cli.console import complain, say
from rewet_opt.cli.data_options import Area, DataFile, Diameter, Sheet, as_table, given_keys, read_files
from rewet_opt.errors import InputError
from rewet_opt.paths import as_typed


def command(
    file: DataFile,
    diameter: Diameter = None,
    area: Area = None,
    sheet: Sheet = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help='A line of [[experiment]] (units.time=min), a parameter (length="50 mm") or the mixture.',
        ),
    ] = None,
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="published, or capillary for ordinary concrete.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", metavar="PATH", help="The .toml file to write, or a folder for it. Left out: here."
        ),
    ] = None,
) -> None:
    """Write a commented problem file that fits a file of measurements."""
    from rewet_opt.files.problem_template import problem_text, write_new
    from rewet_opt.models.catalogue import default_model, is_key, model_named
    from rewet_opt.tasks.check.run import file_warnings, size_warnings
    from rewet_opt.tasks.problem import Problem

    if file.suffix.lower() == ".toml":
        raise InputError(f"{file} is a problem file already. Give a file of measurements.")
    keys = given_keys(settings, diameter=diameter, area=area, sheet=sheet)
    keys = {key.removeprefix("parameters."): value for key, value in keys.items()}
    parameters = {name: keys.pop(name) for name in list(keys) if is_key(name)}
    chosen = model_named(keys.pop("model", model or default_model().name))
    problem = Problem(
        model=chosen.name, mixture=keys.pop("mixture", chosen.default_mixture), parameters=parameters
    )
    # A list is written as one, however it was typed.
    parameters |= {
        name: list(value)
        for name, value in problem.parameters
        if name in parameters and isinstance(value, tuple)
    }
    (account,), _ = read_files(file, keys)

    target = out if out and out.suffix.lower() == ".toml" else (out or Path()) / f"{file.stem}.toml"
    write_new(target, problem_text(account, target, as_table(keys), chosen, problem.mixture, parameters))
    to_do = "Fill in its diameter, check" if account.lacks_area else "Check"
    say(f"Wrote {target}, for {len(account.data):,} readings. {to_do} its mixture and length, and run:")
    if chosen.fitting.mechanisms:
        say(f"  rewet-opt compare {as_typed(target)} --out results   # or, if you know the mechanisms:")
    say(f"  rewet-opt fit {as_typed(target)} --out results")
    sizes = () if account.lacks_area else size_warnings(account.data, problem.parameters)
    for warning in (*file_warnings(account), *sizes):
        complain(str(warning))
