"""Which rows of a book's table are trades, among its titles, headers, totals and footers."""

import re
import warnings
from collections.abc import Collection, Iterator

from ilattice.frontends.files import fields
from ilattice.frontends.files.book import listed_options
from ilattice.frontends.files.book.headers import Reading
from ilattice.frontends.files.book.row_words import TYPE_WORDS
from ilattice.frontends.files.book.sheets import Sheet
from ilattice.frontends.files.tables.csv_tables import Table
from ilattice.frontends.files.tables.records import Record

_HEADER = "header"
TOTAL = re.compile(r"(grand |sub-?)?totals?:?|sum:?")
# Any header names the assets, the type and at least one more of the usual columns.
_SIGNS_OF_A_HEADER = 3
# A footer is words, a label or a rule. Its commas may split it, but a trade has more cells.
_PROSE = re.compile(r"[^\W\d]{2}.*[\s:]|\s.*[^\W\d]{2}|^[\W_]+$")
_CELLS_OF_A_FOOTER = 3


class TradeRows:
    """The rows under the header, without its repeats, totals and footers.

    Parameters
    ----------
    table : Table or Sheet
    columns : list of str
        What each column is read as.
    reading : Reading
    assets : collection of str
        The market's folded names.
    """

    def __init__(
        self, table: Table | Sheet, columns: list[str], reading: Reading, assets: Collection[str]
    ) -> None:
        self._table = table
        self._positions = {column: position for position, column in enumerate(columns)}
        self._reading = reading
        self._assets = assets
        self._types = {*TYPE_WORDS, *reading.functions.by_key}

    def __iter__(self) -> Iterator[Record]:
        return (record for record, other in self._labelled() if not other)

    def _labelled(self) -> Iterator[tuple[Record, str]]:
        """Each row, with what it is if it is no trade. A footer ends the table or a page of it."""
        prose: list[Record] = []
        for record in self._table:
            other = _HEADER if self._is_repeat(record) else "total" * self._is_total(record)
            if not other and self._is_prose(record):
                prose.append(record)
                continue
            yield from ((line, other and "footer") for line in prose)
            prose.clear()
            yield record, other
        yield from ((line, "footer") for line in prose)

    def check(self) -> None:
        """Refuse a file in which trades would be lost, or read under another table's header."""
        unit = self._table.unit
        for record in self._table.above:
            words = set(map(fields.fold, record.cells))
            names = set(re.split(r"[|;,]\s*", "|".join(words)))
            has_terms = not (words.isdisjoint(self._types) or names.isdisjoint(self._assets))
            has_number = any(map(fields.is_number, record.cells))
            # A title such as "Underlying:, ACME, Type:, Call" has labels beside its values.
            if has_terms and has_number and not self._reading.n_signs(record.cells):
                raise ValueError(
                    f"{unit} {record.line} looks like a trade, but is above this header; "
                    "put all the trades under one header"
                )
        for record, other in self._labelled():
            if other not in ("", _HEADER):
                message = (
                    f"{self._table.name}, {unit} {record.line} is a {other}, and is not priced"
                )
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
        return fields.fold(self._cell(record, "type")) in self._types

    def _is_repeat(self, record: Record) -> bool:
        """Whether a row is the header again, as on each page of a report."""
        pairs = zip(record.cells, self._table.header, strict=False)
        is_alike = all(fields.fold(cell) == fields.fold(name) for cell, name in pairs)
        return is_alike and bool(self._cell(record, "type"))

    def _is_other_header(self, record: Record) -> bool:
        if self._has_type(record) or self._is_repeat(record):
            return False
        return self._reading.n_signs(record.cells) >= _SIGNS_OF_A_HEADER

    def _is_prose(self, record: Record) -> bool:
        """Whether a row is a few words, among which is neither an asset nor a type."""
        filled = [fields.fold(cell) for cell in record.cells if cell]
        if len(filled) > _CELLS_OF_A_FOOTER or not _PROSE.search(filled[0]):
            return False
        if self._cell(record, "quantity") and len(filled) > 1:
            return False  # it may be a holding of an asset that the market lacks
        words = {*filled, *re.split(r"[\s,;|]+", " ".join(filled))}
        is_symbol = any(map(listed_options.is_symbol, filled))
        return words.isdisjoint(self._assets) and not (self._has_type(record) or is_symbol)

    def _is_total(self, record: Record) -> bool:
        """Whether a row is called a total, and has none of the marks of a trade."""
        label = next(filter(None, record.cells))
        if not TOTAL.fullmatch(fields.fold(label)):
            return False
        return all(self._cell(record, key) in ("", label) for key in ("assets", "type"))
