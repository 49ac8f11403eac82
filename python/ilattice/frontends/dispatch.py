"""Running a stream of jobs, here or on an executor, with only a bounded number in flight."""

import queue
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from functools import partial
from typing import Generic, TypeVar

from ilattice.frontends.cluster import is_cut_off

Key = TypeVar("Key")
T = TypeVar("T")

MAX_IN_FLIGHT = 1024


class _Done(Exception, Generic[T]):
    """A job's result.

    If a worker dies just after it has delivered, Dask's executor takes the result for an error's
    ``(type, exception, traceback)``, and raises it. So a result is sent in that form.
    """

    args: tuple[T]


_Sent = tuple[None, _Done[T], None]


def _outcome(future: Future[_Sent[T]]) -> T | Exception:
    if future.cancelled():
        return CancelledError("the executor stopped before this trade was done; price it again")
    error = future.exception()
    sent = error if isinstance(error, Exception) else future.result()[1]
    return sent.args[0] if isinstance(sent, _Done) else sent


def _run(job: Callable[[], T], nonce: str) -> _Sent[T]:
    """Run a job, which the nonce makes unlike any other.

    Dask answers a job that looks like an earlier one with that one's result, though a payoff may
    read state that has changed since.
    """
    return None, _Done(job()), None


def _on_executor(
    jobs: Iterable[tuple[Key, Callable[[], T] | Exception]], executor: Executor
) -> Iterator[tuple[Key, T | Exception]]:
    pending: dict[Future[_Sent[T]], Key] = {}
    finished: queue.SimpleQueue[Future[_Sent[T]]] = queue.SimpleQueue()

    def collect(most_pending: int) -> Iterator[tuple[Key, T | Exception]]:
        while len(pending) > most_pending or not finished.empty():
            try:
                # On Windows, Ctrl-C cannot break a wait that has no timeout.
                future = finished.get(timeout=0.2)
            except queue.Empty:
                if is_cut_off(executor):
                    for future in pending:
                        future.cancel()
                continue
            yield pending.pop(future), _outcome(future)

    try:
        for key, job in jobs:
            if isinstance(job, Exception):
                yield key, job
                continue
            try:
                future = executor.submit(partial(_run, job, uuid.uuid4().hex))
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
    jobs: Iterable[tuple[Key, Callable[[], T] | Exception]], executor: Executor | None
) -> Generator[tuple[Key, T | Exception], None, None]:
    """Each job's key with its result or its exception, in the order in which they finish.

    An exception in place of a job is that job's outcome.
    """
    if executor is not None:
        yield from _on_executor(jobs, executor)
        return
    for key, job in jobs:
        outcome: T | Exception
        try:
            outcome = job if isinstance(job, Exception) else job()
        except Exception as error:
            outcome = error
        yield key, outcome
