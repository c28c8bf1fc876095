from functools import partial
from typing import Annotated

import typer

from pipeline.cli import console, options


def command(
    name: options.Results,
    horizon: options.Horizon = 28,
    scenario: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Only this scenario. Repeatable.")] = None,
    interval: Annotated[
        list[float] | None, typer.Option(metavar="PERCENT", help="Add this interval. Repeatable.")
    ] = None,
    no_figures: options.NoFigures = False,
    jobs: options.Jobs = None,
) -> None:
    """Forecast again from stored results, replacing only the forecast files and the report."""
    from pipeline.cli.results import finish, finish_places, show_forecast
    from pipeline.cores import use_cores
    from pipeline.output.places import holds_places, revise_places
    from pipeline.output.reopen import current_recipe, find_results
    from pipeline.output.revise import forecast_again
    from pipeline.tasks import check_jobs

    check_jobs(jobs)
    folder = find_results(name)
    again = partial(
        forecast_again,
        horizon=horizon,
        intervals=interval or (),
        scenarios=scenario or None,
        figures=not no_figures,
        current=current_recipe(name, folder),
    )
    if holds_places(folder):
        with console.progress_bars() as progress:
            overview = revise_places(folder, again, jobs=jobs, progress=progress)
        finish_places(overview, folder)
    with use_cores(jobs):
        fit, forecast = again(folder)
    show_forecast(fit.recipe, forecast)
    finish(fit, forecast, folder)
