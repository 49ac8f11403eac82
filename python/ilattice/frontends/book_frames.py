"""A book as a pandas DataFrame: trades in, results and totals out."""

import os
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from ilattice import checks
from ilattice.frontends import book_run
from ilattice.frontends.books import for_executor, progress_bar
from ilattice.frontends.extras import require
from ilattice.frontends.files import frames
from ilattice.frontends.files.book.book import Book
from ilattice.frontends.files.book.headers import Reading
from ilattice.frontends.files.contract.functions import Functions
from ilattice.frontends.files.market.markets import NamedMarket, read_market
from ilattice.frontends.files.results.rows import (
    FAILED,
    FIRST_COLUMNS,
    GREEK_COLUMNS,
    GREEKS,
    NOT_CONVERGED,
    PARAMETER_GREEKS,
    PRICE_GREEKS,
    VALUE_COLUMNS,
    with_errors,
)
from ilattice.frontends.files.times.date_spellings import DAY_FIRST, MONTH_FIRST
from ilattice.frontends.request import Request
from ilattice.frontends.totals import Total, Totals, some_of
from ilattice.method.settings import Settings
from ilattice.pricing import ConvergenceWarning

if TYPE_CHECKING:
    from pandas import DataFrame


def _is_data_frame(value: object) -> bool:
    return isinstance(value, require("pandas", "pandas", "a DataFrame of trades").DataFrame)


def _market(market: object) -> NamedMarket:
    if isinstance(market, str | os.PathLike):
        return read_market(Path(market))
    if not isinstance(market, Mapping):
        raise TypeError(
            f"market is {checks.show(market)}; pass a market file's path, or its keys in a dict"
        )
    return frames.market_of(market)


def _functions(contracts: object) -> Functions:
    if contracts is None:
        return Functions(remedy="contracts=")
    if isinstance(contracts, str | os.PathLike):
        return Functions.load(Path(contracts))
    if not isinstance(contracts, Mapping) or not all(
        isinstance(name, str) and callable(write) for name, write in contracts.items()
    ):
        raise TypeError(
            f"contracts is {checks.show(contracts)}; pass a Python file's path, or a dict of "
            "functions by name"
        )
    return Functions.of(contracts)


def _reading(columns: object, day_first: object, contracts: object) -> Reading:
    if columns is None:
        columns = {}
    if not isinstance(columns, Mapping) or not all(isinstance(x, str) for x in columns.values()):
        raise TypeError(
            f"columns is {checks.show(columns)}; pass a dict such as {{'N': 'quantity'}}"
        )
    order = None
    if day_first is not None:
        order = DAY_FIRST if checks.flag("day_first", day_first) else MONTH_FIRST
    renamings = tuple((str(theirs), ours) for theirs, ours in columns.items())
    return Reading(renamings, order, is_command=False, functions=_functions(contracts))


def _warn(rows: list[dict[str, str]], status: str, what: str, category: type[Warning]) -> None:
    if found := [row for row in rows if row["status"] == status]:
        warnings.warn(
            f"{len(found)} of {len(rows)} trades {what}: {some_of([x['id'] for x in found])}; "
            f"for the first, {found[0]['message']}",
            category,
            stacklevel=3,
        )


def price_book(
    trades: "DataFrame",
    market: str | os.PathLike[str] | Mapping[str, object],
    *,
    greeks: bool = False,
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
    contracts: str | os.PathLike[str] | Mapping[str, Callable[..., object]] | None = None,
    executor: Executor | None = None,
    rtol: float = 1e-3,
    atol: float | None = None,
    seed: int = 0,
    n_threads: int | None = None,
    time_limit: float | None = None,
    progress: bool | None = None,
    settings: Settings | None = None,
) -> "DataFrame":
    """Price a DataFrame of trades, with the same columns and numbers as ``ilattice book``.

    Parameters
    ----------
    trades : pandas.DataFrame
        One trade a row, with a book's columns. A cell may hold a date, a timedelta or a list.
    market : path or dict
        A market file, or its keys.
    greeks : bool, default False
        A trade's Greeks have a ``time_limit`` of their own, as long as its price's.
    columns : dict, optional
        What to read a column as, by its name in ``trades``; "remark" carries it through unread.
    day_first : bool, optional
        How to read a text such as 03/09/2027, where its column's other dates do not settle it.
    contracts : path or dict, optional
        A Python file, which is run, or functions by name. A row's type may name one of them, which
        is called as ``function(c, **arguments)`` with the cells under its arguments' names.

    The rest are those of `price_many`.

    Returns
    -------
    pandas.DataFrame
        With the index of ``trades``, less blank rows. A Greek that is per asset or per pair is a
        tuple where a trade has several. A trade that fails has the status "error" and a message.

    Warns
    -----
    UserWarning
        Once, if any trade failed, since a sum over a column would pass over it.
    ConvergenceWarning
        Once, if any trade missed the tolerance.
    """
    if not _is_data_frame(trades):
        raise TypeError(
            f"trades is {checks.show(trades)}; pass a pandas DataFrame, or give pairs of a "
            "contract and a model to price_many"
        )
    request = Request(rtol, atol, seed, n_threads, time_limit, settings)
    request = for_executor(request, executor, book_run.price_row)
    reading = _reading(columns, day_first, contracts)
    source = frames.with_named_index(trades)
    named = _market(market)
    book = Book(frames.sheet_of(source), named, reading=reading)
    layout = book_run.layout_of(book, checks.flag("greeks", greeks))
    if greeks:
        named.warn_of_greeks()
    if book.has_positions or greeks:
        book.carried.warn_of_totals()
    by_place = {}
    finished = book_run.price_rows(book, request, layout.greeks, executor)
    with progress_bar(len(book), 0, progress) as bar, closing(finished):
        for done in finished:
            by_place[done.row.line] = layout.cells(done.row, done.inputs, done.entry)
            bar.update()
    places = sorted(by_place)
    rows = [by_place[place] for place in places]
    _warn(rows, FAILED, "failed", UserWarning)
    _warn(rows, NOT_CONVERGED, "did not converge", ConvergenceWarning)
    results = frames.frame_of(rows, layout.own_columns, trades.index[places])
    for name, position in zip(layout.carried_columns, book.carried.positions, strict=True):
        results[name] = source.iloc[places, position].array
    return results


def _greeks_in(columns: set[str]) -> list[str]:
    """The Greeks that results with some of these columns were given."""
    if columns.isdisjoint(GREEK_COLUMNS):
        return []
    own = [name for name in PARAMETER_GREEKS if not columns.isdisjoint(with_errors([name]))]
    has_prices = not (own and columns.isdisjoint(with_errors(PRICE_GREEKS)))
    return [name for name in GREEKS if has_prices or name not in PRICE_GREEKS] + own


def book_totals(results: "DataFrame") -> "DataFrame":
    """The value of a book, and its Greeks by asset, with their errors.

    Parameters
    ----------
    results : pandas.DataFrame
        From `price_book`, or any of its rows.

    Returns
    -------
    pandas.DataFrame
        One figure a row. One that lacks a trade has the status "incomplete", and names it.
    """
    remedy = "pass what price_book returned, with its columns"
    if not _is_data_frame(results):
        raise TypeError(f"results is {checks.show(results)}; {remedy}")
    import pandas as pd

    greeks = _greeks_in(set(results.columns))
    has_positions = not set(VALUE_COLUMNS).isdisjoint(results.columns)
    needed = [*FIRST_COLUMNS, *(["assets", *with_errors(greeks)] if greeks else [])]
    needed += ["quantity"] if has_positions else []
    if missing := [column for column in needed if column not in results.columns]:
        raise TypeError(f"results lacks {some_of(missing)}; {remedy}")
    totals = Totals(greeks)
    for cells in frames.result_cells(results):
        if "" in (cells.get("assets"), cells.get("quantity")):
            totals.add_unread(cells["id"])
        else:
            assets = cells.get("assets", "").split("|")
            totals.add(cells["id"], assets, float(cells.get("quantity", 1)), cells)
    figures = dict.fromkeys(("total", "stderr", "low", "high"), float)
    return pd.DataFrame(list(totals), columns=Total._fields).astype(figures)
