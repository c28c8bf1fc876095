"""`export`, from stored or fresh results to a hub's files, or from a model to SBML."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from pipeline.cautions import Caution, Qualified
from pipeline.errors import InputError, listed
from pipeline.model.file import load_model
from pipeline.model.model import Model
from pipeline.option_names import option
from pipeline.output.hubs.files import check_model_id, write_submissions
from pipeline.output.hubs.rules.known import KNOWN, open_hub
from pipeline.output.hubs.submission import make_submissions
from pipeline.tomlfile import parse_toml
from pipeline.workflows.export.forecasts import Results, gather
from pipeline.workflows.export.sbml import write_sbml


@dataclass(frozen=True, eq=False, repr=False)
class Export(Qualified):
    """What `export` wrote. Check `trusted` before you submit it.

    Attributes:
        files: The path of each file: one for a fit or a model, and one for each round of a backtest.
        table: The rows that were exported, in the hub's columns. It is empty for SBML.
        trusted: False if a forecast is probably wrong, or a place could not be fitted.
        cautions: Each `Caution` of the export, and the warnings and objections of its forecasts.
        warnings: The text of each caution that is more than a note.

    Example:
        ```python
        import pandas as pd

        weeks = pd.date_range("2024-11-09", periods=5, freq="7D")
        cases = pd.DataFrame({"week_ending": weeks, "location": "Ohio", "new_cases": [40, 52, 49, 71, 80]})
        fit = pipeline.fit(cases, population=11_900_000, ess=400)
        sent = pipeline.export(fit, hub="flusight", target="wk inc flu hosp", model_id="MyTeam-epifit")
        print(sent.trusted, sent.files)
        ```
    """

    files: tuple[Path, ...]
    table: pd.DataFrame
    cautions: tuple[Caution, ...]

    def __repr__(self) -> str:
        return "\n".join([*map(str, self.files), *self.warnings])


def export(
    source: Results | Model,
    *,
    hub: str | Path | None = None,
    target: str | None = None,
    model_id: str | None = None,
    stream: str | None = None,
    out: str | Path | None = None,
    sbml: str | Path | None = None,
) -> Export:
    """Write a forecast as a forecast hub takes it: with its dates, horizons, location codes and file name.

    With `sbml`, write a model as SBML instead.

    Args:
        source: The name or folder of a stored fit, of the fits of many places, or of a backtest. Or a `Fit`, which
            is forecast for the usual horizon, a `Forecast`, a dict of them by location, `Places` or a `Backtest`.
            With `sbml`, a `Model`, its file or its name in the catalogue.
        hub: `"flusight"`, `"covidhub"`, `"respicast"`, or the path of a hub's `tasks.json`.
        target: The hub's name for what was forecast, such as `"wk inc flu hosp"`.
        model_id: Your team and model as the hub knows them, such as `"MyTeam-epifit"`.
        stream: Which of a recipe's streams holds the target, if several are counts.
        out: The folder for the files; by default, `model-output/TEAM-MODEL/`.
        sbml: The SBML file to write. An earlier export there is replaced, and any other file is refused.

    Example:
        ```python
        import pandas as pd

        weeks = pd.date_range("2024-11-09", periods=5, freq="7D")
        cases = pd.DataFrame({"week_ending": weeks, "location": "Ohio", "new_cases": [40, 52, 49, 71, 80]})
        fit = pipeline.fit(cases, population=11_900_000, ess=400)
        sent = pipeline.export(fit, hub="flusight", target="wk inc flu hosp", model_id="MyTeam-epifit")
        print(sent.trusted, sent.files)
        ```
    """
    if sbml is not None:
        for_hubs = {"hub": hub, "target": target, "model_id": model_id, "stream": stream, "out": out}
        if given := [keyword for keyword, value in for_hubs.items() if value is not None]:
            raise InputError(f"{option(given[0])} goes with an export to a hub, not with {option('sbml')}. Remove one.")
        return _export_model(source, Path(sbml))
    if isinstance(source, Model):
        raise InputError(f"A model is exported as SBML. Give {option('sbml', 'FILE')}.")
    if hub is None:
        raise InputError(
            f"Say where the export is to go, with {option('hub')}: one of {listed(list(KNOWN))}, "
            f"or the path of a hub's tasks.json. For a model, give {option('sbml', 'FILE')}."
        )
    rules = open_hub(hub, target)
    model_id = check_model_id(rules, model_id)
    forecasts = gather(source, stream)
    submissions, about_rows = make_submissions(rules, forecasts.places, one_round=not forecasts.from_backtest)
    folder = Path("model-output", model_id) if out is None else Path(out)
    files, about_files = write_submissions(rules, submissions, model_id, folder)
    table = pd.concat([one.table for one in submissions], ignore_index=True)
    return Export(files, table, (*about_rows, *about_files, *forecasts.cautions))


def _export_model(source: Results | Model, path: Path) -> Export:
    if not isinstance(source, Model | str | Path):
        raise InputError(f"{option('sbml')} writes a model, and these are results. Give a model, or its file.")
    model = source if isinstance(source, Model) else load_model(source)
    write_sbml(model, path)
    cautions = model.imported.cautions
    if model.structure is None and "optimize" in parse_toml(model.text, model.file):
        cautions += (Caution("assumption", "note", "SBML has no place for [optimize], so that table is left out."),)
    return Export((path,), pd.DataFrame(), cautions)
