"""The arrays that the stochastic kernels read and work in.

A block advances LANES runs side by side. Each quantity is a row with a number for each run, to be read as a `Vector`.
"""

from typing import Any, NamedTuple

import numpy as np

from pipeline.arrays import Flags, Floats, Integers
from pipeline.solver.kernels.block import LANES

# The rows of `Block.point`: the ends of the span of time over which rates are bounded, and the first compartment.
# The model's inputs and forcings follow the compartments, and the counters and sums follow those.
FROM, UNTIL, STATE = 0, 1, 2

# The rows of `Block.lanes`. NOW is the run's time, and STOP the time at which it next needs attention.
# EVENTS counts its events, GONE is when it last had anyone infected, and FAULT says why it failed.
NOW, STOP, EVENTS, GONE, FAULT = 0, 1, 2, 3, 4
# The exact method's: the point on the running sum of the rates that picks the next flow; how far ahead rates are
# bounded; how far if this bound proves loose; and the turn of the loop in which the run last needed attention.
PICK, WINDOW, SHORTER, LAST_TURN = 5, 6, 7, 8
# A binomial draw's arguments, its two uniform random numbers, the chance of none, the odds, and its result.
TRIALS, CHANCE, UNIFORM, SECOND, MASS, ODDS, DRAWN = range(9, 16)
# For the outflows of one compartment: their summed rate, the chance of leaving for each unit of rate, and the chance
# of having taken none of the flows so far.
LEAVING, PER_RATE, UNTAKEN, LANE_ROWS = range(16, 20)

# The rows of `Block.cursors`: the run's draw, its next stop and its next event.
DRAW, NEXT_STOP, NEXT_EVENT = 0, 1, 2

# A FAULT is 0 for none, or 1 more than the flow or move whose size was negative or not finite, or this.
TOO_MANY_EVENTS = -1
# A rate may be this far below zero by rounding.
ROUNDING = 1e-9
# In place of a row: no compartment, or nothing to record.
NONE = -1
# In bytes.
CACHE_LINE = 64


class Tables(NamedTuple):
    """A model. A channel is a flow, or after the flows, a move of an event."""

    # The addresses of the code for the flows' rates, for the moves' amounts, and for bounds on the rates. The last is
    # 0 if no rate follows the time.
    rates: int
    amounts: int
    bounds: int
    compartments: int
    flows: int
    # The rows of the first forcing, and of the number infected.
    forcings_at: int
    infected_at: int
    # `[compartment]`: whether it holds whole individuals.
    whole: Flags
    # `[channel]`: the row that it empties; whether it moves fractions; and for a move, its event, and whether each
    # member of the source takes it by chance. Flows with one source are neighbours.
    sources: Integers
    continuous: Flags
    events: Integers
    by_chance: Flags
    # A channel's changes are those from `first_change[channel]` up to the next channel's.
    first_change: Integers
    changed_rows: Integers
    changes: Floats
    # `[sum, compartment]`: 1 for what each of the rows from `sums_at` on adds up.
    sums_at: int
    sums: Floats
    # The rows that are recorded: the compartments, and then the counters, which start again after each record.
    recorded: Integers
    # The rows whose highest value is kept.
    watched: Integers


class Timetable(NamedTuple):
    """When runs stop. The first stop is the start."""

    # `[stop]`: its time, its place among the records, and the piece of the forcings that leads up to it.
    stops: Floats
    records: Integers
    stop_pieces: Integers
    # For binomial steps: their edges, each one's piece, and how many have ended by each stop.
    edges: Floats
    step_pieces: Integers
    steps_done: Integers
    piece_starts: Floats


class Batch(NamedTuple):
    """What differs from one draw of the parameters to the next."""

    # `[row, draw]`, and `[piece, intercept and slope of each forcing, draw]`.
    initial: Floats
    rate_inputs: Floats
    amount_inputs: Floats
    pieces: Floats
    # `[draw, turn]`, rising and ending in infinity. A single row serves all draws.
    event_times: Floats
    event_turns: Integers
    # Whether fractions of a person at the start are rounded at random, so that their mean is kept.
    rounds_at_random: bool
    most_events: float


class Block(NamedTuple):
    point: Floats
    # `[1 + flow, lane]`, after a row of zeros.
    rates: Floats
    lanes: Floats
    cursors: Integers
    # `[word, lane]`: each run has a generator of its own.
    generators: Any
    # `[watched row, lane]`.
    peaks: Floats
    peak_times: Floats
    # `[record, recorded row, lane]`.
    trace: Floats
    # For one run's event: what its code reads, and each move's expected and actual amount.
    event_point: Floats
    amounts: Floats
    moved: Floats


def new_block(tables: Tables, batch: Batch, records: int) -> Block:
    event_rows = 1 + tables.compartments + len(batch.amount_inputs) + batch.pieces.shape[1]
    return Block(
        point=_aligned(tables.sums_at + len(tables.sums)),
        rates=_aligned(1 + tables.flows),
        lanes=_aligned(LANE_ROWS),
        cursors=np.zeros((3, LANES), np.intp),
        generators=_aligned(4).view(np.uint64),
        peaks=_aligned(tables.watched.size),
        peak_times=_aligned(tables.watched.size),
        trace=_aligned(records * tables.recorded.size).reshape(records, -1, LANES),
        event_point=np.zeros(event_rows),
        amounts=np.zeros(tables.sources.size - tables.flows),
        moved=np.zeros(tables.sources.size - tables.flows),
    )


def _aligned(rows: int) -> Floats:
    """Rows of zeros that begin on a line of the processor's cache, so that no vector straddles two."""
    room = np.zeros(rows * LANES + CACHE_LINE // 8)
    skipped = -room.ctypes.data % CACHE_LINE // 8
    return room[skipped : skipped + rows * LANES].reshape(rows, LANES)
