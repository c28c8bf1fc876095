"""Put a derived formula as one would write it by hand."""

import math
from collections import Counter
from functools import reduce
from operator import mul

from pipeline.formula.evaluate import evaluate
from pipeline.formula.expression import ONE, ZERO, Expression, apply, number, walk, with_args


def tidy(formula: Expression) -> Expression:
    """Zeros and ones are dropped, the numbers of a product are multiplied, and its signs come to the front."""
    new: dict[Expression, Expression] = {}
    for node in walk([formula]):
        new[node] = _tidied(with_args(node, tuple(new[arg] for arg in node.args)))
    return new[formula]


def _tidied(node: Expression) -> Expression:
    if not node.args:
        return node
    a, b = node.args[0], node.args[-1]
    if all(arg.op == "number" for arg in node.args) and node.op != "/" and math.isfinite(value := evaluate(node)):
        return number(value)
    if node.op == "+":
        return a + b
    if node.op == "-":
        return a - b
    if node.op == "**" and b in (ZERO, ONE):
        return a if b is ONE else ONE
    return _product(node) if node.op in ("*", "/", "neg") else node


def _product(node: Expression) -> Expression:
    coefficient, above, below, stack = 1.0, list[Expression](), list[Expression](), [(True, node)]
    while stack:
        is_above, part = stack.pop()
        if part.op in ("*", "/"):
            stack += [(is_above == (part.op == "*"), part.args[1]), (is_above, part.args[0])]
        elif part.op == "neg":
            coefficient = -coefficient
            stack.append((is_above, part.args[0]))
        elif part.op == "number" and is_above:
            coefficient *= part.number
        else:
            (above if is_above else below).append(part)
    for part in [part for part in below if part.op == "number" and part.number and not coefficient % part.number]:
        # As in the derivative of u^2 / 2.
        coefficient /= part.number
        below.remove(part)
    product = reduce(mul, _powers(above), number(abs(coefficient))) / reduce(mul, _powers(below), ONE)
    if coefficient >= 0:
        return product
    return -product if product.op == "number" else apply("neg", product)


def _powers(factors: list[Expression]) -> list[Expression]:
    return [part if count == 1 else apply("**", part, number(count)) for part, count in Counter(factors).items()]
