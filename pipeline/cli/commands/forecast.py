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
) -> None:
    """Forecast again from stored results, replacing only the forecast files."""
    from pipeline.cli.results import show_forecast
    from pipeline.output.job import forecast_again

    fit, forecast, folder = forecast_again(name, horizon, interval or (), scenario or None, figures=not no_figures)
    show_forecast(fit.recipe, forecast)
    for warning in (*fit.warnings, *forecast.warnings):
        console.warn(warning)
    console.out.print(f"The results are in {folder}")
    raise typer.Exit(0 if fit.converged else 3)
