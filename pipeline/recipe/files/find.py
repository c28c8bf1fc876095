"""What a user means by NAME or FILE: a recipe, or a case file to give the default recipe."""

import os
from dataclasses import fields
from pathlib import Path
from typing import Any, Unpack

from pipeline.errors import InputError
from pipeline.option_names import option
from pipeline.recipe.files.default import DefaultOptions, DefaultRecipe
from pipeline.recipe.files.file import RecipeFile
from pipeline.recipe.files.locate import no_recipe, recipe_path
from pipeline.recipe.recipe import Recipe
from pipeline.recipe.source import RecipeSource
from pipeline.series.options import ReadKeywords, checked_options
from pipeline.series.table.file_formats import Source


class RecipeKeywords(ReadKeywords, total=False):
    """The reading options, and those of the default recipe that a case file gets.

    Attributes:
        model: A model file, or a name from the catalogue, in place of the SEIR model.
        flow: The flow of that model that the reports count.
        latent_days: The mean time from infection to becoming infectious.
        infectious_days: The mean time for which a case is infectious.
        disease: A disease of the `catalogue`, whose generation time sets both periods.
        dynamics: `"stochastic"` for whole people and chance. The default is `"deterministic"`.
    """

    model: str | Path | None
    flow: str | None
    latent_days: float | None
    infectious_days: float | None
    disease: str | None
    dynamics: str | None


def open_source(source: Source, **options: Any) -> RecipeSource:
    """`options` are the `RecipeKeywords`."""
    own = {field.name: options.pop(field.name, None) for field in fields(DefaultOptions)}
    reading = checked_options(options).model_dump(exclude_unset=True)
    if not isinstance(source, str | Path) or _is_case_file(source):
        return DefaultRecipe(source, reading, DefaultOptions(**own))
    if recipe_path(source) is None:
        raise no_recipe(source)
    for keyword, value in own.items():
        if value is not None:
            raise InputError(f"{option(keyword)} goes with a case file, and {source} is a recipe. Edit the recipe.")
    return RecipeFile.open(source, reading)


def _is_case_file(path: str | Path) -> bool:
    return os.path.isfile(path) and not str(path).lower().endswith(".toml")  # noqa: PTH113


def load_recipe(source: Source, *, population: float | None = None, **options: Unpack[RecipeKeywords]) -> Recipe:
    """Read a recipe with its model and data, or make the default recipe for a case file.

    Args:
        source: A recipe's name or path; or a case file, a DataFrame or a pandas Series.
        population: The number of people at risk. A case file needs it, and it replaces a recipe's own.
        **options: For a case file, `disease`, `latent_days`, `infectious_days`, `model`, `flow` and `dynamics`. For
            either, the reading options of `read_series`, such as `location`, `start` and `end`.

    Example:
        ```python
        recipe = pipeline.load_recipe("lagos", end="2020-04-23")
        print(recipe.description)
        ```
    """
    return open_source(source, **options).recipe(population=population)
