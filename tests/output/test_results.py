import json
import re
import shutil
import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pipeline
from pipeline.fit_options import FitOptions
from pipeline.fitting.mcmc import checkpoint
from pipeline.output.folder.load import load_both
from pipeline.output.folder.manifest import manifests, write_results
from pipeline.output.folder.names import folder_names
from pipeline.output.folder.tables import csv_bytes, read_csv
from pipeline.output.report.opening import answer
from pipeline.output.text import averted_text
from pipeline.workflows.fit_one import Job

QUICK = "--least-squares-only", "--no-figures"
FORMAT_1 = Path(__file__).with_name("format-1")


def edit(path, old, new):
    text = Path(path).read_text(encoding="utf-8")
    assert old in text
    Path(path).write_text(text.replace(old, new), encoding="utf-8")


@pytest.mark.slow
def test_a_moved_folder_forecasts_alone_to_the_same_numbers(fitted, command, contents):
    before = contents(shutil.move(fitted, "moved"))
    Path("town.toml").unlink()
    Path("cases.csv").unlink()
    assert command("forecast", "moved").status == 0
    after = contents("moved")
    assert after.keys() == before.keys()
    assert [name for name in before if before[name] != after[name]] == ["forecast.json"]


@pytest.mark.slow
def test_forecast_replaces_only_its_own_files_and_leaves_none_stale(fitted, command, contents):
    before = contents(fitted)
    assert command("forecast", "town", "--horizon", 56, "--interval", 80, "--no-figures").status == 0
    after, table = contents(fitted), pd.read_csv(fitted / "forecast.csv")
    assert table["date"].max() == "2021-05-16"
    assert (table["lower_95"] <= table["lower_80"]).all() and (table["lower_80"] <= table["lower_50"]).all()
    for name in "run.json", "summary.csv", "posterior.nc", "recipe.toml", "figures/trace.png":
        assert after[name] == before[name]
    assert not {"report.html", "figures/forecast.png"} & after.keys()


@pytest.mark.slow
def test_a_forecast_remembers_the_scenarios_that_made_it(fitted, command):
    edit("town.toml", "Masks <i>halve</i>", "Masks all but stop")
    edit("town.toml", "0.5 * beta", "0.1 * beta")
    before = pd.read_csv(fitted / "scenarios.csv").query("target == 'averted_cases'")["median"].iloc[-1]
    assert command("forecast", "town", "--no-figures").status == 0
    fit, forecast = load_both(fitted)
    assert fit.recipe.scenarios[0].description == "Masks all but stop transmission"
    assert forecast.scenarios.query("target == 'averted_cases'")["median"].iloc[-1] > before


@pytest.mark.slow
def test_a_new_run_keeps_the_users_files_and_edits_and_the_repairs(fitted, command, contents):
    repairs = json.loads((fitted / "run.json").read_text())["repairs"]
    (fitted / "figures" / "mine.png").write_text("mine")
    (fitted / "notes.txt").write_text("notes")
    edit(fitted / "recipe.toml", "gamma = 0.2", "gamma = 0.25  # from the ward")
    assert command("fit", fitted / "recipe.toml", *QUICK).status == 0
    after = contents(fitted)
    assert (after["figures/mine.png"], after["notes.txt"]) == (b"mine", b"notes")
    assert b"from the ward" in after["recipe.edited-1.toml"] and b"gamma = 0.25" in after["recipe.toml"]
    assert not {"posterior.nc", "report.html", "figures/trace.png", "quantiles.csv"} & after.keys()
    assert json.loads(after["run.json"])["repairs"] == repairs
    assert [path.name for path in fitted.parent.iterdir()] == ["town"]


def test_a_users_file_of_the_same_name_is_not_overwritten(command, write_recipe, here, contents):
    write_recipe(here)
    Path("out").mkdir()
    Path("out/report.html").write_text("mine")
    outcome = command("fit", "town", "--out", "out")
    assert outcome.status == 2 and "report.html" in outcome.err and "Compiling" not in outcome.err
    assert contents("out") == {"report.html": b"mine"}


@pytest.mark.slow
def test_fit_and_backtest_do_not_replace_each_other(fitted, command, contents):
    before = contents(fitted)
    outcome = command("backtest", "town", "--out", fitted)
    assert outcome.status == 2 and "holds a fit" in outcome.err and contents(fitted) == before
    Path("past").mkdir()
    Path("past/run.json").write_text('{"format": 1, "kind": "backtest", "files": {}}')
    for arguments in ("fit", "town", "--out", "past"), ("forecast", "past"), ("report", "past"):
        outcome = command(*arguments)
        assert outcome.status == 2 and "holds a backtest" in outcome.err
    with pytest.raises(pipeline.InputError, match="holds a backtest"):
        write_results(Path("past"), {"run.json": before["run.json"]})


@pytest.mark.parametrize(
    "name", ["run.json", "forecast.json", "posterior.nc", "summary.csv", "recipe.toml", "model.toml", "forecast.csv"]
)
@pytest.mark.parametrize("harm", [Path.unlink, lambda path: path.write_bytes(path.read_bytes()[:300])])
@pytest.mark.slow
def test_a_damaged_folder_is_named_as_such(fitted, command, contents, name, harm):
    harm(fitted / name)
    before, outcome = contents(fitted), command("report", fitted)
    assert outcome.status == 2 and "damaged" in outcome.err and contents(fitted) == before


@pytest.mark.slow
def test_a_folder_that_lost_its_list_can_be_fitted_again(fitted, command):
    (fitted / "run.json").write_text("{")
    assert command("fit", "town", *QUICK).status == 0
    assert pipeline.load("town").posterior is None


@pytest.mark.slow
def test_a_newer_format_is_neither_read_nor_replaced(fitted, command, contents):
    edit(fitted / "run.json", '"format": 1', '"format": 2')
    before = contents(fitted)
    for name in "forecast", "report", "fit":
        outcome = command(name, "town")
        assert outcome.status == 2 and "newer" in outcome.err and contents(fitted) == before


@pytest.mark.slow
def test_a_list_of_files_cannot_reach_outside_its_folder(fitted, command):
    Path("fits/mine.txt").write_text("mine")
    edit(fitted / "run.json", '"files": {', '"files": {"../mine.txt": "",')
    assert command("fit", "town", *QUICK).status == 0
    assert Path("fits/mine.txt").read_text() == "mine"


@pytest.mark.slow
def test_a_forecast_of_results_since_replaced_is_refused(fitted, command, contents):
    old = manifests(fitted)
    assert command("fit", "town", *QUICK).status == 0
    with pytest.raises(pipeline.InputError, match="another run"):
        write_results(fitted, {"forecast.json": old["forecast.json"]}, ["forecast.json"], expect=old)


@pytest.mark.parametrize("stage", ["Tuning", "Forecast"])
@pytest.mark.slow
def test_an_interrupted_fit_resumes_to_the_same_result(fitted, monkeypatch, contents, stage):
    monkeypatch.setattr(checkpoint, "EVERY_SECONDS", 0)
    monkeypatch.setattr(checkpoint, "PATIENCE", 0)
    job, recipe, stages = Job(FitOptions(0, 400, 20_000, 28, False), None), pipeline.load_recipe("town"), []

    def interrupt(now, done):
        if now == stage and (done > 0 or stage != "Tuning"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        job.run(recipe, Path("again"), progress=interrupt)
    assert not Path("again").exists()
    job.run(recipe, Path("again"), progress=lambda now, done: stages.append(now))
    assert any(now.startswith("Resuming") for now in stages) and not list(Path().glob(".*"))
    for name in "summary.csv", "forecast.csv", "quantiles.csv":
        assert contents("again")[name] == contents(fitted)[name]


@pytest.mark.parametrize(
    "option", [("--ess", 10**9), ("--horizon", 10**6), ("--jobs", 0), ("--figure-format", "jpg"), ("--profile", "bta")]
)
def test_a_bad_option_is_refused_before_any_work(command, write_recipe, here, option):
    write_recipe(here)
    outcome = command("fit", "town", *option)
    assert outcome.status == 2 and outcome.err.startswith(f"Error: {option[0]}") and not Path("fits").exists()


@pytest.mark.parametrize(
    ("days", "more", "limit"),
    [(20_001, "", "20,000"), (500, "[drift.beta]\nevery_days = 1", "400")],
)
@pytest.mark.slow
def test_a_fit_beyond_the_limits_is_refused_before_any_work(command, write_recipe, here, days, more, limit):
    outcome = command("fit", write_recipe(here, more, cases=[5 + day % 3 for day in range(days)]))
    assert outcome.status == 2 and limit in outcome.err and "Compiling" not in outcome.err


@pytest.mark.slow
def test_a_folder_of_format_1_still_opens(command):
    """The folder is never to be made again: it stands for results that users have kept. Its draws are thinned."""
    folder = Path(shutil.copytree(FORMAT_1, "old"))
    stored, fit = pd.read_csv(folder / "forecast.csv"), pipeline.load(folder)
    assert float(fit.posterior["posterior"]["beta"].mean()) == pytest.approx(fit.summary.loc["beta", "mean"], rel=0.05)
    assert fit.recipe.repairs["cases"] and [scenario.name for scenario in fit.recipe.scenarios] == ["masks"]
    assert answer(*load_both(folder), None)[1].startswith("In the next four weeks")
    assert command("forecast", folder).status == 0
    rows = (stored["target"] == "expected_cases") & (stored["period"] == "fit")
    np.testing.assert_allclose(pd.read_csv(folder / "forecast.csv")["median"][rows], stored["median"][rows], rtol=0.01)


def test_cells_stay_text_in_a_spreadsheet_and_come_back_unchanged():
    names = ["=1+1", "+1", "-x", "@A1", "'=1", "NA", "007", 'a,"b"', "<b>Ọ̀yọ́</b>"]
    content = csv_bytes(pd.DataFrame({"location": names, "value": -1.5}))
    assert not any(line[0] in "=+-@" for line in content.decode().splitlines())
    assert read_csv(content).to_dict("list") == {"location": names, "value": [-1.5] * len(names)}


def test_folder_names_are_safe_and_distinct():
    texts = [
        "../x",
        "..",
        "a/b",
        "a_b",
        "a\\b",
        "C:",
        "NUL",
        "run.json",
        "Kano",
        "KANO",
        "é",
        "e\u0301",
        "語" * 300,
        " ",
    ]
    names = folder_names(texts)
    assert len({unicodedata.normalize("NFD", name.casefold()) for name in names}) == len(texts)
    assert all(re.fullmatch(r"\w[\w\u0301-]*", name) and len(name.encode()) < 240 and name != "NUL" for name in names)
    assert folder_names(["Akwa Ibom", "Ọ̀yọ́", "Korea, South"]) == ["Akwa Ibom", "Ọ̀yọ́", "Korea, South"]


@pytest.mark.parametrize(
    ("bounds", "words"),
    [
        ((2, 5, 9), "5 fewer cases (95% interval 2 to 9)"),
        ((-9, -5, -2), "5 more cases (95% interval 2 to 9)"),
        ((-46, 0, 0), "0 fewer cases (95% interval 46 more to 0 fewer)"),
        ((-2, 5, 9), "5 fewer cases (95% interval 2 more to 9 fewer)"),
    ],
)
def test_what_is_averted_is_said_without_negative_numbers(bounds, words):
    row = pd.Series({"target": "averted_cases", **dict(zip(("lower_95", "median", "upper_95"), bounds, strict=True))})
    row["mean"] = -1.26
    assert averted_text(row) == words
    assert averted_text(row, with_mean=True) == f"{words}, and 1.26 more on average"
