"""The next-generation matrix of van den Driessche and Watmough (2002), with every rate frozen."""

from collections.abc import Collection, Sequence
from functools import partial

import numpy as np

from pipeline.analysis.reproduction.spectrum import generation_matrix, spectral_radius
from pipeline.arrays import Flags, Floats, Values
from pipeline.formula.derivative import gradients, is_affine
from pipeline.formula.expression import ZERO, Expression, apply, depending, rewrite, walk
from pipeline.formula.slopes import Slopes
from pipeline.model.model import Model

# Matrices are built this many entries at a time.
CHUNK = 2_000_000
# The step in the growth rate, per day, of a numerical derivative.
RATE_STEP = 1e-6


def infection_terms(model: Model) -> tuple[list[Expression], list[Expression]]:
    """For each infected compartment: its new infections, and its net loss by all other flows."""
    arriving = dict.fromkeys(model.infected, ZERO)
    leaving = dict.fromkeys(model.infected, ZERO)
    for flow in model.flows:
        if flow.source in leaving:
            leaving[flow.source] += flow.rate
        if flow.target in leaving and model.is_new_infection(flow):
            arriving[flow.target] += flow.rate
        elif flow.target in leaving:
            leaving[flow.target] -= flow.rate
    return list(arriving.values()), list(leaving.values())


class NextGeneration:
    """The spectral radius of F V⁻¹ at any state. With `hold_totals`, as Rt defines F and V.

    `block` keeps only the rows and columns of some infected compartments, such as those of one disease.
    """

    def __init__(
        self, model: Model, given: Collection[str] = (), *, hold_totals: bool = False, block: Sequence[str] = ()
    ) -> None:
        self.model, self._at_rest, self._block = model, not hold_totals, block or model.infected
        row = {label: i for i, label in enumerate(model.infected)}
        rows = [row[label] for label in self._block]
        held = _totals(model, model.expand([flow.rate for flow in model.flows])) if hold_totals else {}
        arriving, leaving = (rewrite(model.expand([terms[i] for i in rows]), held) for terms in infection_terms(model))
        # Only compartments that receive new infections give F V⁻¹ a row, and so an eigenvalue.
        self._entries = [i for i, term in enumerate(arriving) if term is not ZERO]
        write = partial(model.inline, keep=frozenset(given))
        self._f = Slopes([arriving[i] for i in self._entries], self._block, write)
        self._v = Slopes(leaving, self._block, write)

    def radius(self, values: Values, state: Floats, *, discount: float = 0.0) -> Floats:
        """`state[compartment, ...]` and the values, t among them, broadcast together.

        With a `discount`, an infection counts for less the later it comes, at that rate.
        NaN where no flow is a new infection, where someone can stay infectious for ever, and, at rest, where
        the signs of F and V show that a flow runs backwards.
        """
        shape, n, k = state.shape[1:], len(self._block), len(self._entries)
        if not k:
            return np.full(shape, 0.0 if any(map(self.model.is_new_infection, self.model.flows)) else np.nan)
        values = {**values, **dict(zip(self.model.compartments, state, strict=True))}
        width = max(1, CHUNK * shape[-1] // (n * (n + k) * state[0].size))
        result = np.empty(shape)
        for first in range(0, shape[-1], width):
            draws = slice(first, first + width)
            some = {key: v[..., draws] if np.shape(v)[-1:] == shape[-1:] else v for key, v in values.items()}
            part = result[..., draws]
            f, v = self._f(some, part.shape), self._v(some)
            # V seldom depends on the time or the state, and keeps only the axes that it needs.
            v = v.reshape(n, n, *(1,) * (f.ndim - v.ndim), *v.shape[2:])
            if discount:
                v[range(n), range(n)] += discount
            backwards = self._at_rest and _runs_backwards(f, v)
            radius = spectral_radius(generation_matrix(f, v, self._entries))
            if self._at_rest:
                # Before a first day, V may be 0 as well as F.
                radius = np.where(f.any(axis=(0, 1)), radius, 0.0)
            part[:] = np.where(backwards, np.nan, radius)
        return result

    def growth_rate(self, values: Values, state: Floats) -> Floats:
        """The rate at which infection would grow on average from this state: the leading eigenvalue of F - V."""
        values = {**values, **dict(zip(self.model.compartments, state, strict=True))}
        matrix = -self._v(values, state.shape[1:])
        matrix[self._entries] += self._f(values, state.shape[1:])
        matrix = np.moveaxis(matrix, (0, 1), (-2, -1))
        rates = np.linalg.eigvals(np.nan_to_num(matrix, posinf=0, neginf=0)).real.max(axis=-1)
        return np.where(np.isfinite(matrix).all(axis=(-2, -1)), rates, np.nan)

    def generation_time(self, values: Values, state: Floats) -> Floats:
        """The mean: by the Euler-Lotka equation, the slope of log Rt in the growth rate, at 0."""
        return np.log(self.radius(values, state) / self.radius(values, state, discount=RATE_STEP)) / RATE_STEP


def _totals(model: Model, rates: Sequence[Expression]) -> dict[Expression, Expression]:
    """Each sum of compartments, mapped to a held copy if it includes an uninfected one, and else to itself."""
    healthy = [label for label in model.compartments if label not in model.infected_set]
    mixed = depending(rates, model.infected).keys() & depending(rates, healthy).keys()
    curved = _plainly_curved(depending(rates, model.compartments))
    compartments = frozenset(model.compartments)
    sums: dict[Expression, Expression] = {}

    def search(node: Expression) -> bool:
        if node not in mixed:
            return False
        if (
            node.op in ("+", "-")
            and node not in curved
            and is_affine([node], used := sorted(node.names & compartments))
        ):
            # N - S - R names uninfected compartments, but includes none.
            slopes = gradients([node], [label for label in used if label not in model.infected_set])[0]
            sums[node] = apply("hold", node) if any(slope is not ZERO for slope in slopes.values()) else node
        return node not in sums

    walk(rates, search)
    return sums


def _plainly_curved(moving: Collection[Expression]) -> set[Expression]:
    """Of the parts that follow the state, those that multiply or divide by it, and so need no closer look."""
    curved: set[Expression] = set()
    for node in moving:
        by_state = node.op in ("*", "/") and node.args[1] in moving and (node.op == "/" or node.args[0] in moving)
        if by_state or not curved.isdisjoint(node.args):
            curved.add(node)
    return curved


def _runs_backwards(f: Floats, v: Floats) -> Flags:
    """With 1 - kappa below zero the spectral radius is positive again, and means nothing."""
    noise = 1e-12 * np.abs(np.einsum("ii...->i...", v))
    gains = v > noise
    gains[range(len(v)), range(len(v))] = False
    return np.asarray((f < -noise).any(axis=(0, 1)) | gains.any(axis=(0, 1)))
