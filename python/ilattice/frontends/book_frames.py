"""A book as a pandas DataFrame: trades in, results and totals out."""

import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from datetime import date
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ilattice import checks
from ilattice.frontends import book_run
from ilattice.frontends.books import for_executor, progress_bar
from ilattice.frontends.earlier import Previous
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
    OK,
    PARAMETER_GREEKS,
    PRICE_GREEKS,
    VALUE_COLUMNS,
    apart_from,
    is_carried,
    kind_and_label,
    labelled,
    with_errors,
)
from ilattice.frontends.files.scenarios.scenarios import Scenario, moves_in_tables, scenarios_of
from ilattice.frontends.files.scenarios.sources import moves_in_rows, read_scenarios
from ilattice.frontends.files.times.date_spellings import DAY_FIRST, MONTH_FIRST
from ilattice.frontends.request import Request
from ilattice.frontends.risk import Risk
from ilattice.frontends.totals import Figure, Total, Totals, figures_of, some_of
from ilattice.method.risk.markets import Sticky
from ilattice.method.settings import Settings
from ilattice.models.frames import is_data_frame
from ilattice.pricing import ConvergenceWarning

if TYPE_CHECKING:
    from pandas import DataFrame


def _is_data_frame(value: object) -> bool:
    return isinstance(value, require("pandas", "pandas", "a DataFrame of trades").DataFrame)


def _market(name: str, market: object) -> NamedMarket:
    if isinstance(market, str | os.PathLike):
        return read_market(Path(market))
    if not isinstance(market, Mapping):
        raise TypeError(
            f"{name} is {checks.show(market)}; pass a market file's path, or its keys in a dict"
        )
    return frames.market_of(market, name)


def _scenarios(given: object, market: NamedMarket) -> list[Scenario]:
    name = "scenarios"
    if given is None:
        return []
    if isinstance(given, str | os.PathLike):
        return read_scenarios(Path(given), market)
    if is_data_frame(given):
        moves = moves_in_rows(frames.sheet_of(frames.with_named_index(given), name))
    elif isinstance(given, Mapping) and isinstance(tables := frames.plain(name, given), dict):
        moves = moves_in_tables(name, tables)
    else:
        raise TypeError(
            f"{name} is {checks.show(given)}; pass a file's path, a DataFrame, or a dict such as "
            "{'crash': {'spot': '-20%'}}"
        )
    return scenarios_of(name, list(moves), market)


def _expiries(given: object) -> list[object] | None:
    if given is None or isinstance(given, bool):
        return [] if given else None
    listed = frames.plain("expiries", given)
    if not (isinstance(listed, list) and listed):
        raise TypeError(f"expiries is {checks.show(given)}; pass True, or a list of times")
    return listed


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
    if found := [row for row in rows if row["status"] == status and row["message"]]:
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
    sticky: Sticky | None = None,
    expiries: bool | Sequence[float | str | date] | None = None,
    scenarios: "str | os.PathLike[str] | DataFrame | Mapping[str, object] | None" = None,
    previous: str | os.PathLike[str] | Mapping[str, object] | None = None,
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
    sticky, expiries : optional
        As for `Result.greeks`; a time may be a tenor or a date. ``sticky`` is for scenarios too.
    scenarios : path, DataFrame or dict, optional
        A file of scenarios, or its rows, or its tables: ``{"crash": {"spot": "-20%"}}``. Each
        gives a column such as ``change[crash]``.
    previous : path or dict, optional
        An earlier market. The change since then is in ``day[total]``, and its parts beside it.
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
        Once, if any trade failed or lacks a change, since a sum over a column would pass over it.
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
    named = _market("market", market)
    book = Book(frames.sheet_of(source), named, reading=reading)
    asked = checks.flag("greeks", greeks), sticky, _expiries(expiries), _scenarios(scenarios, named)
    before = (
        None if previous is None else Previous("previous", _market("previous", previous), named)
    )
    run = book_run.Run(book, Risk(named, *asked, prefix=""), before)
    layout = run.layout
    if book.has_positions or layout.measures:
        book.carried.warn_of_totals()
    by_place = {}
    finished = book_run.price_rows(run, request, executor)
    with progress_bar(len(book), 0, progress) as bar, closing(finished):
        for done in finished:
            by_place[done.row.line] = layout.cells(done.row, done.inputs, done.entry)
            bar.update()
    places = sorted(by_place)
    rows = [by_place[place] for place in places]
    _warn(rows, FAILED, "failed", UserWarning)
    _warn(rows, OK, "lack a change", UserWarning)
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


def _read_back(
    results: "DataFrame",
) -> tuple[list[str], Iterator[tuple[list[str] | None, float | None, dict[str, str]]]]:
    """The measures; and each row's assets and quantity, unless it was refused, and its cells."""
    remedy = "pass what price_book returned, with its columns"
    if not _is_data_frame(results):
        raise TypeError(f"results is {checks.show(results)}; {remedy}")
    found = (kind_and_label(str(column)) for column in results.columns)
    measures = _greeks_in(set(results.columns))
    measures += dict.fromkeys(labelled(kind, label) for kind, label in found if kind)
    has_positions = not set(VALUE_COLUMNS).isdisjoint(results.columns)
    needed = [*FIRST_COLUMNS, *(["assets", *with_errors(measures)] if measures else [])]
    needed += ["quantity"] if has_positions else []
    if missing := [column for column in needed if column not in results.columns]:
        raise TypeError(f"results lacks {some_of(missing)}; {remedy}")
    return measures, (
        (None, None, cells)
        if "" in (cells.get("assets"), cells.get("quantity"))
        else (cells.get("assets", "").split("|"), float(cells.get("quantity", 1)), cells)
        for cells in frames.result_cells(results)
    )


def book_totals(results: "DataFrame") -> "DataFrame":
    """The value of a book, its Greeks by asset and its changes, with their errors.

    Parameters
    ----------
    results : pandas.DataFrame
        From `price_book`, or any of its rows.

    Returns
    -------
    pandas.DataFrame
        One figure a row. One that lacks a trade has the status "incomplete", and names it.
    """
    measures, rows = _read_back(results)
    import pandas as pd

    totals = Totals(measures)
    for assets, quantity, cells in rows:
        if assets is None or quantity is None:
            totals.add_unread(cells["id"])
        else:
            totals.add(cells["id"], assets, quantity, cells)
    figures = dict.fromkeys(("total", "stderr", "low", "high"), float)
    return pd.DataFrame(list(totals), columns=Total._fields).astype(figures)


def book_risk(results: "DataFrame") -> "DataFrame":
    """The Greeks and the changes in long form, to be pivoted.

    Parameters
    ----------
    results : pandas.DataFrame
        From `price_book`, or any of its rows.

    Returns
    -------
    pandas.DataFrame
        A row for each trade, measure and asset, with its trade's index and carried columns. One
        that a trade lacks is NaN. ``position`` is ``per_unit`` times ``quantity``.
    """
    measures, rows = _read_back(results)
    if not measures:
        raise ValueError("results has only prices; give price_book greeks, scenarios or previous")
    import pandas as pd

    by_trade = [list(figures_of(x["id"], assets, size, x, measures)) for assets, size, x in rows]
    places = np.repeat(np.arange(len(results)), [len(figures) for figures in by_trade])
    frame = pd.DataFrame(list(chain(*by_trade)), results.index[places], Figure._fields)
    carried = {k: str(name) for k, name in enumerate(results.columns) if is_carried(str(name))}
    for k, name in zip(carried, apart_from(Figure._fields, carried.values()), strict=True):
        frame[name] = results.iloc[places, k].array
    return frame.astype(dict.fromkeys(("per_unit", "stderr", "quantity", "position"), float))
