"""The whole job, from a recipe to a folder of results."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from time import perf_counter

from pipeline.fitting.calibrate import calibrate, check_settings
from pipeline.fitting.portable import portable_files
from pipeline.fitting.recipe import Recipe
from pipeline.fitting.result import Fit
from pipeline.forecasting.forecast import TABLES, Forecast, forecast
from pipeline.forecasting.periods import check_horizon
from pipeline.output.folder import locked, scratch
from pipeline.output.manifest import FORECAST, RUN, check_destination, manifests, read_manifest, write_results
from pipeline.output.reopen import find_results, load
from pipeline.output.store import check_figure_format, forecast_files, result_files
from pipeline.progress import Progress, silent


@dataclass(frozen=True)
class Job:
    """The settings of `fit`. With no `figure_format`, nothing is drawn."""

    seed: int
    ess: int
    max_steps: int
    horizon: int
    least_squares_only: bool
    figure_format: str | None
    profile: tuple[str, ...] = ()

    def check(self, recipe: Recipe, folder: Path) -> None:
        """Refuse now what would otherwise fail after the work is done."""
        check_settings(recipe, self.seed, self.ess, self.max_steps)
        check_horizon(recipe, self.horizon)
        check_figure_format(self.figure_format)
        certain = [name for name, field in TABLES.items() if field in ("table", "compartments")]
        check_destination(folder, [RUN, "summary.csv", *certain, *portable_files(recipe)])

    def files(
        self, recipe: Recipe, checkpoint: Path | None = None, progress: Progress = silent
    ) -> tuple[Fit, Forecast, dict[str, bytes]]:
        """Everything but the writing, which needs no disk of the caller's."""
        began = perf_counter()
        fit = calibrate(
            recipe,
            seed=self.seed,
            ess=self.ess,
            max_steps=self.max_steps,
            least_squares_only=self.least_squares_only,
            profile=self.profile,
            checkpoint=checkpoint,
            progress=progress,
        )
        progress("Forecast", 0)
        ahead = forecast(fit, horizon=self.horizon)
        progress("Forecast", 1)
        fit = replace(fit, seconds={**fit.seconds, "total": perf_counter() - began})
        return fit, ahead, result_files(fit, ahead, self.figure_format, progress)

    def run(self, recipe: Recipe, folder: Path, progress: Progress = silent) -> tuple[Fit, Forecast]:
        checkpoint = scratch(folder) / "checkpoint.npz"
        fit, ahead, files = self.files(recipe, checkpoint, progress)
        write_results(folder, files)
        with locked(folder), suppress(OSError):
            for path in checkpoint.parent.glob("checkpoint.*"):
                path.unlink()
            checkpoint.parent.rmdir()
        return fit, ahead


def forecast_again(
    name: str | Path, horizon: int, intervals: Sequence[float], scenarios: Sequence[str] | None, *, figures: bool
) -> tuple[Fit, Forecast, Path]:
    folder = find_results(name)
    with locked(folder):
        figure_format = read_manifest(folder).get("figure_format") if figures else None
        run = manifests(folder)
    fit = load(name)
    ahead = forecast(fit, horizon=horizon, intervals=intervals, scenarios=scenarios)
    write_results(folder, forecast_files(fit, ahead, figure_format), [FORECAST], expect=run)
    return fit, ahead, folder
