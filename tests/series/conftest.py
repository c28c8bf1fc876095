from datetime import date, timedelta

import pytest

from pipeline import read_series


@pytest.fixture
def write(tmp_path):
    def written(content, name="cases.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return written


@pytest.fixture
def read(write):
    return lambda content, **options: read_series(write(content), **options)


@pytest.fixture
def column():
    """A file of one column from Monday 1 March 2021. None is a blank cell, and ... an absent row."""

    def text(values, header="new_cases", step=1):
        rows = [
            f"{date(2021, 3, 1) + timedelta(step * i)},{'' if value is None else value}"
            for i, value in enumerate(values)
            if value is not ...
        ]
        return "\n".join([f"date,{header}", *rows, ""])

    return text


@pytest.fixture
def rows():
    """A series as the lines that `data --csv` prints."""
    return lambda series: series.to_frame().to_csv(index=False, header=False).split()
