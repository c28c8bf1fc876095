"""Many independent runs. It is loaded through the cache."""

from typing import Any

from numba import intp, njit, uint64

from pipeline.solver.kernels.block import LANES
from pipeline.solver.kernels.stochastic.calling import COMMON, INDICES, advance
from pipeline.solver.kernels.stochastic.lane import start
from pipeline.solver.kernels.stochastic.layout import Batch, Block, Tables, Timetable
from pipeline.solver.kernels.stochastic.options import KERNEL
from pipeline.solver.kernels.stochastic.uniform import seed


@njit((*COMMON, intp, uint64, INDICES, INDICES), cache=True, nogil=True, **KERNEL)
def run_block(
    tables: Tables, timetable: Timetable, batch: Batch, block: Block, method: int, key: Any, runs: Any, draws: Any
) -> None:
    """`runs[lane]` are the numbers that seed them, and `draws[lane]` their columns of the batch."""
    for j in range(LANES):
        seed(block.generators, j, key, runs[j])
        start(tables, timetable, batch, block, j, draws[j])
    advance(method, tables, timetable, batch, block, 0, timetable.stops.size - 1)
