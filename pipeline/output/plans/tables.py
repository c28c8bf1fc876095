"""The tables of a plan."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.control.problem import Problem
from pipeline.control.solve import Solution
from pipeline.model.strata.structure import add_up, table_columns

# A jump is drawn as a line over this share of the plan, so that the times always rise.
JUMP = 1e-8
QUANTILES = {"lower_95": 0.025, "median": 0.5, "upper_95": 0.975}


def strategy_name(controls: Sequence[str]) -> str:
    return " + ".join(controls) or "no control"


def is_dated(problem: Problem) -> bool:
    return problem.clock is not None and problem.clock.dated


def instants(problem: Problem, times: Floats) -> Any:
    """On the calendar, if there is one."""
    if problem.clock is None or not problem.clock.dated:
        return times
    seconds = np.round((times * problem.clock.unit.days + problem.clock.zero) * 86400)
    return seconds.astype(np.int64).astype("datetime64[s]")


def curve(solution: Solution) -> tuple[Floats, Floats]:
    """Rising times, and `[time, control]`. Straight lines between them are the plan, whether it is held or not."""
    problem, times, values = solution.problem, solution.policy.knots, solution.policy.values
    if solution.policy.held:
        times, values = np.repeat(np.append(times, problem.end), 2)[1:-1], np.repeat(values, 2, axis=0)
    times, gaps = times.copy(), np.diff(times)
    times[:-1][gaps == 0] -= min(JUMP * problem.span, gaps[gaps > 0].min() / 2)
    return times, values


def plan_table(solution: Solution) -> pd.DataFrame:
    """A row for each period of a held plan, and otherwise for each point of the curve."""
    problem = solution.problem
    times, values = (solution.policy.knots, solution.policy.values) if solution.policy.held else curve(solution)
    table = pd.DataFrame(values, columns=[control.name for control in problem.controls])
    if is_dated(problem):
        table.insert(0, "date", instants(problem, times).astype("datetime64[D]"), allow_duplicates=True)
    else:
        table.insert(0, "t", times)
    return table


def epidemic_table(solution: Solution) -> pd.DataFrame:
    """Each compartment over time, with the plan and without, after any event. For a fit, its median and interval."""
    problem, parts = solution.problem, []
    for label, run in ("plan", solution.run), ("no control", solution.without):
        states = run.states[:, :, 0].swapaxes(0, 1)
        for compartment, values in zip(
            table_columns(problem.model), add_up(problem.model, states).swapaxes(0, 1), strict=True
        ):
            columns = {"value": values[:, 0]}
            if values.shape[1] > 1:
                columns = dict(zip(QUANTILES, np.quantile(values, list(QUANTILES.values()), axis=1), strict=True))
            parts.append(pd.DataFrame({"scenario": label, "compartment": compartment, "t": solution.times, **columns}))
    return pd.concat(parts, ignore_index=True)


def strategies_table(solution: Solution) -> pd.DataFrame | None:
    if solution.strategies is None:
        return None
    rows = [
        (strategy_name(one.controls), one.cost, one.spending, one.averted, one.acer, one.icer, one.verdict)
        for one in solution.strategies
    ]
    table = pd.DataFrame(rows, columns=["controls", "cost", "spending", "averted", "acer", "icer", "verdict"])
    return table.astype({"acer": float, "icer": float})


def acceptability_table(solution: Solution) -> pd.DataFrame | None:
    if (curves := solution.acceptability) is None:
        return None
    rows = [
        (willingness, strategy_name(strategy), chances[i], strategy == curves.best[i])
        for i, willingness in enumerate(curves.willingness)
        for strategy, chances in zip(curves.strategies, curves.chances, strict=True)
    ]
    return pd.DataFrame(rows, columns=["willingness_to_pay", "controls", "chance_best", "best_on_average"])
