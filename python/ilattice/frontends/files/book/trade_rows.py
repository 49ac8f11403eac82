"""Which rows of a book's table are meant as trades, among its titles, headers and totals."""

import re
import warnings
from collections.abc import Collection, Iterator

from ilattice.frontends.files import fields
from ilattice.frontends.files.book.headers import Reading
from ilattice.frontends.files.book.row_words import TYPE_WORDS
from ilattice.frontends.files.book.sheets import Sheet
from ilattice.frontends.files.tables.csv_tables import Table
from ilattice.frontends.files.tables.records import Record

_TOTAL = re.compile(r"(grand |sub-?)?totals?:?|sum:?")
# Any header names the assets, the type and at least one more of the usual columns.
_SIGNS_OF_A_HEADER = 3


class TradeRows:
    """The rows under the header, without its repeats and without totals.

    Parameters
    ----------
    table : Table or Sheet
    columns : list of str
        What each column is read as.
    reading : Reading
    """

    def __init__(self, table: Table | Sheet, columns: list[str], reading: Reading) -> None:
        self._table = table
        self._positions = {column: position for position, column in enumerate(columns)}
        self._reading = reading

    def __iter__(self) -> Iterator[Record]:
        return (x for x in self._table if not (self._is_repeat(x) or self._is_total(x)))

    def check(self, assets: Collection[str]) -> None:
        """Refuse a file in which trades would be lost, or read under another table's header."""
        unit = self._table.unit
        for record in self._table.above:
            words = set(map(fields.fold, record.cells))
            names = set(re.split(r"[|;,]\s*", "|".join(words)))
            has_terms = not (words.isdisjoint(TYPE_WORDS) or names.isdisjoint(assets))
            has_number = any(map(fields.is_number, record.cells))
            # A title such as "Underlying:, ACME, Type:, Call" has labels beside its values.
            if has_terms and has_number and not self._reading.n_signs(record.cells):
                raise ValueError(
                    f"{unit} {record.line} looks like a trade, but is above this header; "
                    "put all the trades under one header"
                )
        for record in self._table:
            if self._is_total(record):
                message = f"{self._table.name}, {unit} {record.line} is a total, and is not priced"
                warnings.warn(message, stacklevel=2)
            elif self._is_other_header(record):
                raise ValueError(
                    f"{unit} {record.line} is another header, with other columns; put all the "
                    "trades under one header, or each table in a file of its own"
                )

    def _cell(self, record: Record, column: str) -> str:
        position = self._positions.get(column, len(record.cells))
        return record.cells[position] if position < len(record.cells) else ""

    def _has_type(self, record: Record) -> bool:
        return fields.fold(self._cell(record, "type")) in TYPE_WORDS

    def _is_repeat(self, record: Record) -> bool:
        """Whether a row is the header again, as on each page of a report."""
        pairs = zip(record.cells, self._table.header, strict=False)
        is_alike = all(fields.fold(cell) == fields.fold(name) for cell, name in pairs)
        return is_alike and bool(self._cell(record, "type"))

    def _is_other_header(self, record: Record) -> bool:
        if self._has_type(record) or self._is_repeat(record):
            return False
        return self._reading.n_signs(record.cells) >= _SIGNS_OF_A_HEADER

    def _is_total(self, record: Record) -> bool:
        """Whether a row is called a total, and has none of the marks of a trade."""
        label = next(filter(None, record.cells))
        if not _TOTAL.fullmatch(fields.fold(label)):
            return False
        return all(self._cell(record, key) in ("", label) for key in ("assets", "type"))
