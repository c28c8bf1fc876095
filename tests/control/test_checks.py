"""The checks must fail an answer that is wrong, so each is given one."""

from dataclasses import replace

import numpy as np
import pytest

from pipeline.control.checks import check
from pipeline.control.direct.search import Search
from pipeline.control.futures import Futures
from pipeline.control.runs import Runner
from pipeline.control.statement.read import read_problem
from pipeline.control.strategies import Strategy, rank
from pipeline.workflows.control.statements import model_statement


@pytest.fixture(scope="module")
def objections(sir):
    """The kinds of caution that make a sound answer untrusted, once it has been tampered with."""
    model = sir("until = 60", "controls = { u = [0, 0.6] }", 'cost = "I + 1e6 * u^2"', "limits = { I = 100000 }")
    search = Search(Runner(read_problem(model_statement(model, None))), Futures())
    found = search.best(Futures(), np.array([True]), [], lambda done: None)

    def tampered(change):
        cautions = check(search, replace(found, **change(found)), Futures()).cautions
        return {caution.kind for caution in cautions if caution.severity == "untrusted"}

    return tampered


def scaled(found, factor):
    return {"policy": replace(found.policy, values=factor * found.policy.values)}


@pytest.mark.parametrize(
    ("change", "kinds"),
    [
        (lambda found: {}, set()),
        (lambda found: {"cost": 1.01 * found.cost}, {"cost_mismatch"}),
        (lambda found: {"change": 0.01}, {"not_settled"}),
        (lambda found: {"converged": False}, {"not_converged"}),
        (lambda found: scaled(found, 1.1), {"cost_mismatch", "not_optimal"}),
        (lambda found: scaled(found, 0.9), {"cost_mismatch", "not_optimal", "limit_broken"}),
        (
            lambda found: {"multipliers": replace(found.multipliers, costates=1.05 * found.multipliers.costates)},
            {"not_optimal"},
        ),
    ],
)
def test_a_wrong_answer_is_untrusted(objections, change, kinds):
    assert objections(change) == kinds


def test_strict_and_extended_dominance():
    spent_and_averted = {"a": (100, 10), "b": (300, 15), "c": (350, 30), "d": (400, 25), "e": (950, 40), "f": (5, -1)}
    strategies = [Strategy((label,), 0, *pair) for label, pair in spent_and_averted.items()]
    strategies += [Strategy(("a", "f"), 0, 100 - 1e-7, 10), Strategy(("g",), 0, 1, 99, "infeasible")]
    assert [("+".join(one.controls), one.verdict, one.icer) for one in rank(strategies)] == [
        ("f", "dominated", None),
        ("a", "efficient", 10),
        ("a+f", "dominated", None),
        ("b", "extendedly dominated", None),
        ("d", "dominated", None),
        ("c", "efficient", 12.5),
        ("e", "efficient", 60),
        ("g", "infeasible", None),
    ]


def test_a_strategy_that_saves_money_has_a_negative_ratio():
    (one,) = rank([Strategy(("a",), 0, -50, 10)])
    assert (one.verdict, one.icer) == ("efficient", -5)
