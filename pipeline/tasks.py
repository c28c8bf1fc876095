"""Run one function on many items: in this process, on this machine's cores, or on a Dask cluster."""

import asyncio
import logging
import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib.metadata import version
from itertools import chain, islice
from multiprocessing.connection import Connection, wait
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from pipeline.cores import cores, use_cores
from pipeline.errors import InputError, check_whole, quote

MAX_JOBS = 1024
# How long a scheduler has to answer, and how long work waits while it has no worker.
ANSWER_SECONDS = 4
WORKER_SECONDS = 30

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Failure:
    cause: str


def run_tasks(
    function: Callable[[Item], Result], items: Iterable[Item | Failure], *, jobs: int | None, scheduler: str | None
) -> Generator[tuple[int, Result | Failure], None, None]:
    """Each item's position and result, as they finish. An item that is a `Failure` is its own result.

    Items are drawn only as workers need them. `jobs` and `scheduler` are checked at once, before any is drawn.
    """
    check_jobs(jobs)
    if scheduler is None:
        return _on_this_machine(function, enumerate(items), jobs or cores())
    return _on_cluster(function, enumerate(items), _connect(scheduler), jobs)


def check_jobs(jobs: int | None) -> None:
    if jobs is not None:
        check_whole("--jobs", jobs, 1, MAX_JOBS)


def attempt(function: Callable[[Item], Result], item: Item | Failure) -> Result | Failure:
    """One item's fault, even an unforeseen one, must not cost the others their results."""
    if isinstance(item, Failure):
        return item
    try:
        return function(item)
    except InputError as fault:
        return Failure(str(fault))
    except Exception as fault:
        return Failure(f"{type(fault).__name__}: {fault}")


def _on_this_machine(
    function: Callable[[Any], Any], items: Iterator[tuple[int, Any]], jobs: int
) -> Generator[tuple[int, Any], None, None]:
    first = list(islice(items, min(jobs, 2)))
    if len(first) == 2:
        yield from _on_processes(function, chain(first, items), jobs)
        return
    for index, item in chain(first, items):
        with use_cores(jobs):
            result = attempt(function, item)
        yield index, result


def _on_processes(
    function: Callable[[Any], Any], items: Iterator[tuple[int, Any]], jobs: int
) -> Iterator[tuple[int, Any]]:
    """Each worker has a pipe of its own. In the standard library's pools, one death breaks them all."""
    context = multiprocessing.get_context("spawn")
    workers: dict[Any, Any] = {}
    busy: dict[Any, tuple[int, Any, bool]] = {}

    def give(index: int, item: Any, again: bool = False) -> None:
        if (pipe := next((idle for idle in workers if idle not in busy), None)) is None:
            pipe, far_end = context.Pipe()
            worker = context.Process(target=_serve, args=(far_end,), daemon=True)
            worker.start()
            workers[pipe] = worker
            far_end.close()
        busy[pipe] = index, item, again
        # A worker that has died is noticed when its answer is read.
        with suppress(OSError):
            pipe.send((function, item))

    def dismiss(pipe: Any) -> None:
        worker = workers.pop(pipe)
        worker.kill()
        worker.join()
        pipe.close()

    try:
        for task in islice(items, jobs):
            give(*task)
        while busy:
            waiting = list(islice(items, 1))
            finished = None
            while finished is None:
                pipe: Any = wait(list(busy))[0]
                index, item, again = busy.pop(pipe)
                try:
                    finished = index, pipe.recv()
                except (EOFError, OSError):
                    dismiss(pipe)
                    if again:
                        finished = index, Failure("Its process died twice, perhaps for want of memory.")
                    else:
                        give(index, item, again=True)
            for task in waiting:
                give(*task)
            yield finished
    finally:
        for pipe in list(workers):
            dismiss(pipe)


def _serve(pipe: Connection) -> None:
    """The parent alone answers Ctrl-C; and if it is killed, its workers must not toil on."""

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            pipe.send(_work(*pipe.recv()))


# A Dask worker may have several threads, but Matplotlib's and BLAS's settings belong to the whole process.
_ONE_AT_A_TIME = threading.Lock()


def _work(function: Callable[[Any], Any], item: Any) -> Any:
    os.environ.setdefault("MPLBACKEND", "agg")
    with _ONE_AT_A_TIME, use_cores(1):
        return attempt(function, item)


@dataclass(frozen=True)
class _Sealed:
    """Unpickling it does the work. The scheduler sees only bytes, and so needs none of our libraries."""

    function: Callable[[Any], Any]
    item: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return _work, (self.function, self.item)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. In a clone of epifit, run: pip install ".[cluster]"') from None
    with _dask_silenced(), ExitStack() as stack:
        try:
            # In a thread, since a notebook's own has an event loop already.
            with ThreadPoolExecutor(1) as pool:
                pool.submit(asyncio.run, _greet(address)).result()
            client = stack.enter_context(Client(address, timeout=ANSWER_SECONDS, set_as_default=False))
        except Exception:
            raise InputError(
                f"--scheduler {quote(address, 200)}: no Dask scheduler answers there. "
                "Give the address that `dask scheduler` printed, such as tcp://HOST:8786."
            ) from None
        if not _threads(client):
            raise InputError(f"--scheduler {address}: it has no workers. Start some with `dask worker {address}`.")
        for worker, found in client.run(version, "epifit", on_error="return").items():
            if found != version("epifit"):
                raise InputError(f"--scheduler {address}: the worker {worker} needs epifit {version('epifit')}.")
        stack.pop_all()
    return client


async def _greet(address: str) -> None:
    """A client would wait for ever on a port that takes the connection and then says nothing."""
    from distributed import Security
    from distributed.comm import connect

    async with asyncio.timeout(ANSWER_SECONDS):
        await (await connect(address, **Security().get_connection_args("client"))).close()


def _threads(client: Any) -> int:
    """How many tasks the cluster takes at once; 0 if the scheduler is gone, or no worker comes in time."""
    try:
        client.wait_for_workers(1, timeout=WORKER_SECONDS)
        return sum(client.nthreads().values())
    except Exception:
        return 0


def _on_cluster(
    function: Callable[[Any], Any], items: Iterator[tuple[int, Any]], client: Any, jobs: int | None
) -> Generator[tuple[int, Any], None, None]:
    """Dask itself gives a dead worker's tasks to the others."""
    pending: dict[Any, int] = {}
    done: SimpleQueue[Any] = SimpleQueue()
    with _dask_silenced(), client:
        while threads := _threads(client):
            for index, item in islice(items, max(0, (jobs or 2 * threads) - len(pending))):
                future = client.submit(pickle.loads, pickle.dumps(_Sealed(function, item)), pure=False)
                pending[future] = index
                future.add_done_callback(done.put)
            if not pending:
                return
            with suppress(Empty):
                future = done.get(timeout=1)
                try:
                    result = future.result(WORKER_SECONDS)
                except TimeoutError:
                    # Its worker died with the result in hand, and another is doing it again.
                    done.put(future)
                    continue
                except Exception as fault:
                    result = Failure(f"The cluster could not finish it ({type(fault).__name__}: {fault}).")
                future.release()
                yield pending.pop(future), result
        for index in chain(pending.values(), (index for index, _ in items)):
            yield index, Failure("The cluster lost its scheduler or its last worker.")


@contextmanager
def _dask_silenced() -> Iterator[None]:
    """Dask logs a traceback for each fault that we put in a sentence."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        logger.setLevel(level)
