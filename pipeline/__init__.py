"""Calibrate compartmental epidemic models to case series, and forecast with honest intervals.

These names are the public interface; the packages behind them may change. Each is imported on first use,
so that `--help` need not wait for the scientific libraries.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = [
    "Analysis",
    "Backtest",
    "Caution",
    "Export",
    "Fit",
    "Forecast",
    "InputError",
    "Model",
    "Places",
    "Plan",
    "Recipe",
    "Series",
    "Simulation",
    "analyze",
    "backtest",
    "catalogue",
    "compare",
    "export",
    "fit",
    "forecast",
    "load",
    "load_model",
    "load_places",
    "load_recipe",
    "new",
    "optimize",
    "read_series",
    "report",
    "reproduce",
    "save",
    "simulate",
]

# The module of each name. Editors and type checkers read the same from the imports below.
_HOMES = {
    "Analysis": "output.document.result",
    "Backtest": "evaluation.backtest",
    "Caution": "cautions",
    "Export": "workflows.export.export",
    "Fit": "fitting.result",
    "Forecast": "forecasting.forecast",
    "InputError": "errors",
    "Model": "model.model",
    "Places": "workflows.places",
    "Plan": "output.plans.result",
    "Recipe": "recipe.recipe",
    "Series": "series.series",
    "Simulation": "workflows.simulate",
    "analyze": "workflows.analyze",
    "backtest": "workflows.backtest",
    "catalogue": "workflows.shipped",
    "compare": "workflows.results",
    "export": "workflows.export.export",
    "fit": "workflows.fit",
    "forecast": "workflows.results",
    "load": "workflows.results",
    "load_model": "model.file",
    "load_places": "workflows.results",
    "load_recipe": "recipe.files.find",
    "new": "workflows.shipped",
    "optimize": "workflows.control.optimize",
    "read_series": "series.read",
    "report": "workflows.results",
    "reproduce": "workflows.shipped",
    "save": "workflows.results",
    "simulate": "workflows.simulate",
}

if TYPE_CHECKING:
    from pipeline.cautions import Caution
    from pipeline.errors import InputError
    from pipeline.evaluation.backtest import Backtest
    from pipeline.fitting.result import Fit
    from pipeline.forecasting.forecast import Forecast
    from pipeline.model.file import load_model
    from pipeline.model.model import Model
    from pipeline.output.document.result import Analysis
    from pipeline.output.plans.result import Plan
    from pipeline.recipe.files.find import load_recipe
    from pipeline.recipe.recipe import Recipe
    from pipeline.series.read import read_series
    from pipeline.series.series import Series
    from pipeline.workflows.analyze import analyze
    from pipeline.workflows.backtest import backtest
    from pipeline.workflows.control.optimize import optimize
    from pipeline.workflows.export.export import Export, export
    from pipeline.workflows.fit import fit
    from pipeline.workflows.places import Places
    from pipeline.workflows.results import compare, forecast, load, load_places, report, save
    from pipeline.workflows.shipped import catalogue, new, reproduce
    from pipeline.workflows.simulate import Simulation, simulate
else:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
