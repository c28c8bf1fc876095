"""Open stored results."""

import io
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from pipeline.errors import InputError, quote, suggest
from pipeline.fitting.portable import STORED_MODEL, fingerprint
from pipeline.fitting.profile import Profile
from pipeline.fitting.recipe import Recipe
from pipeline.fitting.result import Fit
from pipeline.fitting.source import STORED_RECIPE, RecipeFile, recipe_name, recipe_path
from pipeline.forecasting.forecast import TABLES, Forecast
from pipeline.output.folder import locked
from pipeline.output.manifest import FORECAST, RUN, damaged, read_listed, read_manifest
from pipeline.output.text import folder_name, read_csv
from pipeline.tomlfile import parse_toml, read_text


def default_folder(name: str) -> Path:
    return Path("fits", folder_name(name))


def results_folder(name: str | Path) -> Path | None:
    """NAME as a results folder, or as the recipe or case file whose results are in ./fits."""
    path, recipe = Path(name), recipe_path(name)
    candidates = [path, *([recipe.parent] if recipe and recipe.name == STORED_RECIPE else [])]
    candidates += [default_folder(recipe_name(recipe))] if recipe else []
    candidates += [Path("fits", name), default_folder(path.name.split(".")[0])] if path.name == str(name) else []
    marks = RUN, "posterior.nc", "least_squares.csv"
    return next((c for c in candidates if any(os.path.isfile(c / mark) for mark in marks)), None)  # noqa: PTH113


def find_results(name: str | Path) -> Path:
    if (folder := results_folder(name)) is None:
        stored = [path.parent.name for path in sorted(Path("fits").glob(f"*/{RUN}"))]
        advice = f" {suggest(str(name), stored)}" * bool(stored and not recipe_path(name))
        raise InputError(
            f"There are no stored results for {quote(name, 200)}.{advice} Run `fit` first, or give the folder that it wrote."
        )
    return folder


def load(name: str | Path) -> Fit:
    """The fit in a results folder, given the folder or its recipe's name.

    Given a recipe, scenarios and levels are taken from it as it now stands, since they need no new fit.
    """
    folder = find_results(name)
    with locked(folder):
        facts = read_manifest(folder)
        if (kind := facts.get("kind")) != "fit":
            raise InputError(f"{folder}: holds {quote(kind)} results, not one fit. Give the folder of a single fit.")
        try:
            return _fit(folder, facts, recipe_path(name) if Path(name) != folder else None)
        except (KeyError, TypeError, AttributeError):
            raise damaged(folder, f"{RUN} is incomplete") from None


def load_forecast(name: str | Path) -> Forecast | None:
    """The forecast that was last written there, if any."""
    folder = find_results(name)
    with locked(folder):
        if not (folder / FORECAST).exists():
            return None
        facts = read_manifest(folder, FORECAST)
        tables = {TABLES[file]: read_csv(read_listed(folder, facts, file)) for file in TABLES if file in facts["files"]}
        try:
            return Forecast(facts["horizon"], tuple(facts["warnings"]), **tables)
        except (KeyError, TypeError):
            raise damaged(folder, f"{FORECAST} is incomplete") from None


def _fit(folder: Path, facts: Mapping[str, Any], current: Path | None) -> Fit:
    summary, estimate = (
        read_csv(read_listed(folder, facts, name)).set_index("name") for name in ("summary.csv", "least_squares.csv")
    )
    curves = read_csv(read_listed(folder, facts, "profile.csv")) if facts["profiles"] else summary
    posterior = None
    if "posterior.nc" in facts["files"]:
        with xr.open_datatree(io.BytesIO(read_listed(folder, facts, "posterior.nc")), engine="h5netcdf") as tree:
            posterior = tree.load()
    return Fit(
        recipe=_recipe(folder, facts, current),
        summary=summary,
        least_squares=estimate,
        posterior=posterior,
        converged=facts["converged"],
        warnings=tuple(facts["warnings"]),
        seed=facts["seed"],
        seconds=facts["seconds"],
        sampler=facts["sampler"],
        solves=facts["solves"],
        profiles=tuple(
            Profile(label, curves[curves["name"] == label], tuple(entry["interval"]), entry["verdict"])
            for label, entry in facts["profiles"].items()
        ),
    )


def _recipe(folder: Path, facts: Mapping[str, Any], current: Path | None) -> Recipe:
    for name in facts["files"]:
        if name.startswith("series/"):
            read_listed(folder, facts, name)
    for name in STORED_RECIPE, STORED_MODEL:
        if not (folder / name).is_file():
            raise damaged(folder, f"{name} is missing")
    stored = RecipeFile.open(folder / STORED_RECIPE)
    try:
        recipe = stored.recipe()
    except InputError as fault:
        raise damaged(folder, str(fault).rstrip(".")) from None
    if fingerprint(recipe) != facts["fingerprint"]:
        raise damaged(folder, f"{STORED_RECIPE} or {STORED_MODEL} has changed since the fit, beyond its scenarios")
    if current is not None and current.resolve() != stored.path.resolve():
        now = parse_toml(read_text(current), str(current))
        document = {key: value for key, value in stored.document.items() if key not in _FREE}
        document |= {key: now[key] for key in _FREE if key in now}
        if document != stored.document:
            recipe = replace(stored, document=document).recipe()
    streams = tuple(
        replace(stream, series=replace(stream.series, repairs=tuple(facts["repairs"][stream.name])))
        for stream in recipe.streams
    )
    columns = {key: replace(one, repairs=tuple(facts["repairs"][key])) for key, one in recipe.columns.items()}
    return replace(recipe, name=facts["name"], notes=tuple(facts["notes"]), streams=streams, columns=columns)


_FREE = ("scenarios", "levels")
