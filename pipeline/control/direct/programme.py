"""The nonlinear programme of multiple shooting, and its solution by IPOPT.

The unknowns are the controls at their knots, each draw's state at each node, and a slack for each limit and budget in
each draw. A slack is dear, so it is used only where no control keeps the limit, and then says by how much.

The inputs of the columns are linear in the unknowns, and the objective and the constraints are linear in the columns'
outputs. So the derivatives are put together from those of one column, at a cost in proportion to the draws.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from pipeline.arrays import Floats
from pipeline.control.direct.ipopt import Manner, options_for
from pipeline.control.direct.library import casadi
from pipeline.control.direct.steps import Scales, Stepper
from pipeline.control.futures import Futures
from pipeline.control.mesh import Mesh
from pipeline.control.optimum import Multipliers, Optimum
from pipeline.control.policy import Policy

# The objective is scaled to about this, so that its slope by one knot's value is near 1, as IPOPT assumes.
OBJECTIVE = 100.0
# The price of passing a limit by its own size, in multiples of the cost; and of passing a budget so. Where the two
# conflict it is the limit that gives way, since a budget is what there is to spend.
LIMIT_PRICE, BUDGET_PRICE = 100.0, 3000.0
# A jump across a control's range adds this share to the cost. That is too little to move the optimum, but it picks
# the steady control on a singular arc, where chattering does as well.
ROUGHNESS = 1e-7


@dataclass(frozen=True, eq=False)
class Guess:
    """Where IPOPT starts. `states[compartment, column, draw]` are before the events, and `reached` is as in `Run`."""

    policy: Policy
    states: Floats
    reached: Floats
    # The size of the cost, by which it is divided.
    size: float


class Programme:
    """`ceilings[constraint, draw]` are the limits and the budgets. `values` are the parameters of each draw."""

    def __init__(
        self,
        stepper: Stepper,
        mesh: Mesh,
        futures: Futures,
        values: Mapping[str, Any],
        scales: Scales,
        ceilings: Floats,
    ) -> None:
        self._stepper, self._problem, self._mesh = stepper, stepper.problem, mesh
        self._scales, self._ceilings = scales, ceilings
        self._data = stepper.data(mesh, futures, values, scales)
        self._n, self._limits = len(self._problem.model.compartments), len(self._problem.limits)
        # The place of each output among those of all columns, as `[column, draw, output]`.
        self._outputs = np.arange(mesh.starts.size * stepper.value.numel_out(0)).reshape(*mesh.starts.shape, -1)
        self._lower = np.array([control.lower for control in self._problem.controls])
        self._range = np.array([control.upper for control in self._problem.controls]) - self._lower
        # `[column, draw, point, limit]`. A column's start is the end of the one before, unless something jumped.
        watched = np.stack([mesh.after_break, *[mesh.lengths > 0] * stepper.steps], axis=-1)
        self._watched = np.repeat(watched[..., None], self._limits, axis=-1)

    def outputs(self, guess: Guess) -> Floats:
        """`[column, draw, output]`, with each column begun from the guess's own state."""
        inputs = np.concatenate([self._coordinates(guess.states), self._controls(guess.policy)], axis=-1)
        found = self._stepper.value.map(self._mesh.starts.size)(inputs.reshape(-1, inputs.shape[-1]).T, self._data)
        return found.full().T.reshape(self._outputs.shape)

    def solve(self, guess: Guess, manner: Manner, dearer: float) -> Optimum:
        """`dearer` multiplies the price of every slack, by dividing all else."""
        policy, free = guess.policy, np.flatnonzero(guess.policy.on & (self._range > 0))
        shares = ((policy.values - self._lower)[:, free] / self._range[free]).ravel()
        states = self._coordinates(guess.states)
        excess = self._measured(guess.reached) - self._measured(self._ceilings)
        prices = np.where(np.arange(len(excess)) < self._limits, LIMIT_PRICE, BUDGET_PRICE)[:, None]
        start = np.concatenate([shares, states[1:].ravel(), (prices * excess.clip(0)).ravel()])
        counts = shares.size, states[1:].size, excess.size
        spread, offset = self._input_map(policy, free, states[0], counts)
        gather, direct, ceilings = self._constraint_map(counts, prices)

        weight = OBJECTIVE / dearer / guess.size / self._mesh.starts.shape[1]
        linear = np.repeat([0, 0, OBJECTIVE], counts)
        knots = sparse.eye_array(policy.knots.size, format="csr")
        jumps = sparse.kron(knots[1:] - knots[:-1], sparse.eye_array(free.size), format="csr")
        jumps.resize((jumps.shape[0], start.size))
        roughness = 2 * ROUGHNESS * OBJECTIVE / dearer * (jumps.T @ jumps)
        solver = self._solver(spread, offset, gather, direct, weight, linear, roughness, manner)
        found = solver(
            x0=start,
            lbx=np.repeat([0, -np.inf, 0], counts),
            ubx=np.repeat([1, np.inf, np.inf], counts),
            lbg=np.where(np.arange(ceilings.size) < counts[1], 0, -np.inf),
            ubg=ceilings,
        )
        stats = solver.stats()
        if stats["return_status"] == "NonIpopt_Exception_Thrown":
            # CasADi swallows Ctrl-C.
            raise KeyboardInterrupt
        unknowns = found["x"].full().ravel()
        shares, later, slacks = np.split(unknowns, np.cumsum(counts[:2]))
        values = policy.values.copy()
        values[:, free] = self._lower[free] + self._range[free] * shares.reshape(len(values), -1).clip(0, 1)
        penalties = linear @ unknowns + unknowns @ (roughness @ unknowns) / 2
        multipliers = found["lam_g"].full().ravel() / weight
        return Optimum(
            policy=replace(policy, values=values),
            mesh=self._mesh,
            cost=(float(found["f"]) - penalties) * dearer * guess.size / OBJECTIVE,
            excess=slacks.reshape(excess.shape) / prices,
            multipliers=self._unscaled(multipliers, later.reshape(states[1:].shape)),
            converged=bool(stats["success"]),
            status=stats["return_status"],
        )

    def _coordinates(self, states: Floats) -> Floats:
        """`[column, draw, compartment]`."""
        return np.moveaxis(np.arcsinh(states / self._scales.floors[:, None]), 0, -1)

    def _measured(self, amounts: Floats) -> Floats:
        """`[constraint, draw]`, as the constraints have them."""
        scaled = amounts / self._scales.constraints[:, None]
        return np.concatenate([np.arcsinh(scaled[: self._limits]), scaled[self._limits :]])

    def _basis(self, policy: Policy) -> sparse.csr_array:
        """From the knots to each column's ends."""
        mesh, shares = self._mesh, np.arange(self._stepper.ends)
        times = mesh.starts[..., None] + shares * mesh.lengths[..., None]
        return policy.basis(times, np.broadcast_to(mesh.middles[..., None], times.shape))

    def _controls(self, policy: Policy) -> Floats:
        return (self._basis(policy) @ policy.values).reshape(*self._mesh.starts.shape, -1)

    def _input_map(self, policy: Policy, free: Any, first: Floats, counts: tuple[int, ...]) -> tuple[Any, Floats]:
        """The matrix and the offset that give all columns' inputs from the unknowns."""
        fixed = policy.values.copy()
        fixed[:, free] = self._lower[free]
        states = np.zeros((*self._mesh.starts.shape, self._n))
        states[0] = first
        offset = np.concatenate([states, self._controls(replace(policy, values=fixed))], axis=-1)
        place = np.arange(offset.size).reshape(offset.shape)
        ranges = sparse.csr_array(np.diag(self._range)[:, free])
        controls = sparse.kron(self._basis(policy), ranges, format="coo")
        rows = np.concatenate([place[..., self._n :].ravel()[controls.row], place[1:, :, : self._n].ravel()])
        columns = np.concatenate([controls.col, counts[0] + np.arange(counts[1])])
        entries = np.concatenate([controls.data, np.ones(counts[1])])
        return sparse.csc_array((entries, (rows, columns)), shape=(offset.size, sum(counts))), offset.ravel()

    def _constraint_map(self, counts: tuple[int, ...], prices: Floats) -> tuple[Any, Any, Floats]:
        """The matrices by which the outputs and the unknowns enter the constraints, and their upper bounds.

        First come the joins between columns, then the limits, and then the budgets.
        """
        n, budgets = self._n, len(self._problem.budgets)
        columns, draws = self._mesh.starts.shape
        joins, watched = self._outputs[:-1, :, :n].ravel(), self._watched
        limits = self._outputs[..., n + 1 + budgets :].reshape(watched.shape)[watched]
        spent = self._outputs[..., n + 1 : n + 1 + budgets].T.ravel()
        single = joins.size + limits.size
        rows = np.concatenate([np.arange(single), single + np.repeat(np.arange(budgets * draws), columns)])
        shares = np.repeat(1 / self._scales.constraints[self._limits :], draws * columns)
        entries = np.concatenate([np.ones(single), shares]), (rows, np.concatenate([joins, limits, spent]))
        total = single + budgets * draws
        gather = sparse.csc_array(entries, shape=(total, self._outputs.size))

        _, draw, _, limit = np.nonzero(watched)
        slack = np.concatenate([limit * draws + draw, self._limits * draws + np.arange(budgets * draws)])
        unknown = np.concatenate([counts[0] + np.arange(counts[1]), counts[0] + counts[1] + slack])
        entries = np.concatenate([-np.ones(joins.size), -1 / prices[slack // draws, 0]]), (np.arange(total), unknown)
        ceilings = np.concatenate([np.zeros(joins.size), self._measured(self._ceilings).ravel()[slack]])
        return gather, sparse.csc_array(entries, shape=(total, sum(counts))), ceilings

    def _solver(
        self,
        spread: Any,
        offset: Floats,
        gather: Any,
        direct: Any,
        weight: float,
        linear: Floats,
        roughness: Any,
        manner: Manner,
    ) -> Any:
        ca, stepper, count = casadi(), self._stepper, self._mesh.starts.size
        unknowns, nothing = ca.MX.sym("unknowns", spread.shape[1]), ca.MX.sym("parameters", 0)
        spread, gather, direct, roughness = map(_matrix, (spread, gather, direct, roughness))
        arguments = ca.reshape(spread @ unknowns + offset, -1, count), ca.MX(ca.DM(self._data))

        def blocks(function: Any, *more: Any) -> Any:
            diagonal = ca.kron(ca.Sparsity.diag(count), function.sparsity_out(0))
            return ca.sparsity_cast(function.map(count)(*arguments, *more), diagonal)

        outputs = stepper.value.map(count)(*arguments)
        objective = weight * ca.sum2(outputs[self._n, :]) + ca.dot(linear + roughness @ unknowns / 2, unknowns)
        constraints = gather @ ca.vec(outputs) + direct @ unknowns
        slopes = ca.vec(stepper.gradient.map(count)(*arguments))
        gradient = weight * (spread.T @ slopes) + linear + roughness @ unknowns
        jacobian = gather @ blocks(stepper.jacobian) @ spread + direct

        factor, multipliers = ca.MX.sym("factor"), ca.MX.sym("multipliers", constraints.numel())
        costs = np.zeros(self._outputs.shape)
        costs[..., self._n] = weight
        weights = ca.reshape(gather.T @ multipliers + factor * ca.DM(costs.ravel()), -1, count)
        hessian = ca.triu(spread.T @ blocks(stepper.hessian, weights) @ spread + factor * roughness)
        options = {
            "grad_f": ca.Function("gradient", [unknowns, nothing], [objective, gradient]),
            "jac_g": ca.Function("jacobian", [unknowns, nothing], [constraints, jacobian]),
            "hess_lag": ca.Function("hessian", [unknowns, nothing, factor, multipliers], [hessian]),
            "no_nlp_grad": True,
            "calc_lam_p": False,
            "print_time": False,
            "show_eval_warnings": False,
            "ipopt": options_for(manner),
        }
        return ca.nlpsol("plan", "ipopt", {"x": unknowns, "f": objective, "g": constraints}, options)

    def _unscaled(self, multipliers: Floats, states: Floats) -> Multipliers:
        """In units of one draw's cost, for each unit of a compartment, a limit or a budget."""
        joins, limits, budgets = np.split(multipliers, np.cumsum([states.size, self._watched.sum()]))
        # A start that has diverged may hold any number.
        with np.errstate(over="ignore"):
            costates = np.moveaxis(joins.reshape(states.shape) / np.cosh(states), -1, 0) / self._scales.floors[:, None]
        masses = np.zeros(self._watched.shape)
        masses[self._watched] = limits
        sizes = self._scales.constraints[:, None]
        return Multipliers(
            costates,
            masses.transpose(3, 0, 2, 1),
            budgets.reshape(-1, states.shape[1]) / sizes[self._limits :],
            sizes[: self._limits, 0],
        )


def _matrix(matrix: Any) -> Any:
    ca, matrix = casadi(), sparse.csc_array(matrix)
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return ca.DM(ca.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist()), matrix.data)
