"""The figures here were found without epifit, by methods that agree to 2e-5 or better.

Quadratic costs: a forward-backward sweep on Pontryagin's conditions with 3,000 RK4 steps. `bang_bang`: a search over
its two switching times. `capacity`: the closed form of Miclo, Spiro and Weibull. The strategies: plain multiple
shooting on 120 and 240 intervals.
"""

from functools import cache
from pathlib import Path

import numpy as np
import pytest

import pipeline
from pipeline.formula.evaluate import evaluate
from pipeline.formula.parser import parse

PROBLEMS = Path(__file__).parents[1] / "fixtures" / "control_problems"
EARLY, SPREAD = [0, 2, 5, 10, 15], [0, 20, 40, 70, 100]
THREE = {
    "u1": [0.2905, 0.238, 0.1678, 0.0973, 0.04341],
    "u2": [0.01, 0.01, 0.01, 0.005178, 0.000969],
    "u3": [0.08977, 0.08755, 0.07341, 0.05199, 0.02814],
}


@cache
def solved(name, c=None):
    changes = c and {"c": c}
    return pipeline.optimize(PROBLEMS / f"{name}.toml", set=changes, strategies=name == "three_controls")


@pytest.mark.parametrize(
    ("problem", "cost", "without", "times", "controls"),
    [
        (["seir_vaccination"], 13.3967, 13.45166, EARLY, {"u": [0.19, 0.08498, 0.01761, 0.00097, 4.4e-05]}),
        (["seir_vaccination", 0.001], 24.1857, 46.47206, EARLY, {"u": [0.9, 0.7036, 0.4563, 0.2445, 0.1032]}),
        (["three_controls"], 763539, 6957824, SPREAD, THREE),
        (["bang_bang"], 79221.7, 89179.14, [5, 25, 35, 45, 100], {"u": [0, 0.4, 0.4, 0.4, 0]}),
        (["capacity"], 50.1592, 0, [10, 40, 80, 120, 170], {"u": [0, 0.5958, 0.4664, 0.2151, 0]}),
    ],
)
def test_the_cost_and_the_controls(problem, cost, without, times, controls):
    plan = solved(*problem)
    assert not plan.cautions
    assert (plan["cost"], plan["cost_without_control"]) == pytest.approx((cost, without), rel=2e-5)
    for label, values in controls.items():
        assert np.interp(times, plan["t"], plan["controls"][label]) == pytest.approx(values, rel=0.02)
    assert max(plan["checks"]["pontryagin_residual"], plan["checks"]["multiplier_gap"]) < 1e-4


@pytest.mark.parametrize(
    ("name", "level", "days"), [("bang_bang", 0.2, [16.303, 62.792]), ("capacity", 0.002, [20.1364, 138.2653])]
)
def test_the_switching_days(name, level, days):
    plan = solved(name)
    grid = np.arange(0, plan["t"][-1], 0.01)
    used = grid[np.interp(grid, plan["t"], plan["controls"]["u"]) > level]
    assert [used[0], used[-1]] == pytest.approx(days, abs=0.25)


def test_the_text_gives_the_switches_and_the_peak_without_control():
    assert "switches to 0.4 on day 16.3" in repr(solved("bang_bang"))
    assert "300,800" in repr(solved("capacity"))


def test_the_table_of_strategies():
    known = [
        (["u3"], 2.6515e6, 454181, 579632, None),
        (["u2"], 3.4902e6, 512228, 182798, 0.3569),
        (["u1"], 2.0876e6, 879125, 1574717, None),
        (["u2", "u3"], 9.7384e5, 889510, 534169, None),
        (["u1", "u3"], 1.2235e6, 906507, 920722, None),
        (["u1", "u2"], 1.2765e6, 923476, 863995, None),
        (["u1", "u2", "u3"], 7.6354e5, 938371, 519640, 0.7904),
    ]
    for row, (controls, *figures, icer) in zip(solved("three_controls")["strategies"], known, strict=True):
        assert row["controls"] == controls
        assert [row[key] for key in ("cost", "averted", "spending")] == pytest.approx(figures, rel=1e-4)
        assert row["icer"] == (icer and pytest.approx(icer, abs=1e-4))


def test_the_printed_conditions_are_those_derived_by_hand():
    text = solved("seir_vaccination")["pontryagin"].replace("\n      ", " ").replace("[", "_").replace("]", "")
    printed = dict(line.strip().split(" = ") for line in text.splitlines() if line.startswith("  "))
    S, _, I, _, u, a, b, c, d = values = np.random.default_rng(0).uniform(0.1, 0.9, 9)
    known = dict(zip(["S", "E", "I", "R", "u", "lambda_S", "lambda_E", "lambda_I", "lambda_R"], values, strict=True))
    by_hand = {
        "dlambda_S/dt": -a * (0.525 - 0.5 - 2 * I - u) - b * 2 * I - d * u,
        "dlambda_E/dt": -a * 0.525 + b * (0.5 + 0.5) - c * 0.5,
        "dlambda_I/dt": -0.1 - a * (0.525 - 2 * S) - b * 2 * S + c * (0.1 + 0.2 + 0.5) - d * 0.1,
        "dlambda_R/dt": -a * 0.525 + d * 0.5,
        "lambda_S": 0,
        "u": np.clip(S * (a - d) / 2, 0, 0.9),
    }
    assert 0 < by_hand["u"] < 0.9
    for left, value in by_hand.items():
        assert evaluate(parse(printed[left], left), known | {"c": 2}) == pytest.approx(value), left
