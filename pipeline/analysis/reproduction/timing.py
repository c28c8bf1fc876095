"""How a model depends on time: which of its terms repeat, and which are held at one moment."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from pipeline.analysis.reproduction.diseases import without_infection
from pipeline.arrays import Floats, Values
from pipeline.formula.derivative import derivatives, is_affine
from pipeline.formula.evaluate import Evaluator, evaluate
from pipeline.formula.expression import (
    ONE,
    ZERO,
    Expression,
    apply,
    depending,
    name,
    names_in,
    number,
    rewrite,
    simplify,
    substitute,
    walk,
)
from pipeline.model.model import Flow, Model, Parameter, all_flows

# The time at which whatever does not repeat is held.
MOMENT = "t.held"
# A switch is passed by this share of its time, so that rounding cannot leave it unswitched.
JUST_AFTER = 1e-12
# A term is compared with itself a period later at this many times.
PROBES = 997


class Timing:
    """A model's dependence on time, taken apart.

    Attributes:
        model: The same model in terms of the parameters in `given`, its forcings and `MOMENT`. Only the terms that
            repeat still use t, only the events that repeat remain, and earlier events are part of `initial`.
        periods: The period of each term and event that repeats.
        declared: The model's own `period`, if anything repeats.
        irregular: Whether some sin or cos of time has no period.
        held: Whether anything changes without repeating.
        introductions: The compartment and the time of each event's import of cases.
    """

    def __init__(self, model: Model, given: Collection[str] = ()) -> None:
        flat = _written_out(model, given)
        rates = [flow.rate for flow in all_flows(flat)] + list((flat.disease_free or {}).values())
        timed = depending(rates, ["t"])
        waves = [node for node in timed if node.op in ("sin", "cos")]
        lengths = [_wave_period(wave, flat) for wave in waves]
        self.irregular = None in lengths
        periods = [length for length in lengths if length is not None and length is not ZERO]
        others = _other_seasons(model, flat, rates)
        if others and flat.period is not None:
            periods.append(flat.period)
        meanings = {node: node for node in [*waves, *others]} | {name("t"): name(MOMENT)}

        def hold(flows: Sequence[Flow]) -> tuple[Flow, ...]:
            if not timed:
                return tuple(flows)
            held = rewrite([flow.rate for flow in flows], meanings)
            return tuple(replace(flow, rate=rate) for flow, rate in zip(flows, held, strict=True))

        self.introductions: list[tuple[str, Expression]] = []
        events = []
        for event in flat.events:
            imports = [move for move in event.moves if _is_import(flat, move)]
            self.introductions += [(str(move.target), time) for move in imports for time in event.at]
            if moves := [move for move in event.moves if move not in imports and move.rate is not ZERO]:
                events.append(replace(event, moves=hold(moves)))
        flat = replace(flat, flows=hold(flat.flows), events=tuple(events))
        if flat.disease_free is not None:
            flat = replace(flat, disease_free={x: rewrite([v], meanings)[0] for x, v in flat.disease_free.items()})
        repeating = tuple(event for event in events if event.every is not None)
        self.periods = tuple(dict.fromkeys([*periods, *(event.every for event in events if event.every is not None)]))
        self.declared = flat.period if self.periods else None
        self._initial = flat.initial
        self.model = replace(flat, initial=_after_single_events(flat), events=repeating)
        self._rates = [flow.rate for flow in all_flows(self.model)]
        once = bool(self.introductions) or len(repeating) < len(events)
        self.held = once or (bool(timed) and MOMENT in names_in(self._rates))

    @property
    def starts_late(self) -> bool:
        """Whether the first case comes by an event, or a step() of time switches all new infections on."""
        if self.introductions and all(self._initial[label] is ZERO for label in self.model.infected):
            return True
        infections = [flow.rate for flow in all_flows(self.model) if self.model.is_new_infection(flow)]
        early = {step: _before_switch(step) for step in self._steps()}
        before = simplify(rewrite(infections, early))
        return any(rate is not ZERO for rate in infections) and all(rate is ZERO for rate in before)

    def moments(self, values: Values, compartments: Collection[str], draws: int) -> Floats:
        """`[moment, draw]`: when these compartments first hold a case, and then each later switch, or infinity."""
        first = np.zeros(draws)
        if arrivals := [time for label, time in self.introductions if label in compartments]:
            present = Evaluator([self._initial[label] for label in compartments]).stacked(values, (draws,)).any(axis=0)
            first = np.where(present, 0.0, Evaluator(arrivals).stacked(values, (draws,)).min(axis=0).clip(0))
        lines = [step.args[0] for step in self._steps()]
        roots = [-line / slope for line, slope in zip(lines, derivatives(lines, MOMENT), strict=True)]
        switches = Evaluator(roots).stacked({**values, MOMENT: 0.0}, (draws,))
        later = np.sort(np.where(switches >= first, switches, np.inf), axis=0)
        return np.vstack([first * (1 + JUST_AFTER), later * (1 + JUST_AFTER) + JUST_AFTER])

    def _steps(self) -> list[Expression]:
        """Each step() that switches once, at a time that the parameters fix."""
        moving = {"t", *self.model.compartments}
        steps = [node for node in depending(self._rates, [MOMENT]) if node.op == "step"]
        return [step for step in steps if not step.names & moving and is_affine(step.args, [MOMENT])]


def is_timeless(model: Model) -> bool:
    """Whether nothing in it could change with time, whatever the parameters' values. This is quick to tell."""
    formulas = [*(flow.rate for flow in model.flows), *(model.disease_free or {}).values()]
    return not model.events and not model.forcings and "t" not in model.reached(formulas)


def changes_with_time(model: Model, given: Collection[str] = ()) -> bool:
    """Whether any rate follows the time or a forcing, or any event moves someone.

    Only the parameters in `given` may take other values, so a season whose amplitude is 0 changes nothing.
    """
    if is_timeless(model):
        return False
    rates = simplify(model.inline([flow.rate for flow in all_flows(model)], given))
    flows, moves = rates[: len(model.flows)], rates[len(model.flows) :]
    return bool(names_in(flows) & {"t", *model.forcings}) or any(move is not ZERO for move in moves)


def _written_out(model: Model, given: Collection[str]) -> Model:
    def write(expressions: Sequence[Expression]) -> list[Expression]:
        return simplify(model.inline(expressions, given))

    def write_flows(flows: Sequence[Flow]) -> tuple[Flow, ...]:
        rates = write([flow.rate for flow in flows])
        return tuple(replace(flow, rate=rate) for flow, rate in zip(flows, rates, strict=True))

    def write_state(table: Mapping[str, Expression]) -> dict[str, Expression]:
        return dict(zip(model.compartments, write(model.state(table)), strict=True))

    events = [
        replace(e, at=tuple(write(e.at)), every=e.every and write([e.every])[0], moves=write_flows(e.moves))
        for e in model.events
    ]
    return replace(
        model,
        parameters=dict.fromkeys([*given, *model.forcings, MOMENT], Parameter(ZERO)),
        definitions={},
        controls={},
        forcings=(),
        flows=write_flows(model.flows),
        events=tuple(events),
        period=model.period and write([model.period])[0],
        initial={x: substitute([value], {"t": ZERO})[0] for x, value in write_state(model.initial).items()},
        disease_free=None if model.disease_free is None else write_state(model.disease_free),
    )


def _wave_period(wave: Expression, model: Model) -> Expression | None:
    """ZERO for a wave that only follows other waves, and None where its angle does not turn steadily."""
    inner = [node for node in walk(wave.args) if node.op in ("sin", "cos") and "t" in node.names]
    angle = rewrite(wave.args, dict.fromkeys(inner, name("t.wave")))
    speed = derivatives(angle, "t")[0]
    if not is_affine(angle, ["t"]) or speed.names & {"t.wave", *model.compartments}:
        return None
    return ZERO if speed is ZERO else number(2 * np.pi) / apply("abs", speed)


def _other_seasons(model: Model, flat: Model, rates: Sequence[Expression]) -> list[Expression]:
    """The terms with no sin or cos that are the same in the second declared period as in the first."""
    if flat.period is None:
        return []
    known = [label for label in flat.parameters if label in model.constants]
    own_values = Evaluator(model.inline([name(label) for label in known]))({})
    values = dict.fromkeys(flat.parameters, 0.0) | dict(zip(known, own_values, strict=True))
    length = float(evaluate(flat.period, values))
    times = length * (np.arange(PROBES) + 0.5) / PROBES

    of_time_alone = depending(rates, ["t"]).keys() - depending(rates, flat.compartments).keys()

    def repeats(node: Expression) -> bool:
        if node not in of_time_alone:
            return False
        if any(part.op in ("sin", "cos") for part in walk([node])):
            return False
        first, second = (evaluate(node, {**values, "t": times + shift}) for shift in (0, length))
        return bool(np.ptp(first) > 0 and np.abs(second - first).max() <= 1e-6 * np.ptp(first))

    return [node for node in walk(rates, lambda node: not repeats(node)) if repeats(node)]


def _is_import(model: Model, move: Flow) -> bool:
    """Whether the move makes cases even when there are none."""
    return move.target in model.infected and without_infection(model, [move.rate])[0] is not ZERO


def _before_switch(step: Expression) -> Expression:
    slope = derivatives(step.args, MOMENT)[0]
    return ONE if evaluate(slope, dict.fromkeys(slope.names, 1.0)) < 0 else ZERO


def _after_single_events(model: Model) -> dict[str, Expression]:
    """The uninfected, once moved by each single event that comes no later than the moment, such as a campaign."""
    state = {**model.initial, **dict.fromkeys(model.infected, ZERO)}
    singles = [(time, event) for event in model.events if event.every is None for time in event.at]
    if not any(time.names for time, _ in singles):
        singles.sort(key=lambda single: evaluate(single[0]))
    for time, event in singles:
        passed = apply("step", name(MOMENT) - time)
        amounts = simplify(substitute([move.rate for move in event.moves], {**state, "t": time, MOMENT: time}))
        for move, amount in zip(event.moves, amounts, strict=True):
            if move.source:
                state[move.source] -= passed * amount
            if move.target:
                state[move.target] += passed * amount
    return state | {label: model.initial[label] for label in model.infected}
