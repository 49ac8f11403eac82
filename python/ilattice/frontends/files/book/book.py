"""A book: one trade a row, on the named assets of a market."""

import re
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ilattice.checks import show
from ilattice.contracts import Note, OptionOrNote
from ilattice.frontends.files import fields
from ilattice.frontends.files.book import lists, row_words
from ilattice.frontends.files.book.alignment import Alignment
from ilattice.frontends.files.book.carried import Carried
from ilattice.frontends.files.book.cells import read_cell
from ilattice.frontends.files.book.decimal_marks import DecimalMarks
from ilattice.frontends.files.book.headers import REMARK, Reading, read_header
from ilattice.frontends.files.book.own_vols import OwnVols
from ilattice.frontends.files.book.sheets import Sheet, open_table
from ilattice.frontends.files.book.trade_rows import TradeRows
from ilattice.frontends.files.book.units import Units, coupon_doubt
from ilattice.frontends.files.contract.keys import (
    CONTRACT_KEYS,
    OPTION_TYPES,
    POSITION_COLUMNS,
    QUOTE_COLUMNS,
    TIME_KEYS,
)
from ilattice.frontends.files.contract.options import NO_WATCH
from ilattice.frontends.files.contract.readings import check_readings
from ilattice.frontends.files.market.markets import BuiltIn, NamedMarket
from ilattice.frontends.files.tables.records import check_calculated
from ilattice.frontends.files.times.date_spellings import DateOrder
from ilattice.frontends.files.times.tenors import as_tenor
from ilattice.frontends.files.trades import read_contract

# What the first column is called if it has no name, as when pandas writes its index.
_INDEX = "index"


class Holding(NamedTuple):
    """What a row says beside its contract and its model."""

    assets: tuple[str, ...]
    quantity: float
    market_price: float | None


class Row(NamedTuple):
    """One row of a book: its trade and its holding, or what is wrong with it."""

    id: str
    line: int
    carried: tuple[str, ...]
    trade: tuple[OptionOrNote, BuiltIn] | ValueError
    holding: Holding | None = None


class Book:
    """The rows of a table, which are read afresh on each pass so that no trade need be kept.

    A fault in the table as a whole is raised at once. A fault in one row is that row's own.

    Attributes
    ----------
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
        self._market = market
        self._reading = reading = reading or Reading()
        table = source if isinstance(source, Sheet) else open_table(source, code_page, reading)
        self._table = table
        self.name = table.name
        self.unit = table.unit
        try:
            self._read_header()
            self._records = TradeRows(table, self.columns, reading)
            self._records.check(market.positions)
            self._alignment = Alignment(table, self.columns, market.positions)
            self._survey()
        except ValueError as error:
            place = f", {self.unit} {table.header_line}" if table.header_line else ""
            raise ValueError(f"{self.name}{place}: {error}") from None
        if not self._size:
            raise ValueError(f"{self.name} has no rows under its header; add one per trade")
        self._alignment.learn_width(self._read)
        self._warn_of_no_quantities()
        self._warn_of_doubts()
        if "coupon" in self.columns:
            self._warn_of_yearly_coupons()

    def __len__(self) -> int:
        return self._size

    @property
    def has_positions(self) -> bool:
        """Whether the rows say how much of each contract is held."""
        return not set(self.columns).isdisjoint(POSITION_COLUMNS)

    def _read_header(self) -> None:
        header = list(self._table.header)
        if header[:1] == [""] and all(x.cells[0] for x in self._table if x.cells != header):
            header[0] = _INDEX
        self.columns = columns = read_header(header, self._reading)
        self.renamed = {
            name: column
            for name, column in zip(header, columns, strict=True)
            if column not in (REMARK, fields.key_name(name))
        }
        self.carried = Carried(header, columns, self._reading)
        self._headings = {
            column: name for name, column in zip(header, columns, strict=True) if column != REMARK
        }
        self._units = Units(self._headings)
        required = ["assets", "type"]
        if "times" not in columns and "initial" not in columns:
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
            for column, doubt in self._doubts(self._named(record.cells)):
                firsts.setdefault(column, f"{self.name}, {self.unit} {record.line}: {doubt}")
                n_rows[column] += 1
        for column, message in firsts.items():
            more = f" ({n_rows[column]} rows are like this)" if n_rows[column] > 1 else ""
            warnings.warn(message + more, stacklevel=2)

    def _doubts(self, row: Mapping[str, str]) -> Iterator[tuple[str, str]]:
        if row.get("barrier_kind") and not row.get("watch"):
            yield "barrier_kind", NO_WATCH
        for column in (*TIME_KEYS, "schedule"):
            entries = lists.entries(row[column]) if row.get(column) else []
            if doubt := self._market.clock.doubt(column, entries):
                yield column, doubt

    def _warn_of_yearly_coupons(self) -> None:
        """Name the first note that seems to give a rate a year, as term sheets do."""
        for row in self:
            contract = None if isinstance(row.trade, ValueError) else row.trade[0]
            if isinstance(contract, Note) and (doubt := coupon_doubt(contract)):
                warnings.warn(f"{self.name}, {self.unit} {row.line}: {doubt}", stacklevel=2)
                return

    def _survey(self) -> None:
        """Learn from all the rows what one alone leaves in doubt."""
        self._marks = DecimalMarks(self._table.separator)
        self._vols = OwnVols(self._market, self._reading, self._headings)
        self._orders = {key: DateOrder(otherwise=self._reading.date_order) for key in TIME_KEYS}
        self._size = 0
        self._has_signs = False
        has_tenors = False
        for record in self._records:
            self._size += 1
            row = self._named(record.cells)
            with suppress(ValueError):  # the row will be refused when its turn comes
                row = row_words.spelled_out(row)
            is_intact = self._alignment.is_intact(record)
            self._marks.observe(row, is_intact)
            for key in TIME_KEYS:
                if is_intact and row.get(key):
                    self._orders[key].observe(lists.entries(row[key]))
            has_tenors |= as_tenor(row.get("maturity")) is not None
            self._has_signs |= row_words.is_negative(row.get("side", ""))
            self._vols.observe(row)
            self.carried.observe(record.cells, row.get("quantity", ""))
            self._alignment.warn_of_hidden_rows(record)
        self.carried.check_sides()
        self.carried.warn_of_unknown()
        if has_tenors:
            self.carried.warn_of_starts()
        for key, order in self._orders.items():
            if doubt := order.doubt():
                warnings.warn(f"{self.name}: {key} {doubt}", stacklevel=2)

    def _named(self, cells: list[str]) -> dict[str, str]:
        return row_words.named(self.columns, cells)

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

    def _read(self, cells: list[str]) -> tuple[tuple[OptionOrNote, BuiltIn], Holding]:
        row = self._named(cells)
        for column, cell in row.items():
            if column not in ("id", REMARK):
                check_calculated(column, cell)
        row = row_words.spelled_out(self._units.with_times(row))
        assets = self._assets(row.get("assets", ""))
        if row.get("notional") and fields.fold(row.get("type", "")) in OPTION_TYPES:
            # Carried through, the column would be lost to the book's notes.
            carry = f"; {self._reading.carrying(self._headings['notional'])}"
            raise ValueError(
                "notional belongs to a note, and an option's size is its quantity; leave it "
                f"empty{'' if 'initial' in self.columns else carry}"
            )

        def given(columns: tuple[str, ...]) -> dict[str, object]:
            return {key: self._value(key, row, len(assets)) for key in columns if row.get(key)}

        contract = read_contract(given(CONTRACT_KEYS), len(assets), self._market.clock)
        self.carried.check_row(cells, contract)
        model, market_price = self._vols.read(given(QUOTE_COLUMNS), contract, assets)
        check_readings(row, contract, model.spot)
        quantity = row_words.quantity(given(POSITION_COLUMNS), self.columns, self._has_signs)
        names = tuple(self._market.names[asset] for asset in assets)
        return (contract, model), Holding(names, quantity, market_price)

    def _value(self, key: str, row: Mapping[str, str], n_assets: int) -> str | list[str]:
        def entry(name: str, text: str) -> str:
            if key in TIME_KEYS:
                return self._orders[key].settle(name, text, self._reading.order_remedy)
            return self._units.with_percent(key, text)

        value = read_cell(key, row, n_assets, self._marks)
        if isinstance(value, list):
            return [entry(f"{key}[{i}]", text) for i, text in enumerate(value)]
        return entry(key, value)

    def _assets(self, cell: str) -> list[int]:
        if not cell:
            raise ValueError(
                "assets is empty; name at least one asset of the market, or if the row is no "
                "trade, remove it"
            )
        known = self._market.positions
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
                    f"{fields.suggestion(name, self._market.names)}"
                )
            if position in assets:
                raise ValueError(f"assets has {show(name)} twice; name each asset once")
            assets.append(position)
        return assets
