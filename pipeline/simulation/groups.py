"""A run of a model with strata or stages, in the columns that its tables show."""

from dataclasses import replace

import numpy as np
from numpy.polynomial import Polynomial

from pipeline.arrays import Floats
from pipeline.model.model import Model
from pipeline.model.strata.structure import add_up, table_columns
from pipeline.simulation.peaks import LEVEL
from pipeline.simulation.trajectory import Trajectory

# A sum's peak is that of a polynomial through so many points of the grid on each side of its highest.
POINTS_A_SIDE = 2


def with_sums(model: Model, run: Trajectory) -> Trajectory:
    if model.structure is None:
        return run
    states, index = add_up(model, run.states), {label: i for i, label in enumerate(model.compartments)}
    found = [
        (run.peaks[index[parts[0]]], run.peak_times[index[parts[0]]]) if len(parts) == 1 else _peak(run, values)
        for parts, values in zip(table_columns(model).values(), states.T, strict=True)
    ]
    peaks, times = np.array(found).T
    return replace(run, states=states, peaks=peaks, peak_times=times, unsummed=run.states)


def _peak(run: Trajectory, values: Floats) -> tuple[float, float]:
    """A level that is reached at an end, to rounding, is placed there."""
    best = int(values.argmax())
    for end in 0, -1:
        if values[end] >= values[best] - LEVEL * abs(values[best]):
            return values[end], run.times[end]
    near = slice(max(0, best - POINTS_A_SIDE), best + POINTS_A_SIDE + 1)
    times = run.times[near]
    if ((times[0] <= run.event_times) & (run.event_times <= times[-1])).any():
        return values[best], run.times[best]
    curve = Polynomial.fit(times, values[near], times.size - 1)
    turns = curve.deriv().roots().real.clip(run.times[best - 1], run.times[best + 1])
    when = max([run.times[best], *turns], key=curve)
    return curve(when), when
