"""The chance of a major outbreak, against closed forms and against counts of simulated outbreaks."""

import numpy as np
import pytest
from scipy.optimize import brentq

import pipeline
from pipeline.model.parse import parse_model

TRACING = """
compartments = ["S", "E", "I", "R"]
infected = ["E", "I"]
[definitions]
N = "S + E + I + R"
[parameters]
beta = 0.6
[flows]
infection = "S -> E : beta * S * I / N"
onset = "E -> I : 0.2 * E"
tracing = "E -> R : 0.05 * E"
recovery = "I -> R : 0.2 * I"
[initial]
S = 100000
E = 2
I = 1
"""
VECTORS = """
compartments = ["Sh", "Ih", "Sv", "Iv"]
infected = ["Ih", "Iv"]
[flows]
bite = "Sh -> Ih : 0.15 * Iv * Sh / 10000"
recovery = "Ih -> Sh : 0.1 * Ih"
feed = "Sv -> Iv : 0.2 * Sv * Ih / 10000"
death = "Iv -> Sv : 0.125 * Iv"
[initial]
Sh = 10000
Sv = 30000
"""


def analysed(text, **options):
    return pipeline.analyze(parse_model(text), samples=0, **options)


def test_tracing_lowers_the_chance_from_a_latent_case():
    found = analysed(TRACING)
    assert found["major_outbreak"] == pytest.approx({"E": 7 / 15, "I": 7 / 12})
    assert found["major_outbreak_from_initial"] == pytest.approx(1 - (8 / 15) ** 2 * 5 / 12)
    assert "Chance of a major outbreak" in repr(found)


@pytest.mark.parametrize("beta", [0, 0.1, 0.25])
def test_there_is_none_up_to_the_threshold(beta):
    assert analysed(TRACING, set={"beta": beta})["major_outbreak"] == {"E": 0, "I": 0}


def test_hosts_and_vectors_have_bartletts_chances():
    to_vectors, to_hosts = 0.6 / 0.1, 0.15 / 0.125
    excess = to_vectors * to_hosts - 1
    expected = {"Ih": excess / (to_hosts * (to_vectors + 1)), "Iv": excess / (to_vectors * (to_hosts + 1))}
    assert analysed(VECTORS)["major_outbreak"] == pytest.approx(expected)


def test_stages_give_the_chance_of_an_erlang_period():
    found = analysed(TRACING.replace("[definitions]", "[stages]\nI = 4\n[definitions]"))["major_outbreak"]
    chance = brentq(lambda p: 1 - p - (1 + 2.4 * p / 4) ** -4, 0.01, 1)
    assert found == pytest.approx({"E": 0.8 * chance, "I": chance})


def test_an_infection_at_birth_is_an_offspring_though_it_is_no_new_infection():
    text = TRACING.replace("[initial]", 'vertical = "-> I : 0.05 * I"\n[initial]')
    assert analysed(text)["major_outbreak"]["I"] == pytest.approx(1 - 0.2 / (0.6 * 0.8 + 0.05))


def test_the_chance_by_age_is_the_share_of_simulated_outbreaks():
    start = {"I[adult]": 0, "I[old]": 1}
    chance = pipeline.analyze("seir_age", set=start, samples=0)["major_outbreak"]["I[old]"]
    runs = pipeline.simulate("seir_age", 50, set=start, stochastic=True, runs=4000, method="exact")
    assert abs(runs.outcomes["extinction_time"].isna().mean() - chance) < 4 * np.sqrt(0.25 / 4000)


def test_no_chance_is_given_where_the_process_does_not_define_one():
    seasonal = analysed(TRACING.replace("beta = 0.6", 'beta = "0.6 + 0.3 * cos(t / 58)"'))
    assert (
        seasonal["major_outbreak"] == {"E": None, "I": None} and "when the first" in seasonal["why_no_major_outbreak"]
    )
    shares = analysed(VECTORS.replace(" / 10000", "").replace("10000", "0.5").replace("30000", "1"))
    assert shares["major_outbreak"] == {"Ih": None, "Iv": None} and "in shares" in shares["why_no_major_outbreak"]


def test_a_chance_under_rates_that_change_says_so():
    found = analysed(TRACING.replace("beta = 0.6", 'beta = "0.6 - 0.5 * step(t - 10)"'))
    assert "if the rates stayed as they are on day 0" in " ".join(repr(found).split())
