"""The arrays that the compiled filter reads, works in and fills.

The reports of all streams stand in one list, in order of time. Those of one time are a group.
"""

from typing import Any, NamedTuple

from pipeline.arrays import Floats, Integers

# The codes of the noise models. Poisson noise is negative-binomial noise with a vast dispersion.
COUNTS, NORMAL, LOGNORMAL, BINOMIAL, BETA_BINOMIAL = range(5)
NOISE_CODES = {
    "poisson": COUNTS,
    "negative_binomial": COUNTS,
    "normal": NORMAL,
    "lognormal": LOGNORMAL,
    "binomial": BINOMIAL,
    "beta_binomial": BETA_BINOMIAL,
}


class Reports(NamedTuple):
    """A report of a flow is a weighted sum of the events in earlier cells of time. Each term of it is an entry.

    A particle gathers the sum in a slot, which a later report takes over once this one is made.
    """

    # `[group]`: its stop; the time and the piece of the forcings for its levels; and its first report and entry.
    stops: Integers
    level_times: Floats
    level_pieces: Integers
    first_report: Integers
    first_entry: Integers
    # `[report]`. It has a slot, or else a row among the levels.
    noises: Integers
    observed: Floats
    trials: Floats
    offsets: Floats
    slots: Integers
    levels: Integers
    # `[entry]`: its record and its row in the trace, and its slot.
    entry_records: Integers
    entry_rows: Integers
    entry_slots: Integers
    # The address of the code for the levels, or 0.
    level_code: int


class Settings(NamedTuple):
    """What differs from one draw to the next."""

    # `[draw, entry]`.
    weights: Floats
    # `[draw, report]`: the factor from a slot or a level to what is expected, the noise's scale, and the expected
    # value under which the report is likeliest.
    gains: Floats
    scales: Floats
    centres: Floats
    # `[input, draw]`.
    level_inputs: Floats
    # `[draw]`: its seed; and the half deviance past which its filter stops, as if the draw were impossible.
    keys: Any
    budgets: Floats


class Cloud(NamedTuple):
    """The particles, which are the last axis."""

    # Before and after a group: the compartments, the number of events, and the slots.
    carried: Floats
    # `[group]`: whom each particle of the next group comes from. It has one place to spare.
    ancestors: Integers
    # `[report of the group]`.
    expected: Floats
    log_weights: Floats
    weights: Floats
    # `[record, recorded row]`, or no records if no path is wanted.
    history: Floats
    # For one block: what the code for the levels reads, and what it gives.
    level_point: Floats
    level_values: Floats


class Estimates(NamedTuple):
    # `[draw, report]`: half the deviance of each report given those before it, which is infinite where the filter
    # collapsed and NaN where it had stopped; and what a particle expected of it, before it was seen.
    half_deviances: Floats
    predicted: Floats
    # `[draw]`: the last FAULT of a rate or a move in any particle, and the events of the path.
    faults: Integers
    events: Floats
    # `[draw, record, recorded row]`: one path, drawn from the particles by their weights.
    paths: Floats
