"""Into how many pieces to cut each column of the grid. Each rule gives `[column, draw]`."""

import numpy as np

from pipeline.arrays import Floats, Integers
from pipeline.control.mesh import Mesh
from pipeline.control.policy import Policy

MOST_PIECES = 4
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
