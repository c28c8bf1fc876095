"""The expected value of perfect information: what a plan made for the true draw would save over the one plan."""

from dataclasses import dataclass

import numpy as np

from pipeline.control.direct.search import Search
from pipeline.control.futures import Futures
from pipeline.control.optimum import Optimum
from pipeline.control.runs import Run
from pipeline.progress import Progress

STAGE = "Value of information"


@dataclass(frozen=True)
class Information:
    value: float
    standard_error: float
    draws: int
    # Those for which IPOPT did not converge. They count for whatever it had saved by then.
    unconverged: int


def value_of_information(
    search: Search, found: Optimum, futures: Futures, run: Run, count: int, progress: Progress
) -> Information:
    """`run` is that of the plan over these draws, of which so many are optimised one by one.

    The dear draws hold most of the value, so they are picked more often and weighted less.
    """
    order = np.argsort(run.cost)
    sizes = np.abs(run.cost[order]) + (np.abs(run.cost).mean() or 1.0)
    picks = np.searchsorted(sizes.cumsum(), (np.arange(count) + 0.5) / count * sizes.sum())
    times = found.mesh.shared_only().points(1)
    savings, unconverged = np.zeros(count), 0
    for i, pick in enumerate(picks):
        progress(STAGE, i / count)
        draw = order[[pick]]
        one = futures.take(draw)
        # Where the one plan breaks a limit, its rival may break it as far, or knowledge could seem to do harm.
        own = search.adapted(found, one, np.maximum(search.problem.ceilings, run.reached[:, draw]))
        unconverged += not own.converged
        saved = run.cost[draw] - search.runner(own.policy, one, times).cost
        savings[i] = np.nan_to_num(saved[0]).clip(0) * sizes.mean() / sizes[pick]
    progress(STAGE, 1)
    return Information(float(savings.mean()), float(savings.std(ddof=1) / np.sqrt(count)), count, unconverged)
