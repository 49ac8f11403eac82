"""A book: one trade a row, on the named assets of a market."""

import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ilattice.checks import show
from ilattice.contracts import AnyContract, Note
from ilattice.frontends.files import fields
from ilattice.frontends.files.book import listed_options, lists, row_words
from ilattice.frontends.files.book.alignment import Alignment
from ilattice.frontends.files.book.carried import Carried
from ilattice.frontends.files.book.cells import read_cell
from ilattice.frontends.files.book.decimal_marks import DecimalMarks
from ilattice.frontends.files.book.headers import REMARK, Reading, read_header
from ilattice.frontends.files.book.own_vols import OwnVols
from ilattice.frontends.files.book.sheets import Sheet, open_table
from ilattice.frontends.files.book.trade_rows import TradeRows
from ilattice.frontends.files.book.units import Units
from ilattice.frontends.files.contract.doubts import NO_WATCH, note_doubts
from ilattice.frontends.files.contract.functions import Function
from ilattice.frontends.files.contract.keys import (
    ARGUMENT,
    OPTION_TYPES,
    POSITION_COLUMNS,
    QUOTE_COLUMNS,
    TIME_KEYS,
    column_of,
    field_of,
    is_note,
)
from ilattice.frontends.files.contract.readings import check_readings
from ilattice.frontends.files.market.assets import factor_labels
from ilattice.frontends.files.market.markets import NamedMarket, prices_today
from ilattice.frontends.files.market.models import BuiltIn
from ilattice.frontends.files.tables.records import check_calculated
from ilattice.frontends.files.times.date_spellings import DateOrder
from ilattice.frontends.files.times.tenors import as_tenor
from ilattice.frontends.files.trades import read_contract

# What the first column is called if it has no name, as when pandas writes its index.
_INDEX = "index"


class Holding(NamedTuple):
    """What a row says beside its contract and its model. With no assets, the factors stand in.

    ``places`` are those of its assets in the market, and ``terms`` the keys of its contract.
    """

    assets: tuple[str, ...]
    quantity: float
    market_price: float | None
    places: Sequence[int]
    has_own_vol: bool
    terms: Mapping[str, object]


class Row(NamedTuple):
    """One row of a book: its trade and its holding, or what is wrong with it."""

    id: str
    line: int
    carried: tuple[str, ...]
    trade: tuple[AnyContract, BuiltIn] | ValueError
    holding: Holding | None = None


class Book:
    """The rows of a table, which are read afresh on each pass so that no trade need be kept.

    A fault in the table as a whole is raised at once. A fault in one row is that row's own.

    Attributes
    ----------
    market : NamedMarket
    functions : Functions
    name : str
        The file, and the sheet of a workbook.
    unit : str
        What its rows are counted in.
    columns : list of str
        What each column is read as.
    renamed : dict
        The columns that are read under another name than their own, with that name.
    carried : Carried
    """

    def __init__(
        self,
        source: Path | Sheet,
        market: NamedMarket,
        code_page: str | None = None,
        reading: Reading | None = None,
    ) -> None:
        self.market = market
        self._reading = reading = reading or Reading()
        self.functions = reading.functions
        table = source if isinstance(source, Sheet) else open_table(source, code_page, reading)
        self._table = table
        self.name = table.name
        self.unit = table.unit
        try:
            self._read_header()
            self._records = TradeRows(table, self.columns, self._reading, market.positions)
            self._records.check()
            self._alignment = Alignment(table, self.columns, market.positions, self._functions)
            self._survey()
        except ValueError as error:
            place = f", {self.unit} {table.header_line}" if table.header_line else ""
            raise ValueError(f"{self.name}{place}: {error}") from None
        if not self._size:
            raise ValueError(f"{self.name} has no rows under its header; add one per trade")
        self._alignment.learn_width(self._read)
        self._warn_of_no_quantities()
        self._warn_of_doubts()

    def __len__(self) -> int:
        return self._size

    @property
    def has_positions(self) -> bool:
        """Whether the rows say how much of each contract is held."""
        return not set(self.columns).isdisjoint(POSITION_COLUMNS)

    def _named_functions(self, claims: list[str | None]) -> dict[str, Function]:
        """Those that the rows name, whose arguments are then columns."""
        offered = self._reading.functions.by_key
        places = [i for i, column in enumerate(claims) if column == "type" and offered]
        kinds = {x.cells[i] for i in places for x in self._table if i < len(x.cells)}
        return {key: offered[key] for key in map(fields.key_name, sorted(kinds)) if key in offered}

    def _read_header(self) -> None:
        header = list(self._table.header)
        if header[:1] == [""] and all(x.cells[0] for x in self._table if x.cells != header):
            header[0] = _INDEX
        claims = [claim and claim[1] for claim in map(self._reading.claim, header)]
        self._functions = self._named_functions(claims)
        self._reading = self._reading.for_book("initial" in claims, self._functions.values())
        self.columns = columns = read_header(header, self._reading)
        self.renamed = {
            name: column
            for name, column in zip(header, columns, strict=True)
            if column.removeprefix(ARGUMENT) not in (REMARK, fields.key_name(name))
        }
        self.carried = Carried(header, columns, self._reading)
        self._headings = {
            column: name for name, column in zip(header, columns, strict=True) if column != REMARK
        }
        self._units = Units(self._headings)
        self._money = [column for column in columns if field_of(column).is_money]
        required = ["assets", "type"] if self.market.has_prices else ["type"]
        is_of_options = not (self._functions or "times" in columns or "initial" in columns)
        if is_of_options and self.market.has_prices:
            has_exercise = not set(columns).isdisjoint(row_words.EXERCISE_COLUMNS)
            required += ["strike"] if has_exercise else ["strike", "exercise"]
        try:
            fields.require("", dict.fromkeys(columns), required)
        except ValueError as error:
            remedy = self._reading.renaming("THEIRS", "ours")
            raise ValueError(f"{error}, or name yours with {remedy}") from None

    def _warn_of_no_quantities(self) -> None:
        if self.has_positions and "quantity" not in self.columns:
            warnings.warn(
                f"{self.name} has no column of quantities, so each is taken as 1; if it has one, "
                f"pass {self._reading.renaming('THEIRS', 'quantity')}",
                stacklevel=2,
            )

    def _warn_of_doubts(self) -> None:
        """Name, for each column, the first row that may well mean something else by it."""
        firsts: dict[str, str] = {}
        n_rows: Counter[str] = Counter()
        for record in self._records:
            for column, doubt in self._doubts(record.cells):
                firsts.setdefault(column, f"{self.name}, {self.unit} {record.line}: {doubt}")
                n_rows[column] += 1
        for column, message in firsts.items():
            more = f" ({n_rows[column]} rows are like this)" if n_rows[column] > 1 else ""
            warnings.warn(message + more, stacklevel=2)

    def _doubts(self, cells: list[str]) -> Iterator[tuple[str, str]]:
        row = self._named(cells)
        if row.get("barrier_kind") and not row.get("watch") and not self._function(row):
            yield "barrier_kind", NO_WATCH
        if listed_options.is_symbol(row.get("assets", "")):
            if self.has_positions and "multiplier" not in self.columns:
                yield "multiplier", listed_options.NO_MULTIPLIER
        elif row_words.is_bare_holding(row):
            yield "type", row_words.NO_TERMS
        for column in (column for column in TIME_KEYS if row.get(column)):
            if doubt := self.market.clock.doubt(column, lists.entries(row[column])):
                yield column, doubt
        if is_note(row.get("type")):
            with suppress(TypeError, ValueError):  # the row will be refused when its turn comes
                (note, _), _ = self._read(cells)
                assert isinstance(note, Note)
                yield from note_doubts([column for column in row if row[column]], note)

    def _survey(self) -> None:
        """Learn from all the rows what one alone leaves in doubt."""
        self._marks = DecimalMarks(self._table.separator)
        self._vols = OwnVols(self.market, self._reading, self._headings)
        dated = [*TIME_KEYS, *(x for x in self.columns if x.startswith(ARGUMENT))]
        self._orders = {key: DateOrder(otherwise=self._stated_order(key)) for key in dated}
        signs: set[str] = set()
        self._size = 0
        self._has_signs = False
        has_tenors = False
        for record in self._records:
            self._size += 1
            row = self._named(record.cells)
            with suppress(ValueError):  # the row will be refused when its turn comes
                row = self._spelled_out(row)
            is_intact = self._alignment.is_intact(record)
            cells = zip(self.columns, record.cells, strict=False)
            own_signs = fields.currency_signs("|".join(x for key, x in cells if key in self._money))
            signs |= own_signs
            self._marks.observe(row, is_intact, bool(own_signs))
            for key in self._orders:
                if is_intact and row.get(key):
                    self._orders[key].observe(lists.entries(row[key]))
            has_tenors |= as_tenor(row.get("maturity")) is not None
            has_tenors |= not row.get("strike_date") and bool(as_tenor(row.get("first_call")))
            self._has_signs |= row_words.is_negative(row.get("side", ""))
            self._vols.observe(row)
            self.carried.observe(record.cells, row.get("quantity", ""))
            self._alignment.warn_of_hidden_rows(record)
        self.carried.check_sides()
        self.carried.warn_of_unknown()
        if has_tenors:
            self.carried.warn_of_starts()
        if len(signs) > 1:
            warnings.warn(
                f"{self.name} has amounts in {' and '.join(sorted(signs))}, but nothing is "
                "converted; give each currency a book and a market of its own",
                stacklevel=2,
            )
        for key, order in self._orders.items():
            if doubt := order.doubt():
                warnings.warn(f"{self.name}: {key} {doubt}", stacklevel=2)

    def _stated_order(self, key: str) -> str | None:
        """That of a key's dates, by the heading of the column that they come from, or the user."""
        columns = [key, "schedule"] if key in ("exercise", "times") else [key]
        return next(filter(None, map(self._units.date_order, columns)), self._reading.date_order)

    def _named(self, cells: list[str]) -> dict[str, str]:
        row = row_words.named(self.columns, cells)
        if function := self._function(row):
            # Taken for an empty cell, "none" would give an argument its default.
            own = set(map(column_of, function.parameters))
            pairs = zip(self.columns, cells, strict=False)
            row |= {x: cell for x, cell in pairs if x in own and cell.lower() == "none"}
        return row | {x: fields.without_currency(row[x]) for x in self._money if x in row}

    def _function(self, row: Mapping[str, str]) -> Function | None:
        return self._reading.functions.named(row.get("type")) if self._functions else None

    def _spelled_out(self, row: Mapping[str, str]) -> dict[str, str]:
        """The row in a trade file's words. A function has its own, and its own use for a 0."""
        row = self._units.with_times(listed_options.with_symbol(row))
        function = self._function(row)
        row = row_words.without_zeros(row, function.parameters if function else ())
        return row if function else row_words.spelled_out(row)

    def __iter__(self) -> Iterator[Row]:
        first_lines: dict[str, int] = {}
        for number, record in enumerate(self._records, 1):
            line = record.line
            name = self._named(record.cells).get("id", "") if "id" in self.columns else str(number)
            carried = self.carried.cells(record.cells)
            try:
                if not name:
                    raise ValueError(
                        "id is empty; name the trade, or if the row is none, remove it"
                    )
                if first_lines.setdefault(name, line) != line:
                    raise ValueError(
                        f"id {show(name)} is taken by {self.unit} {first_lines[name]}; rename one, "
                        "or if they are legs of one trade, have the rows numbered with "
                        f"{self._reading.renaming(self._headings['id'], REMARK)}"
                    )
                self._alignment.check(record, self._read)
                row = Row(name, line, carried, *self._read(record.cells))
            except (TypeError, ValueError) as error:
                row = Row(name, line, carried, ValueError(str(error)))
            yield row

    def _read(self, cells: list[str]) -> tuple[tuple[AnyContract, BuiltIn], Holding]:
        typed = self._named(cells)
        for column, cell in typed.items():
            if column not in ("id", REMARK):
                check_calculated(column, cell)
        row = self._spelled_out(typed)
        assets = self._assets(row.get("assets", ""))
        if row.get("notional") and fields.fold(row.get("type", "")) in OPTION_TYPES:
            # Carried through, the column would be lost to the book's notes.
            carry = f"; {self._reading.carrying(self._headings['notional'])}"
            raise ValueError(
                "notional belongs to a note, and an option's size is its quantity; leave it "
                f"empty{'' if 'initial' in self.columns else carry}"
            )

        def given(columns: Iterable[str]) -> dict[str, object]:
            return {
                column.removeprefix(ARGUMENT): self._value(column, row, len(assets))
                for column in columns
                if row.get(column)
            }

        terms = given(filter(row_words.is_term, row))
        contract = read_contract(terms, self.market, assets, self._reading.functions)
        listed_options.check_symbol(typed.get("assets", ""), contract, self.market.clock)
        self.carried.check_row(cells, contract, row_words.is_bare_holding(typed))
        quotes = given(QUOTE_COLUMNS)
        model, market_price = self._vols.read(quotes, contract, assets)
        by_key = {column.removeprefix(ARGUMENT): cell for column, cell in row.items()}
        check_readings(by_key, terms, contract, prices_today(model))
        quantity = row_words.quantity(given(POSITION_COLUMNS), self.columns, self._has_signs)
        names = tuple(self.market.names[asset] for asset in assets)
        names = names or factor_labels(model.n_shocks)
        return (contract, model), Holding(
            names, quantity, market_price, assets, bool(quotes), terms
        )

    def _value(self, key: str, row: Mapping[str, str], n_assets: int) -> str | list[str]:
        def entry(name: str, text: str) -> str:
            if key in self._orders:
                text = self._orders[key].settle(name, text, self._reading.order_remedy)
            return self._units.with_share(key, text)

        if self._function(row) and field_of(key).is_free_as_argument:
            value = read_cell(ARGUMENT + key, {ARGUMENT + key: row[key]}, n_assets, self._marks)
        else:
            value = read_cell(key, row, n_assets, self._marks)
        if isinstance(value, list):
            return [entry(f"{key}[{i}]", text) for i, text in enumerate(value)]
        return entry(key, value)

    def _assets(self, cell: str) -> list[int]:
        if not self.market.has_prices:
            if cell:
                raise ValueError(
                    f"assets is {show(cell)}, but the market has bonds and no assets; leave it "
                    f"empty; {self._reading.carrying(self._headings['assets'])}"
                )
            return []
        if not cell:
            raise ValueError(
                "assets is empty; name at least one asset of the market, or if the row is no "
                "trade, remove it"
            )
        known = self.market.positions
        names = [cell if fields.fold(cell) in known else lists.content(cell)]
        # Names may hold commas and spaces, so only what is not yet a name is split further.
        for separator in (r"\|", "[;,]", r"\s+"):
            names = [
                part.strip()
                for name in names
                for part in ([name] if fields.fold(name) in known else re.split(separator, name))
            ]
        assets: list[int] = []
        for name in names:
            position = known.get(fields.fold(name))
            if position is None:
                raise ValueError(
                    f"assets is {show(cell)}, but the market has no {show(name)}; "
                    f"{fields.suggestion(name, self.market.names)}"
                )
            if position in assets:
                raise ValueError(f"assets has {show(name)} twice; name each asset once")
            assets.append(position)
        return assets
