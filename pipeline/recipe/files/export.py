"""A recipe as a set of files that stand alone, and a fingerprint of what a fit depends on."""

import hashlib
import itertools
import json
import tomllib
from copy import deepcopy
from typing import Any

import tomli_w

from pipeline.recipe.files.locate import STORED_RECIPE
from pipeline.recipe.recipe import Recipe
from pipeline.recipe.schema import RecipeTable, SourceTable
from pipeline.series.series import Series
from pipeline.series.stored import FACTS_SUFFIX, stored_files

STORED_MODEL = "model.toml"
_HEADER = """\
# The recipe of these results, with its model and its cleaned data beside it.
# To fit it again, or after editing it: python -m pipeline fit THIS_FILE
# To read an ordinary case file instead, change a stream's `file` and remove its `clean = true`.

"""


def portable_files(recipe: Recipe) -> dict[str, str]:
    """The text of each file, by its path within a results folder."""
    document, data = _portable(recipe)
    return {STORED_RECIPE: _HEADER + tomli_w.dumps(document), STORED_MODEL: recipe.declared.text, **data}


def fingerprint(recipe: Recipe) -> str:
    """The same for recipes with the same posterior. Stored results carry it, so its rule cannot change."""
    document, data = _portable(recipe)
    for key in "description", "scenarios", "levels", "optimize":
        document.pop(key, None)
    model = {key: value for key, value in tomllib.loads(recipe.declared.text).items() if key != "optimize"}
    # What the reader had to say of a series does not change the posterior.
    data = {path: text for path, text in data.items() if not path.endswith(FACTS_SUFFIX)}
    # Writing TOML puts tables after plain values, so the document is taken in the order in which it is stored.
    content = json.dumps([tomllib.loads(tomli_w.dumps(document)), model, data], default=str)
    return hashlib.sha256(content.encode()).hexdigest()


def _portable(recipe: Recipe) -> tuple[dict[str, Any], dict[str, str]]:
    document, data = deepcopy(dict(recipe.document)), dict[str, str]()
    document["model"] = STORED_MODEL
    document.pop("data", None)
    if location := recipe.streams[0].series.location:
        document["data"] = {"location": location}

    numbers = itertools.count(1)

    def source(label: str, series: Series) -> dict[str, Any]:
        plain = "".join(c if c.isascii() and c.isalnum() else "_" for c in label[:40])
        path = f"series/{next(numbers)}-{plain}.csv"
        data.update(stored_files(series, path))
        delay = {} if series.report_delay is None else {"report_delay": series.report_delay}
        return {"file": path, "clean": True, **delay}

    for stream in recipe.streams:
        own = {k: v for k, v in document["observe"][stream.name].items() if k not in SourceTable.model_fields}
        document["observe"][stream.name] = source(stream.name, stream.series) | own
        if stream.trials is not None:
            document["observe"][stream.name]["trials"] = source(f"{stream.name}_trials", stream.trials)["file"]
    for label, column in recipe.columns.items():
        document["parameters"][label] = source(label, column)
    for label, entry in document.get("drift", {}).items():
        if (asked := entry.get("history", False)) is not False:
            history = next(drift.history for drift in recipe.drifts if drift.parameter == label)
            kept = source("history", history.earlier) if history and history.earlier else {}
            if history and history.others and isinstance(asked, dict):
                kept["others"] = asked["others"]
            entry["history"] = kept or True
    return dict(sorted(document.items(), key=lambda entry: _ORDER.index(entry[0]))), data


_ORDER = list(RecipeTable.model_fields)
