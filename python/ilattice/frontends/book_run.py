"""Pricing a book's rows, each into the cells of its results."""

import warnings
from collections.abc import Callable, Container, Generator, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ilattice import config
from ilattice.contracts import AnyContract, Option
from ilattice.frontends.day import PARTS, Earlier
from ilattice.frontends.dispatch import as_finished
from ilattice.frontends.earlier import Previous
from ilattice.frontends.files.book.book import Book, Row
from ilattice.frontends.files.contract.keys import QUOTE_COLUMNS
from ilattice.frontends.files.market.markets import NamedMarket
from ilattice.frontends.files.market.models import BuiltIn
from ilattice.frontends.files.results.rows import (
    ALL_GREEKS,
    BUCKET,
    CHANGE,
    DAY,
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
    kind_and_label,
    labelled,
)
from ilattice.frontends.files.trades import SHARE_OPTION
from ilattice.frontends.identity import digest, trade_seed
from ilattice.frontends.request import Request
from ilattice.frontends.risk import Change, Risk, TradeRisk
from ilattice.frontends.totals import MAX_PAIRED
from ilattice.models import Bachelier, BlackScholes
from ilattice.pricing import Greeks, Shock
from ilattice.value import changed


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


def _bucket_cells(greeks: Greeks, names: Sequence[str]) -> dict[str, str]:
    """A short trade has fewer buckets than the book, and a long one's go into the last."""
    assert greeks.stderr is not None
    cells = {}
    for suffix, vegas in (("", greeks.vega_by_expiry), ("_stderr", greeks.stderr.vega_by_expiry)):
        assert vegas is not None
        for k, name in enumerate(names):
            own = vegas[:, k : None if name == names[-1] else k + 1]
            cells[name + suffix] = as_cell(own.sum(axis=1))
    return cells


def _change_cells(kind: str, changes: Mapping[str, Change]) -> dict[str, str]:
    return {
        labelled(kind, label) + suffix: as_cell([number])
        for label, change in changes.items()
        for suffix, number in (("", change.value), ("_stderr", change.stderr))
        if not change.error
    }


@dataclass(frozen=True)
class Extras:
    """What one row is asked for beside its price. A text is why its day cannot be split."""

    risk: TradeRisk = field(default_factory=TradeRisk)
    earlier: Earlier | str | None = None


def price_row(
    request: Request,
    measures: Sequence[str],
    extras: Extras,
    contract: AnyContract,
    model: BuiltIn,
    market_price: float | None,
) -> Entry:
    """One trade's cells. Its lattice stays, and dies, where it was built."""
    cells = {}
    advice = ""
    risk, earlier = extras.risk, extras.earlier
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
        if isinstance(earlier, Earlier):
            earlier = replace(earlier, model=changed(earlier.model, vol=root.value))
    result = request.price(contract, model)
    if names := [name for name in measures if name in ALL_GREEKS]:
        greeks = request.greeks(result, risk)
        cells |= _greek_cells(greeks, names)
        if buckets := [name for name in measures if kind_and_label(name)[0] == BUCKET]:
            cells |= _bucket_cells(greeks, buckets)
    changes = risk.scenarios(result, request.time_limit)
    cells |= _change_cells(CHANGE, changes)
    gaps = [change.error for change in changes.values()]
    if isinstance(earlier, Earlier):
        try:
            parts, its_advice = earlier.split(result, request)
            cells |= _change_cells(DAY, parts)
            advice = advice or its_advice
        except ValueError as error:
            earlier = str(error)
    if isinstance(earlier, str):
        gaps.append(f"its day's change is not known: {earlier}")
    return cells | {
        "status": OK if result.converged and not advice else NOT_CONVERGED,
        "price": as_cell([result.price]),
        "low": as_cell(result.interval[:1]),
        "high": as_cell(result.interval[1:]),
        "seed": str(trade_seed(request.seed, contract)),
        "message": "; ".join(filter(None, [advice or result.advice, *gaps])),
    }


def inputs_digest(row: Row, request: Request, extras: Extras | None = None) -> str:
    """A digest of all that the row's numbers depend on; the number of threads is not among it."""
    if row.holding is None:
        return ""
    more: list[object] = [] if row.holding.market_price is None else [row.holding.market_price]
    more += [] if extras in (None, Extras()) else [extras]
    return digest(row.trade, replace(request, n_threads=None), config.__version__, *more)


def _greeks_of(market: NamedMarket) -> tuple[str, ...]:
    """Those that a trade may have in this market."""
    parameters = set(getattr(market.model, "parameters", ()))
    if parameters:  # one asset's curve may be short enough to bump, where all are not
        parameters.update(getattr(market.restricted([0]), "parameters", ()))
    usual = (name for name in GREEKS if market.has_prices or name not in PRICE_GREEKS)
    return (*usual, *(name for name, own in PARAMETER_GREEKS.items() if own in parameters))


class Run:
    """A book, and what is asked of it."""

    def __init__(self, book: Book, risk: Risk, previous: Previous | None) -> None:
        self.book, self._risk, self._previous = book, risk, previous
        measures = (
            *(_greeks_of(book.market) if risk.has_greeks else ()),
            *(labelled(BUCKET, label) for label in risk.buckets),
            *(labelled(CHANGE, scenario.name) for scenario in risk.scenarios),
            *(labelled(DAY, part) for part in PARTS if previous),
        )
        has_implied_vols = "market_price" in book.columns
        self.layout = Layout(book.has_positions, has_implied_vols, measures, book.carried.names)
        for scenario in (scenario for scenario in risk.scenarios if scenario.error):
            warnings.warn(f"{scenario.error} (so it is not priced)", stacklevel=3)
        if previous and not set(QUOTE_COLUMNS).isdisjoint(book.columns):
            message = "a row's own vol is taken to be the same in the previous market"
            warnings.warn(f"{message}, so its day's change has no part for vol", stacklevel=3)

    def extras(self, row: Row) -> Extras:
        if isinstance(row.trade, ValueError) or row.holding is None:
            return Extras()
        risk = self._risk.of(row.holding.places)
        if row.trade[0] == SHARE_OPTION:  # it feels no vol, so none can be too low for it
            risk = replace(risk, shocks=tuple((name, Shock(x.spot)) for name, x in risk.shocks))
        if self._previous is None:
            return Extras(risk)
        try:
            return Extras(risk, self._previous.of(*row.trade, row.holding, self.book.functions))
        except ValueError as error:
            return Extras(risk, str(error))


@dataclass(frozen=True)
class Finished:
    """A row with its place in the book, the digest of its inputs, and its cells."""

    position: int
    row: Row
    inputs: str
    entry: Entry


def price_rows(
    run: Run,
    request: Request,
    executor: Executor | None,
    done: Container[int] = (),
) -> Generator[Finished, None, None]:
    """Each row whose position is not among those done, as it finishes."""
    book, measures = run.book, run.layout.measures

    def jobs() -> Iterator[tuple[tuple[int, Row, str], Callable[[], Entry] | Exception]]:
        for position, row in enumerate(book):
            if position in done:
                continue
            extras = run.extras(row)
            key = position, row, inputs_digest(row, request, extras)
            if isinstance(row.trade, ValueError):
                yield key, row.trade
            else:
                assert row.holding is not None
                trade = *row.trade, row.holding.market_price
                yield key, partial(price_row, request, measures, extras, *trade)

    with closing(as_finished(jobs(), executor)) as outcomes:
        for (position, row, inputs), outcome in outcomes:
            if isinstance(outcome, Exception):
                is_bad_input = isinstance(outcome, TypeError | ValueError)
                kind = "" if is_bad_input else f"{type(outcome).__name__}: "
                outcome = {"status": FAILED, "message": f"{book.unit} {row.line}: {kind}{outcome}"}
            yield Finished(position, row, inputs, outcome)
