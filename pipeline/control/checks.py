"""Check what the optimiser claims by other means, and say what fails."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pipeline.arrays import Floats
from pipeline.cautions import Caution
from pipeline.control.direct.search import Search
from pipeline.control.direct.trials import no_solution
from pipeline.control.futures import Futures
from pipeline.control.optimum import KEPT, Optimum
from pipeline.control.policy import Policy
from pipeline.control.pontryagin.residual import Residual, residual
from pipeline.control.problem import Limit, Problem
from pipeline.control.runs import Run

# Our own solver looks at the limits at this many points within each column, most of which the optimiser never saw.
PARTS = 12
# The share by which the cost may be off before that is a warning, and before the answer is untrusted.
COST_DOUBT, COST_FAULT = 1e-4, 1e-3
# The largest residual of Pontryagin's conditions. Sound answers have under a tenth of this.
RESIDUAL = 0.01
# A compartment is not negative if it is below 0 by less than this share of the largest, or `KEPT` of itself.
NEGATIVE = 1e-6
# A model with more than this in all is taken to count people; and so many infected are a new wave.
HEAD_COUNT, WAVE = 1000, 10
NEAREST = " The plan shown comes nearest, whatever it costs. Raise this bound, or widen those of the controls."


@dataclass(frozen=True, eq=False)
class Checked:
    """An optimum, with our own solver's run of it on the draws for which it was found."""

    optimum: Optimum
    # The answer: the optimum's controls, put on the bounds that they all but touch.
    policy: Policy
    run: Run
    # The share by which the optimiser's cost differs from that run's.
    cost_gap: float
    residual: Residual
    # False if some limit or budget cannot be kept; for a fit, in most draws.
    is_feasible: bool
    cautions: tuple[Caution, ...]


def check(search: Search, found: Optimum, futures: Futures) -> Checked:
    problem = search.runner.problem
    policy = found.policy.snapped(problem)
    run = search.runner(policy, futures, found.mesh.points(PARTS), found.mesh.middles[:, None])
    if not run.solved.all():
        raise no_solution(search.runner, run, "under the controls that the optimiser found")
    gap = abs(float(run.cost.mean()) - found.cost) / found.size
    left = residual(search.smooth, found, futures)
    about_limits = list(_about_limits(problem, found, run, search.sizes))
    is_feasible = not any(one.kind == "infeasible" and one.severity == "untrusted" for one in about_limits)
    cautions = [
        *about_limits,
        *_about_states(problem, run),
        *_about_trough(problem, run),
        *_about_search(found, gap, left, is_feasible),
    ]
    return Checked(found, policy, run, gap, left, is_feasible, tuple(cautions))


def broken(problem: Problem, run: Run, sizes: Floats) -> Floats:
    """`[constraint, draw]`: 1 where it is passed, and otherwise 0."""
    return (run.reached > problem.ceilings + KEPT * sizes[:, None]).astype(float)


def _about_limits(problem: Problem, found: Optimum, run: Run, sizes: Floats) -> Iterator[Caution]:
    for i, (limit, passed) in enumerate(zip(problem.constraints, broken(problem, run, sizes), strict=True)):
        if not passed.any():
            continue
        draw = int(run.reached[i].argmax())
        excess, already = _excess(limit, float(run.reached[i, draw])), ""
        if i < len(problem.limits):
            values, times = run.limits[i, ..., draw].ravel(), np.broadcast_to(run.times, run.limits[i].shape)[..., draw]
            is_at_once = values[0] >= values.max() - KEPT * sizes[i]
            excess += " at the very start" if is_at_once else f" {problem.moment(times.ravel()[values.argmax()])}"
            if not is_at_once and values[0] > limit.most + KEPT * sizes[i]:
                already = f" It is {values[0]:,.6g} at the very start, and so over the bound already."
        if not found.converged or ((found.excess[i] < KEPT / 2) & (passed > 0)).any():
            text = f"{limit.place}: the plan does not keep this. By our own solver, {limit.text} {excess}."
            yield Caution("limit_broken", "untrusted", f"{text} Smooth the formula, or loosen the bound a little.")
            continue
        among = f" in {passed.sum():.0f} of the {passed.size} draws" if passed.size > 1 else ""
        others = ", along with the other limits and budgets" if len(problem.constraints) > 1 else ""
        text = (
            f"{limit.place}: cannot be kept{among} by any control that was found{others}. At best, {limit.text} "
            f"{excess}{' in the worst draw' if among else ''}.{already}{NEAREST}"
        )
        yield Caution("infeasible", "untrusted" if passed.mean() > 0.5 else "warning", text)


def _excess(limit: Limit, reached: float) -> str:
    over = reached - limit.most
    share = f", or {over / abs(limit.most):.1%}," if limit.most else ""
    return f"reaches {reached:,.6g} ({over:,.6g}{share} over {limit.most:,.10g})"


def _about_states(problem: Problem, run: Run) -> Iterator[Caution]:
    states = run.states.reshape(len(run.states), -1, run.states.shape[-1])
    largest = np.abs(states).max(axis=1)
    is_negative = states.min(axis=1) < -np.maximum(KEPT * largest, NEGATIVE * largest.max(axis=0))
    for label, values, negative in zip(problem.model.compartments, states, is_negative.any(axis=1), strict=True):
        if negative:
            text = (
                f"Under the plan, {label} falls to {values.min():,.4g}, so a flow takes people who are not there. "
                f'Make that flow vanish with {label}, or add limits = {{ "-{label}" = 0 }}.'
            )
            yield Caution("out_of_range", "untrusted", text)
            return


def _about_trough(problem: Problem, run: Run) -> Iterator[Caution]:
    """Equations let a hundredth of a case start a new wave, and an optimiser will plan around that wave."""
    states = run.states.reshape(len(run.states), -1, run.states.shape[-1])
    infected = states[np.isin(problem.model.compartments, problem.model.infected)].sum(axis=0)
    is_rebound = (np.maximum.accumulate(infected) >= 1) & (np.maximum.accumulate(infected[::-1])[::-1] >= WAVE)
    lowest = np.where(is_rebound, infected, np.inf).min(axis=0)
    if np.median(states[:, 0].sum(axis=0)) > HEAD_COUNT and np.median(lowest) < 1:
        text = (
            f"Under the plan the infected fall to {np.median(lowest):.2g} of a person, and later rise again. In truth "
            "the infection would probably die out, unless it is brought in. If it is, add that flow to the model."
        )
        yield Caution("fade_out", "warning", text)


def _about_search(found: Optimum, gap: float, left: Residual, is_feasible: bool) -> Iterator[Caution]:
    advice = "Narrow the controls' bounds, shorten `until`, or smooth any step(), min() or max() of the state."
    if not found.converged:
        text = f"IPOPT has not converged ({found.status.replace('_', ' ').lower()}). {advice}"
        yield Caution("not_converged", "untrusted", text)
    if not gap <= COST_FAULT:
        text = (
            f"The optimiser's cost differs from our own solver's by {gap:.2%}, so it solved another problem. {advice}"
        )
        yield Caution("cost_mismatch", "untrusted", text)
    if not is_feasible:
        return
    if found.change > COST_DOUBT:
        moved = (
            f"the last grid still moved it by {found.change:.3%}"
            if found.change < np.inf
            else "no finer grid was solved"
        )
        text = f"The cost has not settled: {moved}. {advice}"
        yield Caution("not_settled", "untrusted" if found.change > COST_FAULT else "warning", text)
    if not (left.minimum <= RESIDUAL and left.multipliers <= RESIDUAL):
        figures = (
            f"the residual is {left.minimum:.2g}, the adjoints differ from the optimiser's multipliers by "
            f"{left.multipliers:.2g}, and {RESIDUAL:g} is allowed"
        )
        if found.fixed and found.converged and max(gap, found.change) <= COST_DOUBT:
            text = (
                f"Pontryagin's conditions cannot confirm this plan: {figures}. They need derivatives, which a corner "
                "of min, max, abs or step lacks. The cost has settled, and our own solver agrees with it."
            )
            yield Caution("corner", "warning", text)
        else:
            text = f"The controls do not meet Pontryagin's conditions: {figures}. {advice}"
            yield Caution("not_optimal", "untrusted", text)
    if found.rival is not None:
        text = (
            f"The starts led to different local optima, of which the next best costs about {found.rival:,.3g} more. "
            "The best is shown, and there may be a better one."
        )
        yield Caution("several_optima", "warning", text)
