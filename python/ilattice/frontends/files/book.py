"""A book: one trade a row, on the named assets of a market."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ilattice.checks import show
from ilattice.contracts import Contract
from ilattice.frontends.files import fields
from ilattice.frontends.files.alignment import Alignment
from ilattice.frontends.files.cells import read_cell
from ilattice.frontends.files.decimal_marks import DecimalMarks
from ilattice.frontends.files.keys import CONTRACT_COLUMNS, PLAIN_OPTION_KEYS
from ilattice.frontends.files.markets import MARKET_KEYS, BuiltIn, NamedMarket
from ilattice.frontends.files.options import REQUIRED_KEYS
from ilattice.frontends.files.tables import Table
from ilattice.frontends.files.trades import read_contract

_COLUMNS = ("id", "assets", *CONTRACT_COLUMNS)
# Every header has two of these. A title above it may well have words such as "notional".
_HEADER_SIGNS = ("id", "assets", *PLAIN_OPTION_KEYS)
_REMARKS = ("note", "comment", "remark")


class Row(NamedTuple):
    """One row of a book: its trade, or what is wrong with it."""

    id: str
    line: int
    trade: tuple[Contract, BuiltIn] | ValueError


class Book:
    """The rows of a CSV file, which are read afresh on each pass so that none need be kept.

    A fault in the file as a whole is raised at once. A fault in one row is that row's own.
    """

    def __init__(self, path: Path, market: NamedMarket, code_page: str | None = None) -> None:
        self.path = path
        self._market = market
        self._table = Table(path, _HEADER_SIGNS, code_page)
        try:
            self._columns = self._read_header()
        except ValueError as error:
            raise ValueError(f"{path}, line {self._table.header_line}: {error}") from None
        self._alignment = Alignment(self._table, self._columns, market.positions)
        self._marks = DecimalMarks(self._table.separator)
        self._size = 0
        for record in self._table:
            self._size += 1
            self._marks.observe(self._named(record.cells), self._alignment.is_intact(record))
            self._alignment.warn_of_hidden_rows(record)
        if not self._size:
            raise ValueError(f"{path} has no rows under its header; add one per trade")
        self._alignment.learn_width(self._trade)

    def __len__(self) -> int:
        return self._size

    def _read_header(self) -> list[str]:
        columns = [fields.key_name(name) for name in self._table.header]
        for written, column in zip(self._table.header, columns, strict=True):
            if not column or column.startswith(_REMARKS):
                continue
            if column in MARKET_KEYS and column != "assets":
                raise ValueError(f"the column {written!r} belongs to the market; move it there")
            if column == "barrier":
                raise ValueError(
                    f"the column {written!r} is not known; a book has barrier_kind and "
                    "barrier_level for an option, and knock_in and coupon_barrier for a note"
                )
            if column not in _COLUMNS:
                raise ValueError(
                    f"the column {show(written)} is not known (to keep a column of your own, "
                    f"begin its name with 'note'); {fields.suggestion(column, _COLUMNS)}"
                )
            if columns.count(column) > 1:
                raise ValueError(f"the column {column!r} is given twice; keep one")
        has_notes = "times" in columns or "initial" in columns
        required = ("type",) if has_notes else REQUIRED_KEYS
        fields.require("", dict.fromkeys(columns), ("assets", *required))
        return columns

    def _named(self, cells: list[str]) -> dict[str, str]:
        return dict(zip(self._columns, cells, strict=False))

    def __iter__(self) -> Iterator[Row]:
        first_lines: dict[str, int] = {}
        for number, record in enumerate(self._table, 1):
            line = record.line
            named = self._named(record.cells)
            name = named.get("id", "") if "id" in self._columns else str(number)
            try:
                if not name:
                    raise ValueError("id is empty; give the trade a name")
                if first_lines.setdefault(name, line) != line:
                    raise ValueError(
                        f"id {show(name)} is taken by line {first_lines[name]}; rename one"
                    )
                self._alignment.check(record, self._trade)
                row = Row(name, line, self._trade(record.cells))
            except (TypeError, ValueError) as error:
                row = Row(name, line, ValueError(str(error)))
            yield row

    def _trade(self, cells: list[str]) -> tuple[Contract, BuiltIn]:
        row = self._named(cells)
        assets = self._assets(row.get("assets", ""))
        given = [key for key in CONTRACT_COLUMNS if row.get(key)]
        keys = {key: read_cell(key, row, len(assets), self._marks) for key in given}
        contract = read_contract(keys, len(assets), self._market.clock)
        return contract, self._market.restricted(assets)

    def _assets(self, cell: str) -> list[int]:
        if not cell:
            raise ValueError("assets is empty; name at least one asset of the market")
        known = self._market.positions
        names = [cell]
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
