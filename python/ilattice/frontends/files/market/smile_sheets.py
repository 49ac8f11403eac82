"""From a table of vols or of option prices to each asset's quotes."""

import math
import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ilattice import checks
from ilattice.checks import show
from ilattice.frontends.files import fields
from ilattice.frontends.files.market.headings import is_gap
from ilattice.frontends.files.market.named_files import NamedSheet
from ilattice.frontends.files.market.quote_times import Time
from ilattice.frontends.files.market.smile_cells import Cell, Quote, QuoteCells
from ilattice.frontends.files.market.smile_grids import find_grid
from ilattice.frontends.files.market.smile_lists import find_list
from ilattice.frontends.files.market.smile_units import Expiries, Strikes, with_vol_units
from ilattice.frontends.files.times.date_spellings import (
    DAY_FIRST,
    MONTH_FIRST,
    DateOrder,
    is_date,
    read_date,
)
from ilattice.frontends.files.times.dates import Clock
from ilattice.models import ImpliedVols, OptionChain
from ilattice.models.smile.quotes import By


class Terms(NamedTuple):
    """What the market says of a table. ``columns`` has headings, by what they are read as."""

    tolerance: float | None
    by: By | None
    columns: Mapping[str, str]


class Smile(NamedTuple):
    """One asset's quotes, their expiries as typed, and the key and the file that hold them."""

    quotes: ImpliedVols | OptionChain
    times: list[Time]
    source: str


def _find(sheet: NamedSheet, names: Sequence[str], terms: Terms) -> QuoteCells:
    """Every quote of a table, which may have titles above it and remarks under it."""
    records = sheet.rows.records
    header, table = find_list(records, names, terms.by, terms.columns) or find_grid(sheet, names)
    if not table.quotes:
        raise ValueError("there are no quotes under the headings; add them")
    taken = {header.line, *(quote.vol.line for quote in table.quotes)}
    others = (x for x in records if x.line not in taken and x.cells != header.cells)
    return table._replace(remarks=[Cell(x.line, cell) for x in others for cell in x.cells])


class SmileSheet:
    """A table's quotes. One asset's are read at a time, so that its faults are its own."""

    def __init__(
        self, source: str, sheet: NamedSheet, names: Sequence[str], clock: Clock, terms: Terms
    ) -> None:
        self._source = source
        self._clock = clock
        self._tolerance = terms.tolerance
        table = _find(sheet, names, terms)
        self._is_chain = table.is_chain
        self._expiries = Expiries(table, sheet, clock)
        self._strikes = Strikes(table, sheet, terms.by)
        self._sheet, of_vols = (sheet, "") if table.is_chain else with_vol_units(table, sheet)
        if table.is_chain and (self._strikes.by != "strike" or sheet.in_percent):
            raise ValueError(
                "this is a chain of option prices, whose strikes and prices are amounts; give "
                "them in the units of the spot, and leave out by and percent"
            )
        self._by_asset: dict[str | None, list[Quote]] = defaultdict(list)
        folded = {x: x and fields.fold(x) for x in {quote.asset for quote in table.quotes}}
        for quote in table.quotes:
            if quote.asset == "":
                raise ValueError(f"line {quote.vol.line}: the asset is empty; name it on every row")
            self._by_asset[folded[quote.asset]].append(quote)
        for doubt in filter(None, (self._expiries.doubt, self._strikes.doubt, of_vols)):
            self._warn(doubt)

    def _warn(self, doubt: str) -> None:
        warnings.warn(f"{self._source}: {doubt}", stacklevel=2)

    def smile(self, asset: str | None) -> Smile:
        """That of the asset with this name, or of the only one."""
        if None in self._by_asset or (asset is None and len(self._by_asset) == 1):
            [quotes] = self._by_asset.values()
        elif asset is None:
            raise ValueError(f"the quotes are for {show(list(self._by_asset))}; name the asset")
        elif not (quotes := self._by_asset.get(fields.fold(asset), [])):
            raise ValueError(
                f"it has no quotes for {asset!r}, as its rows or its title name other assets; "
                "add them, or name another file"
            )
        quotes = self._of_today(quotes)
        times = [self._expiries(quote.expiry) for quote in quotes]
        read = self._chain if self._is_chain else self._vols
        return Smile(read(quotes, times), list(dict.fromkeys(times)), self._source)

    def _of_today(self, quotes: list[Quote]) -> list[Quote]:
        """Those of the valuation date, if the table has the same options on several dates."""
        cells = set(filter(is_date, {quote.quoted_on for quote in quotes}))
        today = self._clock.valuation_date
        # Where the column leaves the order of day and month open, either may agree with today.
        orders = [DateOrder(cells, otherwise) for otherwise in (DAY_FIRST, MONTH_FIRST)]
        name = "the date of the quotes"
        of_today = {
            cell for cell in cells for x in orders if read_date(name, x.settle(name, cell)) == today
        }
        places = {
            (x.expiry.text, x.strike.text, x.quoted_on) for x in quotes if x.quoted_on in cells
        }
        if len({place[:2] for place in places}) < len(places):
            if not of_today:
                raise ValueError(
                    f"the quotes are of {len(cells)} dates, such as {show(min(cells))}, and none "
                    "is the valuation_date; keep one day's quotes"
                )
            return [quote for quote in quotes if quote.quoted_on in of_today]
        if cells and today and not of_today:
            self._warn(f"the quotes are of {show(max(cells))}, but the valuation_date is {today}")
        return quotes

    def _chain(self, quotes: Sequence[Quote], times: Sequence[Time]) -> OptionChain:
        def price(quote: Quote, side: str, cell: str) -> float:
            name = f"line {quote.vol.line}: the {side}"
            return (
                0.0
                if is_gap(cell)
                else checks.number(name, self._sheet.amount(name, cell), minimum=0)
            )

        for quote in quotes:
            if quote.type not in ("call", "put"):
                raise ValueError(
                    f"line {quote.vol.line}: the type is {show(quote.type)}; write call or put"
                )
        return OptionChain(
            [time.years for time in times],
            [self._strikes(quote) for quote in quotes],
            [quote.type for quote in quotes],
            [price(quote, "bid", quote.bid) for quote in quotes],
            [price(quote, "ask", quote.ask) for quote in quotes],
            self._tolerance,
        )

    def _spread(self, name: str, quote: Quote) -> tuple[float, float, float]:
        """The vol, the bid and the ask; NaN for each that there is not."""
        vol, bid, ask = (
            math.nan if is_gap(cell) else self._sheet.share(name, cell, checks.PLAIN_VOL)
            for cell in (quote.vol.text, quote.bid, quote.ask)
        )
        if vol < 0:
            raise ValueError(f"{name} is {quote.vol.text}; write one above 0, or leave it empty")
        if not (bid > 0 and ask > 0):
            return vol, math.nan, math.nan
        vol = vol if vol > 0 else (bid + ask) / 2
        if not bid <= vol <= ask:
            raise ValueError(
                f"{name} is not between its bid {quote.bid} and its ask {quote.ask}; correct it, "
                "or leave those empty"
            )
        return vol, bid, ask

    def _vols(self, quotes: Sequence[Quote], times: Sequence[Time]) -> ImpliedVols:
        spreads: dict[tuple[float, float], tuple[float, float, float]] = {}
        unused: dict[str, list[int]] = defaultdict(list)
        for quote, time in zip(quotes, times, strict=True):
            if all(map(is_gap, (quote.vol.text, quote.bid, quote.ask))):
                continue
            place = time.years, self._strikes(quote)
            name = f"line {quote.vol.line}: the vol at {time.typed} and {quote.strike.text}"
            spread = self._spread(name, quote)
            if time.years == 0 or not spread[0] > 0:
                cause = "expire today" if time.years == 0 else "have a vol of 0, or one side only"
                unused[cause].append(quote.vol.line)
            elif place in spreads:
                raise ValueError(f"{name} is given twice; keep one")
            else:
                spreads[place] = spread
        for cause, lines in unused.items():
            self._warn(f"{len(lines)} quote(s) from line {lines[0]} on {cause}, and are left out")
        if not spreads:
            raise ValueError("there is no usable quote; give a vol above 0 for a later expiry")
        years, strikes = zip(*spreads, strict=True)
        vols, bids, asks = zip(*spreads.values(), strict=True)
        sides = (None, None) if all(map(math.isnan, bids)) else (bids, asks)
        return ImpliedVols.from_quotes(
            years, strikes, vols, self._tolerance, self._strikes.by, *sides
        )
