"""The disease-free state of a periodic model, which may itself go round a cycle that lags the seasons."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from pipeline.analysis.reproduction.disease_free import DiseaseFree, tallies
from pipeline.analysis.reproduction.diseases import without_infection
from pipeline.analysis.reproduction.periodic.one_period import OnePeriod
from pipeline.analysis.reproduction.timing import Timing
from pipeline.arrays import Flags, Floats, Values, select
from pipeline.formula.derivative import is_affine
from pipeline.formula.evaluate import Evaluator
from pipeline.formula.expression import ZERO, Expression, substitute
from pipeline.model.model import Event, Flow, all_flows

MAX_ITERATIONS = 60
# A disturbance that changes by less than this share in a period counts as conserved, as a closed population is.
NEUTRAL = 1e-6
# The cycle is solved more finely than what is asked of R0, since a slow return magnifies each period's error.
FINER, FINEST = 1e-3, 1e-11
# The relative change that gives the slopes of one period's map. A linear map allows a large one, with less rounding.
NUDGE, LINEAR_NUDGE = 1e-4, 0.1
# A compartment below this share of all the uninfected is empty.
EMPTY = 1e-13


class Cycle:
    """The uninfected over one period, as they settle from `[initial]`.

    Attributes:
        moving: The compartments to integrate, with their `flows` and `events`. None move if they come to rest.
    """

    def __init__(self, timing: Timing) -> None:
        self._timing, model = timing, timing.model
        self._model = model
        left_out = {*model.infected, *tallies(model)}
        self.healthy = [label for label in model.compartments if label not in left_out]
        self.flows = self._among_healthy(model.flows)
        self.events = [replace(event, moves=self._among_healthy(event.moves)) for event in model.events]
        table = model.disease_free or {}
        self._formulas = dict(table) if any("t" in value.names for value in table.values()) else {}
        seasonal = any("t" in flow.rate.names for flow in self.flows) or any(event.moves for event in self.events)
        self.moving = self.healthy if seasonal and not self._formulas else []
        if not self.moving:
            self.flows, self.events = (), [replace(event, moves=()) for event in model.events]
        start = table or model.initial
        self._start = Evaluator(substitute([start[label] for label in self.healthy], {"t": ZERO}))

    def along(self, expressions: Sequence[Expression]) -> list[Expression]:
        """With the uninfected written as formulas of t, where `[disease_free]` gives them so."""
        return substitute(expressions, self._formulas)

    def inputs(self, values: Values, healthy: Floats) -> tuple[Values, Floats]:
        """The uninfected are a state to integrate if they move, and otherwise constants."""
        if self.moving:
            return values, healthy
        return {**values, **dict(zip(self.healthy, healthy, strict=True))}, healthy[:0]

    def with_moves(self, extra: Sequence[Sequence[Flow]]) -> list[Event]:
        """The events of the uninfected, each with more moves."""
        return [replace(e, moves=(*e.moves, *moves)) for e, moves in zip(self.events, extra, strict=True)]

    def __call__(self, values: Values, rtol: float) -> Floats:
        """`[healthy compartment, draw]` at t = 0, after any event then. NaN for a draw that does not settle."""
        if not self.moving:
            return self._at_rest(values)[[self._model.compartments.index(label) for label in self.healthy]]
        # Draws that differ only in the disease share one cycle.
        draws = max([1, *(np.size(values[label]) for label in self._needs)])
        values = {label: values[label] for label in self._needs}
        with np.errstate(all="ignore"):
            return self._shoot(values, self._start.stacked(values, (draws,)), max(FINER * rtol, FINEST))

    @cached_property
    def _at_rest(self) -> DiseaseFree:
        return DiseaseFree(self._model, self._model.parameters)

    @cached_property
    def _one_period(self) -> OnePeriod:
        return OnePeriod(self._timing, self.moving, self.flows, self.events)

    @cached_property
    def _rates(self) -> list[Expression]:
        return [flow.rate for flow in all_flows(replace(self._model, flows=self.flows, events=tuple(self.events)))]

    @cached_property
    def _needs(self) -> set[str]:
        model, timing = self._model, self._timing
        formulas = [*self._rates, *timing.periods, *filter(None, [timing.declared])]
        formulas += [(model.disease_free or model.initial)[label] for label in self.healthy]
        formulas += [time for event in self.events for time in event.at]
        return set[str]().union(*(formula.names for formula in formulas)).intersection(model.parameters)

    def _among_healthy(self, flows: Sequence[Flow]) -> tuple[Flow, ...]:
        healthy, kept = set(self.healthy), []
        for flow, rate in zip(flows, without_infection(self._model, [flow.rate for flow in flows]), strict=True):
            source, target = (end if end in healthy else None for end in (flow.source, flow.target))
            if rate is not ZERO and (source or target):
                kept.append(Flow(flow.name, source, target, rate))
        return tuple(kept)

    def _shoot(self, values: Values, state: Floats, rtol: float) -> Floats:
        """Newton's method for the state that one period maps to itself."""
        linear = is_affine(self._rates, self.moving)
        result, draws = np.full_like(state, np.nan), np.arange(state.shape[1])
        size = np.abs(state).sum(axis=0)
        for iteration in range(MAX_ITERATIONS):
            after = self._one_period(values, state, rtol)[0]
            if iteration == 0 or not linear:
                slopes = self._slopes(values, state, after, LINEAR_NUDGE if linear else NUDGE, rtol)
                inverse, stable = _newton_matrix(slopes)
            change = np.einsum("dij,jd->id", inverse, after - state)
            size = np.maximum(size, np.abs(after).sum(axis=0))
            scale = np.abs(after) + 1e-6 * size
            repeats = (np.abs(after - state) <= 100 * rtol * scale).all(axis=0)
            settled = repeats & (np.abs(change) <= 0.1 * np.sqrt(rtol) * scale).all(axis=0)
            settled &= stable | (after == state).all(axis=0)
            state = state + change if linear else _short_of_empty(after, state + change, size)
            state = np.where(np.abs(state) < EMPTY * size, 0.0, state)
            result[:, draws[settled]] = np.where(state < -1e-6 * size, np.nan, state.clip(0))[:, settled]
            state = state.clip(0)
            going = ~settled & np.isfinite(state).all(axis=0)
            if not going.any():
                break
            draws, state, size, values = draws[going], state[:, going], size[going], select(values, going)
            inverse, stable = inverse[going], stable[going]
        return result

    def _slopes(self, values: Values, state: Floats, after: Floats, nudge: float, rtol: float) -> Floats:
        """`[draw, row, column]`, by differences."""
        n, draws = state.shape
        own = np.maximum(np.abs(state), np.abs(after))
        steps = nudge * (own + 1e-2 * own.sum(axis=0) + 1e-100)
        nudged = state[:, None, :] + np.eye(n)[:, :, None] * steps
        ends = self._one_period(select(values, np.tile(np.arange(draws), n)), nudged.reshape(n, -1), rtol)[0]
        return ((ends.reshape(n, n, draws) - after[:, None, :]) / steps).transpose(2, 0, 1)


def _newton_matrix(slopes: Floats) -> tuple[Floats, Flags]:
    """What turns one period's change into the change still to come; and whether no disturbance grows.

    It is the inverse of 1 - slopes, but leaves conserved totals alone, and leads away from an unstable cycle.
    """
    valid = np.asarray(np.isfinite(slopes).all(axis=(1, 2)))
    slopes = np.where(valid[:, None, None], slopes, 0.0)
    multipliers, identity = np.linalg.eigvals(slopes), np.eye(slopes.shape[1])
    growth = multipliers.real.max(axis=1)[:, None, None] - 1
    growing = growth > 10 * NEUTRAL
    inverse = np.linalg.inv(identity * (1 + np.where(growing, 2 * growth, NEUTRAL)) - slopes)
    inverse = np.where(growing, inverse, inverse @ inverse @ (identity - slopes))
    return np.where(valid[:, None, None], inverse, np.nan), np.abs(multipliers).max(axis=1) <= 1 + 10 * NEUTRAL


def _short_of_empty(start: Floats, goal: Floats, size: Floats) -> Floats:
    """As far towards the goal as leaves a tenth of every compartment, so that none jumps to extinction."""
    room = (0.9 * start.clip(0) + 1e-9 * size) / (start - goal)
    return start + np.where(goal < start, room, 1.0).min(axis=0).clip(0, 1) * (goal - start)
