from typing import Annotated

import typer

from pipeline.cli import console, options
from pipeline.cli.reading import with_read_options
from pipeline.series.options import ReadOptions


@with_read_options
def command(
    source: options.Source,
    out: options.Out = None,
    seed: options.Seed = 0,
    ess: options.Ess = 4000,
    max_steps: options.MaxSteps = 20_000,
    horizon: options.Horizon = 28,
    no_figures: options.NoFigures = False,
    figure_format: options.FigureFormat = "png",
    least_squares_only: Annotated[bool, typer.Option("--least-squares-only", help="Stop before MCMC.")] = False,
    profile: Annotated[
        list[str] | None, typer.Option(metavar="PARAMETER", help="Profile its likelihood; R0 too. Repeatable.")
    ] = None,
    population: options.Population = None,
    model: options.ModelName = None,
    flow: options.Flow = None,
    latent_days: options.LatentDays = None,
    infectious_days: options.InfectiousDays = None,
    jobs: options.Jobs = None,
    *,
    reading: ReadOptions,
) -> None:
    """Fit a recipe or a case file, and forecast from it."""
    from pipeline.cli.results import show_fit, show_forecast, show_notes
    from pipeline.cores import use_cores
    from pipeline.fitting.lookup import open_template
    from pipeline.output.job import Job
    from pipeline.output.reopen import default_folder

    choices = {"model": model, "flow": flow, "latent_days": latent_days, "infectious_days": infectious_days}
    template = open_template(source, **choices, **reading.model_dump(exclude_unset=True))  # type: ignore[arg-type]
    recipe = template.recipe(population=population)
    job = Job(
        seed, ess, max_steps, horizon, least_squares_only, None if no_figures else figure_format, tuple(profile or ())
    )
    folder = out or default_folder(recipe.name)
    job.check(recipe, folder)
    show_notes(recipe)
    with use_cores(jobs), console.progress_bars() as progress:
        fit, forecast = job.run(recipe, folder, progress)
    show_fit(fit)
    for found in fit.profiles:
        console.out.print(found.verdict)
    show_forecast(recipe, forecast)
    for warning in (*fit.warnings, *forecast.warnings):
        console.warn(warning)
    console.out.print(f"The results are in {folder}")
    raise typer.Exit(0 if fit.converged else 3)
