"""What `optimize --json` prints."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pipeline.arrays import Floats
from pipeline.cautions import Caution, is_trusted
from pipeline.control.decision.judgement import standard_error
from pipeline.control.solve import Solution
from pipeline.output.document.plain import plain_text
from pipeline.output.folder.stored_cautions import caution_facts
from pipeline.output.plans.conditions import condition_blocks
from pipeline.output.plans.tables import QUANTILES, curve


def plan_facts(solution: Solution, cautions: Sequence[Caution]) -> dict[str, Any]:
    problem, run, checked = solution.problem, solution.run, solution.checked
    times, values = curve(solution)
    constraints = [
        {"most": limit.most, "reached": float(reached.max()), "chance_broken": float(chance)}
        for limit, reached, chance in zip(problem.constraints, solution.reached, solution.chances, strict=True)
    ]
    facts: dict[str, Any] = {
        "cost": float(run.cost.mean()),
        "cost_without_control": float(solution.without.cost.mean()),
        "t": times.tolist(),
        "controls": {control.name: column.tolist() for control, column in zip(problem.controls, values.T, strict=True)},
        "spending": _finite((run.spending - solution.without.spending).mean()),
        "averted": None if problem.effect is None else _finite(solution.averted.mean()),
        "limits": {limit.text: one for limit, one in zip(problem.limits, constraints, strict=False)},
        "budgets": {
            limit.text: one for limit, one in zip(problem.budgets, constraints[len(problem.limits) :], strict=True)
        },
        "checks": {
            "optimizer_cost": _finite(checked.optimum.cost),
            "solver_cost": float(checked.run.cost.mean()),
            "grid_change": _finite(checked.optimum.change),
            "pontryagin_residual": _finite(checked.residual.minimum),
            "multiplier_gap": _finite(checked.residual.multipliers),
        },
    }
    if solution.information is None:
        facts["pontryagin"] = plain_text(condition_blocks(solution))
    else:
        facts |= _over_draws(solution)
    if solution.strategies is not None:
        facts["strategies"] = [
            {**vars(one), "controls": list(one.controls), "acer": one.acer} for one in solution.strategies
        ]
    if (curves := solution.acceptability) is not None:
        chances = dict(zip(curves.strategies, curves.chances.tolist(), strict=True))
        facts["willingness_to_pay"], facts["chance_no_control_best"] = curves.willingness.tolist(), chances.get(())
        for row in facts["strategies"]:
            row["chance_best"] = chances.get(tuple(row["controls"]))
    return facts | {"trusted": is_trusted(cautions), **caution_facts(cautions)}


def outcomes(solution: Solution) -> dict[str, Floats]:
    """By draw, under the keys of `intervals`."""
    run, without = solution.run, solution.without
    found = {"cost": run.cost, "cost_without_control": without.cost, "spending": run.spending - without.spending}
    if solution.problem.effect is not None:
        found["averted"] = solution.averted
    reports = zip(solution.problem.reports, without.reports - run.reports, strict=True)
    return found | {f"averted_{stream}": values for stream, values in reports}


def summary(values: Floats) -> dict[str, float]:
    quantiles = dict(zip(QUANTILES, np.quantile(values, list(QUANTILES.values())).tolist(), strict=True))
    return {"mean": float(values.mean()), "standard_error": standard_error(values), **quantiles}


def _over_draws(solution: Solution) -> dict[str, Any]:
    assert solution.information is not None
    return {
        "draws": {"optimized_on": solution.checked.run.cost.size, "judged_on": solution.run.cost.size},
        "intervals": {
            label: {key: _finite(x) for key, x in summary(values).items()}
            for label, values in outcomes(solution).items()
        },
        "value_of_information": {
            "mean": solution.information.value,
            "standard_error": solution.information.standard_error,
        },
    }


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
