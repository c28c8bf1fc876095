"""Each kind of problem against SciPy, a closed form, or the same problem written in another way."""

import numpy as np
import pytest
from scipy.optimize import brentq

import pipeline
from pipeline.model.parse import parse_model

PLAIN = "until = 100", "controls = { u = [0, 0.6] }", 'cost = "I + 0.2 * N * u^2"'
START = [999_000, 1000, 0]


@pytest.fixture(scope="module")
def plain(sir):
    return pipeline.optimize(sir(*PLAIN))


def kinds(plan):
    return {caution.kind: caution.severity for caution in plan.cautions}


@pytest.mark.parametrize(("people", "factor"), [(1, 1e-9), (8e9, 1e9)])
def test_scale_does_not_matter(sir, plain, people, factor):
    plan = pipeline.optimize(sir(*PLAIN[:2], f'cost = "{factor} * (I + 0.2 * N * u^2)"', people=people))
    assert plan.trusted
    assert plan["cost"] / factor / people == pytest.approx(plain["cost"] / 1e6, rel=1e-5)
    assert plan["spending"] / factor / people == pytest.approx(plain["spending"] / 1e6, rel=1e-3)


def test_years_give_what_days_give(sir, plain):
    model = sir('until = "100d"', *PLAIN[1:], top='time_unit = "year"', beta=0.3 * 365.25, gamma=36.525)
    plan = pipeline.optimize(model)
    assert plan["t"][-1] == pytest.approx(100 / 365.25)
    assert plan["cost"] * 365.25 == pytest.approx(plain["cost"], rel=1e-5)


def test_seasons_switches_events_and_a_final_cost(sir, follow):
    infection = "beta * (1 + 0.3 * sin(t / 5)) * (1 - u * step(t - 7.3)) * S * I / N"
    events = '[events.campaign]\nat = [0, 33.3, 100]\nmove = "S -> R : 0.1 * S"'
    plan = pipeline.optimize(sir(*PLAIN, 'final_cost = "20 * I - S"', infection=infection, tables=events))

    def rates(t, y, u):
        new = 0.3 * (1 + 0.3 * np.sin(t / 5)) * (1 - u * (t >= 7.3)) * y[0] * y[1] / 1e6
        return [-new, new - 0.1 * y[1], 0.1 * y[1], y[1] + 2e5 * u**2]

    def cost(scale):
        scaled = {"t": plan["t"], "controls": {"u": scale * np.array(plan["controls"]["u"])}}
        campaign = dict.fromkeys([0, 33.3, 100], lambda y: y + 0.1 * y[0] * np.array([-1, 0, 1, 0]))
        S, I, _, running = follow(scaled, rates, START, campaign)
        return running + 20 * I - S

    assert plan.trusted and (np.diff(plan["t"]) > 0).all()
    assert cost(1) == pytest.approx(plan["cost"], rel=1e-6)
    assert cost(0.97) > plan["cost"]
    assert (
        np.interp(7.2, plan["t"], plan["controls"]["u"]) < 1e-3 < 0.1 < np.interp(7.4, plan["t"], plan["controls"]["u"])
    )
    assert 'jump at the event "campaign"' in plan["pontryagin"]


def test_a_budget_is_spent_at_once_and_its_multiplier_is_its_price(sir):
    def solve(doses):
        lines = "until = 100", "controls = { v = [0, 0.05] }", 'cost = "infection"'
        return pipeline.optimize(sir(*lines, f"budgets = {{ vaccination = {doses} }}"))

    plan, richer = solve(300_000), solve(301_000)
    assert plan["budgets"]["vaccination"]["reached"] == pytest.approx(300_000, rel=1e-5)
    # With next to nobody infected yet, 30% are reached when exp(-0.05 t) is 0.7.
    assert np.interp([7, 7.4], plan["t"], plan["controls"]["v"]) == pytest.approx([0.05, 0], abs=1e-4)
    price = float(plan["pontryagin"].split("Here it is")[1].split(":")[0])
    assert price == pytest.approx((plan["cost"] - richer["cost"]) / 1000, rel=0.01)


def test_a_limit_that_cannot_be_kept_is_named_with_its_excess(sir):
    plan = pipeline.optimize(sir("until = 150", "controls = { u = [0, 0.3] }", 'cost = "u"', "limits = { I = 50000 }"))
    threshold = 1e6 * 0.1 / (0.3 * 0.7)
    least_peak = 1e6 - threshold * (1 + np.log(999_000 / threshold))
    assert kinds(plan) == {"infeasible": "untrusted"}
    assert plan["limits"]["I"]["reached"] == pytest.approx(least_peak, rel=1e-4)
    assert "[optimize.limits] I: cannot be kept" in plan.warnings[0] and "120,98" in plan.warnings[0]


def test_a_held_plan_keeps_a_limit_on_a_formula_between_its_changes(sir, follow):
    lines = "until = 140", 'hold = "week"', "controls = { u = [0, 1] }", 'cost = "u"', 'limits = { "I / N" = 0.05 }'
    plan, seen = pipeline.optimize(sir(*lines)), []

    def rates(t, y, u):
        new = 0.3 * (1 - u) * y[0] * y[1] / 1e6
        return [-new, new - 0.1 * y[1], 0.1 * y[1], u]

    for end in np.arange(30, 140, 5.5):
        times = [t for t in plan["t"] if t < end] + [end]
        controls = {"u": np.interp(times, plan["t"], plan["controls"]["u"])}
        seen.append(follow({"t": times, "controls": controls}, rates, START)[1])
    assert plan.table["t"].tolist() == list(range(0, 140, 7))
    assert max(seen) == pytest.approx(50_000, rel=1e-3)
    # The plan that may change at any time costs 50.1592.
    assert 50.1592 < plan["cost"] < 51


def test_a_corner_gives_what_the_limit_that_it_stands_for_gives(sir):
    lines = "until = 60", "controls = { u = [0, 0.6] }"
    limited = pipeline.optimize(sir(*lines, 'cost = "u^2"', "limits = { I = 150000 }"))
    fined = pipeline.optimize(sir(*lines, 'cost = "u^2 + 1e-4 * max(I - 150000, 0)"'))
    assert fined.trusted
    assert fined["cost"] == pytest.approx(limited["cost"], rel=2e-3)


def test_a_stiff_model_gives_what_its_slow_limit_gives():
    text = """
    compartments = ["I", "W"]
    parameters = { u = 0 }
    initial = { I = 1, W = 1 }
    flows = { growth = "-> I : (0.2 - u) * W", shedding = "-> W : 1e6 * I", decay = "W -> : 1e6 * W" }
    optimize = { until = 10, controls = { u = [0, 1] }, cost = "u^2", final_cost = "I" }
    """
    plan = pipeline.optimize(parse_model(text))
    best = brentq(lambda u: 2 * u - np.exp(10 * (0.2 - u)), 0, 1)
    assert plan.trusted
    assert plan["cost"] == pytest.approx(10 * best**2 + 2 * best, rel=1e-5)


def test_each_age_has_its_own_control():
    text = """
    compartments = ["I"]
    strata = { age = ["young", "old"] }
    stages = { I = { count = 2, flow = "leaving" } }
    parameters = { u = { by = "age", value = [0, 0] }, harm = { by = "age", value = [1, 4] } }
    flows = { arrival = "-> I : 10 - u", leaving = "I -> : 0.1 * I" }
    [optimize]
    until = 5
    controls = { u = [0, 5], "u[young]" = [0, 0.2] }
    cost = "total(harm * arrival + u^2)"
    limits = { "-arrival[old]" = -8.5 }
    """
    controls = pipeline.optimize(parse_model(text))["controls"]
    # Unhindered, each would be half its harm.
    assert controls["u[young]"] == pytest.approx(np.full(len(controls["u[young]"]), 0.2))
    assert controls["u[old]"] == pytest.approx(np.full(len(controls["u[old]"]), 1.5), rel=1e-4)


def test_the_better_of_two_local_optima_is_found_and_the_other_is_told(sir):
    text = """
    compartments = ["X"]
    parameters = { u = 0 }
    flows = { gain = "-> X : u" }
    optimize = { until = 1, controls = { u = [0, 4] }, cost = "u^2 / 100", final_cost = "(X - 1)^2 * (X - 3)^2 - X" }
    """
    plan, grid = pipeline.optimize(parse_model(text)), np.linspace(0, 4, 40_001)
    assert plan["cost"] == pytest.approx((grid**2 / 100 + (grid - 1) ** 2 * (grid - 3) ** 2 - grid).min(), rel=1e-6)
    assert kinds(plan) == {"several_optima": "warning"}


def test_a_plan_that_empties_a_compartment_past_zero_is_untrusted(sir):
    lines = "until = 50", "controls = { v = [0, 40000] }", 'cost = "-R + 1e-6 * v^2"'
    assert kinds(pipeline.optimize(sir(*lines, vaccination="v")))["out_of_range"] == "untrusted"


def test_a_wave_that_grows_from_less_than_one_person_is_warned_of(sir):
    infection = "beta * (1 - u) * step(t - 90) * S * I / N"
    plan = pipeline.optimize(sir("until = 160", *PLAIN[1:], infection=infection))
    assert kinds(plan) == {"fade_out": "warning"}


def test_spending_is_the_terms_with_a_control_or_a_flow_that_only_a_control_makes(sir):
    lines = (
        "until = 30",
        "controls = { u = [0.2, 0.2], v = [0, 0.01] }",
        'cost = "(infection + 4 * u + vaccination / 100) / 2"',
    )
    plan = pipeline.optimize(sir(*lines, "budgets = { vaccination = 1e9 }"))
    doses = plan["budgets"]["vaccination"]["reached"]
    assert doses > 1000 and plan["spending"] == pytest.approx(30 * 0.4 + doses / 200)
