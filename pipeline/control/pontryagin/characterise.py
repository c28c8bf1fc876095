"""Solve the condition on each control for that control, where that can be done."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pipeline.arrays import Values
from pipeline.control.pontryagin.tidy import tidy
from pipeline.control.problem import Control, Problem
from pipeline.formula.derivative import derivatives
from pipeline.formula.expression import ZERO, Expression, apply, depending, number, substitute


@dataclass(frozen=True)
class Characterisation:
    """`slope` is the Hamiltonian's derivative by the control.

    The Hamiltonian is `linear` in it, and the slope is a switching function; or `quadratic`, and `best` is its
    least point within the bounds; or `other`.
    """

    control: Control
    kind: Literal["linear", "quadratic", "other"]
    slope: Expression
    best: Expression | None = None


def characterise(control: Control, slope: Expression, problem: Problem, along: Values) -> Characterisation:
    """`along` holds the values of all names on the optimal path."""
    if control.forcing not in slope.names:
        return Characterisation(control, "linear", slope)
    curvature = tidy(derivatives([slope], control.forcing)[0])
    has_corner = any(node.op == "step" for node in depending([slope], [control.forcing]))
    if control.forcing in curvature.names or has_corner:
        return Characterisation(control, "other", slope)
    # Where the curvature is negative, the point at which the slope is 0 is the worst control, and not the best.
    values = problem.model.evaluator([curvature], along)(along)[0]
    if not np.min(values) >= 0 or not np.max(values) > 0:
        return Characterisation(control, "other", slope)
    root = tidy(-substitute([slope], {control.forcing: ZERO})[0] / curvature)
    best = apply("min", number(control.upper), apply("max", number(control.lower), root))
    return Characterisation(control, "quadratic", slope, best)
