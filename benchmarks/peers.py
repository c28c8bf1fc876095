"""NumPyro's NUTS with diffrax, beside our sampler, on the default model with 8 and with 80 weeks of daily counts.

The peer is given every help: our mode as its start, our normal approximation as its mass matrix, and neither its
compiling nor its warm-up is timed. Our time includes our tuning. It also checks our posterior against the peer's.
usage: pip install numpyro diffrax; python benchmarks/peers.py
"""

import os
import tempfile
import time
from pathlib import Path

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro.diagnostics import effective_sample_size
from numpyro.distributions import NegativeBinomial2
from numpyro.infer.hmc import hmc
from scipy.linalg import helmert
from speed import POPULATION, waves

import pipeline
from pipeline.fit_options import FitOptions
from pipeline.fitting.density.problem import Problem
from pipeline.fitting.optimize.least_squares import least_squares
from pipeline.fitting.sample import sample_posterior

# By the weeks of data: the peer's steps of warm-up, and its draws.
STEPS = {8: (200, 1500), 80: (60, 300)}


def potential_of(problem):
    """Minus the log-density on our coordinates, written anew in JAX."""
    recipe, (drift,) = problem.recipe, problem.recipe.drifts
    counts, knots = recipe.streams[0].observed, drift.knots()
    medians, sigmas = np.array([prior.arguments for prior in recipe.priors.values()]).T
    seeded = problem.terms(np.zeros((1, problem.unknowns.size))).prediction.solution.states[0, 1:3, 0] / medians[1]
    days, spreads = np.arange(counts.size + 1.0), 0.28 * np.sqrt(np.diff(knots) / 14)

    def slopes(t, y, parameters):
        beta, path = parameters
        infection = beta * jnp.exp(jnp.interp(t, knots, path)) * y[0] * y[2] / POPULATION
        return jnp.array([-infection, infection - y[1] / 3, (y[1] - y[2]) / 3, y[1] / 3])

    def potential(point):
        (beta, first, k), path = medians * jnp.exp(sigmas * point[:3]), jnp.append(0.0, point[9:])
        start = jnp.array([POPULATION - first * seeded.sum(), *(first * seeded), 0])
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(slopes),
            diffrax.Tsit5(),
            0,
            days[-1],
            1.0,
            start,
            (beta, path),
            saveat=diffrax.SaveAt(ts=days),
            stepsize_controller=diffrax.PIDController(1e-6, 1e-6, step_ts=knots),
            adjoint=diffrax.RecursiveCheckpointAdjoint(counts.size),
            max_steps=4 * counts.size,
            throw=False,
        )
        weekdays = jnp.exp(0.5 * helmert(7).T @ point[3:9])
        means = jnp.diff(solution.ys[:, 3]) * (weekdays / weekdays.mean())[np.arange(counts.size) % 7]
        steps = jnp.diff(path) / spreads
        normal = jnp.concatenate([point[:9], steps[:1], (steps[1:] - 0.3 * steps[:-1]) / np.sqrt(1 - 0.3**2)])
        return 0.5 * normal @ normal - NegativeBinomial2(means, k, validate_args=False).log_prob(counts).sum()

    return potential


def by_nuts(potential, mode, warm_up, count):
    """The draws, and the seconds that they took."""
    begin, step = hmc(potential, algo="NUTS")
    state = begin(
        jnp.array(mode.point),
        warm_up,
        step_size=0.3,
        dense_mass=True,
        adapt_mass_matrix=False,
        inverse_mass_matrix=jnp.array(mode.covariance),
        rng_key=jax.random.PRNGKey(0),
    )
    step, draws = jax.jit(step), []
    for _ in range(warm_up):
        state = jax.block_until_ready(step(state))
    began = time.process_time()
    for _ in range(count):
        state = step(state)
        draws.append(np.array(state.z))
    return np.array(draws), time.process_time() - began


def compare(weeks, folder):
    problem = Problem(
        pipeline.load_recipe(waves(weeks, folder / "waves.csv"), population=POPULATION, start="2021-01-04")
    )
    estimate = least_squares(problem, np.random.default_rng(0))
    rates = []
    for seed in range(3):
        began = time.process_time()
        run = sample_posterior(problem, estimate, FitOptions(seed=seed)).run
        rates.append(min(run.diagnosis.ess.values()) / (time.process_time() - began))
    potential, some = potential_of(problem), run.points[::1000]
    gap = np.ptp(problem.log_density(some) + np.array(list(map(jax.jit(potential), some))))
    draws, seconds = by_nuts(potential, estimate.modes[0], *STEPS[weeks])
    sizes = np.array(effective_sample_size(draws[None]))
    ours, theirs = np.median(rates), sizes.min() / seconds
    scores = (draws.mean(axis=0) - run.points.mean(axis=0)) / run.points.std(axis=0) / np.sqrt(1 / sizes + 1 / 4000)
    print(f"{weeks} weeks: ESS {ours:,.0f} a second against {theirs:.2f}, or {ours / theirs:,.0f} times; target 10")
    print(
        f"  The log-densities agree to {gap:.1g}, but for a constant; the means, to {scores.std():.2f} standard errors"
    )
    print(f"  The peer's sds are {np.mean(draws.std(axis=0) / run.points.std(axis=0)):.3f} of ours", flush=True)


if __name__ == "__main__":
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    numpyro.enable_x64()
    with tempfile.TemporaryDirectory() as name:
        for length in STEPS:
            compare(length, Path(name))
