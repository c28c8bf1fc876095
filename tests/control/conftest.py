from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from pipeline.model.parse import parse_model

SIR = """
{top}
compartments = ["S", "I", "R"]
infected = ["I"]
parameters = {{ beta = {beta}, gamma = {gamma}, N = {people}, u = {{ value = 0, upper = 1 }}, v = 0, idle = 0 }}
initial = {{ S = "0.999 * N", I = "0.001 * N" }}
[flows]
infection = "S -> I : {infection}"
recovery = "I -> R : {recovery}"
vaccination = "S -> R : {vaccination}"
{tables}
[optimize]
{problem}
"""
USUAL = {"top": "", "beta": 0.3, "gamma": 0.1, "people": 1e6, "tables": "", "vaccination": "v * S"}
USUAL |= {"infection": "beta * (1 - u) * S * I / N", "recovery": "gamma * I"}


@pytest.fixture(scope="session")
def sir():
    """An SIR model with these lines under [optimize]."""

    def make(*lines, **parts):
        return parse_model(SIR.format(**USUAL | parts, problem="\n".join(lines)), "sir.toml")

    return make


@pytest.fixture(scope="session")
def follow():
    """SciPy's run of a plan's JSON. `rates(t, y, *controls)` ends with the running cost; `jumps` change y at times."""

    def run(plan, rates, start, jumps=None):
        times, jumps, y = np.array(plan["t"]), jumps or {}, np.append(start, 0.0)

        def slopes(t, y):
            return rates(t, y[:-1], *(np.interp(t, times, values) for values in plan["controls"].values()))

        for begin, end in pairwise(np.union1d(times, list(jumps))):
            y = jumps.get(begin, lambda y: y)(y)
            y = solve_ivp(slopes, (begin, end), y, rtol=1e-9, atol=1e-9).y[:, -1]
        return jumps.get(times[-1], lambda y: y)(y)

    return run
