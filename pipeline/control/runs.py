"""Run controls through our own solver, which shares no numerical code with the optimiser."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.arrays import Flags, Floats
from pipeline.control.futures import Futures, forcing_at
from pipeline.control.policy import Policy
from pipeline.control.problem import Problem
from pipeline.formula.expression import ZERO
from pipeline.solver.batch import Solver
from pipeline.solver.events import EventFault

# Far below the error that the optimiser's grid is allowed, so that a difference is the grid's.
RTOL = 1e-9


@dataclass(frozen=True, eq=False)
class Run:
    """Each array is `[..., draw]`, after the axes of `times`. The integrals are from the start of the plan."""

    times: Floats
    # The compartments, and all else that a formula may use.
    known: Mapping[str, Any]
    states: Floats
    running_cost: Floats
    budgets: Floats
    limits: Floats
    # At the last of the times.
    final_cost: Floats
    spending: Floats
    effect: Floats
    reports: Floats
    faults: Mapping[int, EventFault]

    @property
    def cost(self) -> Floats:
        return _last(self.running_cost) + self.final_cost

    @property
    def reached(self) -> Floats:
        """`[constraint, draw]`: the highest value of each limit's formula, and then the total of each budget's."""
        peaks = [np.max(values, axis=tuple(range(values.ndim - 1))) for values in self.limits]
        return np.reshape([*peaks, *map(_last, self.budgets)], (-1, self.final_cost.size))

    @property
    def solved(self) -> Flags:
        return np.isfinite(self.cost) & np.isfinite(self.reached).all(axis=0)


class Runner:
    """The problem's model, compiled once."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        counters = [problem.cost, problem.spending, problem.effect or ZERO, *(one.formula for one in problem.budgets)]
        self._solver = Solver(problem.model, [*counters, *problem.reports.values()])

    def __call__(
        self,
        policy: Policy,
        futures: Futures,
        times: Floats,
        sides: Floats | None = None,
        fixed: Mapping[str, float] | None = None,
    ) -> Run:
        """`times[..., draw]` end with the end of the plan. Where a control jumps, it has its value at `sides`."""
        problem, model = self.problem, self.problem.model
        values = {**futures.values, **policy.switches(problem), **(fixed or {})}
        rows, faults = self._rows(policy, futures, values, times)
        states, counts = rows[: len(model.compartments)], rows[len(model.compartments) :]
        paths = {**futures.forcings, **policy.forcings(problem)}
        sides = np.broadcast_to(times if sides is None else sides, times.shape)
        known = {**values, **{label: forcing_at(path, times, sides) for label, path in paths.items()}, "t": times}
        known |= dict(zip(model.compartments, states, strict=True))
        formulas = [problem.final_cost, *(limit.formula for limit in problem.limits)]
        found = model.evaluator(formulas, values).stacked(known, states.shape[1:])
        budgets, reports = np.split(counts[3:], [len(problem.budgets)])
        totals = _last(found[0]), _last(counts[1]), _last(counts[2]), np.array([_last(one) for one in reports])
        return Run(times, known, states, counts[0], budgets, found[1:], *totals, faults)

    def initial(self, futures: Futures) -> Floats:
        """`[compartment, draw]`, before any event at the start."""
        model = self.problem.model
        if futures.state is not None:
            return futures.state
        return model.evaluator(model.state(model.initial)).stacked({"t": self.problem.start}, (1,))

    def noise(self, futures: Futures) -> Floats:
        """For each draw, the size below which a compartment may be out by a thousandth of itself or more."""
        initial = self.initial(futures)
        return 1000 * RTOL * np.where(initial > 0, initial, 1).min(axis=0).clip(max=1)

    def _rows(
        self, policy: Policy, futures: Futures, values: Mapping[str, Any], times: Floats
    ) -> tuple[Floats, Mapping[int, EventFault]]:
        """The compartments, and then the running total of each counter."""
        if (times != times[..., :1]).any():
            # The solver takes one list of times, and these draws have events or switches at times of their own.
            parts, faults = [], dict[int, EventFault]()
            for draw in range(futures.count):
                one = futures.take(np.array([draw]))
                rows, own = self._rows(policy, one, {**values, **one.values}, times[..., [draw]])
                parts.append(rows)
                if own:
                    faults[draw] = own[0]
            return np.concatenate(parts, axis=-1), faults
        stops, index = np.unique(times[..., 0], return_inverse=True)
        solution = self._solver.solve(
            values,
            stops,
            forcings={**futures.forcings, **policy.forcings(self.problem)},
            start=self.problem.start,
            state=futures.state,
            rtol=RTOL,
        )
        rows = np.concatenate([solution.states, solution.counts.cumsum(axis=0)], axis=1).swapaxes(0, 1)
        return rows[:, index.reshape(times.shape[:-1])], solution.event_faults


def _last(values: Floats) -> Floats:
    return values.reshape(-1, values.shape[-1])[-1]
