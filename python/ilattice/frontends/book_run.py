"""Pricing a book's rows, each into the cells of its results."""

from collections.abc import Callable, Container, Generator, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ilattice import config
from ilattice.contracts import AnyContract, Option
from ilattice.frontends.dispatch import as_finished
from ilattice.frontends.files.book.book import Book, Row
from ilattice.frontends.files.market.markets import NamedMarket
from ilattice.frontends.files.market.models import BuiltIn
from ilattice.frontends.files.results.rows import (
    FAILED,
    GREEKS,
    IMPLIED_COLUMNS,
    NOT_CONVERGED,
    OK,
    PARAMETER_GREEKS,
    PRICE_GREEKS,
    Entry,
    Layout,
    as_cell,
)
from ilattice.frontends.identity import digest, trade_seed
from ilattice.frontends.request import Request
from ilattice.frontends.totals import MAX_PAIRED
from ilattice.models import Bachelier, BlackScholes
from ilattice.pricing import Greeks


def _greek_cells(greeks: Greeks, names: Sequence[str], suffix: str = "") -> dict[str, str]:
    n_parts = len(greeks.vega)  # of assets, or else of factors
    pairs = np.triu_indices(n_parts if n_parts <= MAX_PAIRED else 0, 1)
    figures = {
        "delta": greeks.delta,
        "gamma": greeks.gamma.diagonal(),
        "vega": greeks.vega,
        "rho": np.array([greeks.rho]),
        "theta": np.array([greeks.theta]),
        "cross_gamma": greeks.gamma[pairs] if greeks.gamma.size else np.zeros(0),
        "correlation": greeks.correlation[pairs],
    }
    # A row with a vol of its own has a model without the market's parameters, and no risk to them.
    otherwise = np.zeros(0 if greeks.parameters else n_parts)
    for name, parameter in PARAMETER_GREEKS.items():
        figures[name] = np.ravel(greeks.parameters.get(parameter, otherwise))
    cells = {name + suffix: as_cell(figures[name]) for name in names}
    return cells if greeks.stderr is None else cells | _greek_cells(greeks.stderr, names, "_stderr")


def price_row(
    request: Request,
    greeks: Sequence[str],
    contract: AnyContract,
    model: BuiltIn,
    market_price: float | None,
) -> Entry:
    """One trade's cells. Its lattice stays, and dies, where it was built."""
    cells = {}
    advice = ""
    if market_price is not None:
        assert isinstance(contract, Option) and isinstance(model, BlackScholes | Bachelier)
        try:
            root = request.implied_vol(contract, model, market_price)
        except ValueError as error:
            raise ValueError(f"market_price gives no implied vol: {error}") from None
        for column, vol in zip(IMPLIED_COLUMNS, (root.value, *root.interval), strict=True):
            cells[column] = as_cell([vol])
        advice = "" if root.converged else f"for the implied vol, {root.advice}"
        model = replace(model, vol=root.value)
    result = request.price(contract, model)
    if greeks:
        cells |= _greek_cells(request.greeks(result), greeks)
    return cells | {
        "status": OK if result.converged and not advice else NOT_CONVERGED,
        "price": as_cell([result.price]),
        "low": as_cell(result.interval[:1]),
        "high": as_cell(result.interval[1:]),
        "seed": str(trade_seed(request.seed, contract)),
        "message": advice or result.advice,
    }


def inputs_digest(row: Row, request: Request) -> str:
    """A digest of all that the row's price depends on; the number of threads is not among it."""
    if row.holding is None:
        return ""
    quoted = [] if row.holding.market_price is None else [row.holding.market_price]
    return digest(row.trade, replace(request, n_threads=None), config.__version__, *quoted)


def _greeks_of(market: NamedMarket) -> tuple[str, ...]:
    """Those that a trade may have in this market."""
    parameters = set(getattr(market.model, "parameters", ()))
    if parameters:  # one asset's curve may be short enough to bump, where all are not
        parameters.update(getattr(market.restricted([0]), "parameters", ()))
    usual = (name for name in GREEKS if market.has_prices or name not in PRICE_GREEKS)
    return (*usual, *(name for name, own in PARAMETER_GREEKS.items() if own in parameters))


def layout_of(book: Book, has_greeks: bool) -> Layout:
    """The columns of the book's results."""
    has_implied_vols = "market_price" in book.columns
    greeks = _greeks_of(book.market) if has_greeks else ()
    return Layout(book.has_positions, has_implied_vols, greeks, book.carried.names)


@dataclass(frozen=True)
class Finished:
    """A row with its place in the book, the digest of its inputs, and its cells."""

    position: int
    row: Row
    inputs: str
    entry: Entry


def price_rows(
    book: Book,
    request: Request,
    greeks: Sequence[str],
    executor: Executor | None,
    done: Container[int] = (),
) -> Generator[Finished, None, None]:
    """Each row whose position is not among those done, as it finishes."""

    def jobs() -> Iterator[tuple[tuple[int, Row], Callable[[], Entry] | Exception]]:
        for position, row in enumerate(book):
            if position in done:
                continue
            if isinstance(row.trade, ValueError):
                yield (position, row), row.trade
            else:
                assert row.holding is not None
                job = partial(price_row, request, greeks, *row.trade, row.holding.market_price)
                yield (position, row), job

    with closing(as_finished(jobs(), executor)) as outcomes:
        for (position, row), outcome in outcomes:
            if isinstance(outcome, Exception):
                is_bad_input = isinstance(outcome, TypeError | ValueError)
                kind = "" if is_bad_input else f"{type(outcome).__name__}: "
                outcome = {"status": FAILED, "message": f"{book.unit} {row.line}: {kind}{outcome}"}
            yield Finished(position, row, inputs_digest(row, request), outcome)
