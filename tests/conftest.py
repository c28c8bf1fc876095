import os
from dataclasses import dataclass
from datetime import date, timedelta

import pytest

from pipeline.cli.app import main

pytest_plugins = [
    "tests.fixtures.chance",
    "tests.fixtures.models",
    "tests.fixtures.recipes",
    "tests.fixtures.results",
    "tests.fixtures.structured",
]


def pytest_configure(config):
    """Compiled code stays out of the user's own cache."""
    os.environ["EPIFIT_CACHE"] = str(config.rootpath / ".pytest_cache" / "compiled")
    os.environ["MPLBACKEND"] = "agg"


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def here(tmp_path, monkeypatch):
    """An empty working folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def command(here, capsys):
    """Runs `python -m pipeline ...` within this process, in an empty folder."""

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return Outcome(ended.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def case_file():
    """Writes columns of counts, whose first row is dated Monday 1 March 2021."""

    def write(path, *, every=1, **columns):
        rows = enumerate(zip(*columns.values(), strict=True))
        lines = [",".join(map(str, [date(2021, 3, 1) + timedelta(every * i), *row])) for i, row in rows]
        path.write_text("\n".join([",".join(["date", *columns]), *lines]) + "\n")
        return path

    return write
