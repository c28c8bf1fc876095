from pathlib import Path

import pytest

from pipeline.analysis.setting import Setting
from pipeline.model.changes import changed


@pytest.fixture(scope="session")
def model_path():
    """A model in the folder beside this file, or else the name itself."""

    def find(name):
        path = Path(__file__).with_name("models") / f"{name}.toml"
        return str(path) if path.exists() else name

    return find


@pytest.fixture(scope="session")
def setting(model_path):
    return lambda name, **changes: Setting(changed(model_path(name), changes))
