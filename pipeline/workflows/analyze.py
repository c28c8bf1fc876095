"""`pipeline.analyze`, for a model or a fit."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from pipeline.analysis.analyze import analyze_model
from pipeline.analysis.options import AnalysisOptions
from pipeline.analysis.over_draws import over_draws
from pipeline.errors import InputError, listed
from pipeline.model.file import catalogue
from pipeline.model.model import Model
from pipeline.model.overrides import Changes, changed, check_not_scaling_fitted
from pipeline.model.sbml.reading.read import with_infected
from pipeline.model.sbml.reading.xml_file import is_sbml
from pipeline.option_names import option
from pipeline.output.document.result import Analysis
from pipeline.progress import Progress, silent
from pipeline.tomlfile import parse_toml, read_text

if TYPE_CHECKING:
    from pipeline.fitting.result import Fit


def analyze(
    source: "Model | Fit | str | Path",
    *,
    set: Changes | None = None,
    infected: Sequence[str] | None = None,
    thresholds: Sequence[str] = (),
    bifurcation: str | None = None,
    maps: Sequence[str | Sequence[str]] = (),
    ranges: Mapping[str, tuple[float, float]] | None = None,
    days: float | str | None = None,
    samples: int | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Analysis:
    """Find a model's R0, equilibria, stability, thresholds and sensitivity; or a fit's, over its draws.

    Args:
        source: A model, its file or its catalogue name; or a fit, its folder or its recipe's name.
        set: New numbers or formulas for parameters and initial values. In a fit they hold for every draw.
        infected: The infected compartments, in place of those that the model declares or that were inferred.
        thresholds: The parameters for which to find where Rc = 1. By default, the controls.
        bifurcation: The parameter along which to follow the equilibria. By default, that of transmission.
        maps: Each entry is a parameter, or a pair of them, over which to tabulate and draw Rc.
        ranges: A parameter's lowest and highest value in sensitivity, maps and the bifurcation diagram.
        days: How long the outbreaks of the sensitivity analysis run: days, or text such as `"26w"` or `"10y"`.
            By default, as long as the model's unit of time suits.
        samples: The points for sensitivity. 0 leaves it out, and by default a costly model gets fewer.
        seed: For the points of the sensitivity analysis.
        progress: Called with the name of each stage, and the share of it that is done.

    Returns:
        An `Analysis`. With a fit, `bifurcation`, `maps`, `ranges`, `days` and `samples` do not apply.

    Example:
        ```python
        analysis = pipeline.analyze("seir_confinement", thresholds=["u"], samples=0)
        print(analysis["R0"], analysis["thresholds"]["u"])
        ```
    """
    axes = [[entry] if isinstance(entry, str) else entry for entry in ([maps] if isinstance(maps, str) else maps)]
    wanted = [thresholds] if isinstance(thresholds, str) else thresholds
    options = AnalysisOptions(wanted, bifurcation, axes, ranges or {}, days, samples, seed)
    if isinstance(source, Model) or (isinstance(source, str | Path) and not is_fit(source)):
        model = changed(source, set)
        analysis = analyze_model(model if infected is None else with_infected(model, infected), options, progress)
        return Analysis(analysis.model.name, analysis, analysis.cautions)

    from pipeline.output.folder.load import load_one

    if infected is not None:
        raise InputError(
            f"{option('infected')} goes with a model, and this is a fit. Set `infected` in its model file."
        )
    if bifurcation or maps or ranges or samples or days not in (None, 365):
        names = listed([option(keyword) for keyword in ("bifurcation", "maps", "ranges", "days", "samples")])
        raise InputError(
            f"{names} go with a model, and this is a fit. Analyse its model, with {option('set')} for the values."
        )
    fit = load_one(source) if isinstance(source, str | Path) else source
    check_not_scaling_fitted(fit.recipe.model, set or {}, fit.recipe.priors)
    draws = {label: x for label, x in fit.problem.unknowns.day_zero(fit.draws).items() if label not in (set or {})}
    found = over_draws(changed(fit.recipe.model_before_outbreak, set, unknown=draws), draws, options)
    inherited = [caution for caution in fit.cautions if caution.severity != "note"]
    return Analysis(fit.recipe.name, found, tuple(dict.fromkeys([*inherited, *found.cautions])))


def is_fit(source: str | Path) -> bool:
    """A model file comes first, and then the catalogue. A case file stands for the fit that was made from it."""
    given = str(source)
    paths = [given] if given.lower().endswith(".toml") else []
    if given not in catalogue():
        paths.append(f"{given}.toml")
    for path in paths:
        if os.path.isfile(path):  # noqa: PTH113
            return "observe" in parse_toml(read_text(Path(path)), path)
    if given in catalogue() or (os.path.isfile(given) and is_sbml(Path(given))):  # noqa: PTH113
        return False
    from pipeline.output.folder.load import results_folder
    from pipeline.recipe.files.locate import recipe_path

    is_data = given.lower().endswith((".csv", ".tsv", ".xlsx"))
    return bool(is_data or results_folder(source) or recipe_path(source))
