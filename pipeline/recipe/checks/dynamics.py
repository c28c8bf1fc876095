"""Refuse a recipe that cannot be fitted with whole people and chance."""

import numpy as np

from pipeline.errors import InputError, listed
from pipeline.formula.expression import name
from pipeline.recipe.recipe import Recipe
from pipeline.solver.stochastic.individuals import check_individuals, continuous_compartments
from pipeline.tomlfile import key_path

# The most binomial steps from t = 0 to the end of the data.
MAX_STEPS = 100_000


def check_dynamics(recipe: Recipe) -> None:
    file, model, step = recipe.file, recipe.model, recipe.step_days
    if not recipe.is_stochastic:
        if step is not None:
            raise InputError(
                f'{key_path(file, "step_days")}: goes with dynamics = "stochastic". Add that, or remove it.'
            )
        return
    typical = {label: prior.quantile(np.array(0.5)) for label, prior in recipe.priors.items()}
    typical |= dict.fromkeys([*model.forcings, "t"], np.array(0.0))
    where = key_path(file, "dynamics")
    check_individuals(model, model.evaluator(model.state(model.initial), recipe.priors).stacked(typical), where)
    for stream in recipe.streams:
        formulas = [name(stream.formula(part)) for part in ("fraction", "share")]
        scaled, share = model.evaluator(formulas, recipe.priors)(typical)
        if not np.isclose(scaled, share, equal_nan=True):
            raise InputError(
                f"{key_path(file, 'observe', stream.name, 'people_per_unit')}: is {scaled / share:.6g}, and a "
                "stochastic model moves one person at a time. Write the model in head counts, and remove it."
            )
    if step is None and (levels := continuous_compartments(model)):
        raise InputError(
            f"{where}: {listed(levels[:6])} holds a level, not a count of individuals, and an exact run moves only "
            "individuals. Add `step_days`, such as step_days = 0.1, and it stays continuous."
        )
    if step is not None and recipe.reference / step > MAX_STEPS:
        raise InputError(
            f"{key_path(file, 'step_days')}: {step:g} makes {recipe.reference / step:,.0f} steps, and the limit is "
            f"{MAX_STEPS:,}. Give a longer step, or leave it out for exact runs."
        )
