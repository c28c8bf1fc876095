import os
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import pytest

from pipeline.cli.app import main

CASES = [3, 5, 4, 8, 7, 12, 10, 15, 19, 17, 26, 31, 29, 42, 47, 55, 71, 68, 90, 104, 121]
RECIPE = """
description = "A <script>alert(1)</script> outbreak"
model = "sir"

[data]
file = "cases.csv"
cumulative = false

[observe.cases]
flow = "infection"
noise = "poisson"

[priors]
beta = "lognormal(median=0.4, sigma=0.5)"
I0 = "lognormal(median=10, sigma=1)"

[parameters]
gamma = 0.2
population = 100000

[initial]
S = "population - I0"
I = "I0"
"""
SCENARIO = """
[scenarios.masks]
description = "Masks <i>halve</i> transmission"
from = 2021-03-25
set = { beta = "0.5 * beta" }

[levels.beds]
target = "I"
value = 2000
"""


@pytest.fixture(scope="session")
def write_recipe(case_file):
    """Writes town.toml and its cases.csv into a folder."""

    def write(folder, more="", **columns):
        case_file(folder / "cases.csv", **(columns or {"cases": CASES}))
        (folder / "town.toml").write_text(RECIPE + more, encoding="utf-8")
        return folder / "town.toml"

    return write


@pytest.fixture(scope="session")
def cases():
    return list(CASES)


@pytest.fixture(scope="session")
def _fitted(tmp_path_factory, write_recipe):
    home = tmp_path_factory.mktemp("fitted")
    recipe = write_recipe(home, SCENARIO, cases=[*CASES[:10], -2, *CASES[11:]])
    with pytest.raises(SystemExit) as ended:
        main(["fit", str(recipe), "--out", str(home / "fits" / "town"), "--ess", "400"])
    assert ended.value.code == 0
    return home


@pytest.fixture
def fitted(_fitted, here):
    """The results of a whole `fit town`, figures and all, with the recipe in the working folder."""
    shutil.copytree(_fitted, here, dirs_exist_ok=True)
    return Path("fits", "town")


@pytest.fixture(scope="session")
def contents():
    """Every file under a folder, by its path within it."""
    return lambda folder: {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()
    }


class Page(HTMLParser):
    """`text` is by section id, with the whole under ""; `tags` lists each element's name and attributes."""

    def __init__(self, path):
        super().__init__()
        self.tags, self._words, self._section = [], {"": []}, ""
        self.feed(Path(path).read_text(encoding="utf-8"))
        self.text = {key: " ".join(" ".join(words).split()) for key, words in self._words.items()}

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))
        if tag == "section":
            self._section = dict(attributes)["id"]

    def handle_endtag(self, tag):
        if tag == "section":
            self._section = ""

    def handle_data(self, data):
        for key in {"", self._section}:
            self._words.setdefault(key, []).append(data)


@pytest.fixture(scope="session")
def page():
    return Page


@pytest.fixture
def chromium(tmp_path):
    """Runs the browser with some arguments, and returns what it printed."""
    if (program := shutil.which("chromium")) is None:
        pytest.skip("chromium is not on PATH")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)

    def run(*arguments):
        return subprocess.run(
            [program, *flags, *arguments], capture_output=True, check=True, timeout=120
        ).stdout.decode()

    return run
