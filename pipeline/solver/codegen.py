"""Write the Numba source for a model's rates.

The source holds row numbers and operators alone. Whatever is constant in time, numbers included, is worked
out beforehand and read from a row, so a user's text never reaches it and a new value compiles nothing.
A large model gets no source of its own, but tables for `loops`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pipeline.arrays import Flags
from pipeline.formula.derivative import derivatives, jacobian
from pipeline.formula.expression import TIME, ZERO, Expression, apply, depending, name, rewrite, substitute, walk
from pipeline.model.model import Model
from pipeline.solver.cache import load
from pipeline.solver.kernels.block import LANES
from pipeline.solver.loops import Loops

# With more operations than this, a line for each takes seconds to compile, so loops over tables do the work.
MOST_LINES = 500
# Beyond these, deriving and factoring a Jacobian takes longer than LSODA takes to do without it.
MOST_JACOBIAN_ROWS, MOST_DERIVED_OPERATIONS, MOST_JACOBIAN_OPERATIONS = 256, 20_000, 60_000

_CODE = {op: f"{{}} {op} {{}}" for op in ("+", "-", "*", "/", "**")} | {
    "neg": "-{}",
    "exp": "exp({})",
    "min": "np.minimum({}, {})",
    "max": "np.maximum({}, {})",
    "step": "1.0 if {} >= 0.0 else 0.0",
    **{op: f"np.{op}({{}})" for op in ("log", "sqrt", "abs", "sin", "cos", "tanh")},
}
_HEADER = """import numpy as np
from numba import cfunc

from pipeline.solver.kernels.vector_math import exp


@cfunc("void(CPointer(f8), CPointer(f8))", cache=True, error_model="numpy", fastmath={{"contract"}})
def rates(point, slope):
    for j in range({lanes}):
"""
_MIDDLE = "t.middle"


@dataclass(frozen=True)
class Rates:
    # Empty if `loops` does the work.
    source: str
    # What fills the rows that follow the state; after them come each forcing's intercept and slope.
    inputs: list[Expression]
    # The arguments of step() that depend on time but not on the state: a jump is where one changes sign.
    switches: list[Expression]
    loops: Loops | None = None

    def compiled(self, lanes: int = LANES) -> Any:
        """The C function, with its `address`. Only loops heed `lanes`."""
        return self.loops.compiled(lanes) if self.loops else load(self.source).rates


def generate(model: Model, counters: Sequence[Expression]) -> Rates:
    """Code for the rate of change of each compartment, and then of each counter, in a block of draws."""
    outputs, switches = _rates_of_change(model, counters)
    return replace(write_code(model, outputs, [TIME, name(_MIDDLE)], LANES), switches=switches)


def generate_jacobian(model: Model, counters: Sequence[Expression]) -> tuple[Rates, Flags] | None:
    """Code for the slope of each of those rates with time, and then with each row where that is not always 0.

    The flags say which entries those are. None if the code would be too long.
    """
    outputs = with_lines(model, _rates_of_change(model, counters)[0])
    if len(outputs) > MOST_JACOBIAN_ROWS or len(walk(outputs)) > MOST_DERIVED_OPERATIONS:
        return None
    entries = jacobian(outputs, model.compartments)
    nonzero = np.zeros((len(outputs), len(outputs)), dtype=bool)
    nonzero[:, : len(model.compartments)] = np.reshape([entry is not ZERO for entry in entries], (len(outputs), -1))
    slopes = [*derivatives(outputs, "t"), *(entry for entry in entries if entry is not ZERO)]
    if len(walk(slopes)) + len(slopes) > MOST_JACOBIAN_OPERATIONS:
        return None
    return write_code(model, slopes, [TIME, name(_MIDDLE)], LANES), nonzero


def _rates_of_change(model: Model, counters: Sequence[Expression]) -> tuple[list[Expression], list[Expression]]:
    """The rates, and their switches."""
    outputs = model.expand([*model.net_rates().values(), *counters])
    state = {*model.compartments, *model.forcings}
    steps = [n for n in depending(outputs, ["t"]) if n.op == "step" and not n.names & state]
    # No step of the integrator spans a jump, so its middle tells which side all of it is on.
    outputs = rewrite(outputs, dict(zip(steps, substitute(steps, {"t": name(_MIDDLE)}), strict=True)))
    return outputs, [step.args[0] for step in steps]


def _lines(model: Model) -> dict[str, tuple[Expression, Expression]]:
    """Between two knots, each forcing is an intercept plus a slope times the time."""
    return {label: (name(f"{label}.intercept"), name(f"{label}.slope")) for label in model.forcings}


def with_lines(model: Model, outputs: list[Expression]) -> list[Expression]:
    """With each forcing written as a function of time."""
    return substitute(outputs, {label: a + b * TIME for label, (a, b) in _lines(model).items()})


def generate_amounts(model: Model) -> Rates:
    """Code for the amount of each move of each event, in one draw."""
    outputs = model.expand([move.rate for event in model.events for move in event.moves])
    return write_code(model, outputs, [TIME], 1)


def write_code(
    model: Model, outputs: list[Expression], times: list[Expression], lanes: int, unread: tuple[int, int] = (0, 0)
) -> Rates:
    """Code that reads rows of `lanes` numbers: `times`, the state, the inputs, the forcings.

    So many `unread` rows lie before and after the inputs, so that two functions can share the other rows.
    """
    outputs = with_lines(model, outputs)
    before, after = ([name(f"t.unread.{side}.{i}") for i in range(count)] for side, count in enumerate(unread))
    leading = [*times, *map(name, model.compartments), *before]
    trailing = [*after, *(part for line in _lines(model).values() for part in line)]
    operations = [node for node in depending(outputs, [node.name for node in leading + trailing]) if node.args]
    if len(operations) > MOST_LINES:
        loops = Loops(outputs, operations, leading, trailing)
        return Rates("", loops.inputs, [], loops)
    inputs: list[Expression] = []
    variable: dict[Expression, str] = {}
    body: list[str] = []

    def operand(node: Expression) -> str:
        if node not in variable or not node.has_names:
            # Each use of a number gets a row, or two that happen to be equal would change the code.
            variable[node] = f"p{len(inputs)}"
            inputs.append(node)
        return variable[node]

    variable.update({node: f"x{i}" for i, node in enumerate(leading + trailing)})
    for node in operations:
        base, power = node.args[0], node.args[-1]
        squared = node.op == "**" and power.op == "number" and power.number == 2
        plain = apply("*", base, base) if squared else node
        code = _CODE[plain.op].format(*map(operand, plain.args))
        variable[node] = f"v{len(body)}"
        body.append(f"{variable[node]} = {code}")
    body += [f"slope[{i * lanes} + j] = {operand(node)}" for i, node in enumerate(outputs)]

    rows = [variable[node] for node in leading]
    rows += [f"p{i}" for i in range(len(inputs))] + [variable[node] for node in trailing]
    loads = [f"{label} = point[{i * lanes} + j]" for i, label in enumerate(rows)]
    source = _HEADER.format(lanes=lanes) + "".join(f"        {line}\n" for line in loads + body)
    return Rates(source, inputs, [])
