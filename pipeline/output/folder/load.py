"""Open stored results."""

import io
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from pipeline.cautions import objections
from pipeline.errors import InputError, quote, suggest
from pipeline.fitting.optimize.profile import Profile
from pipeline.fitting.result import Fit
from pipeline.forecasting.forecast import TABLES, Forecast
from pipeline.option_names import on_command_line
from pipeline.output.folder.manifest import FORECAST, KINDS, RUN, damaged, read_listed, read_manifest
from pipeline.output.folder.names import folder_name
from pipeline.output.folder.stored_cautions import read_cautions
from pipeline.output.folder.swap import locked
from pipeline.output.folder.tables import read_csv
from pipeline.recipe.files.export import STORED_MODEL, fingerprint
from pipeline.recipe.files.file import RecipeFile
from pipeline.recipe.files.locate import STORED_RECIPE, recipe_name, recipe_path
from pipeline.recipe.files.plans.read import with_plans
from pipeline.recipe.recipe import Recipe
from pipeline.series.series import Series
from pipeline.tomlfile import parse_toml, read_text

# The tables of a recipe that may change without a new fit.
FREE_TABLES = ("scenarios", "levels", "optimize")


def default_folder(name: str) -> Path:
    return Path("fits", folder_name(name))


def results_folder(name: str | Path) -> Path | None:
    """NAME as a results folder, or as the recipe or case file whose results are in ./fits."""
    path, recipe = Path(name), recipe_path(name)
    candidates = [path]
    if recipe and recipe.name == STORED_RECIPE:
        candidates.append(recipe.parent)
    if recipe:
        candidates.append(default_folder(recipe_name(recipe)))
    if path.name == str(name):
        candidates += [Path("fits", name), default_folder(path.name.split(".")[0])]
    marks = RUN, "posterior.nc", "least_squares.csv", "overview.csv"
    return next((c for c in candidates if any(os.path.isfile(c / mark) for mark in marks)), None)  # noqa: PTH113


def find_results(name: str | Path) -> Path:
    if (folder := results_folder(name)) is None:
        stored = [path.parent.name for path in sorted(Path("fits").glob(f"*/{RUN}"))]
        advice = f" {suggest(str(name), stored)}" if stored and not recipe_path(name) else ""
        raise InputError(
            f"There are no stored results for {quote(name, 200)}.{advice} "
            "Run `fit` first, or give the folder that it wrote."
        )
    return folder


def load_one(name: str | Path) -> Fit:
    """The fit in a results folder, given the folder or its recipe's name.

    Given a recipe, scenarios and levels are taken from it as it now stands, since they need no new fit.
    """
    folder = find_results(name)
    fit = load_fit(folder, current_recipe(name, folder))
    # A fit whose forecast is damaged can still be forecast from.
    with suppress(InputError, KeyError, TypeError):
        return replace(fit, forecast_cautions=read_cautions(read_manifest(folder, FORECAST)))
    return fit


def current_recipe(name: str | Path, folder: Path) -> Path | None:
    """The recipe that NAME means, unless it means the results in `folder`."""
    path = None if Path(name) == folder else recipe_path(name)
    return None if path is None or path.resolve() == (folder / STORED_RECIPE).resolve() else path


def load_fit(folder: Path, current: Path | None = None) -> Fit:
    asked = None if current is None else with_plans(parse_toml(read_text(current), str(current)), current)
    with locked(folder), _complete(folder, RUN):
        return _fit(folder, _fit_facts(folder), asked)


def load_both(folder: Path) -> tuple[Fit, Forecast]:
    """The forecast that was last written, and the fit with the scenarios that it had then."""
    with locked(folder):
        run, facts = _fit_facts(folder), read_manifest(folder, FORECAST)
        tables = {TABLES[file]: read_csv(read_listed(folder, facts, file)) for file in TABLES if file in facts["files"]}
        with _complete(folder, FORECAST):
            forecast = Forecast(facts["horizon"], read_cautions(facts), **tables)
            asked = parse_toml(facts["asked"], str(folder / FORECAST))
        with _complete(folder, RUN):
            fit = replace(_fit(folder, run, asked), forecast_cautions=forecast.cautions)
    # A forecast that version 0.1 stored does not repeat its fit's objections.
    return fit, replace(forecast, cautions=tuple(dict.fromkeys([*objections(fit.own_cautions), *forecast.cautions])))


def with_history(recipe: Recipe, folder: Path) -> Recipe:
    """A stored recipe reads series that are clean already; this gives them back the story of their cleaning."""
    with suppress(InputError, KeyError, TypeError, AttributeError):
        facts = read_manifest(folder)
        entries = {**recipe.document.get("parameters", {}), **recipe.document["observe"]}

        def restored(label: str, series: Series) -> Series:
            if not entries[label].get("clean") or entries[label].get("file") not in facts["files"]:
                return series
            repairs = tuple(facts["repairs"].get(label, ()))
            return replace(series, repairs=repairs, column=facts["columns"].get(label, series.column))

        streams = tuple(replace(stream, series=restored(stream.name, stream.series)) for stream in recipe.streams)
        return replace(recipe, streams=streams, columns={k: restored(k, one) for k, one in recipe.columns.items()})
    return recipe


@contextmanager
def _complete(folder: Path, manifest: str) -> Iterator[None]:
    try:
        yield
    except (KeyError, TypeError, AttributeError):
        raise damaged(folder, f"{manifest} is incomplete") from None


def _fit_facts(folder: Path) -> dict[str, Any]:
    facts = read_manifest(folder)
    if (kind := facts.get("kind")) == "fit":
        return facts
    if not isinstance(kind, str) or kind not in KINDS:
        raise damaged(folder, f"{RUN} is incomplete")
    other = ", or use load_places()" if kind == "places" and not on_command_line() else ""
    raise InputError(f"{folder}: holds {KINDS[kind]}, not one fit. Give the folder of a single fit{other}.")


def _fit(folder: Path, facts: Mapping[str, Any], asked: Mapping[str, Any] | None) -> Fit:
    summary, estimate = (
        read_csv(read_listed(folder, facts, name)).set_index("name") for name in ("summary.csv", "least_squares.csv")
    )
    curves = read_csv(read_listed(folder, facts, "profile.csv")) if facts["profiles"] else summary
    posterior = None
    if "posterior.nc" in facts["files"]:
        with xr.open_datatree(io.BytesIO(read_listed(folder, facts, "posterior.nc")), engine="h5netcdf") as tree:
            posterior = tree.load()
    return Fit(
        recipe=_recipe(folder, facts, asked),
        summary=summary,
        least_squares=estimate,
        posterior=posterior,
        converged=facts["converged"],
        own_cautions=read_cautions(facts),
        seed=facts["seed"],
        seconds=facts["seconds"],
        sampler=facts["sampler"],
        solves=facts["solves"],
        modes=read_csv(read_listed(folder, facts, "modes.csv")) if "modes.csv" in facts["files"] else None,
        profiles=tuple(
            Profile(label, curves[curves["name"] == label], tuple(entry["interval"]), entry["verdict"])
            for label, entry in facts["profiles"].items()
        ),
    )


def _recipe(folder: Path, facts: Mapping[str, Any], asked: Mapping[str, Any] | None) -> Recipe:
    for name in facts["files"]:
        if name.startswith("series/"):
            read_listed(folder, facts, name)
    for name in STORED_RECIPE, STORED_MODEL:
        if not (folder / name).is_file():
            raise damaged(folder, f"{name} is missing")
    with _faults_are_damage(folder):
        stored = RecipeFile.open(folder / STORED_RECIPE)
    fitted = {key: value for key, value in stored.document.items() if key not in FREE_TABLES}
    asked = stored.document if asked is None else asked
    try:
        recipe = replace(stored, document=fitted | {key: asked[key] for key in FREE_TABLES if key in asked}).recipe()
    except InputError:
        # If the rest is sound, the fault is in the free tables. That is the user's to mend, and no damage.
        with _faults_are_damage(folder):
            recipe = replace(stored, document=fitted).recipe()
        _check_unchanged(recipe, folder, facts)
        raise
    _check_unchanged(recipe, folder, facts)
    notes = [caution for caution in read_cautions(facts) if caution.text in facts["notes"]]
    doubts = [caution for caution in recipe.own_cautions if caution.severity != "note"]
    return replace(with_history(recipe, folder), name=facts["name"], own_cautions=(*notes, *doubts))


@contextmanager
def _faults_are_damage(folder: Path) -> Iterator[None]:
    try:
        yield
    except InputError as fault:
        raise damaged(folder, str(fault).rstrip(".")) from None


def _check_unchanged(recipe: Recipe, folder: Path, facts: Mapping[str, Any]) -> None:
    if fingerprint(recipe) != facts["fingerprint"]:
        raise damaged(folder, f"{STORED_RECIPE} or {STORED_MODEL} has changed since the fit, beyond its scenarios")
