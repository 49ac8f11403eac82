"""A book: one trade a row, on the named assets of a market."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ilattice.checks import show
from ilattice.contracts import Option
from ilattice.frontends.files import fields
from ilattice.frontends.files.dates import is_date
from ilattice.frontends.files.markets import MARKET_KEYS, BuiltIn, NamedMarket
from ilattice.frontends.files.tables import Table
from ilattice.frontends.files.trades import CONTRACT_KEYS, REQUIRED_KEYS, read_option

_COLUMNS = ("id", "assets", *CONTRACT_KEYS)
_NOTES = ("note", "comment", "remark")
_NUMERIC = ("strike", "maturity", "exercise", "exercise_start", "weights", "rank")
_LISTS = ("strike", "exercise", "weights")
_SPACED_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}( \d{3})+([.,]\d+)?")


class Row(NamedTuple):
    """One row of a book: its trade, or what is wrong with it."""

    id: str
    line: int
    trade: tuple[Option, BuiltIn] | ValueError


def _entries(cell: str) -> list[str]:
    """The entries of a list in a cell: between bars or semicolons, or else between spaces."""
    cell = cell.removeprefix("[").removesuffix("]")
    if re.search("[|;]", cell):
        return [entry.strip() for entry in re.split("[|;]", cell)]
    entries = re.split(r",?[ \t\n]+", cell.strip())
    if len(entries) > 1 and all(fields.is_number(entry) or is_date(entry) for entry in entries):
        return [cell] if is_date(cell) else entries
    return [cell]


class Book:
    """The rows of a CSV file, which are read afresh on each pass so that none need be kept.

    A fault in the file as a whole is raised at once. A fault in one row is that row's own.
    """

    def __init__(self, path: Path, market: NamedMarket, code_page: str | None = None) -> None:
        self.path, self._market = path, market
        self._table = Table(path, _COLUMNS, code_page)
        try:
            self._columns = self._read_header()
        except ValueError as error:
            raise ValueError(f"{path}, line {self._table.header_line}: {error}") from None
        self._size = sum(1 for _ in self._table)
        if not self._size:
            raise ValueError(f"{path} has no rows under its header; add one per trade")
        self._mark = self._decimal_mark()

    def __len__(self) -> int:
        return self._size

    def _read_header(self) -> list[str]:
        columns = [fields.key_name(name) for name in self._table.header]
        for written, column in zip(self._table.header, columns, strict=True):
            if not column or column.startswith(_NOTES):
                continue
            if column in MARKET_KEYS and column != "assets":
                raise ValueError(f"the column {written!r} belongs to the market; move it there")
            if column not in _COLUMNS:
                raise ValueError(
                    f"the column {show(written)} is not known (to keep a column of your own, "
                    f"begin its name with 'note'); {fields.suggestion(column, _COLUMNS)}"
                )
            if columns.count(column) > 1:
                raise ValueError(f"the column {column!r} is given twice; keep one")
        fields.require("", dict.fromkeys(columns), ("assets", *REQUIRED_KEYS))
        return columns

    def _decimal_mark(self) -> str | None:
        """The mark that settles a number such as 1.250, or None if the file leaves it open."""
        if self._table.separator == ",":
            return "."
        marks = {
            fields.evident_mark(entry)
            for _, cells in self._table
            for column, cell in zip(self._columns, cells, strict=False)
            if column in _NUMERIC
            for entry in _entries(cell)
        } - {None}
        if not marks and self._table.separator == ";":
            return ","
        return marks.pop() if len(marks) == 1 else None

    def __iter__(self) -> Iterator[Row]:
        first_lines: dict[str, int] = {}
        for number, (line, cells) in enumerate(self._table, 1):
            named = dict(zip(self._columns, cells, strict=False))
            name = named.get("id", "") if "id" in self._columns else str(number)
            try:
                if not name:
                    raise ValueError("id is empty; give the trade a name")
                if first_lines.setdefault(name, line) != line:
                    raise ValueError(
                        f"id {show(name)} is taken by line {first_lines[name]}; rename one"
                    )
                self._check_width(cells)
                row = Row(name, line, self._trade(named))
            except (TypeError, ValueError) as error:
                row = Row(name, line, ValueError(str(error)))
            yield row

    def _check_width(self, cells: list[str]) -> None:
        for position, cell in enumerate(cells):
            if cell and (position >= len(self._columns) or not self._columns[position]):
                raise ValueError(
                    f"cell {position + 1}, {show(cell)}, is under no column's name; name the "
                    f"column, or put quotes round a cell that holds {self._table.separator!r}"
                )

    def _trade(self, cells: dict[str, str]) -> tuple[Option, BuiltIn]:
        assets = self._assets(cells.get("assets", ""))
        keys = {key: self._value(key, cells[key]) for key in CONTRACT_KEYS if cells.get(key)}
        return read_option(keys, len(assets), self._market.clock), self._market.restricted(assets)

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

    def _value(self, key: str, cell: str) -> Any:
        """The cell as the same key of a trade file would hold it."""
        if key not in _NUMERIC:
            return cell
        if key in _LISTS and _SPACED_THOUSANDS.fullmatch(cell):
            raise ValueError(
                f"{key} is {show(cell)}, which may be one number or a list; "
                f"write {cell.replace(' ', '')} or {cell.replace(' ', '|')}"
            )
        entries = [
            fields.with_point(key, entry, self._mark) if fields.is_number(entry) else entry
            for entry in (_entries(cell) if key in _LISTS else [cell])
        ]
        # A lone weight is not spread over the assets: "1,2" may have been meant as two.
        return entries if len(entries) > 1 or key == "weights" else entries[0]
