"""`pipeline.fit`."""

from collections.abc import Sequence
from typing import Any

from pipeline.errors import InputError
from pipeline.fitting.calibrate import calibrate
from pipeline.fitting.lookup import load_recipe
from pipeline.fitting.recipe import Recipe
from pipeline.fitting.result import Fit
from pipeline.fitting.sampler import MAX_STEPS
from pipeline.progress import Progress, silent
from pipeline.series.read import Source


def fit(
    source: Source | Recipe,
    *,
    seed: int = 0,
    ess: int = 4000,
    max_steps: int = MAX_STEPS,
    least_squares_only: bool = False,
    profile: Sequence[str] = (),
    progress: Progress = silent,
    **options: Any,
) -> Fit:
    """Fit a recipe, or a case file or DataFrame with `population=`. It writes nothing.

    The other options are those of `load_recipe`.
    """
    if isinstance(source, Recipe) and options:
        raise InputError(f"A Recipe has read its data already, so pass {', '.join(options)} to load_recipe instead.")
    recipe = source if isinstance(source, Recipe) else load_recipe(source, **options)
    return calibrate(
        recipe,
        seed=seed,
        ess=ess,
        max_steps=max_steps,
        least_squares_only=least_squares_only,
        profile=[profile] if isinstance(profile, str) else profile,
        progress=progress,
    )
