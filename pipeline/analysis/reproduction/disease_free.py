"""The disease-free equilibrium, for many parameter sets at once."""

from collections.abc import Collection

import numpy as np

from pipeline.arrays import Flags, Floats, Integers, Values, draw_count, select
from pipeline.formula.derivative import is_affine
from pipeline.formula.evaluate import Evaluator
from pipeline.formula.expression import ZERO, name, simplify, substitute
from pipeline.formula.slopes import Slopes
from pipeline.model.model import Model, all_flows

MAX_STEPS = 1500
# The largest error of one step on the way there, as a share of the compartment.
STEP_ERROR = 0.02
# A population that dies out is followed down to this share of its start, where its proportions still exist.
EXTINCT = 1e-20


def tallies(model: Model) -> list[str]:
    """The compartments on which no flow or event depends, such as a count of the dead."""
    used = model.reached([flow.rate for flow in all_flows(model)])
    return [label for label in model.compartments if label not in used]


class DiseaseFree:
    """Where the model comes to rest from `[initial]` with the infected emptied, under day-0 parameters.

    It is called with values for the names in `given`, and for the model's forcings on day 0.
    """

    def __init__(self, model: Model, given: Collection[str] = ()) -> None:
        self.model = model
        self._rows = [i for i, label in enumerate(model.compartments) if label not in model.infected_set]
        self._healthy = [model.compartments[i] for i in self._rows]
        empty = dict.fromkeys([*model.infected, "t"], ZERO)
        table = model.initial if model.disease_free is None else model.disease_free
        start = dict(zip(model.compartments, model.inline(model.state(table), given), strict=True))
        net = model.net_rates()
        self._entering = [flow for flow in model.flows if flow.target in model.infected_set]
        rates = simplify(model.inline([net[label] for label in self._healthy], given), empty)
        # A tally of deaths may grow for ever while all else rests. A gate can hold it still.
        counted = tallies(model) if model.disease_free is None else []
        self._gates = {i: f"{x}.open" for i, x in enumerate(self._healthy) if x in counted and rates[i] is not ZERO}
        self._tally_rates = Evaluator([rates[i] for i in self._gates])
        rates = [rate * name(self._gates[i]) if i in self._gates else rate for i, rate in enumerate(rates)]
        self._inflows = Evaluator(simplify(model.inline([flow.rate for flow in self._entering], given), empty))
        self._start = Evaluator(substitute([start[label] for label in self._healthy], empty))
        self._rates, self._slopes = Evaluator(rates), Slopes(rates, self._healthy)
        self._affine = is_affine(rates, self._healthy)

    def __call__(self, values: Values) -> Floats:
        """`[compartment, draw]`, NaN for a draw that has no such equilibrium, and infinite for a tally that grows."""
        rest = self._rest(values)
        state = np.zeros((len(self.model.compartments), rest.shape[1]))
        state[self._rows] = rest
        state[:, np.isnan(rest).any(axis=0) | self._leaks(values, rest).any(axis=0)] = np.nan
        return state

    def obstacle(self, values: Values) -> str | None:
        """Why the first draw without the equilibrium has none; None if all have one."""
        missing = np.flatnonzero(np.isnan(self(values)[0]))
        if not missing.size:
            return None
        rest = self._rest(values)
        if np.isnan(rest[:, missing[0]]).any():
            return (
                "without infection the population does not settle. "
                "A [disease_free] table in the model file can name the state to use"
            )
        flow = self._entering[self._leaks(values, rest)[:, missing[0]].argmax()]
        return f'the flow "{flow.name}" fills {flow.target} even when nobody is infected'

    def _leaks(self, values: Values, rest: Floats) -> Flags:
        inflows = self._inflows.stacked(self._at(values, rest), rest.shape[1:])
        return np.abs(inflows) > 1e-12 * np.where(np.isinf(rest), 0, rest).sum(axis=0)

    def _at(self, values: Values, state: Floats) -> Values:
        return {**values, **dict(zip(self._healthy, state, strict=True))}

    def _matrix(self, values: Values, state: Floats) -> Floats:
        """The Jacobian as `[draw, row, column]`, with a single draw when all share it."""
        n = len(self._healthy)
        return np.nan_to_num(self._slopes(self._at(values, state)).reshape(n * n, -1).T.reshape(-1, n, n))

    def _rest(self, values: Values) -> Floats:
        state = self._settle({**values, **dict.fromkeys(self._gates.values(), 0.0)})
        if not self._gates:
            return state
        before = self._at(values, self._start.stacked(values, state.shape[1:]))
        first, last = (
            np.abs(self._tally_rates.stacked(at, state.shape[1:])) for at in (before, self._at(values, state))
        )
        growing = last > 1e-7 * first + 1e-15 * state.sum(axis=0)
        if not growing.all():
            state = self._settle({**values, **dict(zip(self._gates.values(), 1.0 - growing, strict=True))})
        state[list(self._gates)] = np.where(growing, np.inf, state[list(self._gates)])
        return state

    def _settle(self, values: Values) -> Floats:
        draws = draw_count(values)
        state = self._start.stacked(values, (draws,))
        if self.model.disease_free is not None or not self._healthy:
            return state
        with np.errstate(all="ignore"):
            if not self._rates.stacked(self._at(values, state), (draws,)).any():
                return state
            state, pending = self._leap(values, state) if self._affine else (state, np.arange(draws))
            if pending.size:
                state[:, pending] = self._follow(select(values, pending), state[:, pending])
        return np.where(state < -1e-9 * np.abs(state).sum(axis=0), np.nan, np.maximum(state, 0))

    def _leap(self, values: Values, start: Floats) -> tuple[Floats, Integers]:
        """A few very long implicit steps solve a linear system, and keep its conserved totals.

        Returns the state, and the draws that this could not settle.
        """
        matrix = self._matrix(values, start)
        speed = np.abs(matrix).sum(axis=1).max(axis=1) + 1e-300
        # Where no compartment makes more people than it loses, nothing grows and no eigenvalues are needed.
        diagonal = np.einsum("dii->di", matrix)
        doubtful = (np.abs(matrix).sum(axis=1) - np.abs(diagonal) + diagonal).max(axis=1) > 1e-12 * speed
        growing = np.zeros(len(matrix), dtype=bool)
        growing[doubtful] = np.linalg.eigvals(matrix[doubtful]).real.max(axis=1) > 1e-9 * speed[doubtful]
        shift = np.where(growing, 2, 1e-7) * speed
        inverse = np.linalg.inv(np.eye(len(start)) * shift[:, None, None] - matrix)
        state = start.copy()
        moving = np.ones(start.shape[1], dtype=bool)
        for _ in range(8):
            change = _times(inverse, self._rates.stacked(self._at(values, state), state.shape[1:]))
            state += np.where(moving, change, 0)
            size = np.abs(state).sum(axis=0)
            moving &= ~((np.abs(change).sum(axis=0) <= 1e-8 * size) | (size < EXTINCT * start.sum(axis=0)))
            if not moving.any():
                break
        unsettled = moving | growing | ~np.isfinite(state).all(axis=0)
        return np.where(unsettled, start, state), np.flatnonzero(unsettled)

    def _follow(self, values: Values, state: Floats) -> Floats:
        """Implicit Euler steps that lengthen as the state settles, so that it rests where the flow leads."""
        identity, result = np.eye(len(state)), np.full_like(state, np.nan)
        draws, gone = np.arange(state.shape[1]), EXTINCT * state.sum(axis=0) + 1e-200
        rates = self._rates.stacked(self._at(values, state), draws.shape)
        step = np.full(draws.size, 1e-3) / (np.abs(self._matrix(values, state)).sum(axis=1).max(axis=1) + 1e-3)
        for _ in range(MAX_STEPS):
            matrix = self._matrix(values, state)
            speed = np.abs(matrix).sum(axis=1).max(axis=1)
            longest = 1e9 / np.maximum(speed, 1e-9)
            step = np.minimum(step, longest)
            try:
                inverse = np.linalg.inv(identity / step[:, None, None] - matrix)
            except np.linalg.LinAlgError:
                step *= 0.9
                continue
            change = _times(inverse, rates)
            after = self._rates.stacked(self._at(values, state + change), draws.shape)
            size = np.abs(state).sum(axis=0) + np.abs(change).sum(axis=0) + 1e-300
            scale = np.abs(state) + np.abs(state + change) + 1e-9 * size
            error = np.nan_to_num((np.abs(_times(inverse, after - rates)) / scale).max(axis=0), nan=np.inf)
            good = error <= STEP_ERROR
            state, rates = np.where(good, state + change, state), np.where(good, after, rates)
            still = np.abs(change).sum(axis=0)
            done = good & (step >= longest) & (still <= 1e-6 * size) | (size < gone[draws])
            result[:, draws[done]] = state[:, done]
            step *= np.clip(0.9 * np.sqrt(STEP_ERROR / (error + 1e-300)), 0.2, 5)
            going = ~done & (size < 1e30)
            if not going.all():
                draws, state, rates, step = draws[going], state[:, going], rates[:, going], step[going]
                values = select(values, going)
                if not draws.size:
                    break
        return result


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return matrices[0] @ vectors if len(matrices) == 1 else np.einsum("dij,jd->id", matrices, vectors)
