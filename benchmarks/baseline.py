"""The script that a modeller would write for `lagos-constant`: emcee's default move, and `odeint` for each walker."""

import csv
import time
from pathlib import Path

import emcee
import numpy as np
from scipy.integrate import odeint
from scipy.optimize import minimize
from scipy.special import gammaln

with (Path(__file__).parent.parent / "data" / "lagos.csv").open() as file:
    CASES = np.array([float(row["cases"]) for row in csv.DictReader(file)])
DAYS = np.arange(CASES.size + 1.0)
POPULATION, MU, THETA, OMEGA, DELTA, GAMMA1 = 14_368_332, 0.0011188, 0.0009, 0.01, 0.015, 0.176
# beta, I0, alpha, gamma2, q and k
CENTRES, SIGMAS = np.log([0.5, 10, 1 / 5.2, 0.142, 1 / 7, 5]), np.array([0.7, 1.5, 0.2, 0.3, 0.3, 1])
WALKERS, STEPS = 32, 3000


def slopes(y, t, beta, alpha, gamma2, q):
    S, E, I, Q, R, V, _ = y
    infection = beta * S * I / (S + E + I + Q + R + V)
    return [
        MU * POPULATION - infection + THETA * V + OMEGA * R - MU * S,
        infection - (alpha + MU) * E,
        alpha * E - (q + gamma2 + DELTA + MU) * I,
        q * I - (GAMMA1 + MU) * Q,
        gamma2 * I + GAMMA1 * Q - (OMEGA + MU) * R,
        -(THETA + MU) * V,
        q * I,
    ]


def log_posterior(logs):
    beta, seed, alpha, gamma2, q, k = np.exp(logs)
    start = [POPULATION - 2 * seed, seed, seed, 0, 0, 0, 0]
    mean = np.diff(odeint(slopes, start, DAYS, args=(beta, alpha, gamma2, q), rtol=1e-6, atol=1e-6)[:, -1])
    if not (mean > 0).all():
        return -np.inf
    fit = gammaln(CASES + k) - gammaln(k) + k * np.log(k / (k + mean)) + CASES * np.log(mean / (k + mean))
    return fit.sum() - 0.5 * (((logs - CENTRES) / SIGMAS) ** 2).sum()


def effective_draws_per_second(seed=0):
    """For the worst parameter, counting the burn-in's time."""
    random = np.random.RandomState(seed)
    mode = minimize(lambda logs: -log_posterior(logs), CENTRES, method="Nelder-Mead").x
    start = emcee.State(mode + 0.01 * random.randn(WALKERS, mode.size), random_state=random.get_state())
    sampler = emcee.EnsembleSampler(WALKERS, mode.size, log_posterior)
    began = time.process_time()
    sampler.run_mcmc(start, STEPS)
    seconds = time.process_time() - began
    kept = sampler.get_chain(discard=STEPS // 5)
    return len(kept) * WALKERS / emcee.autocorr.integrated_time(kept, tol=0).max() / seconds


if __name__ == "__main__":
    print(f"{effective_draws_per_second():.1f} effective draws a second")
