"""Pricing many trades, each on its own and with its own seed."""

import sys
import warnings
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from ilattice import checks
from ilattice.contracts import AnyContract
from ilattice.frontends.cluster import check_scheduler
from ilattice.frontends.dispatch import as_finished
from ilattice.frontends.request import Request
from ilattice.method.settings import Settings
from ilattice.models import Model
from ilattice.models.frames import is_data_frame
from ilattice.pricing import ConvergenceWarning, Result

if TYPE_CHECKING:
    from tqdm import tqdm


def progress_bar(total: int, done: int, progress: bool | None) -> "tqdm":
    """A bar that counts trades. By default it shows on a terminal or in a notebook only."""
    if not (progress is None or isinstance(progress, bool)):
        raise TypeError(f"progress is {checks.show(progress)}; pass True, False or None")
    in_notebook = "ipykernel" in sys.modules
    if progress is None:
        progress = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
    from tqdm import tqdm

    return tqdm(total=total, initial=done, unit="trade", leave=False, disable=not progress)


def for_executor(
    request: Request, executor: Executor | None, job: Callable[..., object]
) -> Request:
    """The request for workers, which share the cores. An executor unfit for the job is refused."""
    if executor is None:
        return request
    if not isinstance(executor, Executor):
        raise TypeError(
            f"executor is {checks.show(executor)}; pass a concurrent.futures.Executor, "
            "or for Dask client.get_executor()"
        )
    check_scheduler(executor, job)
    return replace(request, n_threads=request.n_threads or 1)


def _price_pair(request: Request, position: int, trade: object) -> Result:
    if not isinstance(trade, tuple | list) or len(trade) != 2:
        raise TypeError(f"trades[{position}] is {checks.show(trade)}; pass a pair (option, model)")
    if not isinstance(trade[0], AnyContract):
        raise TypeError(
            f"trades[{position}] begins with {checks.show(trade[0])}; pass a pair (option, model) "
            "with an Option, a Note, or for a function, Contract(function)"
        )
    return request.price(*trade)


def _listed(trades: object) -> list[object]:
    if is_data_frame(trades):
        raise TypeError("trades is a DataFrame; pass it to price_book, with its market")
    if not isinstance(trades, Iterable) or isinstance(trades, str | bytes | Mapping | set):
        raise TypeError(f"trades is {checks.show(trades)}; pass a list of (option, model) pairs")
    listed = list(trades)
    if listed and isinstance(listed[0], AnyContract):
        raise TypeError("trades[0] is a contract alone; pass a list of pairs, [(option, model)]")
    return listed


def price_many(
    trades: Iterable[tuple[AnyContract, Model]],
    *,
    executor: Executor | None = None,
    rtol: float = 1e-3,
    atol: float | None = None,
    seed: int = 0,
    n_threads: int | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
    settings: Settings | None = None,
) -> list[Result | Exception]:
    """Price a book. A trade's numbers do not depend on its position, or on what ran it.

    Parameters
    ----------
    trades : iterable of (Option, Note or Contract, Model)
    executor : concurrent.futures.Executor, optional
        Threads, processes, or a Dask client's ``get_executor()``. It is left running. By default
        the trades are priced here, one after another.
    rtol, atol, time_limit, settings
        As in `price`, for each trade.
    seed : int, default 0
        Each trade's seed is derived from this one and from its contract.
    n_threads : int, optional
        Threads per trade. On an executor the default is 1, as its workers share the cores.
    progress : bool, optional
        Whether to show a bar. By default it shows on a terminal or in a notebook only.

    Returns
    -------
    list of Result or Exception
        In the order of ``trades``. A trade that fails has its exception in its place, and the
        others are still priced.

    Raises
    ------
    ImportError
        Before any trade is sent, if a Dask scheduler cannot import ilattice.

    Warns
    -----
    ConvergenceWarning
        Once, if any trade missed the tolerance.
    """
    request = Request(rtol, atol, seed, n_threads, time_limit, settings)
    request = for_executor(request, executor, _price_pair)
    book = _listed(trades)
    jobs = ((i, partial(_price_pair, request, i, trade)) for i, trade in enumerate(book))
    outcomes: dict[int, Result | Exception] = {}
    with progress_bar(len(book), 0, progress) as bar, closing(as_finished(jobs, executor)) as done:
        for position, outcome in done:
            outcomes[position] = outcome
            bar.update()
    results = [outcomes[position] for position in range(len(book))]
    missed = {i: x for i, x in enumerate(results) if isinstance(x, Result) and not x.converged}
    if missed:
        first = min(missed)
        warnings.warn(
            f"{len(missed)} of {len(book)} trades did not converge, at positions "
            f"{checks.show(list(missed))}; for trades[{first}]: {missed[first].advice}",
            ConvergenceWarning,
            stacklevel=2,
        )
    return results
