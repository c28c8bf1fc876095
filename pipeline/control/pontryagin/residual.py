"""Test an answer against Pontryagin's conditions.

The derived adjoint equations are integrated backwards along our own solver's run. Of the optimiser's work they take
only the controls, and the multipliers of the limits and the budgets.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.arrays import Floats, Values
from pipeline.control.futures import Futures
from pipeline.control.optimum import Optimum
from pipeline.control.pontryagin.conditions import Conditions, Instant, derive
from pipeline.control.runs import Runner
from pipeline.formula.evaluate import Evaluator
from pipeline.formula.expression import Expression
from pipeline.formula.slopes import Slopes
from pipeline.formula.terms import summands

# Three-stage Lobatto IIIC. It is L-stable and of order 4, and its stages are the ends and the middle of a step.
LOBATTO = np.array([[1 / 6, -1 / 3, 1 / 6], [1 / 6, 5 / 12, -1 / 12], [1 / 6, 2 / 3, 1 / 6]])
# The most numbers in the matrices that are held at once.
BLOCK = 4_000_000
# This share of the cost is added to what a residual is measured against, which may otherwise be nothing.
FLOOR = 0.01


@dataclass(frozen=True, eq=False)
class Residual:
    # What the cost would gain, to first order, if each control went to the bound that the Hamiltonian's slope points
    # to; as a share of what it would gain if the slope's terms all pulled one way. It is 0 at an optimum.
    minimum: float
    # The largest difference between the adjoints and the optimiser's multipliers, as a share of the largest adjoint.
    # Each is weighted by its compartment.
    multipliers: float
    # Every name of the conditions, as `[column, point, draw]`.
    along: Values


def residual(runner: Runner, found: Optimum, futures: Futures) -> Residual:
    with np.errstate(all="ignore"):
        return _Adjoints(runner, found, futures).residual()


class _Adjoints:
    def __init__(self, runner: Runner, found: Optimum, futures: Futures) -> None:
        self._problem, self._found, self._mesh = runner.problem, found, found.mesh
        self._conditions: Conditions = derive(runner.problem, found.policy.on)
        self._steps = found.multipliers.masses.shape[2] - 1
        points, sides = self._mesh.points(2 * self._steps), self._mesh.middles[:, None]
        self._run = run = runner(found.policy, futures, points, sides, found.fixed)
        self._before = np.concatenate([runner.initial(futures)[:, None], run.states[:, :-1, -1]], axis=1)
        self._masses = found.multipliers.of_limits(run.limits[:, :, ::2])
        conditions = self._conditions
        # The multiplier of a limit is a measure, which acts through its masses alone.
        self._known: dict[str, Any] = {**run.known, **dict.fromkeys(conditions.limit_multipliers, 0.0)}
        self._known |= dict(zip(conditions.budget_multipliers, found.multipliers.budgets, strict=True))
        self._given = list(self._known)

    def residual(self) -> Residual:
        costates, before, pushes = self._integrate()
        along = self._known | dict(zip(self._conditions.costates, costates, strict=True))
        weights = np.abs(self._before[:, 1:])
        gap = np.abs((before[:, 1:] - self._found.multipliers.costates) * weights).max()
        largest = max(np.abs(before[:, 1:] * weights).max(), FLOOR * self._found.size)
        return Residual(self._minimum(along, pushes), float(gap / largest), along)

    def _evaluator(self, formulas: Sequence[Expression]) -> Evaluator:
        return self._problem.model.evaluator(formulas, self._given)

    def _at(self, index: Any) -> dict[str, Any]:
        return {label: value[index] if np.ndim(value) == 3 else value for label, value in self._known.items()}

    def _by_limits(self, part: str) -> Floats:
        """`[compartment or control, column, end of a step, draw]`: what the masses of the limits add."""
        at_ends = self._at((slice(None), slice(None, None, 2)))
        rows = len(getattr(self._conditions, part))
        added = np.zeros((rows, *self._masses.shape[1:]))
        for masses, limit in zip(self._masses, self._conditions.limits, strict=True):
            slopes = self._evaluator(getattr(limit, part)).stacked(at_ends, masses.shape)
            added += np.where(masses == 0, 0, masses * slopes)
        return added

    def _integrate(self) -> tuple[Floats, Floats, Floats]:
        """The adjoints at each point, and before each column's events; and what instants add to the slopes."""
        jumps, (n, columns, _, draws) = self._by_limits("adjoints"), self._run.states.shape
        costates, before = np.zeros(self._run.states.shape), np.zeros((n, columns, draws))
        pushes = np.zeros((len(self._problem.controls), columns, draws))
        now = np.zeros((n, draws))
        for column, maps in self._step_maps():
            for step in reversed(range(self._steps)):
                now = now + jumps[:, column, step + 1]
                # Where a limit makes the adjoints jump between two steps, Simpson's rule needs their mean.
                is_inner = step + 1 < self._steps
                costates[:, column, 2 * step + 2] = now - is_inner * jumps[:, column, step + 1] / 2
                stages = np.einsum("dsij,jd->sid", maps[step, ..., :n], now) + maps[step, ..., n].transpose(1, 2, 0)
                costates[:, column, 2 * step + 1], now = stages[1:]
            costates[:, column, 0] = now
            now = now + jumps[:, column, 0]
            for instant, happens, known in self._instants(column):
                known |= dict(zip(self._conditions.costates, now, strict=True))
                added = self._evaluator([*instant.adjoints, *instant.slopes]).stacked(known, (draws,))
                added = np.where(happens, added, 0)
                now = now + added[:n]
                pushes[:, column] += added[n:]
            before[:, column] = now
        return costates, before, pushes

    def _step_maps(self) -> Iterator[tuple[int, Floats]]:
        """From the last column to the first, `[step, draw, stage, adjoint, :]`.

        The equations are linear, so each stage is a matrix times the adjoints at the step's end, plus a last column.
        """
        conditions, (n, columns, points, draws) = self._conditions, self._run.states.shape
        written = self._problem.model.inline(conditions.adjoints, self._given)
        matrices, sources = Slopes(written, conditions.costates), Evaluator(written)
        stage_points = 2 * np.arange(self._steps)[:, None] + [2, 1, 0]
        width = max(1, BLOCK // (9 * n * n * self._steps * draws))
        for last in range(columns, 0, -width):
            chosen = slice(max(0, last - width), last)
            known, shape = (
                self._at(chosen) | dict.fromkeys(conditions.costates, 0.0),
                (last - chosen.start, points, draws),
            )
            lengths = self._mesh.lengths[chosen, None] / self._steps
            slopes = np.where(lengths > 0, lengths * matrices(known, shape), 0)[:, :, :, stage_points]
            forced = np.where(lengths > 0, lengths * sources.stacked(known, shape), 0)[:, :, stage_points]
            batch = shape[0], self._steps, draws
            left = np.einsum("sr,ijckrd->ckdsirj", LOBATTO, slopes).reshape(*batch, 3 * n, 3 * n) + np.eye(3 * n)
            right = np.zeros((*batch, 3, n, n + 1))
            right[..., :n], right[..., n] = np.eye(n), -np.einsum("sr,ickrd->ckdsi", LOBATTO, forced)
            maps = np.linalg.solve(left, right.reshape(*batch, 3 * n, n + 1)).reshape(right.shape)
            yield from reversed(list(enumerate(maps, chosen.start)))

    def _instants(self, column: int) -> list[tuple[Instant, Any, dict[str, Any]]]:
        """The final cost and the events at a column's start, latest first, each with the state that it finds."""
        model, happenings = self._problem.model, self._mesh.happenings[:, column]
        is_last = column == len(self._mesh.starts) - 1
        if not (is_last or happenings.any()):
            return []
        known, state, found = self._at((column, 0)), self._before[:, column], []
        for event, instant, happens in zip(model.events, self._conditions.events, happenings, strict=True):
            if happens.any():
                known = known | dict(zip(model.compartments, state, strict=True))
                found.append((instant, happens, known))
                moved = self._evaluator(list(model.net_rates(event.moves).values())).stacked(known, happens.shape)
                state = state + np.where(happens, moved, 0)
        if is_last:
            found.append((self._conditions.final, True, self._at((column, 0))))
        return found[::-1]

    def _minimum(self, along: Values, pushes: Floats) -> float:
        """The slope is averaged over the draws, and over the stretch of time that each knot governs."""
        mesh, policy, times = self._mesh, self._found.policy, self._run.times
        simpson = np.array([1, *[4, 2] * self._steps])[:, None] / (6 * self._steps)
        simpson[-1] = simpson[0]
        spans = mesh.lengths[:, None] * simpson
        basis = policy.basis(times, np.broadcast_to(mesh.middles[:, None], times.shape)).T / times.shape[-1]
        masses = self._by_limits("slopes")
        masses[:, :, 0] += pushes
        gained, possible = 0.0, FLOOR * self._found.size
        for i, (control, slope) in enumerate(zip(self._problem.controls, self._conditions.slopes, strict=True)):
            terms = self._evaluator([term if sign > 0 else -term for sign, term in summands(slope)])
            parts = np.where(spans > 0, spans * terms.stacked(along, times.shape), 0)
            net, gross = parts.sum(axis=0), np.abs(parts).sum(axis=0)
            net[:, ::2] += masses[i]
            gross[:, ::2] += np.abs(masses[i])
            by_knot, values = basis @ net.ravel(), policy.values[:, i]
            gained += np.maximum(by_knot * (values - control.lower), by_knot * (values - control.upper)).sum()
            possible += (basis @ gross.ravel()).sum() * (control.upper - control.lower)
        return float(gained / possible)
