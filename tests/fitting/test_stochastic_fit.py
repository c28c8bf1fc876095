"""A stochastic fit, from its recipe to its forecast and its folder."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import pipeline
from pipeline.fit_options import FitOptions
from pipeline.fitting.fit import calibrate
from pipeline.parallel.cores import use_cores

SCENARIOS = """
[scenarios.same]
from = 2021-03-30
set = { beta = "1 * beta" }
[scenarios.cured]
events.cure = { at = 2021-03-26, move = "I -> R : I" }
[scenarios.early]
from = 2021-03-04
set = { beta = 0 }
[scenarios.same_early]
from = 2021-03-04
set = { beta = "1 * beta" }
"""
SHORT = [2, 2, 4, 1, 0, 5, 1, 0]


def kinds(result):
    return [caution.kind for caution in result.cautions]


@pytest.fixture(scope="module")
def folder(tmp_path_factory, small_outbreak):
    home = tmp_path_factory.mktemp("stochastic")
    pipeline.fit(small_outbreak(home, more=SCENARIOS), out=home / "results")
    return home / "results"


def test_the_posterior_the_forecast_and_the_folder(folder, command):
    """The exact posterior integrates the forward algorithm's likelihood on a grid."""
    fit = pipeline.load(folder)
    assert fit.trusted
    exact = {"beta": (0.4919, 0.16611, 0.4666), "gamma": (0.1427, 0.08186, 0.1249), "R0": (4.30316, 2.1985, 3.732)}
    for label, (mean, sd, median) in exact.items():
        assert fit.summary.loc[label, ["mean", "sd", "median"]].tolist() == pytest.approx(
            [mean, sd, median], abs=0.1 * sd
        )

    ahead = pipeline.forecast(fit)
    stored = pd.read_csv(folder / "extinction.csv")
    assert stored["probability"].to_numpy() == pytest.approx(ahead.extinction["probability"].to_numpy())
    over = ahead.extinction.pivot(index="date", columns="scenario", values="probability")
    assert over["baseline"].is_monotonic_increasing and over["baseline"].iloc[-1] > 0.5
    assert (over.loc["2021-03-26":, "cured"] == 1).all() and over.loc["2021-03-24", "cured"] < 0.01
    averted = ahead.scenarios.query("target == 'averted_cases'").groupby("scenario").last()
    assert (averted.loc[["same", "same_early"], ["lower_95", "upper_95"]] == 0).all(axis=None)
    assert averted.loc["early", "mean"] > 5 and {"scenario_chance", "scenario_rerun"} <= set(kinds(ahead))
    with pytest.raises(pipeline.InputError, match='has dynamics = "stochastic"'):
        pipeline.optimize(fit)
    with pytest.raises(pipeline.InputError, match="uses beta, which is fitted"):
        pipeline.analyze(fit, set={"beta": "0.5 * beta"})
    assert "above_reports" not in kinds(ahead)
    assert np.abs(ahead.growth["growth_median"]).max() < 1

    page = (folder / "report.html").read_text()
    assert "Is it over?" in page and "bootstrap particle filter" in page and "deterministic model" not in page
    assert (folder / "figures" / "extinction.png").is_file() and "latent" in fit.to_arviz()
    chance = pipeline.analyze(fit)["intervals"]["major_outbreak"]["I"]
    ends = 1 - 1 / fit.summary.loc["R0", ["lower_95", "upper_95"]].to_numpy(float)
    assert [chance["lower_95"], chance["upper_95"]] == pytest.approx(ends, abs=1e-3)
    assert "The chance that the outbreak is over" in command("forecast", folder, "--horizon", 7, "--no-figures").out


def test_the_paths_and_the_chance_that_it_is_over_are_those_of_the_forward_algorithm(
    here, small_outbreak, sir_chain, agrees
):
    """The priors are so narrow that the parameters are known."""
    edits = [("loguniform(lower=0.1, upper=2)", "lognormal(median=0.6, sigma=0.001)"), ("N = 40", "N = 16")]
    edits.append(("loguniform(lower=0.04, upper=1)", "lognormal(median=0.3, sigma=0.001)"))
    reports = [1, 2, 0, 1, 0, 0, 0, 0, 0, 0, 0]
    fit = pipeline.fit(small_outbreak(here, *edits, reports=reports))
    states, generator = sir_chain(0.6, 0.3, 16)
    (s, i), day = states.T, linalg.expm(generator)
    chances = 1.0 * (s == 14) * (i == 2)
    for count in reports:
        chances = chances @ (day * stats.poisson.pmf(count, 0.8 * np.maximum(s[:, None] - s, 0)))
    chances /= chances.sum()
    assert agrees(fit.paths.states[::8, -1, 1], np.bincount(i, chances))
    expected = [(chances @ np.linalg.matrix_power(day, n))[i == 0].sum() for n in range(15)]
    ahead = pipeline.forecast(fit, horizon=14)
    assert ahead.extinction["probability"].to_numpy()[10:] == pytest.approx(expected, abs=0.03)
    assert "probably_over" in kinds(ahead)


def test_the_draws_are_the_same_on_any_number_of_cores_and_after_a_stop(here, small_outbreak, monkeypatch):
    recipe, options = pipeline.load_recipe(small_outbreak(here, reports=SHORT)), FitOptions(ess=200)
    with use_cores(1):
        whole = calibrate(recipe, options)

    def stop(stage, done):
        if stage == "Sampling":
            raise KeyboardInterrupt

    monkeypatch.setattr("pipeline.fitting.mcmc.checkpoint.EVERY_SECONDS", 0)
    monkeypatch.setattr("pipeline.fitting.mcmc.checkpoint.PATIENCE", 0)
    stages = []
    with use_cores(3):
        with pytest.raises(KeyboardInterrupt):
            calibrate(recipe, options, checkpoint=here / "state.npz", progress=stop)
        resumed = calibrate(
            recipe, options, checkpoint=here / "state.npz", progress=lambda stage, _: stages.append(stage)
        )
    assert any(stage.startswith("Resuming") for stage in stages)
    pd.testing.assert_frame_equal(whole.summary, resumed.summary)
    assert np.array_equal(whole.paths.states, resumed.paths.states)


def test_a_collapse_names_the_date_and_the_count(here, small_outbreak):
    """Everyone is cured on day 3, but for the equations' last traces."""
    cure = '[events.cure]\nat = 3\nmove = "I -> R : 0.9999999999 * I"\n'
    with pytest.raises(pipeline.InputError, match="collapses on 2021-03-04, where cases is 1, since no particle"):
        pipeline.fit(small_outbreak(here, reports=SHORT, more=cure))


def test_a_count_that_hardly_any_particle_reaches_is_named(here, small_outbreak, monkeypatch):
    monkeypatch.setattr("pipeline.fitting.particle.particles.MOST_PARTICLES", 256)
    with pytest.raises(pipeline.InputError, match="collapses on 2021-03-05, where cases is 30, since hardly any"):
        pipeline.fit(small_outbreak(here, reports=[1, 0, 1, 0, 30, 0, 1]), cumulative=False, keep=["zeros"])


def test_walkers_that_stick_withhold_trust(here, small_outbreak, monkeypatch):
    for label, value in {"MOST_PARTICLES": 64, "HOPELESS_VARIANCE": np.inf}.items():
        monkeypatch.setattr(f"pipeline.fitting.particle.particles.{label}", value)
    path = small_outbreak(here, reports=[1, 0, 1, 0, 30, 0, 1])
    fit = pipeline.fit(path, ess=400, max_steps=200, keep=["zeros"])
    assert not fit.trusted and {"stuck_walkers", "noisy_filter"} <= set(kinds(fit))
    assert "2021-03-05, where cases is 30" in next(c.text for c in fit.cautions if c.kind == "stuck_walkers")


@pytest.mark.parametrize(
    ("edits", "options", "words"),
    [
        ([("stochastic", "random")], {}, "dynamics"),
        ([('dynamics = "stochastic"', "step_days = 1")], {}, 'goes with dynamics = "stochastic"'),
        ([("[data]", "step_days = 1e-6\n[data]")], {}, "Give a longer step"),
        ([("N = 40", "N = 1"), ("I0 = 2", "I0 = 0.01")], {}, "written in shares"),
        ([("fraction = 0.8", "people_per_unit = 100")], {}, "people_per_unit"),
        ([("N = 40", "N = 4e6"), ("I0 = 2", "I0 = 2e5"), ("0.8", "8e-6")], {}, "Take binomial steps, with step_days"),
        ([], {"profile": "beta"}, "likelihood of the differential equations"),
        ([], {"dynamics": "stochastic"}, "goes with a case file"),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(here, small_outbreak, edits, options, words):
    with pytest.raises(pipeline.InputError, match=words):
        pipeline.fit(small_outbreak(here, *edits), **options)


def test_equations_with_a_handful_infected_name_the_option(here, small_outbreak):
    path = small_outbreak(here, ('dynamics = "stochastic"', ""))
    (caution,) = [c for c in pipeline.fit(path, least_squares_only=True).cautions if c.kind == "few_infected"]
    assert 'dynamics = "stochastic"' in caution.text
    growing = small_outbreak(here, ('dynamics = "stochastic"', ""), ("N = 40", "N = 4000"), reports=[1, 1, 2, 4, 5, 9])
    assert "few_infected" not in kinds(pipeline.fit(growing, least_squares_only=True))


@pytest.mark.slow
def test_the_default_model_with_its_drift_and_its_backtest(command, here, case_file):
    case_file(here / "cases.csv", cases=[1, 0, 2, 1, 1, 3, 0, 2, 1, 1, 0, 1, 0, 0] * 2 + [0] * 7)
    options = "--population", 5000, "--no-figures", "--ess", 100
    plain = command("fit", "cases.csv", *options, "--least-squares-only")
    assert "--dynamics stochastic" in plain.err
    found = command("fit", "cases.csv", *options, "--dynamics", "stochastic", "--end", "2021-03-28")
    assert found.status == 0 and "The chance that the outbreak is over" in found.out
    fit = pipeline.load("cases")
    assert fit.recipe.is_stochastic and fit.recipe.drifts
    past = pipeline.backtest("cases.csv", population=5000, dynamics="stochastic", origins=1, horizon=7, ess=100)
    ours = pipeline.forecast(fit, horizon=7).quantiles
    assert past.quantiles["reference_date"].tolist() == ours["reference_date"].tolist()
    assert past.quantiles["value"].tolist() == ours["value"].tolist()


def test_a_forecast_that_grows_large_takes_steps_and_says_so(here, small_outbreak):
    path = small_outbreak(here, ("N = 40", "N = 1e6"), reports=[1, 2, 2, 4, 5, 9])
    ahead = pipeline.forecast(pipeline.fit(path, ess=100), horizon=60)
    assert "forecast_in_steps" in kinds(ahead)
    last = ahead.compartments.groupby("target").last()["mean"]
    assert last.sum() == pytest.approx(1e6) and last["R"] > 5e5


def test_many_places_say_where_it_is_over_and_each_fits_one_chain(command, here):
    days = pd.date_range("2021-03-01", periods=50)
    counts = {"Ended": [1, 2, 1, 1] + [0] * 46, "Anew": [1] + [0] * 41 + [1, 0, 1, 2, 1, 0, 2, 1]}
    rows = [pd.DataFrame({"date": days, "location": place, "cases": cases}) for place, cases in counts.items()]
    pd.concat(rows).to_csv(here / "few.csv", index=False)
    (here / "people.csv").write_text("location,population\nEnded,10000\nAnew,10000\n")
    options = "--populations", "people.csv", "--dynamics", "stochastic", "--keep", "zeros", "--ess", 100, "--no-figures"
    assert command("fit", "few.csv", "--location", "all", *options, "--out", "all").status == 0
    assert "probably over in 1" in (here / "all" / "overview.html").read_text()
    over = pd.read_csv(here / "all" / "overview.csv").set_index("location")["probability_over"]
    assert over["Ended"] > 0.9 and over["Anew"] < 0.1
    assert pipeline.load_places(here / "all")["Anew"].recipe.streams[0].series.value.size == 8


def test_a_fit_that_expects_far_more_than_was_reported_says_so(here, small_outbreak):
    """A report of 1 needs an infection, and Poisson noise lets a report of 0 hide one."""
    edits = [("loguniform(lower=0.1, upper=2)", "lognormal(median=0.9, sigma=0.001)")]
    edits.append(("loguniform(lower=0.04, upper=1)", "lognormal(median=0.1, sigma=0.001)"))
    fit = pipeline.fit(small_outbreak(here, *edits, reports=[1, 0, 1, 0, 1, 0, 1]), ess=100)
    assert "above_reports" in kinds(pipeline.forecast(fit, horizon=7))
