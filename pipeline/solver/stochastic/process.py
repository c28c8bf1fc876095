"""A model as a Markov jump process: its compiled rates, and what each event changes."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from functools import cache

import numpy as np

from pipeline.arrays import Floats, Values
from pipeline.errors import quote
from pipeline.formula.derivative import is_affine
from pipeline.formula.expression import TIME, ZERO, Expression, name, names_in, simplify
from pipeline.model.model import Flow, Model
from pipeline.solver.cache import KERNELS, load
from pipeline.solver.codegen import generate_amounts, with_lines, write_code
from pipeline.solver.kernels.block import LANES
from pipeline.solver.kernels.stochastic.layout import NONE, STATE, Batch, Tables, Timetable
from pipeline.solver.schedule import Forcing, schedule
from pipeline.solver.stochastic.bounds import never_negative, upper_bounds
from pipeline.solver.stochastic.individuals import continuous_compartments, tally_flows
from pipeline.solver.stochastic.timetable import EventTimes, distinct, make_timetable, step_edges

_UNTIL = name("t.until")


class JumpProcess:
    """A compiled model, for calls that give values to the parameters in `given`.

    Each of `counters` names the flows whose events it counts between records. Each of `watched` is a set of
    compartments whose sum's highest value is kept; and a run notes when the sum of `infected` was last above 0.
    `positive` are those of the `given` that are never below 0.
    """

    def __init__(
        self,
        model: Model,
        given: Collection[str] = (),
        counters: Sequence[Collection[Flow]] = (),
        watched: Sequence[tuple[str, ...]] = (),
        infected: tuple[str, ...] = (),
        positive: Collection[str] = (),
    ) -> None:
        self.model, self.continuous = model, continuous_compartments(model)
        self._row = {label: STATE + i for i, label in enumerate(model.compartments)}
        tallies = tally_flows(model)
        flows = sorted((flow for flow in model.flows if flow not in tallies), key=self._source_row)
        moves = [(i, move) for i, event in enumerate(model.events) for move in event.moves]
        self.channels = [*flows, *(move for _, move in moves)]

        formulas = with_lines(model, model.expand([flow.rate for flow in flows]))
        rates, bounds, inputs = _rates_and_bounds(model, formulas, given, positive)
        amounts = generate_amounts(model) if moves else None
        self._initial = model.evaluator(model.state(model.initial), given)
        self._rate_inputs = model.evaluator(inputs, given)
        self._amount_inputs = model.evaluator(amounts.inputs if amounts else [], given)
        self.event_times = EventTimes(model, given)

        forcings_at = STATE + len(model.compartments) + len(inputs)
        counters_at = forcings_at + 2 * len(model.forcings)
        sums = [members for members in dict.fromkeys([*watched, infected]) if len(members) > 1]
        sums_at = counters_at + len(counters)
        rows = {members: sums_at + i for i, members in enumerate(sums)} | {(x,): i for x, i in self._row.items()}
        feeds: dict[str, list[int]] = {label: [row] for label, row in self._row.items()}
        for members in sums:
            for label in members:
                feeds[label].append(rows[members])
        changes = [_changes(channel, feeds) for channel in self.channels]
        place = {flow: i for i, flow in enumerate(flows)}
        for tally, counted in tallies.items():
            for flow in counted:
                changes[place[flow]].update(_changes(tally, feeds))
        for k, counter in enumerate(counters):
            for flow in counter:
                for counted_flow in tallies.get(flow, [flow]):
                    changes[place[counted_flow]][counters_at + k] += 1
        entries = [[(row, size) for row, size in own.items() if size] for own in changes]

        self.tables = Tables(
            rates=rates,
            amounts=amounts.compiled(1).address if amounts else 0,
            bounds=bounds,
            compartments=len(model.compartments),
            flows=len(flows),
            forcings_at=forcings_at,
            infected_at=rows.get(infected, NONE),
            whole=~np.isin(model.compartments, self.continuous),
            sources=np.array([self._source_row(channel) for channel in self.channels], np.intp),
            continuous=np.array([(one.source or one.target) in self.continuous for one in self.channels], bool),
            events=np.array([NONE] * len(flows) + [i for i, _ in moves], np.intp),
            by_chance=np.array([False] * len(flows) + [self._is_share(move) for _, move in moves], bool),
            first_change=np.cumsum([0, *map(len, entries)], dtype=np.intp),
            changed_rows=np.array([row for own in entries for row, _ in own], np.intp),
            changes=np.array([size for own in entries for _, size in own], float),
            sums_at=sums_at,
            sums=np.array([np.isin(model.compartments, members) for members in sums], float).reshape(
                len(sums), len(model.compartments)
            ),
            recorded=np.array([*self._row.values(), *range(counters_at, sums_at)], np.intp),
            watched=np.array([rows[members] for members in watched], np.intp),
        )

    def timetable(
        self, times: Floats, forcings: Mapping[str, Forcing], step: float | None, anchors: Floats | None = None
    ) -> Timetable:
        """Runs start at the first of `times`. With a `step`, binomial steps end at the `anchors` and at events."""
        start, end, edges = times[0], times[-1], None
        if step is not None:
            wanted = np.concatenate([[start, end], times if anchors is None else anchors])
            wanted = np.append(wanted, self.event_times.fixed(start, end))
            edges = step_edges(distinct(wanted[(wanted >= start) & (wanted <= end)]), step)
        knots = [Forcing(forcings[label].knots, forcings[label].values[:, :1]) for label in self.model.forcings]
        return make_timetable(times, schedule(start, times, knots, 1).piece_starts, edges)

    def batch(
        self,
        timetable: Timetable,
        values: Values,
        forcings: Mapping[str, Forcing],
        *,
        draws: int = 1,
        state: Floats | None = None,
        past_events: int = 0,
        rounds_at_random: bool = False,
        most_events: float = np.inf,
    ) -> Batch:
        """`state[compartment, draw]` replaces the initial values. It is past so many of the model's first events."""
        paths, times = [forcings[label] for label in self.model.forcings], timetable.stops
        now = {label: path.at(times[:1])[0] for label, path in zip(self.model.forcings, paths, strict=True)}
        known = {**values, **now, "t": times[0]}
        return Batch(
            self._initial.stacked(known, (draws,)) if state is None else np.array(state, float, order="C"),
            self._rate_inputs.stacked(known, (draws,)),
            self._amount_inputs.stacked(known, (draws,)),
            schedule(times[0], times, paths, draws).pieces,
            *self.event_times(values, times[0], times[-1], past_events),
            rounds_at_random,
            float(most_events),
        )

    def fault_text(self, code: int, when: str) -> str:
        """The place, the value and the way out, for the FAULT of a channel."""
        channel = self.channels[code - 1]
        if code > self.tables.flows:
            place = self.model.events[self.tables.events[code - 1]].place
            return f"{place} move: {when}, the number to move is negative or has no value. Give one that is 0 or more."
        return (
            f"{self.model.file}: {when}, the rate of the flow {quote(channel.full_name)} is negative, too large or "
            "has no value, so it cannot be the rate of an event. Write a net rate as two flows, one each way, and "
            "guard a division by a population that may die out, as in max(N, 1)."
        )

    def _source_row(self, flow: Flow) -> int:
        return self._row.get(flow.source or "", NONE)

    def _is_share(self, move: Flow) -> bool:
        """Whether the amount is a share of its source, as `0.6 * S` is."""
        if move.source is None or move.source in self.continuous:
            return False
        amount = self.model.expand([move.rate])
        return is_affine(amount, [move.source]) and simplify(amount, [move.source])[0] is ZERO


def _rates_and_bounds(
    model: Model, formulas: list[Expression], given: Collection[str], positive: Collection[str]
) -> tuple[int, int, list[Expression]]:
    """The addresses of their code, the second being 0 if no rate follows the time; and the inputs of both."""
    times = [TIME, _UNTIL]
    rates = write_code(model, formulas, times, LANES)
    if "t" not in names_in(formulas):
        return rates.compiled().address, 0, rates.inputs
    constants = [name(label) for label in sorted(names_in(formulas) & model.constants)]
    meanings = model.inline(constants, given)
    known = never_negative(meanings, positive)
    signed = [
        *model.compartments,
        *(x.name for x, meaning in zip(constants, meanings, strict=True) if meaning in known),
    ]
    bounds = write_code(model, upper_bounds(formulas, _UNTIL, signed), times, LANES, (len(rates.inputs), 0))
    rates = write_code(model, formulas, times, LANES, (0, len(bounds.inputs)))
    return rates.compiled().address, bounds.compiled().address, [*rates.inputs, *bounds.inputs]


def _changes(flow: Flow, feeds: Mapping[str, list[int]]) -> Counter[int]:
    """By row. `feeds` holds the rows in which each compartment counts."""
    found = Counter(feeds[flow.target] if flow.target else ())
    found.subtract(feeds[flow.source] if flow.source else ())
    return found


def method_address(timetable: Timetable) -> int:
    """Of the compiled method that the timetable is for."""
    return _method("gillespie" if timetable.edges.size == 1 else "tau_leap")


@cache
def _method(module: str) -> int:
    source = (KERNELS / "stochastic" / f"{module}.py").read_text(encoding="utf-8")
    return load(f"{source}method = compiled()\n").method.address
