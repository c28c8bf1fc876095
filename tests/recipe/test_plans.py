"""A scenario that follows the file of a plan."""

from pathlib import Path

import numpy as np
import pytest

import pipeline
from pipeline.recipe.files.export import portable_files
from pipeline.recipe.recipe import SCENARIO_SWITCH

SCENARIO = '[scenarios.plan]\nplan = "plan.csv"\n'


@pytest.fixture
def following(here, write_recipe):
    def load(plan, more=""):
        Path("plan.csv").write_text(plan, encoding="utf-8")
        return pipeline.load_recipe(write_recipe(here, SCENARIO + more))

    return load


def recovery(recipe, days):
    """For each infected person, under the scenario."""
    model = recipe.scenarios[0].model
    known = {"t": np.array(days), "I": 1, SCENARIO_SWITCH: 1}
    return model.evaluator([model.rate_of(["recovery"])], [SCENARIO_SWITCH])(known)[0]


@pytest.mark.parametrize(
    ("plan", "more"),
    [
        ("date,gamma\n2021-03-22,0.3\n2021-04-01,0.25\n", ""),
        ("\ufeffDate;gamma\r\n22.03.2021;0,3\r\n01.04.2021;0,25\r\n", ""),
        ("My plan\n\ngamma,date,Notes\n0.25,4/1/2021,less\n0.3,3/22/2021,\n", ""),
        ("date,care\n2021-03-22,0.1\n2021-04-01,0.05\n", 'set = { gamma = "gamma + care" }'),
    ],
)
def test_each_row_holds_from_its_date_and_the_last_holds_on(following, plan, more):
    recipe = following(plan, more)
    assert recovery(recipe, [20.9, 21.1, 30.9, 31.1, 500]) == pytest.approx([0.2, 0.3, 0.3, 0.25, 0.25])
    assert "plan.csv" not in portable_files(recipe)["recipe.toml"]


@pytest.mark.parametrize(
    ("plan", "more", "message"),
    [
        ("date,gama\n2021-03-22,0.3\n", "", '"gama" is no parameter.* Did you mean "gamma"'),
        ("date,gamma\n2021-03-22,\n2021-03-23,1\n", "", 'column "gamma": "" is not a number'),
        ('date,gamma\n2021-03-22,"1,250"\n', "", "could be 1250 or 1.25"),
        ("date,gamma\n01/04/2021,0.3\n", "", "could have the day or the month first"),
        ("date,gamma\nsoon,0.3\n", "", '"soon" is not a date'),
        ("date,gamma\n2021-03-22,0.3\n2021-03-22,0.2\n", "", "two rows for 2021-03-22"),
        ("t,gamma\n22,0.3\n", "", "needs a column headed date"),
        ("when,gamma\n2021-03-22,0.3\n", "", "is not a plan"),
        ("date,gamma\n2021-03-22,0.3\n", "from = 2021-03-25", "cannot go with `from`"),
        ("date,gamma\n2021-03-22,0.3\n", "set = { gamma = 1 }", "`set` gives that too"),
    ],
)
def test_a_faulty_plan_is_refused(following, plan, more, message):
    with pytest.raises(pipeline.InputError, match=rf"\[scenarios.plan\] plan: .*{message}"):
        following(plan, more)
