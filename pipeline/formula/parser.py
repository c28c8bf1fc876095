"""Text to `Expression`, by a grammar that holds arithmetic and nothing else."""

import math
import re
import unicodedata
from collections.abc import Callable
from datetime import date
from functools import reduce
from typing import NoReturn

from pipeline.errors import InputError, quote, suggest
from pipeline.formula.evaluate import evaluate
from pipeline.formula.expression import Expression, apply, name, number, walk
from pipeline.lookalikes import plain, remedy

MAX_LENGTH = 5000
MAX_DEPTH = 40
FUNCTIONS = ("exp", "log", "sqrt", "min", "max", "abs", "sin", "cos", "tanh", "step")

# Gives the t at which a date begins.
Calendar = Callable[[date], float]

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<name>[^\W\d]\w*)"""
    r"""|(?P<text>"[^"]*"|'[^']*')|(?P<symbol>\*\*|\S))"""
)
# In a model with strata or stages, a name may pick groups and then a stage: `E[old, north].2`.
_GROUPED_TOKEN = re.compile(_TOKEN.pattern.replace(r"\d]\w*)", r"\d]\w*(?:\s*\[[^\]]*\])?(?:\.[0-9]+)?)"))
# These sum over groups. They stand in a formula only until its model has been written out for each group.
SUMS = ("mix", "total")
_ALLOWED = f"A formula holds numbers, names, + - * / ** ^ and the functions {', '.join(FUNCTIONS)}."


def is_name(text: str) -> bool:
    return len(text) <= 100 and re.fullmatch(r"[^\W\d]\w*", text) is not None


def names_mentioned(entry: object) -> set[str]:
    """Every word that could be a name, in formulas that are yet to be parsed."""
    return set(re.findall(r"[^\W\d]\w*", str(entry)))


def parse(source: object, place: str, calendar: Calendar | None = None, *, grouped: bool = False) -> Expression:
    """A number or a formula from a user's file. With `grouped`, it may pick groups and sum over them."""
    if isinstance(source, bool) or not isinstance(source, str | int | float):
        raise InputError(f"{place}: {quote(source)} will not do. Give a number, or a formula in quotes.")
    if not isinstance(source, str):
        if not abs(source) <= 1e308:
            raise InputError(f"{place}: {quote(source)} is not a finite number. Give one that is.")
        return number(source)
    parser = _Parser(source, place, calendar, grouped)
    expression = parser.formula()
    parser.expect("")
    return expression


def parse_call(text: str, place: str, calendar: Calendar | None = None) -> tuple[str, dict[str, Expression]]:
    """`gamma(mean=5, sd=3)` as its name and its keyword arguments."""
    parser = _Parser(text, place, calendar)
    example = 'Write a distribution with keywords, such as "lognormal(median=0.5, sigma=0.7)".'
    kind, family = parser.take()
    if kind != "name" or not parser.accept("("):
        parser.fail("is not a distribution", example)
    arguments: dict[str, Expression] = {}
    while not parser.accept(")"):
        kind, keyword = parser.take()
        if kind != "name" or not parser.accept("="):
            parser.fail("has a value without a keyword" if keyword else "ends too soon", example)
        if keyword in arguments:
            parser.fail(f"gives {quote(keyword)} twice", "Remove one.")
        arguments[keyword] = parser.formula()
        if parser.peek() != ")":
            parser.expect(",")
    parser.expect("")
    return family, arguments


class _Parser:
    def __init__(self, text: str, place: str, calendar: Calendar | None, grouped: bool = False) -> None:
        self.text, self.place, self.calendar, self.grouped = text, place, calendar, grouped
        if len(text) > MAX_LENGTH:
            self.fail(f"is too long (over {MAX_LENGTH:,} characters)", "Give its parts names of their own.")
        found = (_GROUPED_TOKEN if grouped else _TOKEN).finditer(text.rstrip())
        self.tokens = [(str(match.lastgroup), match[str(match.lastgroup)]) for match in found][::-1]
        self.depth = 0

    def fail(self, problem: str, advice: str) -> NoReturn:
        raise InputError(f"{self.place}: {quote(self.text)} {problem}. {advice}")

    def peek(self) -> str:
        return self.tokens[-1][1] if self.tokens else ""

    def take(self) -> tuple[str, str]:
        return self.tokens.pop() if self.tokens else ("end", "")

    def accept(self, *symbols: str) -> str:
        return self.take()[1] if self.peek() in symbols else ""

    def expect(self, symbol: str) -> None:
        if (token := self.take())[1] != symbol:
            self.unexpected(*token)

    def unexpected(self, kind: str, token: str) -> NoReturn:
        if kind == "end":
            self.fail("ends too soon", "Check its brackets and its last operator.")
        if kind in ("name", "number") or token == "(":
            self.fail(f"has no operator before {quote(token)}", "Write * to multiply.")
        if token == "[" and not self.grouped:
            self.fail('has an unexpected "["', "Only a model with [strata] has groups to pick. For a bracket, write (.")
        spelled = f" ({unicodedata.name(token, '').lower()})" if len(token) == 1 and not token.isascii() else ""
        is_lookalike = len(token) == 1 and plain(token) != token
        self.fail(f"has an unexpected {quote(token)}{spelled}", remedy(token) if is_lookalike else _ALLOWED)

    def formula(self) -> Expression:
        expression = self.sum()
        for part in walk([expression], lambda node: bool(node.names)):
            if not part.names and not math.isfinite(evaluate(part)):
                self.fail("is too large to evaluate, or has no value", "Check its powers and its divisions.")
        return expression

    def sum(self) -> Expression:
        left = self.product()
        while op := self.accept("+", "-"):
            left = apply(op, left, self.product())
        return left

    def product(self) -> Expression:
        left = self.power()
        while op := self.accept("*", "/"):
            left = apply(op, left, self.power())
        return left

    def power(self) -> Expression:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.fail(f"is nested too deeply (over {MAX_DEPTH} levels)", "Give its parts names of their own.")
        if sign := self.accept("+", "-"):
            result = self.power() if sign == "+" else -self.power()
        else:
            result = self.atom()
            if self.accept("**", "^"):
                result = apply("**", result, self.power())
        self.depth -= 1
        return result

    def atom(self) -> Expression:
        kind, token = self.take()
        if kind == "number":
            if not math.isfinite(value := float(token.replace("_", ""))):
                self.fail("is too large to evaluate", "Numbers go up to 1e308.")
            return number(value)
        if kind == "name":
            return self.call(token) if self.accept("(") else name(token)
        if token != "(":
            self.unexpected(kind, token)
        inner = self.sum()
        self.expect(")")
        return inner

    def call(self, function: str) -> Expression:
        if function == "day":
            return self.day()
        if function in SUMS:
            return self.sum_over_groups(function)
        if function not in FUNCTIONS:
            advice = f"{suggest(function, FUNCTIONS)} To multiply by a bracket, write *."
            self.fail(f"calls {quote(function)}, which is not a function", advice)
        args = [self.sum()]
        while self.accept(","):
            args.append(self.sum())
        self.expect(")")
        several = function in ("min", "max")
        if several != (len(args) > 1):
            self.fail(f"gives {function} {len(args)} arguments", f"It takes {'two or more' if several else 'one'}.")
        return reduce(lambda a, b: apply(function, a, b), args) if several else apply(function, *args)

    def sum_over_groups(self, function: str) -> Expression:
        if not self.grouped:
            self.fail(f"calls {quote(function)}, which sums over groups", "Declare the groups under [strata].")
        args = [self.sum()]
        while self.accept(","):
            args.append(self.sum())
        self.expect(")")
        if function == "mix" and (len(args) != 2 or not args[0].names):
            self.fail("does not give mix a matrix and a formula", "Write it as mix(C, I / N).")
        if function == "total" and (not args[0].names or any(arg.op != "name" for arg in args[1:])):
            self.fail("does not give total a formula and its strata", "Write it as total(I), or total(I, age).")
        return apply(function, *args)

    def day(self) -> Expression:
        kind, token = self.take()
        try:
            day = date.fromisoformat(token[1:-1] if kind == "text" else "")
        except ValueError:
            self.fail("has no date in day()", "Write it as day('2020-03-31').")
        self.expect(")")
        if self.calendar is None:
            self.fail("uses day(), which needs a recipe whose data have dates", "Give the time as a number.")
        return number(self.calendar(day))
