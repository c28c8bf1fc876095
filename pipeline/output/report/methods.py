"""A methods paragraph, written from what the run did."""

from collections.abc import Mapping

import numpy as np

from pipeline.errors import listed
from pipeline.fitting.density.unknowns import WEEKDAY_SD
from pipeline.fitting.mcmc.convergence import MAX_R_HAT
from pipeline.fitting.result import Fit
from pipeline.forecasting.forecast import Forecast
from pipeline.forecasting.headline import period_name
from pipeline.history.account import findings
from pipeline.model.strata.structure import as_written
from pipeline.model.time_unit import DAY
from pipeline.output.equations import structure_sentences
from pipeline.output.text import day_text, duration_text
from pipeline.recipe.drift import DEFAULT_SD, LEVEL_SD
from pipeline.recipe.recipe import Recipe
from pipeline.recipe.stream import Stream

_NOISES = {
    "poisson": "Poisson",
    "negative_binomial": "negative-binomial",
    "lognormal": "log-normal",
    "beta_binomial": "beta-binomial",
}
_USUAL = {"day": "daily ", "week": "weekly ", "month": "monthly ", "quarter": "quarterly ", "year": "annual "}


def methods(fit: Fit, forecast: Forecast, versions: Mapping[str, str]) -> str:
    """`versions` are those with which the fit was made."""
    recipe, model = fit.recipe, as_written(fit.recipe.declared)
    data = listed([described(recipe, stream) for stream in recipe.streams])
    kind = "stochastic" if fit.paths else "deterministic"
    sentences = [
        f"We fitted a {kind} model with the compartments {listed(list(model.compartments))} to {data}.",
        *structure_sentences(recipe.declared),
        _repairs(recipe),
        *(_observation(recipe, stream) for stream in recipe.streams),
        *(f"The parameter {label} followed a column of data." for label in recipe.columns),
        _time(recipe),
        _priors(recipe),
        *drift_assumptions(recipe),
        *history_findings(recipe),
        _solver(fit),
        f"The mode of {'their' if fit.paths else 'the'} posterior was found by least squares from several starts "
        f"(lmfit {versions['lmfit']}).",
        _filter(fit),
        *(_sampling(fit, versions) if fit.posterior is not None else [_no_sampling(fit)]),
        _reproduction(fit, forecast),
        *_forecasting(fit, forecast),
        f"The analysis used epifit {versions['epifit']} on Python {versions['python']}, with the seed {fit.seed}.",
    ]
    return " ".join(filter(None, sentences))


def described(recipe: Recipe, stream: Stream) -> str:
    """`46 daily counts of cases from 16 March 2020 to 30 April 2020`."""
    series, kind = stream.series, "counts" if stream.flows else "values"
    usual = _USUAL.get(period_name(stream.interval) or "", "")
    if usual and stream.flows and len(set(map(period_name, series.end - series.begin))) > 1:
        usual = f"mostly {usual}"
    first = min(stream.begin[0] + 1, stream.end[0]) if stream.flows else stream.end[0]
    return (
        f"{series.value.size:,} {usual}{kind} of {stream.name} "
        f"from {moment_text(recipe, first)} to {moment_text(recipe, stream.end[-1])}"
    )


def moment_text(recipe: Recipe, time: float) -> str:
    """The day that ends at this model time."""
    return day_text(recipe.clock.labels(np.array([time]))[0])


def drift_assumptions(recipe: Recipe) -> list[str]:
    sentences = []
    for drift in recipe.drifts:
        entry = recipe.document["drift"][drift.parameter]
        sd = f"{entry.get('sd', DEFAULT_SD)}" + (
            f" ({entry['forecast_sd']} in the forecast)" if "forecast_sd" in entry else ""
        )
        scale = f"over {drift.memory_days:g} days" if drift.towards == "nothing" else "about that value"
        text = f"The parameter {drift.assumption()} The standard deviation of its logarithm {scale} is {sd}."
        if drift.towards == "level":
            text += f" The level has a log-normal prior (sigma {LEVEL_SD:g}) about the value on day 0."
        sentences.append(text)
    return sentences


def history_findings(recipe: Recipe) -> list[str]:
    drift, stream = recipe.drift_with_history, recipe.counted_stream
    return findings(drift.history, stream.name) if drift and drift.history and stream else []


def _repairs(recipe: Recipe) -> str:
    if not any(recipe.repairs.values()):
        return ""
    return "The repairs and choices made in reading them are listed with the data."


def _observation(recipe: Recipe, stream: Stream) -> str:
    entry, key = recipe.document["observe"][stream.name], stream.noise.scale_key
    source = f"the flow {listed(list(stream.flows))} over each period" if stream.flows else f"{entry['state']}"
    features = [
        f"{_NOISES.get(stream.noise_name, stream.noise_name)} noise" + (f" ({key} {entry[key]})" if key else ""),
        "each report's own number of trials" if stream.trials is not None else "",
        f"a share {entry['fraction']} reported" if entry.get("fraction", 1) != 1 else "",
        f"{entry['people_per_unit']} people to a unit of the model" if "people_per_unit" in entry else "",
        f"a reporting delay in days of {stream.delay}" if stream.delay else "",
        f"a factor for each weekday (log-normal prior, sigma {WEEKDAY_SD:g})" if stream.weekday else "",
    ]
    reports = "Running totals" if stream.totals else "Reports"
    text = f"{reports} of {stream.name} were compared with {source}, with {listed(list(filter(None, features)))}."
    if stream.late is not None:
        text += (
            f" The latest counts were taken to be incomplete. The delay to a report was {stream.late.method}; "
            "its uncertainty was sampled together with the epidemic."
        )
    return text


def _time(recipe: Recipe) -> str:
    sentences = []
    if recipe.clock.unit != DAY:
        sentences.append(f"The model's time is in {recipe.clock.unit.plural}.")
    if labels := [event.name for event in recipe.model.events]:
        sentences.append(f"People were moved at an instant by the event{'s' * (len(labels) > 1)} {listed(labels)}.")
    return " ".join(sentences)


def _priors(recipe: Recipe) -> str:
    priors = [f"{label} ~ {prior}" for label, prior in recipe.priors.items()]
    return f"The priors were {listed(priors)}; other parameters were set as tabulated." if priors else ""


def _solver(fit: Fit) -> str:
    stiff, total = fit.solves.get("stiff", 0), fit.solves.get("total", 0)
    # Format 1 may lack the second count, and then LSODA took every stiff draw.
    by_lsoda = fit.solves.get("lsoda", stiff)
    methods = ["the Rosenbrock method RODAS"] * (stiff > by_lsoda) + ["LSODA"] * (by_lsoda > 0)
    rest = f", or by {' or '.join(methods)} for the {stiff:,} of {total:,} trial draws that were stiff" if stiff else ""
    equations = "As a start, the differential equations" if fit.paths else "The equations"
    return f"{equations} were integrated by the Dormand-Prince 5(4) method with error control{rest}."


def _filter(fit: Fit) -> str:
    if not fit.paths:
        return ""
    step = fit.recipe.step_days
    how = "exactly (Gillespie 1977)" if step is None else f"in Euler-multinomial steps of {step:g} days"
    return (
        f"In the stochastic model each flow was an event that moved one individual, simulated {how}. Its likelihood "
        f"was estimated without bias by a bootstrap particle filter with {fit.solves['particles']:,} particles, and "
        "each walker kept its estimate until it moved, so that the draws are from the exact posterior "
        "(Andrieu and Roberts 2009)."
    )


def _no_sampling(fit: Fit) -> str:
    failed = "" if fit.converged else "The search did not converge. "
    return f"{failed}Standard errors come from the curvature there; the posterior was not sampled."


def _sampling(fit: Fit, versions: Mapping[str, str]) -> list[str]:
    sampler, sizes = fit.sampler, fit.require_posterior()["posterior"].sizes
    verdict = "met" if fit.converged else "did NOT meet"
    return [
        f"From there the posterior was sampled by Markov chain Monte Carlo (emcee {versions['emcee']}), with "
        f"{sampler['chains']} independent ensembles of {sampler['walkers']} walkers and {sampler['steps']:,} steps, "
        f"of which the first {sampler['burn_in']:,} tuned the proposal and were discarded; "
        f"{sizes['chain'] * sizes['draw']:,} draws were kept.",
        f"Taking each ensemble as a chain, the largest rank-normalised R-hat was {fit.summary['r_hat'].max():.3f} and "
        f"the smallest bulk effective sample size {fit.summary['ess_bulk'].min():,.0f} (arviz-stats "
        f"{versions['arviz-stats']}), which {verdict} our criteria of at most {MAX_R_HAT} and at least "
        f"{sampler['ess']:,}.",
    ]


def _reproduction(fit: Fit, forecast: Forecast) -> str:
    controls = list(fit.recipe.declared.controls)
    off = f" with {listed(controls)} off" if controls else ""
    where = []
    if "R0" in fit.summary.index and fit.problem.reproduction_numbers.are_periodic:
        where.append(f"as an operator over the disease-free cycle{off} for R0 (Wang and Zhao 2008)")
    elif "R0" in fit.summary.index:
        where.append(f"at the disease-free equilibrium{off} for R0")
    if forecast.growth is not None:
        where.append("at each day's state and parameters for Rt")
    opening = "Reproduction numbers are the spectral radius of the next-generation matrix"
    sentences = [f"{opening}, taken {listed(where)}."] if where else []
    if "R0" in fit.summary.index:
        # It says which R0 this is, where the model changes with time.
        sentences += [caution.text for caution in fit.cautions if caution.kind == "r0_basis"]
    return " ".join(sentences)


def _forecasting(fit: Fit, forecast: Forecast) -> list[str]:
    ahead = duration_text(forecast.horizon, DAY if fit.recipe.by_weeks else fit.recipe.clock.unit)
    if fit.posterior is None:
        return [f"The forecast for {ahead} is the model's solution at the mode."]
    sentences = [f"The forecast for {ahead} passed posterior draws through the model and the reporting noise."]
    if fit.paths:
        sentences.append("Each draw went on, by chance, from the end of a path drawn from its own particle filter.")
    if forecast.scenarios is not None:
        chance = " Once a scenario begins, it and its baseline each meet their own chance." if fit.paths else ""
        sentences.append(f"Every scenario used the same draws, so differences from the baseline are paired.{chance}")
    return [*sentences, "We give medians and equal-tailed intervals; sums over days were taken within each draw."]
