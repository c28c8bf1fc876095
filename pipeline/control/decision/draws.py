"""A fit's draws from the end of its data on: some to plan with, and others to judge the plan by."""

import numpy as np

from pipeline.arrays import evenly
from pipeline.control.direct.trials import no_solution
from pipeline.control.futures import Futures
from pipeline.control.policy import Policy
from pipeline.control.runs import Runner
from pipeline.fitting.result import Fit
from pipeline.solver.schedule import Forcing

# The draws in each half. A large model gets fewer, down to FEWEST, so that its states stay within VALUES.
DRAWS, FEWEST, VALUES = 2000, 400, 24_000


def split_draws(fit: Fit, runner: Runner, count: int, seed: int) -> tuple[Futures, Futures]:
    """So many draws from the first half of the posterior, and many from the second.

    The first are spread evenly over the order of their costs without control, which steadies the mean of so few.
    """
    problem = runner.problem
    half = max(count, min(DRAWS, max(FEWEST, VALUES // len(problem.model.compartments))))
    futures = _futures(fit, runner, 2 * half, seed)
    run = runner(Policy.none(problem), futures, np.array([[problem.end]]))
    sound = np.flatnonzero(run.solved)
    first, second = sound[sound < half], sound[sound >= half]
    if min(first.size, second.size) < half / 2:
        raise no_solution(runner, run, "without control, in most draws")
    return futures.take(first[np.argsort(run.cost[first])]).spread(count), futures.take(second)


def _futures(fit: Fit, runner: Runner, count: int, seed: int) -> Futures:
    """As in a forecast, the drift is drawn without the plan, and every plan then meets the same drift."""
    fitted, problem, days = fit.problem, runner.problem, fit.recipe.clock.unit.days
    draws = {label: x[..., evenly(count, x.shape[-1])] for label, x in fit.draws.items()}
    forcings = fitted.drift_process.extend(draws, problem.end * days, np.random.default_rng([seed, 7]))
    values = fitted.unknowns.values(draws)
    state = fitted.predictor.solver.solve(values, [fit.recipe.reference], forcings=forcings, rtol=1e-8).states[0]
    return Futures(
        {label: x for label, x in values.items() if label in problem.fitted},
        {label: Forcing(path.knots / days, path.values, path.linear) for label, path in forcings.items()},
        state.clip(0),
    )
