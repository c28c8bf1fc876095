"""One column of the grid as a CasADi function: its events, and then a few Runge-Kutta steps.

A compartment x is carried as asinh(x / floor). Above the floor that is a logarithm, in which an epidemic's growth is
nearly linear in the controls, and ten cases are solved as accurately as a million.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pipeline.arrays import Floats
from pipeline.control.direct.library import casadi, translate
from pipeline.control.futures import Futures, forcing_at
from pipeline.control.mesh import Mesh
from pipeline.control.problem import Problem
from pipeline.formula.expression import Expression, depending

# The Butcher matrix of three-stage Radau IIA, which is L-stable and of order 5. Its last row holds the weights.
_ROOT_6 = 6**0.5
RADAU = np.array(
    [
        [(88 - 7 * _ROOT_6) / 360, (296 - 169 * _ROOT_6) / 1800, (-2 + 3 * _ROOT_6) / 225],
        [(296 + 169 * _ROOT_6) / 1800, (88 + 7 * _ROOT_6) / 360, (-2 - 3 * _ROOT_6) / 225],
        [(16 - _ROOT_6) / 36, (16 + _ROOT_6) / 36, 1 / 9],
    ]
)
_NEWTON = {"abstol": 1e-13, "abstolStep": 1e-11, "max_iter": 25, "error_on_fail": False, "show_eval_warnings": False}


@dataclass(frozen=True, eq=False)
class Scales:
    """`floors[compartment, draw]`; and the size of each limit and budget, against which an excess is measured."""

    floors: Floats
    constraints: Floats


class Stepper:
    """`value(inputs, data)` and its derivatives by the inputs.

    The inputs are the compartments, the controls at the start, and unless they are held, those at the end. The value
    holds the compartments at the end, the cost, each budget's integral, and each limit at the ends of the steps.
    """

    def __init__(self, problem: Problem, given: Sequence[str], steps: int, *, implicit: bool) -> None:
        self.problem, self.steps, self.implicit, self._given = problem, steps, implicit, list(given)
        self.ends = 2 if problem.periods is None else 1
        own = {control.forcing for control in problem.controls}
        self._forcings = [label for label in problem.model.forcings if label not in own]
        self._inputs, self._data, self._outputs = self._column()
        self.value = casadi().Function("column", [self._inputs, self._data], [self._outputs])

    @cached_property
    def jacobian(self) -> Any:
        ca = casadi()
        return ca.Function("jacobian", [self._inputs, self._data], [ca.jacobian(self._outputs, self._inputs)])

    @cached_property
    def gradient(self) -> Any:
        """Of the cost."""
        ca, cost = casadi(), self._outputs[len(self.problem.model.compartments)]
        return ca.Function("gradient", [self._inputs, self._data], [ca.densify(ca.gradient(cost, self._inputs))])

    @cached_property
    def hessian(self) -> Any:
        """Of a weighted sum of the outputs."""
        ca = casadi()
        weights = type(self._inputs).sym("weights", self._outputs.numel())
        hessian = ca.hessian(ca.dot(weights, self._outputs), self._inputs)[0]
        return ca.Function("hessian", [self._inputs, self._data, weights], [hessian])

    def data(self, mesh: Mesh, futures: Futures, values: Mapping[str, Any], scales: Scales) -> Floats:
        """`[entry, column and draw]`, in the order in which `_column` reads them."""
        is_last = np.arange(len(mesh.starts))[:, None] == len(mesh.starts) - 1
        paths = [futures.forcings[label] for label in self._forcings]
        rows = [mesh.starts, mesh.lengths, is_last, *mesh.happenings]
        rows += [
            forcing_at(path, mesh.starts + share * mesh.lengths, mesh.middles) for share in (0, 1) for path in paths
        ]
        rows += [values[label] for label in self._given]
        rows += [*scales.floors, *scales.constraints[: len(self.problem.limits)]]
        return np.array([np.broadcast_to(row, mesh.starts.shape).ravel() for row in rows], dtype=float)

    def _column(self) -> tuple[Any, Any, Any]:
        ca, problem = casadi(), self.problem
        # Newton's method is a node of a graph of matrices. Without it, scalars are several times quicker.
        kind = ca.MX if self.implicit else ca.SX
        n, m, k = len(problem.model.compartments), len(problem.controls), len(self._forcings)
        sizes = [1, 1, 1, len(problem.model.events), k, k, len(self._given), n, len(problem.limits)]
        inputs, data = kind.sym("inputs", n + self.ends * m), kind.sym("data", sum(sizes))
        start, length, is_last, happens, opening, closing, given, floors, limit_sizes = ca.vertsplit(
            data, np.cumsum([0, *sizes]).tolist()
        )
        first, last = ca.vertcat(start, opening, inputs[n : n + m]), ca.vertcat(start + length, closing, inputs[-m:])

        def context(share: float) -> Any:
            now = first + share * (last - first)
            return ca.vertcat(now[: 1 + k], inputs[-m:] if self.ends == 1 else now[1 + k :], start + length / 2, given)

        state = floors * ca.sinh(inputs[:n])
        for i, event in enumerate(problem.model.events):
            jump = self._function(list(problem.model.net_rates(event.moves).values()), at_instant=True)
            state += ca.if_else(happens[i], jump(state, context(0)), 0)
        integrands = [problem.cost, *(budget.formula for budget in problem.budgets)]
        rates = self._function([*problem.model.net_rates().values(), *integrands])
        watched = self._function([limit.formula for limit in problem.limits])
        step = _radau(rates, n) if self.implicit else _runge_kutta(rates, n)
        shares = RADAU.sum(axis=1) if self.implicit else np.array([0, 0.5, 1])
        final = self._function([problem.final_cost], at_instant=True)(state, context(0))
        integrals = ca.vertcat(ca.if_else(is_last, final, 0), kind.zeros(len(problem.budgets)))
        limits = [watched(state, context(0))]
        for i in range(self.steps):
            contexts = ca.horzcat(*(context(float(i + share) / self.steps) for share in shares))
            state, gained = step(state, contexts, length / self.steps, floors)
            integrals += gained
            limits.append(watched(state, context((i + 1) / self.steps)))
        outputs = ca.vertcat(ca.asinh(state / floors), integrals, *(ca.asinh(one / limit_sizes) for one in limits))
        return inputs, data, ca.densify(outputs)

    def _function(self, formulas: Sequence[Expression], *, at_instant: bool = False) -> Any:
        """Of the state and a context: the time, the forcings, the controls, the column's middle, the parameters."""
        ca, problem, model = casadi(), self.problem, self.problem.model
        labels = ["t", *self._forcings, *(control.forcing for control in problem.controls), "t.middle", *self._given]
        state, context = ca.SX.sym("state", len(model.compartments)), ca.SX.sym("context", len(labels))
        symbols = dict(zip([*model.compartments, *labels], ca.vertsplit(ca.vertcat(state, context)), strict=True))
        formulas = model.inline(formulas, self._given)
        # No column spans a switch of time, so its middle tells which side all of it is on.
        moving = {*model.compartments, *model.forcings}
        switches = [node for node in depending(formulas, ["t"]) if node.op == "step" and not node.names & moving]
        sides = translate(switches, symbols if at_instant else symbols | {"t": symbols["t.middle"]})
        settled = {node: sides[i] for i, node in enumerate(switches)}
        return ca.Function("formulas", [state, context], [translate(formulas, symbols, settled)])


def _runge_kutta(rates: Any, n: int) -> Any:
    """The classical method. `rates` gives those of the n compartments, and then the integrands."""

    def step(state: Any, contexts: Any, length: Any, floors: Any) -> tuple[Any, Any]:
        first = rates(state, contexts[:, 0])
        second = rates(state + length / 2 * first[:n], contexts[:, 1])
        third = rates(state + length / 2 * second[:n], contexts[:, 1])
        fourth = rates(state + length * third[:n], contexts[:, 2])
        change = length / 6 * (first + 2 * (second + third) + fourth)
        return state + change[:n], change[n:]

    return step


def _radau(rates: Any, n: int) -> Any:
    ca = casadi()
    unknown, known = ca.SX.sym("stages", 3 * n), ca.SX.sym("known", 2 * n + 1 + 3 * rates.size1_in(1))
    state, size, length, contexts = ca.vertsplit(known, [0, n, 2 * n, 2 * n + 1, known.numel()])
    changes = ca.reshape(unknown, n, 3) * ca.repmat(size, 1, 3)
    slopes = rates.map(3)(ca.repmat(state, 1, 3) + changes, ca.reshape(contexts, -1, 3))
    residual = (changes - length * slopes[:n, :] @ RADAU.T) / ca.repmat(size, 1, 3)
    stages = ca.rootfinder("stages", "newton", ca.Function("radau", [unknown, known], [ca.vec(residual)]), _NEWTON)
    results = ca.Function("results", [unknown, known], [state + changes[:, 2], length * slopes[n:, :] @ RADAU[2]])

    def step(state: Any, contexts: Any, length: Any, floors: Any) -> tuple[Any, Any]:
        known = ca.vertcat(state, ca.sqrt(state**2 + floors**2), length, ca.vec(contexts))
        return results(stages(np.zeros(3 * n), known), known)

    return step
