"""Finding the quotes in a table that has a row for each: vols, or an exchange's chain of prices."""

import re
from collections.abc import Mapping, Sequence

from ilattice.checks import show
from ilattice.frontends.files import fields
from ilattice.frontends.files.market import headings
from ilattice.frontends.files.market.headings import (
    OPTION_SYMBOL,
    is_calendar,
    is_coordinate,
    words,
)
from ilattice.frontends.files.market.named_files import cell_at
from ilattice.frontends.files.market.smile_cells import Cell, Quote, QuoteCells
from ilattice.frontends.files.tables.records import Record
from ilattice.frontends.files.times.date_spellings import is_date

EXPIRY = r"\b(expir\w*|exp|exdate|maturit\w*|tenors?|terms?|times?|dates?|years?)\b|^t$"
STRIKE = r"\bstrikes?\b|^k$"
_MONEYNESS = r"moneyness|^k ?/ ?[sf]$"
_VOL = r"\b((impl(ied)? ?|bid|ask|mid)?vol(s|atility|atilities)?|volmid|iv|ivol|sigma)\b"
_NO_PRICE = rf"{_VOL}|size|qty|quantity|time|date|exch|underlying|spot|index|stock"
_QUOTED_ON = r"^(valuation|quote|trade|as ?of|pricing|snapshot|data|business)( ?date)?$"

# Where several columns could be one thing, the headings to prefer, in order.
_PREFERRED = {
    "expiry": (r"\b(expir|maturit)\w*|^exp( date)?$|^exdate$", r"^(?!date$|time$)"),
    "strike": (r"^(strikes?( price)?|k)$", STRIKE, _MONEYNESS),
    "vol": (r"mid", r"\bimpl|\biv"),
}
# What a column may be read as, and the words that allow it.
_SIGNS = {
    "expiry": rf"{EXPIRY}|^(dte|ttm|days?|weeks?|months?)$",
    "strike": rf"{STRIKE}|{_MONEYNESS}|\bdeltas?\b",
    "vol": rf"^(?!.*(bid|ask|offer)).*({_VOL})",
    "bid_vol": rf"^(?=.*bid).*({_VOL})",
    "ask_vol": rf"^(?=.*(ask|offer)).*({_VOL})",
    "bid": rf"^(?!.*({_NO_PRICE})).*\bbid\b",
    "ask": rf"^(?!.*({_NO_PRICE})).*\b(ask|offer)\b",
}
COLUMN_KEYS = (*_SIGNS, "type", "asset")

_TYPES = {"call": "call", "calls": "call", "c": "call", "put": "put", "puts": "put", "p": "put"}
_TYPE_IN_HEADING = re.compile(r"\b(calls?|puts?|c|p)\b")
# So many rows show what a column holds.
_N_SAMPLED = 200


def _type_of(cell: str) -> str:
    """Call or put, from a word or an option's symbol; any other cell as it is."""
    symbol = OPTION_SYMBOL.fullmatch(cell)
    return _TYPES.get((symbol[1] if symbol else cell).casefold(), cell)


class _Columns:
    """Those that a row of headings may mean. ``given`` has the user's own choice of headings."""

    def __init__(self, header: Record, given: Mapping[str, str]) -> None:
        self.header = header
        self.found = {key: headings.matching(header, sign) for key, sign in _SIGNS.items()}
        self.quoted_on = headings.matching(header, _QUOTED_ON)
        self.found["expiry"] = [i for i in self.found["expiry"] if i not in self.quoted_on]
        for key, heading in given.items():
            own = [i for i, x in enumerate(header.cells) if fields.fold(x) == fields.fold(heading)]
            self.found = {k: [i for i in x if i not in own] for k, x in self.found.items()}
            self.found[key] = own
        self.is_whole = all(self.found[key] for key in ("expiry", "strike", *given)) and (
            self.has("vol") or self.has("bid_vol", "ask_vol") or self.has("bid", "ask")
        )
        self.is_whole &= self.found["expiry"] != self.found["strike"] != self.found["vol"]

    def has(self, *keys: str) -> bool:
        return all(self.found.get(key) for key in keys)


class _List:
    def __init__(self, records: Sequence[Record], columns: _Columns, by: str | None) -> None:
        self._records = records
        self._columns = columns
        self._header = columns.header
        self._rows = headings.rows_under(records, self._header)
        self._sample = self._rows[:: 1 + len(self._rows) // _N_SAMPLED]
        self._by = by

    def _cells(self, column: int) -> list[str]:
        return [cell for record in self._sample if (cell := cell_at(record, column))]

    def _heading(self, column: int | None) -> Cell:
        return Cell(self._header.line, "" if column is None else self._header.cells[column])

    def _only(self, key: str, columns: list[int]) -> int:
        example = self._header.cells[columns[0]]
        remedy = f'say which, as in columns = {{ {key} = "{example}" }}'
        return headings.only(self._header, columns, remedy)

    def _column(self, key: str) -> int | None:
        """The likeliest one that has numbers, dates or tenors in it."""
        columns = self._columns.found[key]
        if not columns:
            return None
        patterns = _PREFERRED.get(key, ())
        if key == "strike" and self._by not in (None, "strike"):
            patterns = (
                r"delta" if "delta" in str(self._by) else rf"{_MONEYNESS}|pillar|%",
                *patterns,
            )
        columns = headings.narrowed(columns, lambda i: any(map(is_coordinate, self._cells(i))))
        for pattern in patterns:
            columns = headings.narrowed(columns, headings.matching(self._header, pattern).count)
        for test in (is_date, is_calendar) if key == "expiry" else ():
            passed = [i for i in columns if any(map(test, self._cells(i)))]
            columns = passed or columns
        return self._only(key, columns)

    def _type_column(self) -> int | None:
        if self._columns.has("type"):
            return self._only("type", self._columns.found["type"])
        for column in range(len(self._header.cells)):
            types = [_type_of(cell) in _TYPES for cell in self._cells(column)]
            if 2 * sum(types) > len(types):
                return column
        return next(iter(headings.matching(self._header, "^(option )?type$")), None)

    def _sides(self) -> dict[str, tuple[int, int]]:
        """The bid's and the ask's columns by type, in a chain that has calls beside puts.

        A column's type is in its heading, or else in the last one before it or above it with one.
        """
        above = [x for x in self._records[:_N_SAMPLED] if x.line < self._header.line][-1:]
        for record in (self._header, *above):
            found = (_TYPE_IN_HEADING.findall(words(cell)) for cell in record.cells)
            marks = {i: _TYPES[own[0]] for i, own in enumerate(found) if len(own) == 1}
            sides: dict[str, list[int]] = {}
            for column in (*self._columns.found["bid"], *self._columns.found["ask"]):
                if before := [i for i in marks if i <= column]:
                    sides.setdefault(marks[before[-1]], []).append(column)
            if len(sides) == 2 and all(len(own) == 2 for own in sides.values()):
                return {name: (bid, ask) for name, (bid, ask) in sides.items()}
        return {}

    def _strike_heading(self, strike: int | None) -> Cell:
        """With a column such as StrikeType, if there is no other strike for that to speak of."""
        heading = self._heading(strike)
        kinds = headings.matching(self._header, r"^strike (type|units?|basis)$")
        rivals = set(headings.matching(self._header, STRIKE)).difference(kinds, [strike])
        if kinds and ("pillar" in words(heading.text) or not any(map(self._cells, rivals))):
            told = " ".join(sorted(set(self._cells(kinds[0]))))
            return heading._replace(text=f"strike {told}")
        return heading

    def _whole(self, column: int | None) -> list[str]:
        return ["" if column is None else cell_at(record, column) for record in self._rows]

    def _placed(self, column: int | None) -> list[Cell]:
        return [Cell(x.line, cell) for x, cell in zip(self._rows, self._whole(column), strict=True)]

    def _is_chain(self, kind: int | None, places: Sequence[int | None]) -> bool:
        """A chain's own vols are on its own forwards, and differ between a call and its put."""
        has_prices = self._columns.has("bid", "ask") and kind is not None
        if self._columns.has("vol") or self._columns.has("bid_vol", "ask_vol"):
            n_places = len(set(zip(*map(self._whole, places), strict=True)))
            return has_prices and n_places < len(self._rows)
        if not has_prices:
            raise ValueError(
                f"line {self._header.line}: nothing says which bids are of calls and which of "
                'puts; add a column of types, or if they are vols, head them "bid vol" and '
                '"ask vol"'
            )
        return True

    def cells(self, names: Sequence[str]) -> QuoteCells:
        expiry, strike = self._column("expiry"), self._column("strike")
        sides = self._sides()
        kind = None if sides else self._type_column()
        if self._columns.has("asset"):
            asset: int | None = self._only("asset", self._columns.found["asset"])
        else:
            read = (i for key in _SIGNS for i in self._columns.found[key])
            asset = headings.asset_column(self._header, self._rows, names, [kind, *read])
        dated = [*self._columns.quoted_on, *headings.matching(self._header, "^date$")]
        quoted_on = self._whole(next((i for i in dated if i != expiry), None))

        is_chain = bool(sides) or self._is_chain(kind, (asset, expiry, strike))
        vol = None if is_chain else self._column("vol")
        keys = ("bid", "ask") if is_chain else ("bid_vol", "ask_vol")
        has_spreads = not sides and self._columns.has(*keys)
        bid, ask = (self._column(key) if has_spreads else None for key in keys)
        assets = [None] * len(self._rows) if asset is None else self._whole(asset)
        shared = self._placed(expiry), self._placed(strike), self._placed(vol), assets
        quotes: list[Quote] = []
        for side, spread in sides.items() or [("", (bid, ask))]:
            types = [side or _type_of(cell) for cell in self._whole(kind)]
            quotes += map(Quote, *shared, types, *map(self._whole, spread), quoted_on)
        of_vols = self._heading(bid if vol is None else vol)
        strikes = self._strike_heading(strike)
        return QuoteCells(quotes, self._heading(expiry), strikes, of_vols, is_chain)


def find_list(
    records: Sequence[Record], names: Sequence[str], by: str | None, given: Mapping[str, str]
) -> tuple[Record, QuoteCells] | None:
    """The header and the quotes, if some row names an expiry, a strike, and a vol or prices."""
    for header in records:
        if any(map(is_coordinate, header.cells)):
            continue
        if (columns := _Columns(header, given)).is_whole:
            return header, _List(records, columns, by).cells(names)
    if given:
        raise ValueError(
            f"no row has the headings {show(list(given.values()))} of columns, beside those of "
            "the expiry, the strike and the vol or the prices; check their spelling"
        )
    return None
