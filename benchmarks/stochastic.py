"""Exact simulation, the particle filter and a stochastic fit, each beside its peer on one core.

Each time is the least of several runs, in CPU seconds, after compiling. The peers and we take turns.
usage: pip install rebop pypomp; python benchmarks/stochastic.py CONSETT
CONSETT is a file of the weekly measles reports of Consett in 1948, as pomp's tutorials have it: week, then reports.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numba
import numpy as np
import pandas as pd
import pypomp
import rebop
from scipy.special import logsumexp
from small_outbreaks import MODEL, RECIPE

import pipeline
from pipeline.fitting.density.problem import Problem
from pipeline.fitting.particle.filter import ParticleFilter
from pipeline.model.parse import parse_model

PEOPLE, FIRST, BETA, GAMMA, DAYS, RUNS = 10_000, 5, 0.25, 0.1, 300, 10_000
WEEKS, PARTICLES, FILTERS = 42, 4992, 10
CONSETT = {"Beta": 3.629251, "mu": 2.0, "rho": 0.0556942, "eta": 0.6125641}
REPORTS = [2, 2, 4, 1, 0, 5, 1, 0, 2, 6, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 2, 0]


def race(repeats=3, **runners):
    """Each one's least time, and its last result."""
    seconds, results = dict.fromkeys(runners, np.inf), {}
    for turn in range(repeats + 1):
        for label, runner in runners.items():
            began = time.process_time()
            results[label] = runner(turn)
            seconds[label] = min(seconds[label], time.process_time() - began) if turn else np.inf
    return seconds, results


@numba.njit
def plain_loop(rng):
    table = np.empty((RUNS, DAYS + 1, 2))
    for run in range(RUNS):
        s, i, t, day = PEOPLE - FIRST, FIRST, 0.0, 0
        while day <= DAYS:
            infection, total = BETA * s * i / PEOPLE, (BETA * s / PEOPLE + GAMMA) * i
            t = t + rng.standard_exponential() / total if i else np.inf
            while day <= DAYS and day < t:
                table[run, day, 0], table[run, day, 1], day = s, i, day + 1
            s, i = (s - 1, i + 1) if rng.random() * total < infection else (s, i - 1)
    return PEOPLE - table[:, -1, 0].mean()


def exact_runs():
    model, core = parse_model(MODEL), rebop.Gillespie()
    core.add_reaction(BETA / PEOPLE, ["S", "I"], ["I", "I"])
    core.add_reaction(GAMMA, ["I"], ["R"])
    core.gillespie.set_init({"S": PEOPLE - FIRST, "I": FIRST, "R": 0})

    def ours(seed):
        values = {"S": PEOPLE - FIRST, "I": FIRST, "beta": BETA, "gamma": GAMMA}
        table = pipeline.simulate(model, DAYS, set=values, stochastic=True, runs=RUNS, seed=seed).table
        return PEOPLE - table["S"].to_numpy()[DAYS :: DAYS + 1].mean()

    def theirs(seed):
        options = {"params": {}, "sparse": None, "var_names": None}
        return PEOPLE - np.mean(
            [core.gillespie.run(DAYS, DAYS, seed=seed * RUNS + i, **options)[1]["S"][-1] for i in range(RUNS)]
        )

    seconds, means = race(epifit=ours, rebop=theirs, numba=lambda seed: plain_loop(np.random.default_rng(seed)))
    for label in seconds:
        print(
            f"exact runs, {label}: {seconds[label]:.2f} s, {seconds['rebop'] / seconds[label]:.2f} times rebop's core; "
            f"{means[label]:.0f} ever infected, where 8,834 is exact and the standard error is 9"
        )


def their_filter(reports):
    """With pypomp's quickest sampler, and its process written for all particles at once."""

    def rinit(theta_, key, covars, t0):
        return {"S": jnp.round(38000 * theta_["eta"]), "I": 1.0, "H": 0.0}

    @pypomp.vectorized
    def rproc(X_, theta_, key, covars, t, dt):
        (first, second), (s, i) = jax.random.split(key), (X_["S"], X_["I"])
        infected = pypomp.random.fast_binomial(first, s, 1 - jnp.exp(-theta_["Beta"] * i * dt / 38000))
        recovered = pypomp.random.fast_binomial(second, i, (1 - jnp.exp(-theta_["mu"] * dt)) * jnp.ones_like(i))
        return {"S": s - infected, "I": i + infected - recovered, "H": X_["H"] + recovered}

    def dmeas(Y_, X_, theta_, covars, t):
        return jax.scipy.stats.nbinom.logpmf(Y_["reports"], 10, 10 / (10 + theta_["rho"] * X_["H"] + 1e-4))

    ys = pd.DataFrame({"reports": reports}, index=np.arange(1.0, WEEKS + 1), dtype=float)
    parts = {"rinit": rinit, "rproc": rproc, "dmeas": dmeas, "nstep": 7, "accumvars": ("H",)}
    model = pypomp.Pomp(ys=ys, theta=pypomp.PompParameters(CONSETT), statenames=["S", "I", "H"], t0=0.0, **parts)

    def run(seed):
        model.pfilter(J=PARTICLES, reps=FILTERS, key=jax.random.key(seed))
        return model.results()["logLik"].iloc[0]

    return run


def filters(folder, consett):
    reports = pd.read_csv(consett).iloc[:WEEKS, 1].to_numpy()
    pd.DataFrame({"t": np.arange(1, WEEKS + 1), "reports": reports}).to_csv(folder / "consett.csv", index=False)
    (folder / "weekly.toml").write_text(f'time_unit = "week"\n{MODEL}')
    (folder / "consett.toml").write_text(f"""
        model = "weekly.toml"
        dynamics = "stochastic"
        step_days = 1
        data.file = "consett.csv"
        observe.reports = {{ flow = "recovery", noise = "negative_binomial", dispersion = 10, fraction = "rho" }}
        priors.rho = "lognormal(median={CONSETT["rho"]}, sigma=0.1)"
        parameters = {{ beta = {CONSETT["Beta"]}, gamma = {CONSETT["mu"]} }}
        initial = {{ S = {round(38000 * CONSETT["eta"])}, I = 1, R = "37999 - S" }}
    """)
    run = ParticleFilter(Problem(pipeline.load_recipe(folder / "consett.toml")))

    def ours(seed, count=FILTERS):
        logs = run(np.zeros((count, 1)), np.arange(count) + seed * count, PARTICLES).log_likelihood
        return logsumexp(logs) - np.log(count)

    seconds, likelihoods = race(epifit=ours, pypomp=their_filter(reports))
    for label in seconds:
        print(
            f"filter, {label}: {FILTERS * PARTICLES * WEEKS * 7 / seconds[label] / 1e6:.1f} million particle-steps a "
            f"second, {seconds['pypomp'] / seconds[label]:.2f} times pypomp; log-likelihood {likelihoods[label]:.2f}"
        )
    print(f"the mean of 100 filters gives {ours(1, 100):.3f}, where -104.36 is wanted")


def fits(folder):
    pd.DataFrame({"day": np.arange(1, 26), "cases": REPORTS}).to_csv(folder / "cases.csv", index=False)
    (folder / "model.toml").write_text(MODEL)
    priors = 'beta = "loguniform(lower=0.1, upper=2)"\ngamma = "loguniform(lower=0.04, upper=1)"\n'
    (folder / "small.toml").write_text(f'dynamics = "stochastic"\n{RECIPE}{priors}[initial]\nS = 38\nI = 2\n')
    seconds = {}
    for label in ("small.toml", "lagos") * 3:
        began = time.perf_counter()
        subprocess.run([sys.executable, "-m", "pipeline", "fit", label], cwd=folder, check=True, capture_output=True)
        seconds[label] = min(seconds.get(label, np.inf), time.perf_counter() - began)
    ours, lagos = seconds.values()
    print(f"the 25-day fit takes {ours:.1f} s, which is {ours / lagos:.2f} times `fit lagos`")


if __name__ == "__main__":
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:1])
    with tempfile.TemporaryDirectory() as home:
        exact_runs()
        filters(Path(home), sys.argv[1])
        fits(Path(home))
