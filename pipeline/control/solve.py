"""A problem to its solution: optimise, check, and compare with doing less."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from pipeline.arrays import Floats
from pipeline.cautions import Caution
from pipeline.control.checks import NEAREST, Checked, broken, check
from pipeline.control.decision.acceptability import Acceptability, acceptability
from pipeline.control.decision.information import Information, value_of_information
from pipeline.control.decision.judgement import about_judgement
from pipeline.control.direct.search import Search
from pipeline.control.direct.trials import no_solution
from pipeline.control.futures import Futures
from pipeline.control.optimum import Optimum
from pipeline.control.policy import Policy
from pipeline.control.problem import Problem
from pipeline.control.runs import Run, Runner
from pipeline.control.strategies import Strategy, rank
from pipeline.errors import InputError, listed
from pipeline.formula.expression import ZERO
from pipeline.option_names import option
from pipeline.progress import Progress, silent

if TYPE_CHECKING:
    from pipeline.fitting.result import Fit

# Six controls make 63 strategies.
MOST_FAMILIES = 6
# The fewest times at which a plan is judged and drawn; and for a single run, whose peaks are quoted in full.
TIMES, TIMES_FOR_ONE = 100, 1000
# The draws that are optimised one by one for the value of information are half those of the plan, within these.
FEWEST_INFORMED, MOST_INFORMED = 10, 100

Subset = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Solution:
    """`run` and `without` are at the same times. For a fit they are over draws that the plan was not optimised on."""

    problem: Problem
    checked: Checked
    # The nodes of those runs, which have a point at each end of each interval.
    times: Floats
    run: Run
    without: Run
    # For each limit and budget: the most that it reaches, by draw; and the share of the draws in which it is broken.
    reached: Floats
    chances: Floats
    cautions: tuple[Caution, ...]
    strategies: list[Strategy] | None = None
    acceptability: Acceptability | None = None
    information: Information | None = None

    @property
    def policy(self) -> Policy:
        return self.checked.policy

    @property
    def averted(self) -> Floats:
        return self.without.effect - self.run.effect


def solve_model(problem: Problem, *, strategies: bool = False, progress: Progress = silent) -> Solution:
    subsets = _subsets(problem, strategies)
    search = Search(Runner(problem), Futures())
    found = _optimise(search, subsets, Futures(), progress)
    solution = _compare(search, found, Futures(), strategies)
    # The check looks at the limits more closely than the figures do.
    return replace(solution, reached=solution.checked.run.reached)


def solve_fit(
    problem: Problem, fit: "Fit", *, draws: int, seed: int, strategies: bool = False, progress: Progress = silent
) -> Solution:
    """One plan with the least mean cost over so many draws, which keeps the limits in each of them."""
    from pipeline.control.decision.draws import split_draws

    subsets, runner = _subsets(problem, strategies), Runner(problem)
    planning, held_out = split_draws(fit, runner, draws, seed)
    search = Search(runner, planning)
    found = _optimise(search, subsets, planning, progress)
    held_out, left_out = _with_solutions(search, found, held_out)
    solution = _compare(search, found, held_out, strategies)
    count = int(np.clip(draws // 2, FEWEST_INFORMED, MOST_INFORMED))
    information = value_of_information(search, solution.checked.optimum, held_out, solution.run, count, progress)
    cautions = about_judgement(problem, solution.run, solution.without, solution.chances, information)
    return replace(solution, information=information, cautions=(*solution.cautions, *left_out, *cautions))


def _subsets(problem: Problem, strategies: bool) -> list[Subset]:
    """From the smallest to all of the controls."""
    families = problem.families
    if not strategies:
        return [tuple(families)]
    where, asked = f"{problem.file}, [optimize]", option("strategies", True)
    if len(families) > MOST_FAMILIES:
        raise InputError(
            f"{where} controls: there are {len(families)}, and {asked} takes at most {MOST_FAMILIES}. Remove some."
        )
    if problem.effect is None:
        raise InputError(f'{where}: {asked} needs something to avert, and no flow infects. Add effect = "FLOW".')
    if problem.spending is ZERO:
        raise InputError(f'{where}: {asked} needs spending, and no term of `cost` has any. Add spending = "FORMULA".')
    return [subset for size in range(len(families)) for subset in combinations(families, size + 1)]


def _optimise(search: Search, subsets: list[Subset], futures: Futures, progress: Progress) -> dict[Subset, Checked]:
    found: dict[Subset, Checked] = {}
    for i, subset in enumerate(subsets):

        def tell(done: float, before: int = i) -> None:
            progress("Optimising", (before + done) / len(subsets))

        on = np.array([control.family in subset for control in search.problem.controls])
        # More controls can do no worse than fewer, which a start from the best of fewer makes sure of.
        fewer = [one.optimum for part, one in found.items() if set(part) < set(subset) and one.is_feasible]
        also = [_as_start(min(fewer, key=lambda one: one.cost), search.problem)] if fewer else []
        found[subset] = check(search, search.best(futures, on, also, tell), futures)
    return found


def _as_start(found: Optimum, problem: Problem) -> Policy:
    lowest = [control.lower for control in problem.controls]
    return replace(found.policy, values=np.where(found.policy.on, found.policy.values, lowest))


def _with_solutions(search: Search, found: Mapping[Subset, Checked], futures: Futures) -> tuple[Futures, list[Caution]]:
    end = np.array([[search.problem.end]])
    runs = [search.runner(one.policy, futures, end) for one in found.values()]
    solved = np.all([run.solved for run in runs], axis=0)
    if solved.mean() < 0.5:
        raise no_solution(search.runner, runs[-1], "under the plan, in most draws")
    text = f"{np.sum(~solved):,} of {solved.size:,} draws have no solution under a plan, and are left out."
    return futures.take(np.flatnonzero(solved)), [] if solved.all() else [Caution("imprecise", "warning", text)]


def _compare(search: Search, found: Mapping[Subset, Checked], futures: Futures, strategies: bool) -> Solution:
    problem, (*smaller, (_, best)) = search.runner.problem, found.items()
    mesh = best.optimum.mesh.shared_only()
    pieces = np.ceil(mesh.lengths / problem.span * (TIMES if futures.count > 1 else TIMES_FOR_ONE))
    mesh = mesh.refined(pieces.astype(np.intp))
    times = mesh.points(1)
    run, without = (
        search.runner(policy, futures, times, mesh.middles[:, None]) for policy in (best.policy, Policy.none(problem))
    )
    if not without.solved.all():
        raise no_solution(search.runner, without, "without control")
    cautions = [*problem.cautions, *best.cautions]
    for subset, one in smaller:
        for caution in one.cautions:
            # That fewer controls cannot keep a limit is a finding, and no fault of the answer.
            severity = caution.severity if one.is_feasible else "warning"
            text = f"With {listed(subset)} alone: {caution.text.removesuffix(NEAREST)}"
            cautions.append(replace(caution, severity=severity, text=text))
    chances = broken(problem, run, search.sizes).mean(axis=1)
    solution = Solution(problem, best, mesh.shared, run, without, run.reached, chances, tuple(cautions))
    if not strategies:
        return solution
    rows, nothing = [], np.zeros(futures.count)
    outcomes: dict[Subset, tuple[Floats, Floats]] = {(): (nothing, nothing)}
    if (broken(problem, without, search.sizes).mean(axis=1) > 0.5).any():
        text = "Doing nothing breaks a limit, so it is not among the choices. The ratios are still measured from it."
        solution = replace(solution, cautions=(*solution.cautions, Caution("assumption", "note", text)))
        outcomes = {}
    for subset, one in found.items():
        own = run if one is best else search.runner(one.policy, futures, times[-1, -1:])
        spending, averted = own.spending - without.spending, without.effect - own.effect
        means = float(own.cost.mean()), float(spending.mean()), float(averted.mean())
        rows.append(Strategy(subset, *means, "efficient" if one.is_feasible else "infeasible"))
        if one.is_feasible:
            outcomes[subset] = spending, averted
    curves = acceptability(outcomes) if futures.count > 1 and outcomes else None
    return replace(solution, strategies=rank(rows), acceptability=curves)
