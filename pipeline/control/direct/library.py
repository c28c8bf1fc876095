"""CasADi, which is an optional dependency, and our formulas in its terms."""

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from pipeline.errors import InputError
from pipeline.formula.evaluate import evaluate
from pipeline.formula.expression import Expression, walk


def casadi() -> Any:
    try:
        import casadi as library
    except ImportError:
        raise InputError(
            'Optimal control needs CasADi, which is not installed. In a clone of epifit, run: pip install ".[control]"'
        ) from None
    return library


def translate(
    formulas: Sequence[Expression], symbols: Mapping[str, Any], settled: Mapping[Expression, Any] | None = None
) -> Any:
    """A column of CasADi's scalar expressions. The parts in `settled` are taken from there."""
    ca = casadi()
    operations: dict[str, Callable[..., Any]] = {
        "+": operator.add,
        "-": operator.sub,
        "*": operator.mul,
        "/": operator.truediv,
        "**": operator.pow,
        "neg": operator.neg,
        "min": ca.fmin,
        "max": ca.fmax,
        "abs": ca.fabs,
        "step": lambda x: x >= 0,
        **{op: getattr(ca, op) for op in ("exp", "log", "sqrt", "sin", "cos", "tanh")},
    }
    done = dict(settled or {})
    for node in walk(formulas, lambda node: node.has_names and node not in done):
        if node in done:
            continue
        if not node.has_names:
            done[node] = ca.SX(float(evaluate(node)))
        else:
            done[node] = symbols[node.name] if node.name else operations[node.op](*(done[arg] for arg in node.args))
    return ca.vertcat(ca.SX(0, 1), *(done[formula] for formula in formulas))
