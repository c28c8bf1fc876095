"""Stochastic runs against exact distributions."""

import tracemalloc
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, stats

import pipeline
from pipeline.model.parse import parse_model
from pipeline.parallel.cores import use_cores

BOTH = [{"method": "exact"}, {"method": "binomial", "step": 0.005}]


def model(flows, initial, *, compartments=("X",), top="", more=""):
    lines = [f'f{i} = "{flow}"' for i, flow in enumerate(flows)]
    starts = [f"{label} = {size}" for label, size in initial.items()]
    return parse_model(
        "\n".join([top, f"compartments = {list(compartments)}", "[flows]", *lines, "[initial]", *starts, more])
    )


def run(source, days, runs, **options):
    return pipeline.simulate(source, days, stochastic=True, runs=runs, **options)


def at(found, time):
    return found.table[np.isclose(found.table["t"], time)]


def near(sample, mean):
    return abs(np.mean(sample) - mean) < 4 * np.std(sample) / np.sqrt(len(sample))


@pytest.fixture
def sir(small_sir):
    return parse_model(small_sir)


def test_the_final_size_and_the_peak_are_those_of_the_jump_chain(sir, agrees):
    sizes, peaks, waiting = np.zeros(31), np.zeros(31), {(29, 1, 1): 1.0}
    while waiting:
        following = {}
        for (s, i, top), chance in waiting.items():
            infects = s / (s + 15)
            for state, share in ((s - 1, i + 1, max(top, i + 1)), infects), ((s, i - 1, top), 1 - infects):
                if state[1] == 0:
                    sizes[29 - s], peaks[top] = sizes[29 - s] + chance * share, peaks[top] + chance * share
                elif share:
                    following[state] = following.get(state, 0) + chance * share
        waiting = following
    assert sizes @ np.arange(31) == pytest.approx(10.698150)
    found = run(sir, 200, 40_000)
    assert agrees(found.outcomes["final_size"], sizes)
    assert agrees(found.outcomes["peak"], peaks)
    assert found.peaks.query("compartment == 'I'")["peak"].tolist() == found.outcomes["peak"].tolist()


@pytest.mark.parametrize("options", BOTH)
def test_the_state_at_a_time_is_that_of_the_master_equation(sir, sir_chain, agrees, options):
    states, generator = sir_chain(0.5, 0.25, 30)
    chances = linalg.expm(6 * generator)[(states == [29, 1]).all(axis=1)][0]
    found = run(sir, 6, 10_000, **options)
    assert agrees(at(found, 6)["I"], np.bincount(states[:, 1], chances))
    assert found.extinction["probability"].iloc[-1] == (at(found, 6)["I"] == 0).mean()


@pytest.mark.parametrize(("first", "mean", "sd"), [(1, 24.0066, 42.97), (20, 70.3005, 55.54)])
def test_the_time_to_extinction(first, mean, sd):
    """The figures come from a recursion in exact fractions."""
    flows = ["S -> I : 0.375 * S * I / 20", "I -> S : 0.25 * I"]
    sis = model(flows, {"S": 20 - first, "I": first}, compartments="SI", top='infected = ["I"]')
    times = run(sis, 1000, 10_000).outcomes["extinction_time"]
    assert times.notna().all() and near(times, mean)
    assert times.std() == pytest.approx(sd, rel=0.06)


@pytest.mark.parametrize("options", BOTH)
def test_no_old_rate_is_carried_past_a_switch(options):
    """The chances are Kendall's (1948)."""
    flows = ["-> X : (0.5 - 0.4 * step(t - 10)) * X", "X -> : 0.25 * X"]
    found = run(model(flows, {"X": 1}, top='infected = ["X"]\nnew_infections = ["f0"]'), 20, 10_000, **options)
    for day, extinct, mean in (10, 0.478600, 12.182494), (20, 0.582331, 2.718282):
        assert near(at(found, day)["X"] == 0, extinct) and near(at(found, day)["X"], mean)


@pytest.mark.parametrize(
    ("formula", "function"),
    [
        ("3 + 3 * sin(40 * t)", lambda t: 3 + 3 * np.sin(40 * t)),
        ("20 * exp(-200 * (t - 0.6)^2)", lambda t: 20 * np.exp(-200 * (t - 0.6) ** 2)),
        ("9 * step(cos(9 * t)) + sqrt(t)", lambda t: 9 * (np.cos(9 * t) >= 0) + np.sqrt(t)),
        (
            "1 / (0.01 + abs(t - 0.3)) + log(1 + t) * tanh(t)",
            lambda t: 1 / (0.01 + abs(t - 0.3)) + np.log1p(t) * np.tanh(t),
        ),
        ("(t - 2) * (t - 3) / (t * t - t + 0.3)", lambda t: (t - 2) * (t - 3) / (t * t - t + 0.3)),
    ],
)
def test_a_rate_that_changes_between_the_rows_gives_a_poisson_count(formula, function, agrees):
    mean = integrate.quad(function, 0, 2, points=np.linspace(0, 2, 41), limit=500)[0]
    found = run(model([f"-> X : {formula}"], {"X": 0}), 2, 10_000, method="exact")
    assert agrees(at(found, 2)["X"], stats.poisson.pmf(np.arange(200), mean))


def birth_and_death(start, birth=0.1, death=0.11):
    growth = np.exp((birth - death) * np.arange(1, 51))
    return start * growth, start * (birth + death) / (birth - death) * growth * (growth - 1)


def immigration(rate):
    mean = rate / 0.1 * (1 - np.exp(-0.1 * np.arange(1, 51)))
    return mean, mean


def dimers():
    x = np.arange(51)
    up, down = 0.0005 * (100 - 2 * x) * (99 - 2 * x), 0.01 * x
    day = linalg.expm(np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down))
    chances = np.array([np.linalg.matrix_power(day, t)[0] for t in range(1, 51)])
    return chances @ x, chances @ x**2 - (chances @ x) ** 2


@pytest.mark.parametrize(
    ("flows", "start", "moments", "runs"),
    [
        (["-> X : 0.1 * X", "X -> : 0.11 * X"], 100, birth_and_death(100), 10_000),
        (["-> X : X", "X -> : 1.1 * X"], 100, birth_and_death(100, 1, 1.1), 10_000),
        (["-> X : 0.1 * X", "X -> : 0.11 * X"], 10, birth_and_death(10), 10_000),
        (["-> X : 0.1 * X", "X -> : 0.11 * X"], 10_000, birth_and_death(10_000), 1000),
        (["-> X : 1", "X -> : 0.1 * X"], 0, immigration(1), 10_000),
        (["-> X : 10", "X -> : 0.1 * X"], 0, immigration(10), 10_000),
        (["-> X : 1000", "X -> : 0.1 * X"], 0, immigration(1000), 1000),
        (["-> X : 0.0005 * (100 - 2 * X) * (99 - 2 * X)", "X -> : 0.01 * X"], 0, dimers(), 10_000),
    ],
    ids=["00001", "00003", "00004", "00005", "00020", "00021", "00023", "00034"],
)
def test_the_kinds_of_the_dsmts_have_their_means_and_variances(flows, start, moments, runs):
    """Its own test of the variance assumes normal values, so this takes that error from the runs."""
    values = run(model(flows, {"X": start}), 50, runs).table["X"].to_numpy().reshape(runs, -1)[:, 1:]
    assert np.abs((values.mean(axis=0) - moments[0]) / np.sqrt(moments[1] / runs)).max() < 3.5
    squares = (values - moments[0]) ** 2
    assert np.abs((squares.mean(axis=0) - moments[1]) / squares.std(axis=0) * np.sqrt(runs)).max() < 5


def test_binomial_steps_draw_binomial_and_poisson_numbers(agrees):
    """The sizes and chances take in inversion, rejection, and chances above a half."""
    cases = [
        (5, 0.3),
        (40, 0.2),
        (60, 0.55),
        (73, 0.5),
        (100, 0.4),
        (300, 0.97),
        (2000, 0.06),
        (10**9, 4e-8),
        (10**5, 0.3),
    ]
    labels = [f"X{i}" for i in range(len(cases))]
    flows = [f"{x} -> : {-np.log1p(-chance):.17g} * {x}" for x, (_, chance) in zip(labels, cases, strict=True)]
    starts = {x: size for x, (size, _) in zip(labels, cases, strict=True)}
    deaths = model([*flows, "-> P : 0.4", "-> Q : 55"], starts, compartments=[*labels, "P", "Q"])
    last = at(run(deaths, 1, 400_000, method="binomial", step=1), 1)
    for label, (size, chance) in zip(labels, cases, strict=True):
        assert agrees(size - last[label], stats.binom.pmf(np.arange(min(size, 40_000) + 1), size, chance)), label
    for label, mean in ("P", 0.4), ("Q", 55):
        assert agrees(last[label], stats.poisson.pmf(np.arange(200), mean))


def test_neighbours_of_unlike_size_each_get_their_own_binomial_draw(agrees):
    mixed = model(["X -> Y : 0.5 * X * step(t - 1)", "-> X : 45 * step(0.5 - t)"], {"X": 25}, compartments="XY")
    found = run(mixed, 2, 100_000, method="binomial", step=1)
    # Half a day of arrivals, since a step ends at the switch.
    chance, counts = -np.expm1(-0.5), np.arange(150)
    expected = np.convolve(stats.binom.pmf(counts, 25, chance), stats.poisson.pmf(counts, 22.5 * chance))
    assert agrees(at(found, 2)["Y"], expected)


def test_competing_outflows_share_a_compartment_and_never_overdraw_it(agrees):
    three = model(["X -> A : 2 * X", "X -> B : 0.5 * X", "X -> : 0.5 * X"], {"X": 200}, compartments="XAB")
    found = run(three, 3, 20_000, method="binomial", step=1)
    leaves = -np.expm1(-3)
    for label, share in ("A", 2 / 3), ("B", 1 / 6):
        assert agrees(at(found, 1)[label], stats.binom.pmf(np.arange(201), 200, leaves * share))
    assert found.table["X"].min() == 0
    assert [caution.kind for caution in found.cautions] == ["coarse_step"]


@pytest.mark.parametrize("options", BOTH)
def test_nobody_leaves_an_empty_compartment(options):
    found = run(model(["X -> Y : 5"], {"X": 3}, compartments="XY"), 10, 100, **options)
    assert found.table["X"].min() == 0 and (at(found, 10)["Y"] == 3).all() and not found.warnings


@pytest.mark.parametrize("options", BOTH)
def test_an_event_takes_a_share_by_chance_and_a_number_as_it_is(options, agrees):
    moves = '["X -> A : 0.3 * X", "X -> B : 0.5 * X", "-> C : 2.25"]'
    events = f'[events.one]\nat = 1\nmove = {moves}\n[events.two]\nat = 1.5\nevery = 1\nmove = "-> D : 4"'
    found = run(model(["D -> : 0 * D"], {"X": 60}, compartments="XABCD", more=events), 3, 10_000, **options)
    assert (at(found, 0)["X"] == 60).all() and (at(found, 3)["D"] == 8).all()
    for label, share in ("A", 0.3), ("B", 0.5), ("X", 0.2):
        assert agrees(at(found, 1)[label], stats.binom.pmf(np.arange(61), 60, share))
    assert set(at(found, 1)["C"]) == {2, 3} and near(at(found, 1)["C"], 2.25)


def test_stages_give_an_erlang_wait_in_each_group():
    text = """
    compartments = ["E", "R"]
    infected = ["E"]
    [strata]
    age = ["young", "old"]
    [stages]
    E = 3
    [parameters]
    rate = { by = "age", value = [0.5, 0.1] }
    [flows]
    onset = "E -> R : rate * E"
    [initial]
    E = 1
    """
    found = run(parse_model(text), 200, 4000)
    assert list(found.table)[:4] == ["run", "t", "E", "R"]
    assert (found.table["E"] == found.table["E[young]"] + found.table["E[old]"]).all()
    both = stats.kstest(
        found.outcomes["extinction_time"],
        lambda t: stats.gamma.cdf(t, 3, scale=2 / 3) * stats.gamma.cdf(t, 3, scale=10 / 3),
    )
    assert both.pvalue > 1e-3


def test_a_large_model_with_seasons_follows_its_mean():
    """It has too many operations for code of its own, and its rates are linear, so its equations give the mean."""
    labels = [f"X{i}" for i in range(200)]
    flows = [f"{a} -> {b} : (2 + sin(3 * t)) * {a}" for a, b in pairwise(labels)]
    chain = model(flows, {"X0": 10}, compartments=labels)
    mean = pipeline.simulate(chain, 2).table["X4"].iloc[-1]
    assert near(at(run(chain, 2, 2000), 2)["X4"], mean)


def test_a_running_total_counts_the_very_events_of_its_flow(small_sir):
    text = small_sir.replace('"R"]', '"R", "C"]').replace("[initial]", 'total = "-> C : beta * I * S / N"\n[initial]')
    table = run(parse_model(text), 50, 200).table
    assert (table["C"] == 29 - table["S"]).all() and table["C"].max() > 10


def test_a_concentration_stays_continuous():
    found = run("cholera_reservoir", 150, 2000, method="binomial", step=0.05)
    assert "stays_continuous" in [caution.kind for caution in found.cautions]
    assert (found.table["B"] % 1 != 0).any() and found.table["I"].dtype == np.int64
    chance = pipeline.analyze("cholera_reservoir", samples=0)["major_outbreak"]["I"]
    assert near(found.outcomes["final_size"] > 40, chance)
    # While the water can still infect, the outbreak has not ended.
    nobody = (found.table["I"] == 0).groupby(found.table["t"]).mean().to_numpy()
    extinct = found.extinction["probability"].to_numpy()
    assert (extinct <= nobody).all() and (nobody - extinct).max() > 0.1 and np.diff(extinct).min() > -0.005


@pytest.mark.parametrize("method", ["exact", "binomial"])
def test_a_seed_gives_the_same_runs_on_any_number_of_cores_and_runs(sir, method):
    with use_cores(1):
        first = run(sir, 30, 100, seed=5, method=method).table
    with use_cores(3):
        more = run(sir, 30, 170, seed=5, method=method).table
    pd.testing.assert_frame_equal(first, more[more["run"] <= 100])
    assert not first.equals(run(sir, 30, 100, seed=6, method=method).table)


def test_the_method_is_chosen_by_the_number_of_events_and_stated(sir):
    assert "exact, event by event, since a run has about 47 events" in " ".join(run(sir, 365, 2).text.split())
    large = run(sir, 365, 32, set={"N": 1e7, "I0": 1000})
    assert "binomial, in steps of 0.02 days" in " ".join(large.text.split())
    assert large.outcomes["final_size"].mean() == pytest.approx(7.968e6, rel=0.005)


def test_memory_does_not_grow_with_the_events(sir):
    peaks = []
    for people in 1000, 1000, 100_000:
        tracemalloc.start()
        run(sir, 100, 64, set={"N": people, "I0": 10}, method="exact")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_a_start_with_fractions_is_rounded_and_keeps_its_total(sir):
    found = run(sir, 5, 10, set={"I0": 2.6})
    assert at(found, 0)[["S", "I"]].drop_duplicates().to_numpy().tolist() == [[27, 3]]
    assert "S = 27.4 and I = 2.6" in found.cautions[0].text


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        ("sveir_booster", {}, "written in shares"),
        ("sir", {"set": {"S": 1000, "I": 0.01}}, "less than one individual"),
        ("cholera_reservoir", {"method": "exact"}, 'B holds a level.*method="binomial"'),
        ("sir", {"method": "exact", "set": {"S": 1e9}}, 'the limit is 100,000,000. Use method="binomial"'),
        ("sir", {"method": "binomial", "step": 1e-6}, 'steps are too many.*method="exact"'),
        ("sir", {"method": "rk4"}, "Choose from"),
        ("sir", {"step": 0.1}, 'goes with method="binomial"'),
        ("sir", {"method": "binomial", "step": 0}, "above 0"),
        ("sir", {"runs": 0}, "from 1 to"),
        ("sir", {"runs": 1_000_000}, "Give fewer runs"),
        ("sir", {"stochastic": False, "runs": 5}, "goes with stochastic=True"),
        ("sir", {"stochastic": False, "method": "exact"}, "goes with stochastic=True"),
    ],
)
def test_what_cannot_be_run_is_refused_by_name(source, options, words):
    with pytest.raises(pipeline.InputError, match=words):
        pipeline.simulate(source, **{"stochastic": True} | options)


@pytest.mark.parametrize("rate", ["X * (1 - X / 20)", "X * (1 - X / 20) * (1 + 0 * t)", "2 - t"])
@pytest.mark.parametrize("method", ["exact", "binomial"])
def test_a_negative_rate_is_refused_with_its_flow(rate, method):
    with pytest.raises(pipeline.InputError, match=r'of run \d+, the rate of the flow "f0" is negative'):
        run(model([f"-> X : {rate}", "-> X : 3"], {"X": 10}), 20, 10, method=method)


def test_a_run_that_passes_the_limit_of_events_by_chance_is_stopped(sir, monkeypatch):
    monkeypatch.setattr("pipeline.simulation.stochastic.ensemble.MAX_EVENTS", 40)
    with pytest.raises(pipeline.InputError, match=r'there have been \d+ events by day .* Use method="binomial"'):
        run(sir, 100, 100)


def test_the_command_prints_runs_and_saves_a_sweep(command, here, small_sir):
    (here / "small.toml").write_text(small_sir)
    printed = command("simulate", "small.toml", "--stochastic", "--runs", 2, "--seed", 1, "--days", 1, "--csv")
    assert printed.out.splitlines()[:2] == ["run,t,S,I,R", "1,0,29,1,0"] and "exact" in printed.err
    assert command("simulate", "small.toml", "--stochastic", "--runs", 50, "--vary", "beta=0,1").status == 0
    folder = here / "simulations" / "small"
    assert {path.name for path in (folder / "figures").iterdir()} == {"runs.png", "outcomes.png"}
    sizes = pd.read_csv(folder / "outcomes.csv").groupby("beta")["final_size"].max()
    assert sizes[0] == 0 and sizes[1] > 20
