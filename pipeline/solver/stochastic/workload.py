"""What a stochastic run would cost, judged from the differential equations: its events, and a step fine enough."""

from collections.abc import Collection

import numpy as np

from pipeline.arrays import Floats, Values
from pipeline.model.model import Model

# In one binomial step of the usual length, the fastest rate moves this share of people. Each wait is then too long
# by half a step, which is at most half of this share.
STEP_SHARE = 0.01
# A fit makes millions of runs, and its posterior is far wider than the error of this.
FITTED_STEP_SHARE = 0.05
# A step that moves more than this share of some compartment changes the results by over 5%.
COARSE = 0.1
# A compartment that never holds more than this is taken to be empty.
OCCUPIED = 1e-6


def flow_rates(model: Model, known: Values, states: Floats, given: Collection[str] = ()) -> Floats:
    """`[flow, time, ...]` at `states[time, compartment, ...]`. `known` has the times, as `t`, and the `given`."""
    at = {**known, **dict(zip(model.compartments, np.nan_to_num(states).swapaxes(0, 1).clip(0), strict=True))}
    rates = model.evaluator([flow.rate for flow in model.flows], given).stacked(at, states[:, 0].shape)
    return np.abs(np.nan_to_num(rates, posinf=0, neginf=0))


def expected_events(model: Model, known: Values, states: Floats, given: Collection[str] = ()) -> Floats:
    """For each draw, over the times in `known`."""
    return np.asarray(np.trapezoid(flow_rates(model, known, states, given).sum(axis=0), np.ravel(known["t"]), axis=0))


def fastest_rate(model: Model, known: Values, states: Floats, given: Collection[str] = ()) -> Floats:
    """For each draw, the highest rate at which a member leaves a compartment, or an infected one passes it on."""
    # Where the equations have a fraction of a member, a run sometimes has a whole one.
    states = np.where(states > OCCUPIED, np.maximum(states, 1), 0.0)
    row, leaving = {label: i for i, label in enumerate(model.compartments)}, np.zeros(states.shape)
    infecting = np.zeros(states[:, 0].shape)
    for flow, rate in zip(model.flows, flow_rates(model, known, states, given), strict=True):
        if flow.source:
            leaving[:, row[flow.source]] += rate
        if model.is_new_infection(flow):
            infecting += rate
    infected = states[:, [row[label] for label in model.infected]].sum(axis=1)
    hazard = np.where(states > 0, leaving / np.maximum(states, 1), 0.0).max(axis=(0, 1))
    return np.maximum(hazard, np.where(infected > 0, infecting / np.maximum(infected, 1), 0.0).max(axis=0))


def fine_step(fastest: float, longest: float, share: float = STEP_SHARE) -> float:
    """The longest round step that is fine enough."""
    wanted = min(longest, share / fastest) if fastest > 0 else longest
    decade = 10.0 ** np.floor(np.log10(wanted))
    return float(f"{decade * max(digit for digit in (1, 2, 5) if digit * decade <= wanted * (1 + 1e-9)):.1g}")
