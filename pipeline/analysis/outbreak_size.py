"""The peak and the size of an outbreak for many parameter sets, on the batched solver."""

import numpy as np

from pipeline.analysis.equilibria.equations import System
from pipeline.analysis.reproduction.day_zero import DayZero
from pipeline.analysis.reproduction.diseases import without_infection
from pipeline.arrays import Floats, Values
from pipeline.formula.derivative import any_direction, directional
from pipeline.formula.expression import names_in, total, walk
from pipeline.model.hosts import infected_people, infections_of_people
from pipeline.model.model import Model
from pipeline.simulation.timeline import opening
from pipeline.solver.batch import Solver

# Runs are solved this many numbers at a time.
CHUNK = 4_000_000
# What a run costs by LSODA, and what each of its times does, in operations of the batched solver.
STIFF_COST, TIME_COST = 3e7, 1e5
# A run is looked at this often for its peak, within these limits, and more often as it opens.
DAYS_APART, FEWEST_TIMES, MOST_TIMES, OPENING_TIMES = 7, 366, 3000, 60


def carriers(model: Model) -> list[str]:
    """The infected people who transmit, directly or by shedding."""
    persons = infected_people(model)
    human = set(persons)
    spreading = [
        flow.rate
        for flow in model.flows
        if model.is_new_infection(flow)
        or (flow.source is None and flow.target in model.infected_set and flow.target not in human)
    ]
    direction = any_direction(persons)
    passing_on = names_in(without_infection(model, directional(model.expand(spreading), direction)))
    return [label for label in persons if direction[label].name in passing_on] or list(persons)


class Outbreaks:
    """Runs of `days` days, whatever the model's unit of time. Only people are counted."""

    def __init__(self, model: Model, days: float) -> None:
        self.model, infections = model, infections_of_people(model)
        self.solver = Solver(model, [total(flow.rate for flow in infections)])
        span = days / model.time_unit.days
        points = int(np.clip(days / DAYS_APART, FEWEST_TIMES, MOST_TIMES))
        self.times = np.unique(np.concatenate([np.linspace(0, span, points), opening(span, OPENING_TIMES)]))
        self._rows = [model.compartments.index(label) for label in carriers(model)]

    def __call__(self, values: Values) -> tuple[Floats, Floats]:
        """The most infectious at one time, and the sum of new infections. NaN for a run without a solution."""
        count = max(map(np.size, values.values()))
        peaks, sizes = np.empty(count), np.empty(count)
        width = max(64, CHUNK // (self.times.size * len(self.model.compartments)))
        for first in range(0, count, width):
            part = slice(first, first + width)
            solution = self.solver.solve({label: x[part] for label, x in values.items()}, self.times)
            curves = solution.states[:, self._rows].sum(axis=1)
            # A parabola through an event's jump would overshoot.
            peaks[part] = curves.max(axis=0) if self.model.events else _highest(self.times, curves)
            sizes[part] = solution.counts[:, 0].sum(axis=0)
        return peaks, sizes

    def cost(self, day_zero: DayZero, values: Values) -> float:
        """Roughly the operations in one run, from a few. It sets the sample size without a look at the clock."""
        solution, system = self.solver.solve(values, self.times), System(day_zero)
        states = np.nan_to_num(solution.states[:, system.rows, 0].T)
        with np.errstate(all="ignore"):
            fastest = np.abs(np.nan_to_num(np.einsum("dii->di", system.jacobian(states)), posinf=0, neginf=0))
        steps = self.times.size + min(
            np.trapezoid(fastest.max(axis=1, initial=0), self.times) / 3, 100 * self.times[-1]
        )
        operations = len(walk(self.model.expand(list(self.model.net_rates().values())))) + 12 * len(states)
        slow = (solution.by_lsoda | solution.failed).mean()
        return float(6 * steps * operations + slow * (STIFF_COST + TIME_COST * operations))


def _highest(times: Floats, curves: Floats) -> Floats:
    """The top of the parabola through each curve's highest point and its neighbours."""
    best, runs = np.nan_to_num(curves).argmax(axis=0), np.arange(curves.shape[1])
    i = np.clip(best, 1, times.size - 2)
    t0, t1, t2 = (times[i + k] for k in (-1, 0, 1))
    y0, y1, y2 = (curves[i + k, runs] for k in (-1, 0, 1))
    with np.errstate(all="ignore"):
        rise = (y1 - y0) / (t1 - t0)
        bend = ((y2 - y1) / (t2 - t1) - rise) / (t2 - t0)
        vertex = y1 - (rise + bend * (t1 - t0)) ** 2 / (4 * bend)
    return np.where(
        np.isfinite(curves).all(axis=0), np.where((best == i) & (bend < 0), vertex, curves[best, runs]), np.nan
    )
