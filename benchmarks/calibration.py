"""Do the intervals hold as often as they claim? Epidemics are drawn from the priors of `lagos-constant`.

They are simulated with SciPy from equations written out by hand, and then fitted as a user's file would be.
usage: python benchmarks/calibration.py [EPIDEMICS]
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from baseline import CENTRES, DELTA, MU, POPULATION, SIGMAS, slopes
from scipy.integrate import odeint

import pipeline

RECIPE = (Path(__file__).parent.parent / "fits" / "lagos-constant.toml").read_text()
DATES = pd.date_range("2020-03-16", "2020-04-30")


def epidemic(rng):
    """Its R0, its reports, and the total of the week after them."""
    beta, seed, alpha, gamma2, q, k = np.exp(rng.normal(CENTRES, SIGMAS))
    start, days = [POPULATION - 2 * seed, seed, seed, 0, 0, 0, 0], np.arange(DATES.size + 8.0)
    mean = np.diff(odeint(slopes, start, days, args=(beta, alpha, gamma2, q), rtol=1e-10, atol=1e-10)[:, -1])
    reports = rng.negative_binomial(k, k / (k + mean))
    return beta * alpha / (alpha + MU) / (q + gamma2 + DELTA + MU), reports[:-7], reports[-7:].sum()


def trial(seed, folder):
    r0, reports, next_week = epidemic(np.random.default_rng([1, seed]))
    pd.DataFrame({"date": DATES, "cases": reports}).to_csv(folder / "cases.csv", index=False)
    (folder / "recipe.toml").write_text(RECIPE.replace("../data/lagos.csv", "cases.csv"))
    fit = pipeline.fit(folder / "recipe.toml", seed=seed, ess=1000, cumulative=False, keep=["zeros"])
    week = pipeline.forecast(fit, horizon=7).table.query("target == 'weekly_cases'").iloc[-1]
    row = {"converged": fit.converged}
    for width in 50, 95:
        low, high = np.quantile(fit.posterior["posterior"]["R0"], [0.5 - width / 200, 0.5 + width / 200])
        row[f"R0 in {width}%"] = low < r0 < high
        # A small count often equals an end of its interval. The claimed share should lie between these two.
        low, high = week[f"lower_{width}"], week[f"upper_{width}"]
        row[f"next week in {width}%, ends left out"] = low < next_week < high
        row[f"next week in {width}%, ends counted"] = low <= next_week <= high
    return row


def coverage(count):
    with tempfile.TemporaryDirectory() as folder:
        return pd.DataFrame([trial(seed, Path(folder)) for seed in range(count)]).mean()


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    print(coverage(count).to_string(float_format="{:.3f}".format))
    print(f"Standard errors: {np.sqrt(0.25 / count):.3f} at 50%, {np.sqrt(0.0475 / count):.3f} at 95%")
