"""Pricing a book's file into its results file, a row at a time."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from functools import partial

import ilattice
from ilattice.contracts import Contract
from ilattice.frontends.books import progress_bar
from ilattice.frontends.dispatch import as_finished
from ilattice.frontends.files.book import Book, Row
from ilattice.frontends.files.results import FAILED, NOT_CONVERGED, OK, Entry, Results
from ilattice.frontends.identity import digest, trade_seed
from ilattice.frontends.request import Request
from ilattice.models import Model

_Place = tuple[int, str, int, str]  # a row's position, id, line and digest


def _entry(request: Request, contract: Contract, model: Model) -> Entry:
    """One trade's cells. Its lattice stays, and dies, where it was built."""
    result = request.price(contract, model)
    price, low, high = (repr(float(number)) for number in (result.price, *result.interval))
    status = OK if result.converged else NOT_CONVERGED
    return Entry(status, price, low, high, str(trade_seed(request.seed, contract)), result.advice)


def _inputs(row: Row, request: Request) -> str:
    """A digest of all that the row's price depends on; the number of threads is not among it."""
    if isinstance(row.trade, ValueError):
        return ""
    return digest(row.trade, replace(request, n_threads=None), ilattice.__version__)


def resume(book: Book, results: Results, request: Request) -> None:
    """Keep the earlier results that still hold."""
    results.resume((row.id, _inputs(row, request)) for row in book)


def price_rest(
    book: Book,
    results: Results,
    request: Request,
    executor: Executor | None,
    report: Callable[[str], None],
) -> None:
    """Price the rows that the results lack, passing each failure to ``report`` too."""

    def record(place: _Place, outcome: Entry | Exception) -> None:
        position, name, line, inputs = place
        if isinstance(outcome, Exception):
            is_bad_input = isinstance(outcome, TypeError | ValueError)
            prefix = "" if is_bad_input else f"{type(outcome).__name__}: "
            message = f"line {line}: {prefix}{outcome}"
            with bar.external_write_mode():
                report(f"{book.path}, {message}")
            outcome = Entry(FAILED, message=message)
        results.add(position, name, inputs, outcome)
        bar.update()

    def jobs() -> Iterator[tuple[_Place, Callable[[], Entry]]]:
        for position, row in enumerate(book):
            if position in results:
                continue
            place = (position, row.id, row.line, _inputs(row, request))
            if isinstance(row.trade, ValueError):
                record(place, row.trade)
            else:
                yield place, partial(_entry, request, *row.trade)

    bar = progress_bar(len(book), results.counts.total(), None)
    with bar, closing(as_finished(jobs(), executor)) as done:
        for place, outcome in done:
            record(place, outcome)
    results.finish()
