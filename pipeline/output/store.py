"""Turn a fit and its forecast into the files of a results folder."""

import platform
import tempfile
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from time import perf_counter

import pandas as pd

from pipeline.errors import InputError, quote, suggest
from pipeline.fitting.portable import fingerprint, portable_files
from pipeline.fitting.result import Fit
from pipeline.forecasting.forecast import TABLES, Forecast
from pipeline.output.manifest import FORECAST, RUN, with_manifest, write_results
from pipeline.output.text import csv_bytes
from pipeline.progress import Progress, silent

FIGURE_FORMATS = ("png", "svg", "pdf")
LIBRARIES = ("epifit", "numpy", "scipy", "pandas", "numba", "lmfit", "emcee", "arviz-base", "arviz-stats", "xarray")


def save(
    fit: Fit,
    folder: str | Path,
    forecast: Forecast | None = None,
    *,
    figures: bool = True,
    figure_format: str = "png",
    progress: Progress = silent,
) -> None:
    """Replace the results in a folder, whole or not at all. Without figures there is no report either."""
    write_results(Path(folder), result_files(fit, forecast, figure_format if figures else None, progress))


def check_figure_format(figure_format: str | None) -> None:
    if figure_format is not None and figure_format not in FIGURE_FORMATS:
        raise InputError(f"--figure-format cannot be {quote(figure_format)}. {suggest(figure_format, FIGURE_FORMATS)}")


def result_files(
    fit: Fit,
    forecast: Forecast | None,
    figure_format: str | None,
    progress: Progress = silent,
) -> dict[str, bytes]:
    """The content of each file, by its path within the folder. With no `figure_format`, nothing is drawn."""
    began, recipe, profiles = perf_counter(), fit.recipe, fit.profiles
    check_figure_format(figure_format)
    files = {name: text.encode() for name, text in portable_files(recipe).items()}
    files["summary.csv"] = csv_bytes(fit.summary.reset_index())
    files["least_squares.csv"] = csv_bytes(fit.least_squares.reset_index())
    if (posterior := fit.posterior) is not None:
        files |= written(lambda folder: posterior.to_netcdf(folder / "posterior.nc", engine="h5netcdf"))
    if figure_format and posterior is not None:
        from pipeline.output.diagnostics import draw_diagnostics

        files |= written(lambda folder: draw_diagnostics(fit, folder, figure_format, progress), "figures/")
    if profiles:
        files["profile.csv"] = csv_bytes(pd.concat([profile.table for profile in profiles]))
    if figure_format and profiles:
        from pipeline.output.profiles import draw_profiles

        files |= written(lambda folder: draw_profiles(profiles, folder / f"profile.{figure_format}"), "figures/")
    ahead = {} if forecast is None else forecast_files(fit, forecast, figure_format)
    facts = {
        "kind": "fit",
        "name": recipe.name,
        "converged": fit.converged,
        "warnings": list(fit.warnings),
        "notes": list(recipe.notes),
        "repairs": recipe.repairs,
        "profiles": {p.name: {"interval": p.interval, "verdict": p.verdict} for p in profiles},
        "seed": int(fit.seed),
        "seconds": {**fit.seconds, "total": fit.seconds["total"] + perf_counter() - began},
        "sampler": {key: int(value) for key, value in fit.sampler.items()},
        "solves": dict(fit.solves),
        "versions": versions(),
        "fingerprint": fingerprint(recipe),
        "figure_format": figure_format,
    }
    return with_manifest(RUN, facts, files) | ahead


def forecast_files(fit: Fit, forecast: Forecast, figure_format: str | None) -> dict[str, bytes]:
    """What `forecast` replaces."""
    tables = {name: getattr(forecast, field) for name, field in TABLES.items()}
    files = {name: csv_bytes(table) for name, table in tables.items() if table is not None}
    if figure_format:
        from pipeline.output.fans import draw_forecast

        files |= written(lambda folder: draw_forecast(fit, forecast, folder, figure_format), "figures/")
    return with_manifest(FORECAST, {"horizon": forecast.horizon, "warnings": list(forecast.warnings)}, files)


def versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{library: version(library) for library in LIBRARIES}}


def written(write: Callable[[Path], object], prefix: str = "") -> dict[str, bytes]:
    """What a function writes into an empty folder."""
    with tempfile.TemporaryDirectory(prefix="epifit-") as folder:
        write(Path(folder))
        return {prefix + path.name: path.read_bytes() for path in sorted(Path(folder).iterdir())}
