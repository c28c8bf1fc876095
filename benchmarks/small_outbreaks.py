"""Do a stochastic fit's intervals for R0 hold as often as they claim, and do those of the differential equations?

The rates are drawn from the priors, and the outbreaks are simulated by a loop written out here. One with under five
reports is drawn again, as nobody would fit it. That choice rests on the data alone, so a right posterior still covers.
usage: python benchmarks/small_outbreaks.py [OUTBREAKS]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import pipeline

MODEL = """
compartments = ["S", "I", "R"]
infected = ["I"]
parameters = { beta = 0.5, gamma = 0.25 }
definitions = { N = "S + I + R" }
flows = { infection = "S -> I : beta * S * I / N", recovery = "I -> R : gamma * I" }
initial = { S = 58, I = 2 }
"""
RECIPE = """
model = "model.toml"
data = { file = "cases.csv", cumulative = false, keep = ["zeros"] }
observe.cases = { flow = "infection", noise = "poisson", fraction = 0.8 }
[priors]
"""
PRIORS = 'beta = "lognormal(median=0.5, sigma=0.5)"\ngamma = "lognormal(median=0.25, sigma=0.5)"\n'
PEOPLE, DAYS, FEWEST_REPORTS = 60, 25, 5


def outbreak(rng):
    """Its R0 and its reports."""
    while True:
        beta, gamma = rng.lognormal(np.log([0.5, 0.25]), 0.5)
        s, i, t, infections = PEOPLE - 2, 2, 0.0, np.zeros(DAYS)
        while i and (t := t + rng.exponential(1 / (beta * s * i / PEOPLE + gamma * i))) < DAYS:
            if rng.random() * (beta * s / PEOPLE + gamma) < gamma:
                i -= 1
            else:
                s, i = s - 1, i + 1
                infections[int(t)] += 1
        if (reports := rng.poisson(0.8 * infections)).sum() >= FEWEST_REPORTS:
            return beta / gamma, reports


def trial(seed, folder):
    r0, reports = outbreak(np.random.default_rng([2, seed]))
    pd.DataFrame({"day": np.arange(1, DAYS + 1), "cases": reports}).to_csv(folder / "cases.csv", index=False)
    (folder / "model.toml").write_text(MODEL)
    for dynamics in "stochastic", "deterministic":
        (folder / "recipe.toml").write_text(f'dynamics = "{dynamics}"\n{RECIPE}{PRIORS}')
        fit = pipeline.fit(folder / "recipe.toml", seed=seed, ess=1000)
        row = {"dynamics": dynamics, "trusted": fit.trusted}
        for width in 50, 95:
            low, high = np.quantile(fit.posterior["posterior"]["R0"], [0.5 - width / 200, 0.5 + width / 200])
            row[f"R0 in {width}%"] = low < r0 < high
        yield row


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        rows = [row for seed in range(int(sys.argv[1]) if sys.argv[1:] else 200) for row in trial(seed, Path(home))]
    print(pd.DataFrame(rows).groupby("dynamics").mean().to_string())
