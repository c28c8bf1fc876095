"""One plan for the draws of a fit, and a scenario that follows it."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import pipeline
from pipeline.output.folder.load import load_both

pytestmark = pytest.mark.slow

# People arrive at a steady rate, in years, so all that follows from a plan has a closed form in that rate.
ARRIVALS = """
time_unit = "year"
compartments = ["A"]
parameters = { rate = 3000, u = 0, when = 1 }
flows = { arrival = "-> A : rate * (1 - u)" }
events.visit = { at = "when", move = "-> A : 1" }
"""
RECIPE = """
model = "arrivals.toml"
data = { file = "cases.csv", cumulative = false }
observe.cases = { flow = "arrival", noise = "poisson" }
priors = { rate = "lognormal(median=3000, sigma=1)", when = "lognormal(median=0.5, sigma=0.3)" }
parameters = { price = 2 }
[optimize]
until = 1
hold = 1
effect = "arrival"
controls = { u = [0, 1] }
cost = "arrival^2 / 1000 + price * 5000 * u^2"
"""
FOLLOWED = """
[drift.beta]
[optimize]
until = "6w"
hold = "2w"
controls = { masks = [0, 0.6], gamma = [0.2, 0.3] }
set = { beta = "beta * (1 - masks)" }
cost = "infection + 3000 * masks^2 + 1e5 * (gamma - 0.2)^2"
"""
SCENARIO = '[scenarios.plan]\nplan = "fits/town-plan/plan.csv"\nset = { beta = "beta * (1 - masks)" }\n'


@pytest.fixture(scope="module")
def arrivals(tmp_path_factory, case_file):
    folder = tmp_path_factory.mktemp("arrivals")
    (folder / "arrivals.toml").write_text(ARRIVALS)
    (folder / "steady.toml").write_text(RECIPE)
    case_file(folder / "cases.csv", cases=[9, 7, 11, 8, 6, 10])
    return pipeline.fit(folder / "steady.toml", ess=1000)


def edited(fit, **keys):
    document = {**fit.recipe.document, "optimize": fit.recipe.document["optimize"] | keys}
    return replace(fit, recipe=replace(fit.recipe, document=document))


def test_the_plan_and_the_value_of_information_have_their_closed_forms(arrivals):
    plan, rate = pipeline.optimize(arrivals, draws=60), arrivals.draws["rate"]
    harm = rate**2 / 1000
    best = minimize_scalar(lambda u: harm.mean() * (1 - u) ** 2 + 1e4 * u**2, bounds=(0, 1))
    informed = np.mean(harm * 1e4 / (harm + 1e4))
    assert plan.trusted and plan["draws"] == {"optimized_on": 60, "judged_on": 2000}
    assert plan["t"][0] == pytest.approx(6 / 365.25) and str(plan.table["date"][0].date()) == "2021-03-07"
    assert plan["controls"]["u"][0] == pytest.approx(best.x, rel=0.02)
    assert plan["cost"] == pytest.approx(best.fun, rel=0.02)
    interval = [plan["intervals"]["averted"][key] for key in ("lower_95", "upper_95")]
    assert interval == pytest.approx(best.x * np.quantile(rate, [0.025, 0.975]), rel=0.04)
    worth = plan["value_of_information"]
    assert worth["mean"] == pytest.approx(best.fun - informed, rel=0.25)


def test_the_chances_of_a_broken_limit_and_of_being_best_are_those_of_the_posterior(arrivals):
    fit = edited(arrivals, cost="1e4 * u^2 + arrival / 1000", limits={"arrival": 3200})
    plan, rate = pipeline.optimize(fit, draws=4, strategies=True), arrivals.draws["rate"]
    u = plan["controls"]["u"][0]
    assert plan["limits"]["arrival"]["chance_broken"] == pytest.approx(np.mean(rate * (1 - u) > 3200), abs=0.04)
    assert "limit_at_risk" in [caution.kind for caution in plan.cautions]
    chances = [np.mean(willingness * u * rate > 1e4 * u**2) for willingness in plan["willingness_to_pay"]]
    assert plan["strategies"][0]["chance_best"] == pytest.approx(chances, abs=0.05)
    assert np.add(plan["strategies"][0]["chance_best"], plan["chance_no_control_best"]) == pytest.approx(1)


def test_doing_nothing_is_not_called_best_where_it_breaks_a_limit(arrivals):
    plan = pipeline.optimize(edited(arrivals, limits={"arrival": 2000}), draws=4, strategies=True)
    assert plan["chance_no_control_best"] is None and set(plan["strategies"][0]["chance_best"]) == {1}
    hopeless = pipeline.optimize(edited(arrivals, limits={"A": 10}, controls={"u": [0, 0.5]}), draws=4, strategies=True)
    assert hopeless.acceptability is None and "over the bound already" in " ".join(hopeless.warnings)


def test_set_holds_for_every_draw_and_months_follow_the_calendar(arrivals):
    plan = pipeline.optimize(
        edited(arrivals, hold="month", until="2021-06-01"), set={"rate": 1000, "price": 0.2}, draws=2
    )
    assert plan.table["date"].astype(str).tolist() == ["2021-03-07", "2021-04-07", "2021-05-07"]
    assert plan.table["u"].tolist() == pytest.approx([0.5] * 3, rel=1e-4)
    assert plan["value_of_information"]["mean"] < 1e-6 * plan["cost"]
    with pytest.raises(pipeline.InputError, match="starts from the fitted state"):
        pipeline.optimize(arrivals, set={"A": 5})
    with pytest.raises(pipeline.InputError, match="is fitted and has no one value"):
        pipeline.optimize(arrivals, set={"rate": "rate / 2"})


def test_a_scenario_follows_the_stored_plan_and_finds_what_the_optimiser_found(here, command, write_recipe):
    recipe = write_recipe(here, "[drift.beta]\n")
    assert command("fit", "town", "--ess", 100, "--no-figures").status == 0
    assert "town.toml: has no [optimize] table" in command("optimize", "town").err
    before = {path: path.read_bytes() for path in Path("fits/town").rglob("*.*")}
    recipe.write_text(recipe.read_text().replace("[drift.beta]\n", FOLLOWED))
    assert "holds a fit" in command("optimize", "town", "--out", "fits/town").err
    assert command("optimize", "town", "--draws", 10, "--no-figures").status == 0
    assert before == {path: path.read_bytes() for path in Path("fits/town").rglob("*.*")}

    recipe.write_text(recipe.read_text() + SCENARIO)
    table = pipeline.forecast("town", horizon=42).scenarios
    ours = json.loads(Path("fits/town-plan/plan.json").read_text())["intervals"]["averted_cases"]
    theirs = table[table["target"] == "averted_cases"].iloc[-1]
    # The two draw the future drift apart, and the scenario has twice as many draws.
    assert theirs["mean"] == pytest.approx(ours["mean"], abs=4 * ours["standard_error"] * 1.5**0.5)
    assert 4 * ours["standard_error"] < 0.1 * ours["mean"]
    shutil.rmtree("fits/town-plan")
    assert [scenario.name for scenario in load_both(Path("fits/town"))[0].recipe.scenarios] == ["plan"]
    stored = Path("fits/town/recipe.toml")
    stored.write_text(stored.read_text() + '[scenarios.slip]\nplan = "nowhere.csv"\n')
    error = command("forecast", "fits/town").err
    assert "nowhere.csv" in error and "damaged" not in error


def test_a_fit_without_draws_is_refused(here, write_recipe):
    fit = pipeline.fit(write_recipe(here, FOLLOWED), least_squares_only=True)
    with pytest.raises(pipeline.InputError, match="least squares alone"):
        pipeline.optimize(fit)
