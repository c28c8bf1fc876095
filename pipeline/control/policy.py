"""The controls as functions of time."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pipeline.arrays import Flags, Floats
from pipeline.control.problem import Problem
from pipeline.solver.schedule import Forcing

# A control this near a bound, as a share of its range, is at it. An interior-point method never quite arrives.
AT_BOUND = 1e-7


@dataclass(frozen=True, eq=False)
class Policy:
    """`values[knot, control]`, each `held` until the next knot, or joined by lines. A repeated knot is a jump.

    A control that is not `on` is left as the model has it, whatever its values here.
    """

    knots: Floats
    values: Floats
    held: bool
    on: Flags

    @classmethod
    def steady(cls, problem: Problem, share: float, on: Flags) -> "Policy":
        """Each control stays this share of the way from its lower bound to its upper."""
        values = [[control.lower + share * (control.upper - control.lower) for control in problem.controls]]
        return cls(np.array([problem.start]), np.array(values), True, on)

    @classmethod
    def none(cls, problem: Problem) -> "Policy":
        return cls.steady(problem, 0, np.zeros(len(problem.controls), dtype=bool))

    def forcings(self, problem: Problem) -> dict[str, Forcing]:
        return {
            control.forcing: Forcing(self.knots, self.values[:, [i]], linear=not self.held)
            for i, control in enumerate(problem.controls)
        }

    def switches(self, problem: Problem) -> dict[str, float]:
        return {control.switch: float(on) for control, on in zip(problem.controls, self.on, strict=True)}

    def basis(self, times: Floats, sides: Floats) -> sparse.csr_array:
        """`[time, knot]`: the weight of each knot's value, on the piece that holds just after each of `sides`."""
        times, rows = times.ravel(), np.arange(times.size)
        after = np.searchsorted(self.knots, sides.ravel(), side="right")
        left, right = np.maximum(after - 1, 0), np.minimum(after, self.knots.size - 1)
        run = np.where((left < right) & (not self.held), self.knots[right] - self.knots[left], np.inf)
        share = np.clip((times - self.knots[left]) / run, 0, 1)
        entries = np.concatenate([1 - share, share]), (np.tile(rows, 2), np.concatenate([left, right]))
        weights = sparse.csr_array(entries, shape=(times.size, self.knots.size))
        weights.eliminate_zeros()
        return weights

    def snapped(self, problem: Problem) -> "Policy":
        values = self.values.copy()
        for column, control in zip(values.T, problem.controls, strict=True):
            near = AT_BOUND * (control.upper - control.lower)
            for bound in control.lower, control.upper:
                column[np.abs(column - bound) <= near] = bound
        return replace(self, values=values)

    def on_knots(self, knots: Floats, *, held: bool) -> "Policy":
        """The same controls on other knots."""
        sides = knots.copy()
        before_jump = np.flatnonzero(knots[:-1] == knots[1:])
        sides[before_jump] = np.nextafter(knots[before_jump], -np.inf)
        return replace(self, knots=knots, values=self.basis(knots, sides) @ self.values, held=held)
