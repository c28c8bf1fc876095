import json
import sys
from pathlib import Path

import pytest

import pipeline


def test_analyze_says_what_it_inferred_and_can_be_told(sbml, command):
    path = sbml()
    ended = command("analyze", path, "--samples", 0, "--json")
    assert json.loads(ended.out)["R0"] == pytest.approx(2.475)
    assert "taken to be I." in ended.err
    assert "taken to be I." not in command("analyze", path, "--samples", 0, "--infected", "I").err
    assert '--infected: the model has no compartment "i"' in command("analyze", path, "--infected", "R,i").err


def test_new_writes_a_model_file(sbml, command):
    path = sbml(edit=lambda model, math: model.getReaction(0).setName('a\n[initial]\x7f"'))
    assert "taken to be I." in command("new", path, "town").err
    assert pipeline.load_model("town").flows == pipeline.load_model(path).flows
    assert command("new", path, "town").status == 2
    assert pipeline.load_model(pipeline.new(path, "told", infected=["I", "R"])).infected == ("I", "R")
    assert "goes with an SBML file" in command("new", "sir", "--infected", "I").err


def test_export_replaces_only_its_own_files(sbml, command):
    theirs = sbml()
    before = theirs.read_bytes()
    assert "is not an SBML export of ours" in command("export", "sir", "--sbml", theirs).err
    assert theirs.read_bytes() == before
    for model in "sir", "seir":
        assert command("export", model, "--sbml", "out/model.xml").status == 0
    assert "E" in pipeline.load_model("out/model.xml").compartments
    for wrong in ["out"], ["model.xml/inside.xml"], ["x.xml", "--hub", "flusight"]:
        assert command("export", "sir", "--sbml", *wrong).status == 2


@pytest.mark.slow
def test_a_fit_of_an_sbml_model_opens_without_the_extra(sbml, command, case_file, here, monkeypatch):
    case_file(here / "cases.csv", cases=[5, 7, 6, 12, 15, 13, 25, 30, 36, 42, 47, 40, 31, 22])
    assert command("new", sbml(), "town", "--data", "cases.csv").status == 0
    assert "taken to be I." in command("fit", "town", "--least-squares-only", "--no-figures").err
    monkeypatch.setitem(sys.modules, "libsbml", None)
    Path("model.xml").unlink()
    assert pipeline.load("town").recipe.model.infected == ("I",)


def test_a_stochastic_run_takes_reactions_that_move_one_and_refuses_the_others(sbml):
    counted = {"infection": "S + I -> 2 I + C : beta * S * I / 1000", "recovery": "I -> R : gamma * I"}
    table = pipeline.simulate(sbml(species={"C": 0}, reactions=counted), 20, stochastic=True, runs=20).table
    assert (table["C"] == 990 - table["S"]).all() and table["C"].max() > 100
    with pytest.raises(pipeline.InputError, match=r'the reaction "pair" .* changes several individuals at once'):
        pipeline.simulate(sbml(reactions={"pair": "2 S -> R : 0.001 * S * S"}), 20, stochastic=True)
