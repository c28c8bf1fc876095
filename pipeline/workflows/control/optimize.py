"""`pipeline.optimize`."""

from pathlib import Path
from typing import TYPE_CHECKING

from pipeline.cautions import Caution
from pipeline.control.direct.library import casadi
from pipeline.control.solve import solve_fit, solve_model
from pipeline.control.statement.read import read_problem
from pipeline.errors import InputError, check_whole
from pipeline.model.cautions import model_cautions
from pipeline.model.model import Model
from pipeline.model.overrides import Changes, changed
from pipeline.option_names import option
from pipeline.output.plans.result import Plan, check_plan_destination
from pipeline.parallel.cores import single_threaded_blas
from pipeline.progress import Progress, silent
from pipeline.workflows.analyze import is_fit
from pipeline.workflows.control.statements import fit_statement, model_statement

if TYPE_CHECKING:
    from pipeline.fitting.result import Fit

DRAWS, FEWEST_DRAWS, MOST_DRAWS = 100, 2, 2000


def optimize(
    source: "Model | Fit | str | Path",
    *,
    set: Changes | None = None,
    strategies: bool = False,
    draws: int | None = None,
    seed: int = 0,
    out: str | Path | None = None,
    figures: bool = True,
    figure_format: str = "png",
    progress: Progress = silent,
) -> Plan:
    """Solve the `[optimize]` table of a model; or that of a fit, with one plan for all its draws.

    Args:
        source: A model or its file; or a fit, its folder or its recipe's name.
        set: New numbers or formulas for parameters and initial values. In a fit they hold for every draw, from the
            end of the data.
        strategies: Also optimise each subset of the controls, and compare their cost-effectiveness.
        draws: For a fit, how many draws to optimise on. By default 100.
        seed: For a fit, that of the future drift.
        out: Write the results to this folder, as the command does.
        figures: With `out`, draw the figures and the report.
        figure_format: `"png"`, `"svg"` or `"pdf"`.
        progress: Called with the name of each stage, and the share of it that is done.

    Returns:
        A `Plan`. Check `trusted` before you quote it.

    Raises:
        InputError: If the table has a fault, or CasADi is not installed.

    Example:
        ```python
        from pathlib import Path

        problem = '[optimize]\\nuntil = 100\\ncontrols = { u = [0.5, 1] }\\ncost = "I + 1e5 * (1 - u)^2"\\n'
        Path("lockdown.toml").write_text(pipeline.load_model("seir_confinement").text + problem)
        plan = pipeline.optimize("lockdown.toml")
        print(plan.trusted, plan["cost"], plan.table.head())
        ```
    """
    casadi()
    check_whole(option("seed"), seed, 0, 2**63 - 1)
    if out is not None:
        check_plan_destination(Path(out), figure_format)
    with single_threaded_blas():
        if isinstance(source, Model) or (isinstance(source, str | Path) and not is_fit(source)):
            if draws is not None:
                raise InputError(f"{option('draws')} goes with a fit, and this is a model. Leave it out.")
            plan = _for_model(changed(source), set, strategies, progress)
        else:
            plan = _for_fit(source, set, strategies, DRAWS if draws is None else draws, seed, progress)
    if out is not None:
        progress("Files", 0)
        plan.save(out, figures=figures, figure_format=figure_format)
        progress("Files", 1)
    return plan


def default_destination(source: str) -> Path | None:
    """Where the command writes without being told: for a fit, beside its results."""
    from pipeline.output.folder.load import find_results

    if not is_fit(source):
        return None
    folder = find_results(source)
    folder = folder if folder.name.strip(".") else folder.resolve()
    return folder.with_name(f"{folder.name}-plan")


def _for_model(model: Model, changes: Changes | None, strategies: bool, progress: Progress) -> Plan:
    statement = model_statement(model, changes)
    solution = solve_model(read_problem(statement), strategies=strategies, progress=progress)
    doubts = [caution for caution in model_cautions(statement.model) if caution.severity != "note"]
    return Plan(model.name, solution, (*doubts, *solution.cautions))


def _for_fit(
    source: "Fit | str | Path", changes: Changes | None, strategies: bool, draws: int, seed: int, progress: Progress
) -> Plan:
    from pipeline.fitting.result import Fit
    from pipeline.output.folder.load import current_recipe, find_results, load_one

    check_whole(option("draws"), draws, FEWEST_DRAWS, MOST_DRAWS)
    if isinstance(source, str | Path):
        fit = load_one(source)
        file = str(current_recipe(source, find_results(source)) or fit.recipe.file)
    elif isinstance(source, Fit):
        fit, file = source, source.recipe.file
    else:
        raise InputError(f"A plan is for one model or one fit, and this is {type(source).__name__}. Give one of those.")
    problem = read_problem(fit_statement(fit, file, changes))
    solution = solve_fit(problem, fit, draws=draws, seed=seed, strategies=strategies, progress=progress)
    inherited = [caution for caution in fit.cautions if caution.severity != "note"]
    return Plan(
        fit.recipe.name, solution, tuple(dict.fromkeys([*inherited, *solution.cautions, *_assumed(fit, changes)]))
    )


def _assumed(fit: "Fit", changes: Changes | None) -> list[Caution]:
    texts = []
    if any(drift.towards == "threshold" for drift in fit.recipe.drifts):
        texts.append(
            "The drift is that of the forecast, which is pulled towards Rt = 1 without the plan. The plan acts on top "
            "of that, and people are not taken to relax because of it."
        )
    if any(stream.flows and stream.delay is not None for stream in fit.recipe.streams):
        texts.append("The reports averted are those of what happens during the plan, however late they would come.")
    if changes:
        texts.append(
            f"What {option('set')} changes holds from the end of the data, with the plan and without it. The state "
            "then, and the drift, are those of the fit."
        )
    return [Caution("assumption", "note", text) for text in texts]
