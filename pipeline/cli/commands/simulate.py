from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from pipeline.cautions import note_texts
from pipeline.cli import console, options
from pipeline.cli.assignments import Set, assignments, split_values


def command(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="A catalogue name, or a model file.")],
    days: Annotated[
        str | None,
        Option(
            metavar="N",
            help="How long to run: days, or 26w, 18m or 10y. By default a year, or a century for a model in years.",
        ),
    ] = None,
    changes: Set = None,
    vary: Annotated[
        list[str] | None, Option(metavar="NAME=A,B,C", help="Overlay runs with these values. Repeatable.")
    ] = None,
    method: Annotated[
        str, Option(metavar="NAME", help="dormand-prince, stiff or rk4; with --stochastic, exact or binomial.")
    ] = "auto",
    step: Annotated[float | None, Option(metavar="H", help="The step of rk4 or binomial, in the model's unit.")] = None,
    stochastic: Annotated[bool, Option("--stochastic", help="Run with whole people and chance.")] = False,
    runs: Annotated[int | None, Option(metavar="N", help="How many stochastic runs; by default, 1,000.")] = None,
    seed: Annotated[int | None, Option(metavar="S", help="The same seed gives the same stochastic runs.")] = None,
    csv: Annotated[bool, Option("--csv", help="Print the table; write no files without --out.")] = False,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where the files go; by default, simulations/MODEL.")
    ] = None,
    no_figures: Annotated[bool, Option("--no-figures", help="Draw nothing; write no files without --out.")] = False,
    figure_format: options.FigureFormat = "png",
) -> None:
    """Run a model forwards, draw its compartments, and report their peaks."""
    from pipeline.model.file import load_model
    from pipeline.output.folder.names import folder_name
    from pipeline.output.folder.other_kinds import check_folder
    from pipeline.output.folder.tables import csv_bytes
    from pipeline.workflows.simulate import simulate

    loaded = load_model(model)
    folder = out
    if folder is None and not (csv or no_figures):
        folder = Path("simulations", folder_name(loaded.name))
    if folder:
        check_folder(folder, "simulation", figure_format)
    sweeps = {label: split_values(text) for label, text in assignments("--vary", vary, "beta=0.1,0.2").items()}
    with console.progress_bars() as progress:
        found = simulate(
            loaded,
            days,
            set=assignments("--set", changes, "beta=0.3"),
            vary=sweeps,
            method=method,
            step=step,
            stochastic=stochastic,
            runs=runs,
            seed=seed,
            progress=progress,
        )
    if folder:
        found.save(folder, figures=not no_figures, figure_format=figure_format)
    typer.echo(csv_bytes(found.table).decode().rstrip("\n") if csv else found.text)
    if csv and stochastic:
        # The table does not say by which method it was made.
        console.note(" ".join(found.text.split("\n\n")[0].split()))
    for note in note_texts(found.cautions):
        console.note(note)
    for warning in found.warnings:
        console.warn(warning)
    if folder:
        (console.err if csv else console.out).print(f"\nThe results are in {folder}")
