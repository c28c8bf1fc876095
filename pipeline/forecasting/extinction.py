"""The chance that an outbreak is over, from the paths of a stochastic fit."""

import numpy as np

from pipeline.arrays import Flags, Floats
from pipeline.cautions import Caution
from pipeline.forecasting.paths import Paths
from pipeline.forecasting.periods import SAME
from pipeline.recipe.recipe import Recipe
from pipeline.solver.stochastic.clearance import free_of_infection
from pipeline.solver.stochastic.individuals import infected_individuals

# Infection that comes back in fewer of the draws than this moves no chance by a point.
NOTABLE = 0.01


def chance_over(recipe: Recipe, paths: Paths) -> Floats:
    """For each day, the share of draws in which nobody is infected then, or at any later time of the forecast."""
    return _stays(_is_clear(recipe, paths)).mean(axis=1)


def about_extinction(recipe: Recipe, paths: Paths) -> list[Caution]:
    if not infected_individuals(recipe.model):
        return []
    clear, found = _is_clear(recipe, paths), []
    over = _stays(clear)
    has_begun = np.logical_or.accumulate(~clear, axis=0)
    if (share := (clear & has_begun & ~over).any(axis=0).mean()) > NOTABLE:
        text = (
            f"In {share:.0%} of the draws, infection comes back after a time with nobody infected. The chance that the "
            "outbreak is over counts only returns before the forecast ends, so a longer one would lower it."
        )
        found.append(Caution("infection_returns", "warning", text))
    if over[max(int(np.searchsorted(paths.days, recipe.reference + SAME)) - 1, 0)].mean() > 0.5:
        text = "The outbreak is more likely over than not. So Rt and the growth rate are what a new case would bring."
        found.append(Caution("probably_over", "warning", text))
    return found


def _is_clear(recipe: Recipe, paths: Paths) -> Flags:
    return free_of_infection(recipe.model, paths.values, paths.states, recipe.priors)


def _stays(flags: Flags) -> Flags:
    return np.logical_and.accumulate(flags[::-1], axis=0)[::-1]
