"""Many independent runs of a jump process, on all the cores."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from pipeline.arrays import Floats, Integers
from pipeline.parallel.cores import in_threads
from pipeline.solver.cache import KERNELS, load
from pipeline.solver.kernels.block import LANES
from pipeline.solver.kernels.stochastic import layout
from pipeline.solver.kernels.stochastic.layout import Batch, Timetable
from pipeline.solver.stochastic.process import JumpProcess, method_address


@dataclass(frozen=True, eq=False)
class Runs:
    """`states[run, time, compartment]`, and `counts[run, time, counter]` since the time before. NaN after a fault."""

    states: Floats
    counts: Floats
    # `[run, watched]`.
    peaks: Floats
    peak_times: Floats
    # `[run]`: the events of an exact run; when anyone was last infected; its FAULT; and the time that it reached.
    events: Floats
    last_infected: Floats
    faults: Integers
    ends: Floats


def run_many(
    process: JumpProcess,
    timetable: Timetable,
    batch: Batch,
    numbers: Integers,
    seed: np.random.SeedSequence,
    on_block: Callable[[float], None] = lambda done: None,
) -> Runs:
    """A run for each of `numbers`, which seed them together with `seed`. The cores play no part.

    The batch has one draw, or one for each run. `on_block` is told the share that is done.
    """
    tables, count, key = process.tables, numbers.size, seed.generate_state(1, np.uint64)[0]
    kernel, method, records = _kernel(), method_address(timetable), int(timetable.records.max()) + 1
    # Each compartment lies together in memory, which is how the tables and the peaks read it.
    trace = np.empty((tables.recorded.size, count, records)).transpose(1, 2, 0)
    peaks, lanes = np.empty((2, count, tables.watched.size)), np.empty((layout.LANE_ROWS, count))

    def run_block(first: int) -> None:
        block, runs = layout.new_block(tables, batch, records), np.minimum(np.arange(first, first + LANES), count - 1)
        # A last block is filled up with the runs that would come next, so that more runs leave these as they are.
        seeds = numbers[runs] + np.arange(first, first + LANES) - runs
        kernel(tables, timetable, batch, block, method, key, seeds, np.minimum(runs, batch.initial.shape[1] - 1))
        own, width = slice(first, first + LANES), min(LANES, count - first)
        trace[own], lanes[:, own] = block.trace.transpose(2, 0, 1)[:width], block.lanes[:, :width]
        peaks[0, own], peaks[1, own] = block.peaks.T[:width], block.peak_times.T[:width]

    in_threads(run_block, range(0, count, LANES), on_block)
    return Runs(
        states=trace[:, :, : tables.compartments],
        counts=trace[:, :, tables.compartments :],
        peaks=peaks[0],
        peak_times=peaks[1],
        events=lanes[layout.EVENTS],
        last_infected=lanes[layout.GONE],
        faults=lanes[layout.FAULT].astype(np.intp),
        ends=lanes[layout.NOW],
    )


@cache
def _kernel() -> Callable[..., None]:
    return load((KERNELS / "stochastic" / "runs.py").read_text(encoding="utf-8")).run_block
