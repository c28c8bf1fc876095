"""How many cores one piece of work may use, and how a process uses its own."""

import gc
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar

_LIMIT: ContextVar[int | None] = ContextVar("cores", default=None)
# A new process imports the caller's script again. So unless asked for, one is started only by our own command.
MAY_SPAWN = ContextVar("may_spawn", default=False)


def cores() -> int:
    own = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return _LIMIT.get() or own or 1


@contextmanager
def use_cores(count: int | None) -> Iterator[None]:
    """Use `count` cores within the block; None leaves the number as it is."""
    token = _LIMIT.set(count or _LIMIT.get())
    try:
        yield
    finally:
        _LIMIT.reset(token)


def in_threads(work: Callable[[int], None], items: Sequence[int], on_item: Callable[[float], None]) -> None:
    """For compiled work that lets go of the GIL. `on_item` is told the share that is done, in the caller's thread."""
    threads = min(cores(), len(items))
    pool = ThreadPoolExecutor(threads) if threads > 1 else None
    try:
        for done, _ in enumerate(pool.map(work, items) if pool else map(work, items), start=1):
            on_item(done / len(items))
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)


def tune_garbage_collection() -> None:
    """For a process of our own. Imports and figures make many lasting objects, which Python would keep searching."""
    gc.set_threshold(100_000, 2, 5)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keep BLAS to one thread: our matrices are small, and its sums would otherwise depend on the cores."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        yield
