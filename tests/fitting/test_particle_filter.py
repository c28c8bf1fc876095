"""The particle filter's likelihood, against the forward algorithm and against the limit of large numbers."""

import numpy as np
import pytest
from scipy import linalg, special, stats

import pipeline
from pipeline.fitting.density.problem import Problem
from pipeline.fitting.particle.filter import ParticleFilter


def point_of(problem, **values):
    point = np.zeros((1, problem.unknowns.size))
    point[0, : len(values)] = [p.coordinate(np.array(values[k], float)) for k, p in problem.recipe.priors.items()]
    return point


def estimate(path, runs=200, particles=512, **values):
    """The logarithm of the mean likelihood, and its standard error."""
    problem = Problem(pipeline.load_recipe(path))
    points = np.repeat(point_of(problem, **values), runs, axis=0)
    logs = ParticleFilter(problem)(points, np.arange(runs), particles).log_likelihood
    mean = special.logsumexp(logs) - np.log(runs)
    return mean, np.exp(logs - mean).std() / np.sqrt(runs)


@pytest.mark.parametrize(
    ("beta", "gamma", "exact"), [(0.6, 0.25, -33.560017), (0.3, 0.1, -34.118804), (1.0, 0.5, -36.742813)]
)
def test_the_likelihood_of_a_small_outbreak(here, small_outbreak, beta, gamma, exact):
    """The figures come from the forward algorithm with uniformisation."""
    mean, error = estimate(small_outbreak(here), beta=beta, gamma=gamma)
    assert error < 0.06 and abs(mean - exact) < 4 * error


def test_it_is_unbiased_with_few_particles(here, small_outbreak):
    mean, error = estimate(small_outbreak(here), 20_000, 32, beta=0.6, gamma=0.25)
    assert error < 0.02 and abs(mean - -33.560017) < 4 * error


def test_two_streams_with_gaps_a_switch_and_an_event(here, small_sir, sir_chain):
    cases, sick = {1: 1, 2: 0, 3: 2, 6: 1, 7: 0}, {0: 2.4, 3: 2.5, 5: 4.2, 9: 0.7}
    (here / "small.toml").write_text(small_sir)
    for label, rows in ("cases", cases), ("sick", sick):
        (here / f"{label}.csv").write_text(f"day,{label}\n" + "".join(f"{day},{y}\n" for day, y in rows.items()))
    (here / "recipe.toml").write_text("""
        model = "small.toml"
        dynamics = "stochastic"
        data = { cumulative = false }
        observe.cases = { file = "cases.csv", flow = "infection", noise = "negative_binomial", dispersion = 3 }
        observe.sick = { file = "sick.csv", state = "I", noise = "normal", sd = 1 }
        priors = { b = "lognormal(median=1, sigma=1)", when = "uniform(lower=1, upper=8)" }
        parameters = { N = 12, I0 = 2, beta = "b * (1 - 0.5 * step(t - 4))" }
        events.cure = { at = "when", move = "I -> R : 0.4 * I" }
    """)
    states = sir_chain(1, 1, 12)[0]
    (s, i), chances = states.T, (states == [10, 2]).all(axis=1) * stats.norm.pdf(sick[0], 2)
    cure = (s[:, None] == s) * stats.binom.pmf(i[:, None] - i, i[:, None], 0.4)
    for day in range(1, 10):
        half = linalg.expm(sir_chain(0.9 if day <= 4 else 0.45, 0.25, 12)[1] / 2)
        moves = half @ cure @ half if day == 6 else half @ half
        if day in cases:
            moves = moves * stats.nbinom.pmf(cases[day], 3, 3 / (3 + np.maximum(s[:, None] - s, 0)))
        chances = chances @ moves * (stats.norm.pdf(sick[day], i) if day in sick else 1)
    mean, error = estimate("recipe.toml", b=0.9, when=5.5)
    assert error < 0.02 and abs(mean - np.log(chances.sum())) < 4 * error


def test_binomial_steps_are_those_of_a_chain_binomial_model(here, small_outbreak):
    """Two steps to a day, each from the state at its start."""
    reports, edits = [1, 3, 0, 2, 1], [("N = 40", "N = 12"), ("[data]", "step_days = 0.5\n[data]")]
    s, i = np.array([(s, i) for s in range(13) for i in range(13 - s)]).T
    infected = s[:, None] - s
    step = stats.binom.pmf(infected, s[:, None], -np.expm1(-0.9 * i[:, None] / 24))
    step *= stats.binom.pmf(i[:, None] + infected - i, i[:, None], -np.expm1(-0.15))
    chances = 1.0 * (s == 10) * (i == 2)
    for count in reports:
        chances = chances @ (step @ step * stats.poisson.pmf(count, 0.8 * np.maximum(infected, 0)))
    mean, error = estimate(small_outbreak(here, *edits, reports=reports), beta=0.9, gamma=0.3)
    assert error < 0.02 and abs(mean - np.log(chances.sum())) < 4 * error


VAST = """
compartments = ["A", "B"]
[parameters]
rate = 0.05
[flows]
move = "A -> B : rate * A"
[initial]
A = 4e12
"""
FLOW, LEVEL = 'flow = "move"\nfraction = 1e-10\n', 'state = "A / 4e12"\ntrials = "tested"\n'


@pytest.mark.parametrize(
    "stream",
    [
        FLOW + 'noise = "poisson"',
        FLOW + 'noise = "negative_binomial"\ndispersion = 4\nweekday = true',
        FLOW + 'noise = "poisson"\ndelay = "gamma(mean=3, sd=2)"\nweekday = true',
        FLOW + 'noise = "poisson"\nreport_delay = "gamma(mean=3, sd=2)"',
        FLOW + 'noise = "normal"\nsd = 9\nfit_to = "totals"',
        FLOW + 'noise = "lognormal"\nsigma = 0.3\n[drift.rate]\ntowards = "nothing"\nevery_days = 4',
        'flow = "move"\nfraction = "1e-10 * exp(-t / 30)"\nnoise = "poisson"',
        LEVEL + 'noise = "binomial"',
        LEVEL + 'noise = "beta_binomial"\ndispersion = 15',
    ],
)
def test_with_vast_numbers_every_way_of_reporting_has_the_likelihood_of_the_equations(here, case_file, stream):
    (here / "vast.toml").write_text(VAST)
    case_file(here / "cases.csv", cases=[19, 21, 15, 18, 14, 17, 11, 16, 12, 13, 9, 14, 10, 8], tested=[22] * 14)
    (here / "recipe.toml").write_text(
        'model = "vast.toml"\ndynamics = "stochastic"\nstep_days = 0.001\n[data]\nfile = "cases.csv"\n'
        '[priors]\nrate = "lognormal(median=0.05, sigma=0.1)"\n'
        f'[observe.cases]\ncolumn = "cases"\ncumulative = false\n{stream}'
    )
    problem = Problem(pipeline.load_recipe("recipe.toml"))
    points = 0.3 * np.random.default_rng(0).standard_normal((3, problem.unknowns.size))
    found = ParticleFilter(problem)(points, np.arange(3), 32)
    assert found.log_density == pytest.approx(problem.log_density(points), abs=0.01)


def test_a_start_with_fractions_is_rounded_at_random_with_its_mean(here, small_outbreak):
    reports, chances = [2, 1], []
    for first in 1, 2, 1.25:
        path = small_outbreak(here, ("I0 = 2", f"I0 = {first}"), reports=reports)
        chances.append(np.exp(estimate(path, beta=0.6, gamma=0.25)[0]))
    assert chances[2] == pytest.approx(0.75 * chances[0] + 0.25 * chances[1], rel=0.04)


def test_stopping_early_changes_no_estimate_above_the_floor(here, small_outbreak):
    problem = Problem(pipeline.load_recipe(small_outbreak(here)))
    run, points = ParticleFilter(problem), np.random.default_rng(0).standard_normal((200, 2))
    whole, cut = (run(points, np.arange(200), 64, floor=floor).log_density for floor in (-np.inf, -42))
    assert 20 < (whole > -42).sum() < 180
    assert np.array_equal(cut[whole > -42], whole[whole > -42])
    assert (cut[whole <= -42] <= -42).all() and np.isinf(cut[whole <= -42]).mean() > 0.8
