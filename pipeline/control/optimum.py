"""What the optimiser claims, before it has been checked."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from pipeline.arrays import Floats
from pipeline.control.mesh import Mesh
from pipeline.control.policy import Policy

# A limit counts as kept unless it is passed by this share of its size.
KEPT = 1e-3


@dataclass(frozen=True, eq=False)
class Multipliers:
    # `[compartment, node, draw]`, just before the events at each node but the first.
    costates: Floats
    # `[limit, column, point, draw]`: the mass at each end of a step, for each unit of asinh(formula / size).
    masses: Floats
    # `[budget, draw]`.
    budgets: Floats
    limit_sizes: Floats

    def of_limits(self, values: Floats) -> Floats:
        """The masses for each unit of the formulas, which have these values at the same points."""
        return self.masses / np.hypot(values, self.limit_sizes[:, None, None, None])


@dataclass(frozen=True, eq=False)
class Optimum:
    policy: Policy
    mesh: Mesh
    # The mean over the draws, on the optimiser's own grid.
    cost: float
    # `[constraint, draw]`: by about what share of its size each limit and budget had to be passed.
    excess: Floats
    multipliers: Multipliers
    converged: bool
    status: str
    # The size against which an error in the cost is measured, and the share of it by which the last grid moved it.
    size: float = 1.0
    change: float = 0.0
    # How much dearer the next best local optimum was on the first grid, if the starts met one.
    rival: float | None = None
    starts: int = 1
    # The kind of steps, and the depth of the logarithms, with which it was found.
    implicit: bool = False
    depth: float = 1.0
    # The width of any rounded corners.
    fixed: Mapping[str, float] = field(default_factory=dict)
