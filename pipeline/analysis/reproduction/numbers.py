"""R0, Rc and Rt for many draws, each by the definition that suits how the model changes with time."""

from collections.abc import Collection
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pipeline.analysis.reproduction.basis import Basis, find_basis
from pipeline.analysis.reproduction.disease_free import DiseaseFree
from pipeline.analysis.reproduction.diseases import Disease, find_diseases
from pipeline.analysis.reproduction.next_generation import NextGeneration
from pipeline.analysis.reproduction.periodic.periods import common_period
from pipeline.analysis.reproduction.timing import MOMENT, Timing
from pipeline.arrays import Floats, Integers, Values, draw_count, select
from pipeline.formula.evaluate import Evaluator
from pipeline.formula.expression import name
from pipeline.model.model import Model, all_flows

if TYPE_CHECKING:
    from pipeline.analysis.reproduction.periodic.number import PeriodicNumber

# The relative tolerance of a periodic number: for a posterior's draws, and where differences will be taken.
ROUGH, FINE = 1e-5, 1e-10
# Infection that cannot spread at any switch is tried again after these many days, in case it sets in gradually.
LATER_DAYS = 1.0, 30.0, 365.0, 36500.0

_GRADUAL = (
    "infection cannot spread at first, and sets in gradually, so that no one moment gives the number. "
    "Switch it on with step(t - t0), or bring the first case by an event"
)
_NOT_APPLICABLE = (
    "the next-generation method does not apply: someone can stay infectious for ever, "
    "or a flow is negative or has no slope at the disease-free state"
)


class Reproduction:
    """A model's reproduction numbers for each draw. NaN stands for one that does not exist.

    The methods take values for the parameters in `given`, and for the model's forcings on day 0.
    `basis` says which kind of number R0 and Rc are.
    """

    def __init__(self, model: Model, given: Collection[str] = ()) -> None:
        self.model, self._given = model, frozenset(given)
        self._at_rest: dict[tuple[str, ...], NextGeneration] = {}

    @cached_property
    def timing(self) -> Timing:
        return Timing(self.model, self._given)

    @cached_property
    def basis(self) -> Basis:
        return find_basis(self.model, self.timing)

    @cached_property
    def diseases(self) -> tuple[Disease, ...]:
        return find_diseases(self.model)

    @cached_property
    def disease_free(self) -> DiseaseFree:
        """The equilibrium under the rates of day 0."""
        return DiseaseFree(self.model, self._given)

    def rc(self, values: Values, *, rtol: float = ROUGH) -> Floats:
        """With the controls as they are."""
        return self._first_spread(values, self.model.infected, rtol)[0]

    def r0(self, values: Values, rc: Floats | None = None, *, rtol: float = ROUGH) -> Floats:
        """The same with every control off. Pass Rc if it is at hand."""
        rc = self.rc(values, rtol=rtol) if rc is None else rc
        if self._controls_are_off(values):
            return rc
        return np.where(np.isnan(rc), np.nan, self._uncontrolled.rc(values, rtol=rtol))

    def by_disease(self, values: Values, *, controls: bool = True, rtol: float = ROUGH) -> dict[str, Floats]:
        """Each disease's own Rc, by its name; or its R0, without `controls`."""
        numbers = self if controls or self._controls_are_off(values) else self._uncontrolled
        return {disease.name: numbers.of_disease(values, disease, rtol=rtol) for disease in self.diseases}

    def of_disease(self, values: Values, disease: Disease, *, rtol: float = ROUGH) -> Floats:
        return self._first_spread(values, disease.compartments, rtol)[0]

    def rt(self, values: Values, state: Floats) -> Floats:
        """At `state[compartment, ...]`, with every rate frozen at `values["t"]`."""
        return self._under_way.radius(values, state)

    def moment(self, values: Values) -> Floats:
        """The time at which whatever does not repeat is held."""
        if not self.timing.held:
            return np.zeros(draw_count(values))
        return self._first_spread(values, self.model.infected, ROUGH)[1]

    def period(self, values: Values) -> Floats:
        """In the model's unit of time. NaN unless the model is periodic."""
        if self.basis.kind != "periodic":
            return np.full(1, np.nan)
        return common_period(self.timing, self._held(values)).length

    def state(self, values: Values) -> Floats:
        """`[compartment, draw]`: the disease-free state that Rc belongs to; of a cycle, that at t = 0."""
        if self.basis.kind == "periodic":
            return self._periodic.state(self._held(values), FINE)
        state = self._held_free(self._held(values))
        return np.full_like(state, np.nan) if self.basis.kind == "none" else state

    def rc_day_0(self, values: Values) -> Floats:
        """With every rate frozen at day 0, and no events."""
        state = self.disease_free(values)
        radius = NextGeneration(self.model, self._given).radius({**values, "t": 0.0}, state)
        return np.where(np.isnan(state[0]), np.nan, radius)

    def is_dormant(self, values: Values) -> bool:
        """Whether some disease cannot spread on day 0."""
        blocks = [disease.compartments for disease in self.diseases]
        return any((self._number({**values, MOMENT: 0.0}, block, ROUGH) == 0).any() for block in blocks)

    def rc_time_average(self, values: Values) -> Floats:
        """From F and V averaged over a period. NaN unless the model is periodic."""
        if self.basis.kind != "periodic":
            return np.full(draw_count(values), np.nan)
        return self._periodic(self._held(values), self.model.infected, FINE, averaged=True)

    def obstacle(self, values: Values) -> str | None:
        """Why the first draw without an Rc has none, as a clause to follow "since". None if all have one."""
        if not self.model.infected:
            return "the model file does not say which compartments are `infected`"
        if not self._infects:
            return "no flow leads from an uninfected compartment to an infected one. List some in `new_infections`"
        if self.basis.reason:
            return self.basis.reason
        rc, moment = self._first_spread(values, self.model.infected, ROUGH)
        if not np.isnan(rc).any():
            return None
        draw = np.flatnonzero(np.isnan(rc))[:1]
        held = select({**values, MOMENT: moment}, draw)
        if self._number(held, self.model.infected, ROUGH)[0] == 0:
            return _GRADUAL
        if self.basis.kind == "periodic" and (reason := self._periodic.obstacle(held, ROUGH)):
            return reason
        return self._held_free.obstacle(held) or _NOT_APPLICABLE

    def _held(self, values: Values) -> Values:
        return {**values, MOMENT: self.moment(values)}

    def _first_spread(self, values: Values, block: tuple[str, ...], rtol: float) -> tuple[Floats, Floats]:
        """The number of these compartments at the first moment when it is not 0, and that moment."""
        draws = draw_count(values)
        if self.basis.kind == "none" or not self._infects:
            return np.full(draws, np.nan), np.zeros(draws)
        if not self.timing.held:
            return self._number({**values, MOMENT: 0.0}, block, rtol), np.zeros(draws)
        moment, *switches = self.timing.moments(values, block, draws)
        found = self._number({**values, MOMENT: moment if np.ptp(moment) else moment[0]}, block, rtol)

        def try_at(times: Floats) -> tuple[Integers, Floats]:
            waiting = np.flatnonzero((found == 0) & np.isfinite(times))
            if not waiting.size:
                return waiting, found[waiting]
            later = self._number(select({**values, MOMENT: times}, waiting), block, rtol)
            return waiting[later != 0], later[later != 0]

        for switch in switches:
            started, numbers = try_at(switch)
            found[started], moment[started] = numbers, switch[started]
        for days in LATER_DAYS:
            started, numbers = try_at(moment + days / self.model.time_unit.days)
            found[started[numbers > 0]] = np.nan
        return found, moment

    def _number(self, values: Values, block: tuple[str, ...], rtol: float) -> Floats:
        """With whatever does not repeat held at `values[MOMENT]`."""
        if self.basis.kind == "periodic":
            return self._periodic(values, block, rtol)
        if block not in self._at_rest:
            self._at_rest[block] = NextGeneration(self.timing.model, self.timing.model.parameters, block=block)
        state = self._held_free(values)
        return np.where(np.isnan(state[0]), np.nan, self._at_rest[block].radius(values, state))

    @cached_property
    def _infects(self) -> bool:
        return any(map(self.model.is_new_infection, all_flows(self.timing.model)))

    @cached_property
    def _held_free(self) -> DiseaseFree:
        return DiseaseFree(self.timing.model, self.timing.model.parameters)

    @cached_property
    def _periodic(self) -> "PeriodicNumber":
        # It needs the compiled solver, which is slow to import.
        from pipeline.analysis.reproduction.periodic.number import PeriodicNumber

        return PeriodicNumber(self.timing)

    @cached_property
    def _under_way(self) -> NextGeneration:
        return NextGeneration(self.model, self._given, hold_totals=True)

    @cached_property
    def _uncontrolled(self) -> "Reproduction":
        return Reproduction(self.model.with_parameters(self.model.controls), self._given - set(self.model.controls))

    @cached_property
    def _control_gaps(self) -> Evaluator | None:
        """How far each control is from being off. None if one changes with time in a way that Rc can feel."""
        gaps = [self.model.inline([name(c)], self._given)[0] - off for c, off in self.model.controls.items()]
        gaps = self.model.inline(gaps, self._given)
        return None if any("t" in gap.names for gap in gaps) else Evaluator(gaps)

    def _controls_are_off(self, values: Values) -> bool:
        if not self.model.controls:
            return True
        return self._control_gaps is not None and not self._control_gaps.stacked(values).any()
