"""A calibrated model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from html import escape
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pipeline.cautions import Caution, Qualified, objections
from pipeline.errors import InputError
from pipeline.fitting.density.observation import Draws
from pipeline.fitting.density.problem import Problem
from pipeline.fitting.density.reproduction_numbers import QUALIFIED
from pipeline.fitting.optimize.profile import Profile
from pipeline.fitting.particle.paths import GROUP, LatentPaths
from pipeline.fitting.posterior import draws_of
from pipeline.option_names import option
from pipeline.recipe.recipe import Recipe


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Qualified):
    """A calibrated model, as `fit` and `load` give it. Check `trusted` before you quote it.

    Attributes:
        summary: A row for each fitted value and for R0, with its estimate, posterior quantiles, ESS and R-hat.
        least_squares: The `estimate` and `standard_error` of each.
        posterior: The draws, as an `xarray.DataTree` in ArviZ's form; None after least squares alone.
        trusted: False if any caution is `untrusted`. The command then exits with status 3.
        cautions: Each `Caution` of the data, the recipe and the fit, and any that makes its forecast untrusted.
        warnings: The text of each caution that is more than a note.
        converged: Whether the sampler met its criteria, or without one, least squares.
        profiles: The likelihood profiles, each with `name`, `table`, `interval` and `verdict`.
        modes: Where the posterior has separate modes, a row for each `mode` and `name`, with the mode's `share` of
            the draws, and `lower_95`, `median` and `upper_95` within it. None for a single mode.
        recipe: The `Recipe` that was fitted.
        seed: The seed of the draws, which a forecast uses too.
        seconds: The time taken by `least_squares`, by `sampling` and in `total`.

    Example:
        ```python
        fit = pipeline.fit("boarding-school", ess=400)
        print(fit.trusted, fit.summary.loc["R0", ["lower_95", "median", "upper_95"]])
        ```
    """

    recipe: Recipe
    summary: pd.DataFrame
    least_squares: pd.DataFrame
    posterior: xr.DataTree | None
    converged: bool
    own_cautions: tuple[Caution, ...]
    seed: int
    seconds: Mapping[str, float]
    # The settings and the extent of the sampling, and how many draws were solved, stiff or without solution.
    sampler: Mapping[str, int]
    solves: Mapping[str, int]
    profiles: tuple[Profile, ...] = ()
    # Those of the forecast that was made with it. They share its verdict, but do not pass to another forecast.
    forecast_cautions: tuple[Caution, ...] = ()
    modes: pd.DataFrame | None = None

    @property
    def cautions(self) -> tuple[Caution, ...]:  # type: ignore[override]
        return tuple(dict.fromkeys([*self.own_cautions, *objections(self.forecast_cautions)]))

    def to_arviz(self) -> Any:
        """The draws as the installed `arviz` takes them: a `DataTree`, or an `InferenceData` before ArviZ 1.

        Example:
            ```python
            import arviz

            fit = pipeline.fit("boarding-school", ess=400)
            print(arviz.summary(fit.to_arviz(), var_names=["R0"]))
            ```
        """
        tree = self.require_posterior()
        if not version("arviz").startswith("0."):
            return tree
        import arviz

        groups: dict[str, Any] = {label: group.to_dataset() for label, group in tree.children.items()}
        return arviz.InferenceData(**groups)

    @cached_property
    def problem(self) -> Problem:
        return Problem(self.recipe)

    @cached_property
    def draws(self) -> Draws:
        """The posterior draws as the solver takes them; after least squares alone, the estimate as one draw."""
        unknowns = self.problem.unknowns
        if self.posterior is not None:
            stored = draws_of(self.posterior)
            return {label: stored[label] for label in unknowns.names}
        estimate = self.least_squares["estimate"]
        rows = {label: estimate[estimate.index.str.startswith(f"{label}[")] for label in unknowns.axes}
        return {k: rows[k].to_numpy()[:, None] if k in rows else np.array([estimate[k]]) for k in unknowns.names}

    @cached_property
    def paths(self) -> LatentPaths | None:
        """For a stochastic fit, the path of each of the `draws`."""
        tree = self.posterior
        return None if tree is None or GROUP not in tree.children else LatentPaths.from_group(tree.children[GROUP])

    def require_posterior(self) -> xr.DataTree:
        if self.posterior is None:
            raise InputError(
                f"{self.recipe.name} was fitted by least squares alone, so it has no draws. "
                f"Fit it again without {option('least_squares_only', True)}."
            )
        return self.posterior

    def __repr__(self) -> str:
        return "\n".join([self._heading(), self._table().to_string(float_format="{:.4g}".format), *self.warnings])

    def _repr_html_(self) -> str:
        return notebook_html(
            self._heading(), self._table().to_html(float_format="{:.4g}".format, na_rep=""), self.warnings
        )

    def _heading(self) -> str:
        if not self.converged:
            return f"Fit of {self.recipe.name}: NOT CONVERGED"
        return f"Fit of {self.recipe.name}: converged{'' if self.trusted else ', but NOT TO BE TRUSTED'}"

    def _table(self) -> pd.DataFrame:
        return named_rows(self).dropna(axis=1, how="all")


def named_rows(fit: Fit) -> pd.DataFrame:
    """The summary without the drifts' knots and the weekdays."""
    labels = fit.summary.index
    return fit.summary[
        ~labels.str.endswith("]") | labels.str.startswith(QUALIFIED) | labels.isin(list(fit.recipe.priors))
    ]


def notebook_html(heading: str, table: str, warnings: Sequence[str]) -> str:
    """The classes keep a notebook from reading dollar signs in a name as mathematics."""
    cautions = "".join(f"<li>{escape(warning)}</li>" for warning in warnings)
    body = f"<p><strong>{escape(heading)}</strong></p>{table}<ul>{cautions}</ul>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
