"""report.html: one page that holds its own figures, to send on or to print."""

from base64 import b64encode
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import PurePosixPath

import pandas as pd

from pipeline.cautions import is_trusted, warning_texts
from pipeline.errors import listed
from pipeline.fitting.mcmc.convergence import MAX_R_HAT
from pipeline.fitting.result import Fit
from pipeline.forecasting.forecast import Forecast, all_cautions
from pipeline.forecasting.headline import headlines, latest_nowcast, today
from pipeline.model.time_unit import TimeUnit
from pipeline.output.equations import equations_html
from pipeline.output.report import tables
from pipeline.output.report.methods import described, drift_assumptions, history_findings, methods, moment_text
from pipeline.output.report.opening import answer, how_many
from pipeline.output.report.page import Table, render
from pipeline.output.text import day_text, duration_text, nowcast_text, over_text, with_interval
from pipeline.output.topics import about
from pipeline.recipe.recipe import Recipe

REPORT = "report.html"
_MEDIA = {".svg": "image/svg+xml", ".png": "image/png"}


@dataclass(frozen=True, eq=False)
class Background:
    """What a report tells beyond the fit and the forecast.

    `versions` are the libraries that made the fit, and `scores` is the table of its backtest, if any.
    """

    versions: Mapping[str, str]
    scores: pd.DataFrame | None


def report_html(fit: Fit, forecast: Forecast, files: Mapping[str, bytes], background: Background) -> bytes:
    """The page shows those of `files` that are figures."""
    recipe, scores, streams = fit.recipe, background.scores, headlines(forecast.table)
    cautions = all_cautions(fit, forecast)
    return render(
        REPORT,
        title=_title(recipe),
        description=recipe.description,
        data_end=moment_text(recipe, recipe.reference),
        version=background.versions["epifit"],
        answer=answer(fit, forecast, scores),
        trusted=is_trusted(cautions),
        warnings=warning_texts(cautions),
        beside_rt=[caution.text for caution in (*about("R0", cautions), *about("Rt", cautions))],
        beside_scenarios=[caution.text for caution in about("scenarios", cautions)],
        images=embedded_images(files),
        sampled=fit.posterior is not None,
        ahead=[(how_many(headline), tables.ahead(forecast, headline)) for headline in streams],
        nowcasts=[
            nowcast_text(s.name, *last) for s in recipe.main_streams if (last := latest_nowcast(forecast.table, s.name))
        ],
        over=None if forecast.extinction is None else over_text(forecast.extinction),
        drifts=drift_assumptions(recipe),
        history=history_findings(recipe),
        reproduction=_reproduction(fit, forecast),
        scenarios=tables.scenarios(recipe, forecast),
        peaks=tables.peaks(recipe, forecast),
        levels=tables.levels(forecast),
        streams=[(described(recipe, stream), stream, tables.reports(stream)) for stream in recipe.streams],
        repairs={label: repairs for label, repairs in recipe.repairs.items() if repairs},
        notes=recipe.notes,
        fitted=tables.fitted(fit),
        modes=tables.modes(fit),
        fixed=tables.fixed(recipe),
        profiles=[profile.verdict for profile in fit.profiles],
        diagnostics=tables.diagnostics(fit) if fit.posterior is not None else None,
        criteria={"r_hat": MAX_R_HAT, "ess": f"{fit.sampler.get('ess', 0):,}", "met": fit.converged},
        model=recipe.declared,
        per_unit=_per(recipe.clock.unit),
        equations=equations_html(recipe.declared),
        events=tables.events(recipe),
        initial=tables.initial(recipe),
        scores=None if scores is None else Table("Past forecasts", list(scores.columns), scores.to_numpy().tolist()),
        methods=methods(fit, forecast, background.versions),
    )


def _title(recipe: Recipe) -> str:
    """`Lagos: forecast of cases from 30 April 2020`."""
    # A name such as "my-lagos" is a file's, which a capital would only disguise.
    name = recipe.name.capitalize() if recipe.name.isalpha() and recipe.name.islower() else recipe.name
    place = recipe.place or name
    streams = listed([stream.name.replace("_", " ") for stream in recipe.main_streams])
    return f"{place}: forecast of {streams} from {moment_text(recipe, recipe.reference)}"


def embedded_images(files: Mapping[str, bytes]) -> dict[str, str]:
    paths = {PurePosixPath(name): content for name, content in files.items()}
    return {
        path.stem: f"data:{_MEDIA[path.suffix]};base64,{b64encode(content).decode()}"
        for path, content in paths.items()
        if path.suffix in _MEDIA
    }


def _reproduction(fit: Fit, forecast: Forecast) -> list[str]:
    sentences = []
    meanings = {"R0": "in an uninfected population with no controls", "Rc": "with the controls on"}
    for label, meaning in meanings.items():
        if label in fit.summary.index and (label == "R0" or fit.recipe.declared.controls):
            row = fit.summary.loc[label].fillna({"mean": fit.summary.loc[label, "least_squares"]})
            sentences.append(f"{label}, the number that one case infects {meaning}, is {with_interval(row)}.")
    if (now := today(forecast.table, forecast.growth)) is None:
        return sentences
    if not fit.recipe.report_r0:
        sentences.append("R0 is not reported for this fit.")
    sentences.append(f"Rt on {day_text(now['date'])} was {with_interval(now)}.")
    rate, low, high = now[["growth_median", "growth_lower_95", "growth_upper_95"]]
    if pd.notna(now["doubling_days"]):
        spread = f" (95% interval {low:+.1%} to {high:+.1%})" if pd.notna(low) else ""
        unit = fit.recipe.clock.unit
        pace = f", which {'doubles' if rate > 0 else 'halves'} it in {duration_text(abs(now['doubling_days']), unit)}"
        if low < 0 < high:
            # An interval that takes in zero has no doubling time at one end.
            pace = ""
        sentences.append(f"The growth rate of the number infected was {rate:+.1%} {_per(unit)}{spread}{pace}.")
    return sentences


def _per(unit: TimeUnit) -> str:
    return f"a {unit.name}" if unit.name else f"in {unit.days:g} days"
