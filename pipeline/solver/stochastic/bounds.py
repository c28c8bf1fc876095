"""Formulas that bound a rate over a span of time, by interval arithmetic. Exact runs thin their events against them."""

from collections.abc import Collection, Sequence
from functools import reduce
from itertools import product

from pipeline.formula.evaluate import evaluate
from pipeline.formula.expression import ONE, TIME, ZERO, Expression, apply, depending, number, walk

# The least and the greatest value. For what does not follow the time, they are one object.
Interval = tuple[Expression, Expression]

_HALF = number(0.5)


def upper_bounds(formulas: Sequence[Expression], until: Expression, positive: Collection[str]) -> list[Expression]:
    """For each, a value that it does not exceed between `t` and `until`. The `positive` names are never below 0.

    Where no finite bound can be given, as across a pole, it is NaN or infinite.
    """
    found: dict[Expression, Interval] = {}
    signed = never_negative(formulas, positive)
    for node in depending(formulas, ["t"]):
        args = [found.get(x, (x, x)) for x in node.args]
        fixed = [x in signed and x not in found for x in node.args]
        if node is TIME:
            found[node] = TIME, until
        elif (node.op == "*" and any(fixed)) or (node.op == "/" and fixed[1]):
            # The usual case, which needs one end alone: a factor that keeps the order.
            found[node] = apply(node.op, args[0][0], args[1][0]), apply(node.op, args[0][1], args[1][1])
        else:
            found[node] = _over(node.op, *args)
    return [found[formula][1] if formula in found else formula for formula in formulas]


def never_negative(formulas: Sequence[Expression], positive: Collection[str]) -> set[Expression]:
    """The parts that plainly cannot be below 0."""
    found, names = set[Expression](), frozenset(positive)
    for node in walk(formulas):
        signs = [x in found for x in node.args]
        if not node.has_names:
            is_known = bool(evaluate(node) >= 0)
        elif node.op in ("+", "*", "/", "**", "min", "max"):
            is_known = any(signs) if node.op == "max" else all(signs)
        else:
            is_known = node.name in names or node.op in ("exp", "abs", "sqrt", "step")
        if is_known:
            found.add(node)
    return found


def _over(op: str, a: Interval, b: Interval = (ZERO, ZERO)) -> Interval:
    low, high = a
    match op:
        case "+" | "min" | "max":
            return apply(op, low, b[0]), apply(op, high, b[1])
        case "-":
            return apply(op, low, b[1]), apply(op, high, b[0])
        case "neg":
            return -high, -low
        case "exp" | "tanh" | "step":
            return apply(op, low), apply(op, high)
        case "log" | "sqrt":
            return apply(op, apply("max", low, ZERO)), apply(op, high)
        case "abs":
            return apply("max", ZERO, apply("max", low, -high)), apply("max", -low, high)
        case "sin" | "cos":
            # Neither is steeper than 1.
            middle, reach = apply(op, _HALF * (low + high)), _HALF * apply("-", high, low)
            return apply("max", -ONE, middle - reach), apply("min", ONE, middle + reach)
        case "*":
            return _extremes(op, a, b)
        case "/":
            return _extremes(op, a, b if b[0] is b[1] else (b[0] * _clear_of_zero(b), b[1]))
        case "**":
            # An even power is least, and a negative one greatest, where its base is nearest to 0.
            return _extremes(op, a if low is high else (low, high, apply("min", apply("max", low, ZERO), high)), b)
    raise ValueError(f"no bound for {op}")


def _extremes(op: str, firsts: Sequence[Expression], seconds: Sequence[Expression]) -> Interval:
    corners = list(dict.fromkeys(apply(op, x, y) for x, y in product(firsts, seconds)))
    return reduce(lambda x, y: apply("min", x, y), corners), reduce(lambda x, y: apply("max", x, y), corners)


def _clear_of_zero(interval: Interval) -> Expression:
    """1, or NaN if its ends have opposite signs."""
    same_sign = apply("step", apply("*", *interval))
    return apply("/", same_sign, same_sign)
