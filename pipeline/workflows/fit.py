"""`fit`: one place or many, in memory or into a folder."""

import shutil
import tempfile
import weakref
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Unpack, overload

from pipeline.errors import InputError
from pipeline.fit_options import ESS, MAX_STEPS, FitOptions, Horizon, horizon_days
from pipeline.fitting.fit import calibrate
from pipeline.fitting.result import Fit
from pipeline.forecasting.forecast import foresee_cautions
from pipeline.output.folder.load import with_history
from pipeline.parallel.cores import use_cores
from pipeline.parallel.tasks import check_jobs
from pipeline.progress import Progress, silent
from pipeline.recipe.files.file import RecipeFile
from pipeline.recipe.files.find import RecipeKeywords, open_source
from pipeline.recipe.files.places import Populations, choose_places
from pipeline.recipe.recipe import Recipe
from pipeline.series.table.file_formats import Source
from pipeline.workflows.fit_one import Job
from pipeline.workflows.fit_places import ManyPlaces, fit_places
from pipeline.workflows.places import Places


class FitKeywords(RecipeKeywords, total=False):
    """The keywords of `fit` that do not decide whether it gives a `Fit` or `Places`."""

    seed: int
    ess: int
    max_steps: int
    least_squares_only: bool
    profile: str | Sequence[str]
    horizon: Horizon
    out: str | Path | None
    figures: bool
    figure_format: Literal["png", "svg", "pdf"]
    jobs: int | None
    scheduler: str | None
    progress: Progress


@overload
def fit(source: Source, *, populations: Populations, **options: Unpack[FitKeywords]) -> Places: ...
@overload
def fit(source: Source | Recipe, *, population: float | None = None, **options: Unpack[FitKeywords]) -> Fit: ...
def fit(
    source: Source | Recipe,
    *,
    population: float | None = None,
    populations: Populations | None = None,
    seed: int = 0,
    ess: int = ESS,
    max_steps: int = MAX_STEPS,
    least_squares_only: bool = False,
    profile: str | Sequence[str] = (),
    horizon: Horizon = None,
    out: str | Path | None = None,
    figures: bool = True,
    figure_format: str = "png",
    jobs: int | None = 1,
    scheduler: str | None = None,
    progress: Progress = silent,
    **options: Any,
) -> Fit | Places:
    """Calibrate a model by least squares, and sample its posterior. Check `trusted` on the result.

    Args:
        source: A recipe's name or path, or a `Recipe`; or a case file, a DataFrame or a pandas Series.
        population: The number of people at risk. A case file needs it.
        populations: For many places, a file with the columns location and population, or a dict of the same.
        seed: The same seed gives the same results.
        ess: The effective number of draws wanted for every parameter.
        max_steps: The most steps that the sampler takes, converged or not.
        least_squares_only: Stop before sampling, so that there are no intervals.
        profile: Parameters, or `"R0"`, whose likelihood is to be profiled.
        horizon: How far to forecast, as for `forecast`. It is stored with `out`, and counts towards `trusted`.
        out: Write a results folder there, as the command does. Without it, nothing is kept on disk.
        figures: With `out`, draw the figures and the report.
        figure_format: `"png"`, `"svg"` or `"pdf"`.
        jobs: How many places to fit at once, or None for one on each core. With any but 1, a script needs
            `if __name__ == "__main__":`.
        scheduler: The address of a Dask scheduler, to which the work is sent.
        progress: Called with the name of a stage and the share of it that is done.
        **options: For a case file, `disease`, `latent_days`, `infectious_days`, `model`, `flow` and `dynamics`. For
            any file, the reading options of `read_series`. `location="all"`, or names between commas, asks for many
            places.

    Returns:
        A `Fit`; or for many places, `Places`.

    Example:
        ```python
        fit = pipeline.fit("boarding-school", ess=400)
        print(fit.trusted, fit.summary.loc["R0", "median"])
        ```
    """
    check_jobs(jobs)
    profiled = (profile,) if isinstance(profile, str) else tuple(profile)
    settings = FitOptions(seed, ess, max_steps, horizon_days(horizon), least_squares_only, profiled)
    wanted = what_to_fit(source, population, populations, **options)
    if isinstance(wanted, Recipe) and out is None and scheduler is None:
        found = calibrate(wanted, settings, progress=progress)
        return replace(found, forecast_cautions=foresee_cautions(found, horizon))
    if out is not None:
        return _into(Path(out), wanted, Job(settings, figure_format if figures else None), jobs, scheduler, progress)
    temporary = tempfile.mkdtemp(prefix="epifit-")
    try:
        result = _into(Path(temporary, "results"), wanted, Job(settings, None), jobs, scheduler, progress)
    except BaseException:
        shutil.rmtree(temporary, ignore_errors=True)
        raise
    weakref.finalize(result, shutil.rmtree, temporary, ignore_errors=True)
    return result


def what_to_fit(
    source: Source | Recipe, population: float | None, populations: Populations | None, **options: Any
) -> Recipe | ManyPlaces:
    """The options are those of `load_recipe`."""
    if isinstance(source, Recipe):
        sizes = {"population": population, "populations": populations}
        if given := [*options, *(key for key, value in sizes.items() if value is not None)]:
            raise InputError(f"A Recipe has read its data already, so pass {', '.join(given)} to load_recipe instead.")
        return source
    opened = open_source(source, **options)
    if (places := choose_places(opened, options.get("location"), populations, population)) is not None:
        return ManyPlaces(opened, places)
    recipe = opened.recipe(population=population)
    return with_history(recipe, opened.path.parent) if isinstance(opened, RecipeFile) else recipe


def _into(
    folder: Path, wanted: Recipe | ManyPlaces, job: Job, jobs: int | None, scheduler: str | None, progress: Progress
) -> Fit | Places:
    if isinstance(wanted, ManyPlaces):
        fit_places(wanted, job, folder, jobs=jobs, scheduler=scheduler, progress=progress)
        return Places(folder)
    job.check(wanted, folder)
    with use_cores(jobs):
        return job.run(wanted, folder, scheduler, progress)[0]
