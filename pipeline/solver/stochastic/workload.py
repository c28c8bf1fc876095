"""What a stochastic run would cost, judged from the differential equations: its events, and a step fine enough."""

import numpy as np

from pipeline.arrays import Floats, Values
from pipeline.model.model import Model

# In one binomial step of the usual length, the fastest rate moves this share of people. Each wait is then too long
# by half a step, which is at most half of this share.
STEP_SHARE = 0.01
# A step that moves more than this share of some compartment changes the results by over 5%.
COARSE = 0.1
# A compartment with fewer people than this is taken to be empty.
OCCUPIED = 0.01


def flow_rates(model: Model, known: Values, states: Floats, given: tuple[str, ...] = ()) -> Floats:
    """`[flow, time, ...]` at `states[time, compartment, ...]`. `known` has the times, as `t`, and the `given`."""
    at = {**known, **dict(zip(model.compartments, states.swapaxes(0, 1).clip(0), strict=True))}
    rates = model.evaluator([flow.rate for flow in model.flows], given).stacked(at, states[:, 0].shape)
    return np.abs(np.nan_to_num(rates, posinf=0, neginf=0))


def fastest_rate(model: Model, states: Floats, rates: Floats) -> Floats:
    """For each draw, the highest rate at which a member leaves a compartment, or an infected one passes it on."""
    row, leaving = {label: i for i, label in enumerate(model.compartments)}, np.zeros(states.shape)
    infecting = np.zeros(states[:, 0].shape)
    for flow, rate in zip(model.flows, rates, strict=True):
        if flow.source:
            leaving[:, row[flow.source]] += rate
        if model.is_new_infection(flow):
            infecting += rate
    hazard = np.where(states > OCCUPIED, leaving / np.maximum(states, OCCUPIED), 0.0).max(axis=(0, 1))
    infected = states[:, [row[label] for label in model.infected]].sum(axis=1)
    return np.maximum(hazard, np.where(infected >= 1, infecting / np.maximum(infected, 1), 0.0).max(axis=0))


def fine_step(fastest: float, longest: float) -> float:
    """The longest round step that is fine enough."""
    wanted = min(longest, STEP_SHARE / fastest) if fastest > 0 else longest
    decade = 10.0 ** np.floor(np.log10(wanted))
    return float(f"{decade * max(digit for digit in (1, 2, 5) if digit * decade <= wanted * (1 + 1e-9)):.1g}")
