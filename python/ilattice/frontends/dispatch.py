"""Running a stream of jobs, here or on an executor, with only a bounded number in flight."""

import queue
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import contextmanager
from typing import Any, TypeVar

from ilattice.frontends.extras import require

Key = TypeVar("Key")
T = TypeVar("T")

MAX_IN_FLIGHT = 1024
_CONNECT_SECONDS = 10


def _outcome(future: Future[T]) -> T | Exception:
    if future.cancelled():
        return CancelledError("the executor stopped before this trade was done; price it again")
    error = future.exception()
    return error if isinstance(error, Exception) else future.result()


def _is_cut_off(executor: Executor) -> bool:
    """Whether this is Dask's executor without its scheduler; its futures may then never end."""
    return getattr(getattr(executor, "_client", None), "status", None) in ("connecting", "closed")


def _on_executor(
    jobs: Iterable[tuple[Key, Callable[[], T]]], executor: Executor
) -> Iterator[tuple[Key, T | Exception]]:
    pending: dict[Future[T], Key] = {}
    finished: queue.SimpleQueue[Future[T]] = queue.SimpleQueue()

    def collect(most_pending: int) -> Iterator[tuple[Key, T | Exception]]:
        while len(pending) > most_pending or not finished.empty():
            try:
                # On Windows, Ctrl-C cannot break a wait that has no timeout.
                future = finished.get(timeout=0.2)
            except queue.Empty:
                if _is_cut_off(executor):
                    for future in pending:
                        future.cancel()
                continue
            yield pending.pop(future), _outcome(future)

    try:
        for key, job in jobs:
            try:
                future = executor.submit(job)
            except Exception as error:
                # Raising would throw away the results that a broken executor has already given.
                yield key, error
                continue
            pending[future] = key
            future.add_done_callback(finished.put)
            yield from collect(MAX_IN_FLIGHT - 1)
        yield from collect(0)
    finally:
        for future in pending:
            future.cancel()


def as_finished(
    jobs: Iterable[tuple[Key, Callable[[], T]]], executor: Executor | None
) -> Generator[tuple[Key, T | Exception], None, None]:
    """Each job's key with its result or its exception, in the order in which they finish."""
    if executor is not None:
        yield from _on_executor(jobs, executor)
        return
    for key, job in jobs:
        outcome: T | Exception
        try:
            outcome = job()
        except Exception as error:
            outcome = error
        yield key, outcome


@contextmanager
def dask_client(address: str) -> Iterator[Any]:
    """A connection to the Dask scheduler at the address."""
    distributed = require("distributed", "dask", "--scheduler")
    remedy = "give the address that `dask scheduler` prints, such as tcp://HOST:8786"
    if not address.strip():
        raise ValueError(f"--scheduler is empty; {remedy}")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"--scheduler {address} cannot be reached ({error}); {remedy}") from None
    with client:
        yield client
