"""Whether a state is free of infection."""

from collections.abc import Collection

import numpy as np

from pipeline.arrays import Flags, Floats, Values
from pipeline.model.model import Model
from pipeline.solver.stochastic.individuals import continuous_compartments, infected_individuals
from pipeline.solver.stochastic.workload import flow_rates

# A level, which never reaches 0, is harmless once it is expected to cause fewer infections than this.
HARMLESS = 0.01


def free_of_infection(model: Model, known: Values, states: Floats, given: Collection[str] = ()) -> Flags:
    """`[time, run]`, from `states[time, compartment, run]`: nobody is infected, and every level is harmless."""
    clear = np.ones_like(states[:, 0], dtype=bool)
    for label in infected_individuals(model):
        clear &= states[:, model.compartments.index(label)] == 0
    levels = [label for label in continuous_compartments(model) if label in model.infected_set]
    if not levels:
        return clear
    is_level = np.isin(model.compartments, levels)
    rates = flow_rates(model, known, states, given)
    without = flow_rates(model, known, np.where(is_level[:, None], 0.0, states), given)
    infecting = [model.is_new_infection(flow) and flow.target not in levels for flow in model.flows]
    decaying = [flow.source in levels and flow.target not in levels for flow in model.flows]
    force, decay = (rates - without)[infecting].sum(axis=0), rates[decaying].sum(axis=0)
    # The levels last for their sum over their decay.
    return clear & (force * states[:, is_level].sum(axis=1) <= HARMLESS * decay)
