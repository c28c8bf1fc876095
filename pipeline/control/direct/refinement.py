"""Into how many pieces to cut each column of the grid. Each rule gives `[column, draw]`."""

from collections.abc import Collection

import numpy as np

from pipeline.arrays import Floats, Integers
from pipeline.control.mesh import Mesh
from pipeline.control.policy import Policy
from pipeline.control.problem import Problem
from pipeline.control.runs import Run
from pipeline.formula.slopes import Slopes

MOST_PIECES = 4
# The most that a step times the fastest rate may be. The classical method is stable up to 2.78.
STABLE = 2.0
# A knot may lie off the line through its neighbours by this share of the control's swing.
BEND = 0.003
# No interval shorter than this share of the plan is cut for the controls' sake. A switch is placed to a part of it.
SHORTEST = 1 / 1500
# A swing of less than this share of a control's range is the optimiser's own noise.
LEAST_SWING = 1e-5


def for_error(errors: Floats, allowed: float, order: int) -> Integers:
    """Errors that fall with this power of a column's length. One that is NaN is taken to be large."""
    with np.errstate(all="ignore"):
        pieces = np.ceil((errors / allowed) ** (1 / order))
    return np.nan_to_num(pieces, nan=MOST_PIECES).clip(1, MOST_PIECES).astype(np.intp)


def for_shape(policy: Policy, mesh: Mesh, ranges: Floats) -> Integers:
    """Where the controls bend or switch."""
    if policy.held:
        return np.ones(mesh.starts.shape, np.intp)
    knots, values = policy.knots, policy.values
    before, after = np.diff(knots)[:-1, None], np.diff(knots)[1:, None]
    chord = (after * values[:-2] + before * values[2:]) / (before + after)
    swing = np.maximum(np.ptp(values, axis=0), LEAST_SWING * np.where(ranges > 0, ranges, 1))
    bends = np.where((before > 0) & (after > 0), np.abs(values[1:-1] - chord) / swing, 0).max(axis=1)
    bends = np.pad(bends, 1)
    at_ends = np.maximum(bends[:-1], bends[1:])
    errors = at_ends[(np.searchsorted(knots, mesh.middles, side="right") - 1).clip(0, at_ends.size - 1)]
    return np.where(mesh.lengths > SHORTEST * np.ptp(knots), for_error(errors, BEND, 2), 1)


class Stability:
    """A fast compartment that has settled shows no error, yet too long an explicit step would blow it up."""

    def __init__(self, problem: Problem, given: Collection[str]) -> None:
        model = problem.model
        self._jacobian = Slopes(model.inline(list(model.net_rates().values()), given), model.compartments)

    def pieces(self, run: Run, steps: Floats) -> Integers:
        """`steps` are the lengths of each column's steps."""
        middle = run.times.shape[1] // 2
        known = {label: value[:, middle] if np.ndim(value) == 3 else value for label, value in run.known.items()}
        matrices = np.nan_to_num(self._jacobian(known, steps.shape), posinf=0, neginf=0).transpose(2, 3, 0, 1)
        fastest = np.abs(np.linalg.eigvals(matrices)).max(axis=-1)
        return for_error(fastest * steps, STABLE, 1)
