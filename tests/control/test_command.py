"""`optimize MODEL`: its refusals, its files, and the other commands on a file that has the table."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pipeline

SOUND = {"until": "100", "controls": "{ u = [0, 0.6] }", "cost": '"I + 2e5 * u^2"'}


def lines(**changes):
    return [f"{key} = {value}" for key, value in (SOUND | changes).items() if value]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"controls": "{ uu = [0, 1] }"}, r'\[optimize.controls\] uu: "uu" is not a parameter .* Did you mean "u"'),
        ({"controls": "{ I = [0, 1] }"}, '"I" is a compartment, not a parameter'),
        ({"controls": "{ u = [0.6, 0] }"}, r"u: the bounds \[0.6, 0\] are reversed. Put the lower first"),
        ({"controls": "{ u = [0, 2] }"}, "2 is above the parameter's upper bound, 1"),
        ({"controls": "{ u = 0.5 }"}, "Give two bounds"),
        ({"controls": "{ u = [0, inf] }"}, "not a finite number"),
        ({"controls": '{ u = [0, "I"] }'}, 'depends on "I"'),
        ({"controls": "{ u = [0.1, 0.1] }"}, "nothing to choose"),
        ({"controls": "{ u = [0, 1], idle = [0, 1] }"}, r'\[optimize.controls\] idle: "idle" changes nothing'),
        ({"cost": '"infectoin + u"'}, r'\[optimize\] cost: .* no name "infectoin". Did you mean "infection"'),
        ({"cost": '"3 * beta"'}, "is the same under every plan"),
        ({"cost": ""}, r"\[optimize\] cost: is missing"),
        ({"cost": '"log(I - 1e7) + u"'}, "has no value with the controls low"),
        ({"limit": "{ I = 5 }"}, 'limit: is not a known key. Did you mean "limits"'),
        ({"budgets": "{ doses = 5 }"}, r'\[optimize.budgets\] doses: .* no name "doses"'),
        ({"until": "-5"}, "is not a length of time"),
        ({"until": "2021-01-01"}, "this has no calendar"),
        ({"hold": "1e-9"}, "is too short"),
        ({"final_cost": '"infection"'}, 'uses the control "u" at a single instant'),
        ({"set": '{ beta = "2 * beta" }'}, "uses no control"),
    ],
)
def test_a_fault_gets_its_place_its_value_and_the_way_out(sir, changes, message):
    with pytest.raises(pipeline.InputError, match=f"^sir.toml, .*{message}|^sir.toml, {message}"):
        pipeline.optimize(sir(*lines(**changes)))


def test_other_refusals(sir):
    with pytest.raises(pipeline.InputError, match='"v" changes nothing'):
        pipeline.optimize(sir(*lines(controls="{ v = [0, 1] }"), vaccination="idle * v * S"))
    with pytest.raises(pipeline.InputError, match="is a control, which the plan sets"):
        pipeline.optimize(sir(*lines()), set={"u": 0.2})
    with pytest.raises(pipeline.InputError, match="draws= goes with a fit"):
        pipeline.optimize(sir(*lines()), draws=20)
    with pytest.raises(pipeline.InputError, match="needs spending"):
        pipeline.optimize(sir(*lines(cost='"infection"')), strategies=True)
    with pytest.raises(pipeline.InputError, match=r"has no \[optimize\] table. The command `new`"):
        pipeline.optimize("seir")


def test_a_model_that_is_too_large_is_refused_before_any_work(structured):
    table = '[optimize]\nuntil = 9\ncontrols = { q = [0, 1] }\ncost = "I"'
    with pytest.raises(pipeline.InputError, match=r"over the limit of 1,000,000. Merge some groups"):
        pipeline.optimize(structured(16, 6).model(tables=table))


def test_without_casadi_only_optimize_is_refused(sir, command, monkeypatch):
    monkeypatch.setitem(sys.modules, "casadi", None)
    Path("plan.toml").write_text(sir(*lines()).text)
    refused = command("optimize", "plan.toml")
    assert refused.status == 2 and 'pip install ".[control]"' in refused.err
    assert command("simulate", "plan.toml").status == 0
    assert "[optimize], so that table is left out" in command("export", "plan.toml", "--sbml", "plan.xml").err


@pytest.mark.slow
def test_the_files_keep_text_as_text_and_the_latex_compiles(sir, command):
    top = r"description = '<script>alert(1)</script> \input{x} $5 & 100%'"
    problem = lines(
        controls="{ u = [0, 0.6], v = [0, 0.002] }", limits='{ "I^1" = 60000 }', budgets="{ vaccination = 1e5 }"
    )
    Path("mine.toml").write_text(sir(*problem, top=top).text)
    Path("out").mkdir()
    Path("out/notes.txt").write_text("my own")
    done = command("optimize", "mine.toml", "--strategies", "--json", "--out", "out")
    facts = json.loads(done.out)
    # Vaccination alone cannot keep the limit, which is a finding and no fault.
    assert done.status == 0 and "With v alone" in done.err
    assert {tuple(row["controls"]): row["verdict"] for row in facts["strategies"]}[("v",)] == "infeasible"
    assert facts == json.loads(Path("out/plan.json").read_text())
    assert {path.stem for path in Path("out/figures").iterdir()} == {"controls", "epidemic", "cost_effectiveness"}
    assert Path("out/notes.txt").read_text() == "my own"
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "<script>" not in page and page.count("data:image/png") == 3
    assert "holds a plan" in command("report", "out").err
    assert r"\input" not in Path("out/plan.tex").read_text(encoding="ascii")
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    subprocess.run(["pdflatex", "-halt-on-error", "plan.tex"], cwd="out", check=True, capture_output=True, input=b"")


def test_an_untrusted_plan_exits_with_3_and_says_so_first(sir, command):
    Path("mine.toml").write_text(sir(*lines(until="20", limits="{ I = 500 }")).text)
    done = command("optimize", "mine.toml")
    assert done.status == 3 and done.out.startswith("This plan is not to be trusted")
