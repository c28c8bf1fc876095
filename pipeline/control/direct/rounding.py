"""Round off the corners of min, max, abs and step, since Newton's method needs two derivatives.

Only those that depend on the state or on a control are rounded. The others fall on nodes of the grid.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pipeline.control.mesh import corner
from pipeline.control.problem import Problem
from pipeline.control.runs import Run
from pipeline.formula.expression import ONE, Expression, apply, depending, name, number, with_args

# The parameter that holds the width of a rounded corner, as a share of the usual distance from that corner.
WIDTH = "rounding.width"
_HALF = number(0.5)


def rounded(problem: Problem, runs: Sequence[Run]) -> Problem:
    """The same problem if it has no such corner. `runs` show the usual distances."""
    moving = [*problem.model.compartments, *(control.forcing for control in problem.controls)]
    new: dict[Expression, Expression] = {}
    for node in depending(problem.formulas, moving):
        new[node] = with_args(node, tuple(new.get(arg, arg) for arg in node.args))
        if (gap := corner(node)) is not None:
            new[node] = _round(new[node], number(_usual_size(gap, problem, runs)) * name(WIDTH))
    if all(node is changed for node, changed in new.items()):
        return problem
    smooth = problem.rewritten(lambda formula: new.get(formula, formula))
    return replace(smooth, model=smooth.model.with_parameters({WIDTH: ONE}))


def _usual_size(gap: Expression, problem: Problem, runs: Sequence[Run]) -> float:
    found = [problem.model.evaluator([gap], run.known)(run.known)[0] for run in runs]
    sizes = np.abs(np.concatenate([np.ravel(values) for values in found]))
    sizes = sizes[sizes > 0]
    return float(np.median(sizes)) if sizes.size else 1.0


def _round(node: Expression, width: Expression) -> Expression:
    """By a hyperbola, whose curvature fades slowly enough for Newton's method to feel a corner from afar."""
    a, b = node.args[0], node.args[-1]
    if node.op == "step":
        return _HALF * (ONE + apply("tanh", a / width))
    gap = a if node.op == "abs" else a - b
    size = apply("sqrt", gap * gap + width * width)
    if node.op == "abs":
        return size
    return _HALF * (a + b + size if node.op == "max" else a + b - size)
