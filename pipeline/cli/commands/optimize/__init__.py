from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from pipeline.cli import console, options
from pipeline.cli.assignments import Set, assignments


def command(
    source: Annotated[str, typer.Argument(metavar="MODEL|NAME", help="A model file, or a stored fit.")],
    changes: Set = None,
    strategies: Annotated[
        bool, Option("--strategies", help="Optimise each subset of the controls, and compare them.")
    ] = False,
    draws: Annotated[
        int | None, Option(metavar="N", help="For a fit: how many draws to optimise on; by default, 100.")
    ] = None,
    seed: options.Seed = 0,
    as_json: Annotated[bool, Option("--json", help="Print JSON instead of text.")] = False,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where the results go; for a fit, by default beside it.")
    ] = None,
    no_figures: options.NoFigures = False,
    figure_format: options.FigureFormat = "png",
) -> None:
    """Find the controls with the least cost, from the [optimize] table of a model or a stored fit."""
    from pipeline.workflows.control.optimize import default_destination, optimize

    folder = out or default_destination(source)
    with console.progress_bars() as progress:
        plan = optimize(
            source,
            set=assignments("--set", changes, "beta=0.3"),
            strategies=strategies,
            draws=draws,
            seed=seed,
            out=folder,
            figures=not no_figures,
            figure_format=figure_format,
            progress=progress,
        )
    typer.echo(plan.to_json() if as_json else repr(plan))
    for warning in plan.warnings:
        console.warn(warning)
    if folder:
        page = "" if no_figures else f"; open {folder / 'report.html'}"
        (console.err if as_json else console.out).print(f"\nThe results are in {folder}{page}")
    raise typer.Exit(0 if plan.trusted else 3)
