import numpy as np
import pytest

import pipeline

# People leave A at a steady rate, so the expected counts are known without a solver.
STEADY = """
compartments = ["A", "B"]
[parameters]
rate = 10
[flows]
move = "A -> B : rate"
[initial]
A = 1e9
"""


@pytest.fixture
def steady(here, case_file):
    """A recipe for the steady model, from the rest of its stream's table and whatever follows that."""

    def load(text, cases, **columns):
        (here / "steady.toml").write_text(STEADY)
        case_file(here / "cases.csv", cases=cases, **columns)
        opening = (
            'model = "steady.toml"\n[data]\nfile = "cases.csv"\n[observe.cases]\ncolumn = "cases"\ncumulative = false\n'
        )
        (here / "recipe.toml").write_text(opening + text)
        return pipeline.load_recipe("recipe.toml")

    return load


@pytest.fixture
def expected_at():
    """Each stream's expected reports, with the fitted parameters at given values."""
    from pipeline.fitting.problem import Problem

    def expected(recipe, **values):
        problem = Problem(recipe)
        point = np.zeros((1, problem.unknowns.size))
        point[0, : len(values)] = [prior.coordinate(np.array(values[k], float)) for k, prior in recipe.priors.items()]
        return [column[:, 0] for column in problem.terms(point, 1e-9).expected]

    return expected
