"""The flags that `fit` and `backtest` share, declared once."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from pipeline.cli import options
from pipeline.fit_options import MAX_STEPS

_PERIOD = Option(metavar="DAYS", help="For a case file; the default suits COVID-19.")


@dataclass(frozen=True)
class FitFlags:
    out: options.Out = None
    seed: options.Seed = 0
    max_steps: Annotated[int, Option(help="The most steps that the sampler takes, converged or not.")] = MAX_STEPS
    horizon: options.Horizon = None
    no_figures: options.NoFigures = False
    figure_format: options.FigureFormat = "png"
    population: Annotated[float | None, Option(metavar="N", help="The people at risk; a case file needs it.")] = None
    populations: Annotated[
        Path | None, Option(metavar="FILE", help="A file with the columns location and population.")
    ] = None
    model: Annotated[
        str | None, Option("--model", metavar="MODEL", help="For a case file: a model other than SEIR.")
    ] = None
    flow: Annotated[str | None, Option(metavar="NAME", help="For a case file: the flow that its reports count.")] = None
    disease: Annotated[
        str | None, Option(metavar="NAME", help="For a case file: the disease, one of those that `list` shows.")
    ] = None
    latent_days: Annotated[float | None, _PERIOD] = None
    infectious_days: Annotated[float | None, _PERIOD] = None
    dynamics: Annotated[
        str | None, Option(metavar="stochastic", help="For a case file: whole people and chance, for a small outbreak.")
    ] = None
    jobs: options.Jobs = None
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Send the work to this Dask scheduler.")] = None

    @property
    def drawn_as(self) -> str | None:
        return None if self.no_figures else self.figure_format

    @property
    def recipe_options(self) -> dict[str, Any]:
        """Those that choose the data's population and the default recipe, as keywords."""
        names = "population", "populations", "model", "flow", "disease", "latent_days", "infectious_days", "dynamics"
        return {name: getattr(self, name) for name in names}


def with_fit_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of `FitFlags` in place of the command's parameter `flags`."""
    shared = inspect.signature(FitFlags).parameters

    @wraps(command)
    def with_flags(*arguments: Any, **keywords: Any) -> None:
        flags = FitFlags(**{name: keywords.pop(name) for name in shared})
        command(*arguments, flags=flags, **keywords)

    parameters = [p for p in inspect.signature(command, eval_str=True).parameters.values() if p.name != "flags"]
    parameters += [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in shared.values()]
    vars(with_flags)["__signature__"] = inspect.Signature(parameters)
    with_flags.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_flags
