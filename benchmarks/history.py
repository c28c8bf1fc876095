"""Cross-validate the settings of the pull towards a series' history, with the real model.

usage: python benchmarks/history.py EVERY CASES POPULATIONS [CASES POPULATIONS ...]

Each CASES file holds many places. One origin in EVERY is fitted, once, since these settings act in the forecast
alone. Its draws are then forecast with the shipped settings, and with each setting switched off or doubled in turn.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.evaluation.origins import later_reports
from pipeline.evaluation.plan import plan_backtest
from pipeline.evaluation.scores import all_scores
from pipeline.fit_options import BACKTEST_ESS, HORIZON, FitOptions
from pipeline.fitting.density.problem import Problem
from pipeline.fitting.optimize.least_squares import least_squares
from pipeline.fitting.sample import sample_posterior
from pipeline.forecasting.paths import Projector
from pipeline.forecasting.tables import HUB_LEVELS, quantiles
from pipeline.formula.expression import number
from pipeline.history.history import Strengths
from pipeline.history.steps import log_counts
from pipeline.parallel.tasks import run_tasks
from pipeline.parallel.work import Failure
from pipeline.recipe.drift import DEFAULT_SD
from pipeline.recipe.files.default.drift import Memory
from pipeline.recipe.files.default.pace import MEMORY_STEPS

DRAWS, PLACE_FOLDS = 1000, 4
PULLS = "season", "usual_level", "wave", "others"
# A memory that stays at two steps, however much the counts scatter.
PLAIN_MEMORY = Memory(longest=MEMORY_STEPS, shortest=MEMORY_STEPS)
CANDIDATES = {
    "shipped": (Strengths(), Memory()),
    "nothing learnt": (None, PLAIN_MEMORY),
    **{
        f"{pull} x {factor}": (replace(Strengths(), **{pull: factor * getattr(Strengths(), pull)}), Memory())
        for pull in PULLS
        for factor in (0, 2)
    },
    "no swing": (Strengths(spread_limits=(1, 1)), Memory()),
    "plain memory": (Strengths(), PLAIN_MEMORY),
    "halfway x 2": (Strengths(), Memory(halfway=2 * Memory().halfway)),
}


def with_settings(recipe, strengths, memory):
    (drift,), series = recipe.drifts, recipe.streams[0].series
    history = drift.history and strengths and replace(drift.history, strengths=strengths)
    steps = memory.steps(drift.history.logs if drift.history else log_counts(series, drift.every_days, series.end[-1]))
    sd = number(DEFAULT_SD * (MEMORY_STEPS / steps) ** memory.widening)
    model = replace(recipe.model, definitions={**recipe.model.definitions, drift.forecast_sd_formula: sd})
    drift = replace(drift, history=history, forecast_memory_days=steps * drift.every_days)
    return replace(recipe, model=model, drifts=(drift,))


def forecasts(recipe):
    """The ends of the weeks ahead, and their quantiles: `[candidate, week, level]`."""
    problem = Problem(recipe)
    estimate = least_squares(problem, np.random.default_rng(0), polish=False)
    draws, _ = problem.unknowns.draws(sample_posterior(problem, estimate, FitOptions(ess=BACKTEST_ESS)).run.points)
    found = []
    for settings in CANDIDATES.values():
        weekly = (
            Projector(Problem(with_settings(recipe, *settings)), draws, HORIZON, 0, most=DRAWS).baseline().weekly[0]
        )
        found.append(quantiles(weekly.reported[-HORIZON // 7 :], HUB_LEVELS))
    return weekly.periods.end[-HORIZON // 7 :] + recipe.clock.zero, np.array(found)


def scores_of(cases, populations, every):
    plan = plan_backtest(cases, population=None, populations=populations, origins=None, location="all")
    tasks = pd.DataFrame(plan.tasks, columns=["place", "origin"])
    place_number, origin_number = tasks.groupby("place").ngroup(), tasks.groupby("place").cumcount()
    tasks = tasks.assign(places=place_number % PLACE_FOLDS, time=origin_number > origin_number.median())
    tasks = tasks[(place_number // PLACE_FOLDS + place_number + origin_number) % every == 0].reset_index(drop=True)

    def recipes():
        for task in tasks.itertuples():
            try:
                yield plan.recipe(task.place, task.origin)
            except InputError as fault:
                yield Failure(str(fault))

    results = dict(run_tasks(forecasts, recipes(), jobs=None, scheduler=None))
    made = tasks[[not isinstance(results[i], Failure) for i in tasks.index]]
    print(f"{cases}: {len(made)} of {len(tasks)} origins were fitted")
    for place, own in made.groupby("place"):
        ends = np.concatenate([results[i][0] for i in own.index])
        ((observed),) = later_reports(plan.source, place, {"cases": (ends - 7, ends)}).values()
        known, folds = np.isfinite(observed), own.loc[own.index.repeat(HORIZON // 7), ["places", "time"]]
        values = np.concatenate([results[i][1] for i in own.index], axis=1)
        for label, own_values in zip(CANDIDATES, values, strict=True):
            scores = all_scores(own_values[known], observed[known])
            yield folds[known].assign(
                file=str(Path(cases).parent.name + "/" + Path(cases).stem), candidate=label, **scores
            )


def relative(scores, column="log_wis"):
    """`[candidate, file]`: as a share of the score with nothing learnt."""
    sums = scores.pivot_table(column, "candidate", "file", aggfunc="sum", sort=False)
    return sums / sums.loc["nothing learnt"]


def cross_validate(scores, fold):
    """Score each fold with the candidate that did best on the others, in the mean over the files."""
    held_out, chosen = [], []
    for value, own in scores.groupby(fold):
        best = np.log(relative(scores[scores[fold] != value])).mean(axis=1).idxmin()
        held_out += [
            own[own["candidate"] == best].assign(candidate="chosen"),
            own[own["candidate"] == "nothing learnt"],
        ]
        chosen.append(best)
    print(
        f"Held out by {fold}, having chosen {chosen}:", relative(pd.concat(held_out)).loc["chosen"].round(3).to_dict()
    )


if __name__ == "__main__":
    every, *files = sys.argv[1:]
    pairs = zip(files[::2], files[1::2], strict=True)
    scores = pd.concat([part for cases, people in pairs for part in scores_of(cases, people, int(every))])
    for column in "log_wis", "wis":
        print(column, relative(scores, column).round(3).to_string(), sep="\n")
    for fold in "places", "time":
        cross_validate(scores, fold)
