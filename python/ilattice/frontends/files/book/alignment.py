"""Whether the cells of a book's row are whole, and under the columns that they were meant for."""

import re
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress

from ilattice.checks import show
from ilattice.frontends.files import fields
from ilattice.frontends.files.book.headers import REMARK
from ilattice.frontends.files.book.row_words import EXERCISE_COLUMNS, TYPE_WORDS, is_term, style_of
from ilattice.frontends.files.book.sheets import Sheet
from ilattice.frontends.files.contract.field import Shape, Unit
from ilattice.frontends.files.contract.keys import (
    NOTE,
    NOTE_KEYS,
    OPTION_KEYS,
    OPTION_TYPES,
    POSITION_COLUMNS,
    QUOTE_COLUMNS,
    field_of,
    is_note,
)
from ilattice.frontends.files.tables.csv_tables import Table
from ilattice.frontends.files.tables.records import Record
from ilattice.frontends.files.times.date_spellings import is_date
from ilattice.frontends.files.times.tenors import as_tenor

_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}(\.\d+)?")


class Alignment:
    """The checks on the rows of one table.

    People leave out a row's last empty cells, and some programs add one. So a row of another width
    than the header is refused only where that could hide a different trade.

    Parameters
    ----------
    table : Table or Sheet
    columns : list of str
        What each column is read as.
    assets : collection of str
        The market's folded names.
    functions : collection of str
        The keys of those that the rows name.
    """

    def __init__(
        self,
        table: Table | Sheet,
        columns: list[str],
        assets: Collection[str],
        functions: Collection[str],
    ) -> None:
        self._table = table
        self._columns = columns
        self._assets = assets
        self._types = (*OPTION_TYPES, "c", "p", *functions, *[NOTE] * ("initial" in columns))
        self._priced = set(columns) - {"", "id", REMARK}
        self._narrowest = min(
            (len(record.cells) for record in table if record.ended), default=len(columns)
        )
        self._usual_width = len(columns)

    def is_intact(self, record: Record) -> bool:
        """Whether the row's width gives no sign of a split or a cut."""
        if len(record.cells) < len(self._columns):
            return record.ended
        return len(record.cells) <= max(len(self._columns), self._narrowest)

    def learn_width(self, read: Callable[[list[str]], object]) -> None:
        """Accept empty cells at the end of all rows, if one row has them without any split."""
        if self._narrowest <= len(self._columns):
            return
        for record in self._table:
            if len(record.cells) == self._narrowest:
                with suppress(TypeError, ValueError):
                    self.check(record, read)
                    read(record.cells)
                    self._usual_width = self._narrowest
                    return

    def check(self, record: Record, read: Callable[[list[str]], object]) -> None:
        """Refuse a row that may be shifted or cut off. ``read`` makes a trade of some cells."""
        self._check_named(record.cells)
        self._check_end(record)
        self._check_quotes(record.cells)
        self._check_splits(record.cells, read)

    def warn_of_hidden_rows(self, record: Record) -> None:
        """Point out a note that is valid CSV, but may be rows between two stray quotes."""
        for position in self._cells_like_rows(record.cells):
            warnings.warn(
                f"{self._table.name}, line {record.line}: cell {position + 1} runs over lines that "
                'look like trades, which are not priced; if they are trades, remove the " round '
                "them",
                stacklevel=2,
            )

    def _check_named(self, cells: list[str]) -> None:
        for position, cell in enumerate(cells):
            if cell and (position >= len(self._columns) or not self._columns[position]):
                separator = self._table.separator
                quotes = separator and f", or put quotes round a cell that holds {separator!r}"
                raise ValueError(
                    f"cell {position + 1}, {show(cell)}, is under no column's name; name the "
                    f"column{quotes}"
                )

    def _check_end(self, record: Record) -> None:
        n_cells = len(record.cells)
        if record.ended or n_cells >= len(self._columns):
            return
        row = dict(zip(self._columns, record.cells, strict=False))
        style = style_of(row.get("style") or row.get("exercise", ""))
        terms = NOTE_KEYS if is_note(row.get("type")) else OPTION_KEYS
        if fields.fold(row.get("type", "")) not in TYPE_WORDS:
            terms = tuple(filter(is_term, self._columns))
        usable = ("assets", *terms, *EXERCISE_COLUMNS, *POSITION_COLUMNS, *QUOTE_COLUMNS)
        at_risk = set(self._columns[n_cells - 1 :]).intersection(usable)
        # A whole word was not cut short, and a column that this trade cannot use was empty.
        if style in ("european", "american"):
            at_risk.difference_update(EXERCISE_COLUMNS)
        if style != "american":
            at_risk.discard("exercise_start")
        if not row.get("on") and "on" not in at_risk:
            at_risk -= {"weights", "rank"}
        if at_risk:
            raise ValueError(
                f"the file ends after {n_cells} of this row's {len(self._columns)} cells, at "
                f"{show(record.cells[-1])}, so it may be cut off; copy the file again, or if the "
                "row is whole, end it with a line break"
            )

    def _cells_like_rows(self, cells: list[str]) -> Iterator[int]:
        for position, cell in enumerate(cells):
            if self._table.could_hold_rows(cell):
                pieces = re.split(f"[{self._table.separator}\n]", cell)
                if any(fields.fold(piece) in self._types for piece in pieces):
                    yield position

    def _check_quotes(self, cells: list[str]) -> None:
        """Refuse the start of one row joined to the end of another, as ditto marks leave them."""
        for position in self._cells_like_rows(cells):
            cell = cells[position]
            n_separators = cell.count(self._table.separator)
            is_whole_rows = n_separators == cell.count("\n") * (len(self._columns) - 1)
            if is_whole_rows and set(self._columns[position + 1 :]) & self._priced:
                raise ValueError(
                    f"cell {position + 1}, {show(cell)}, holds whole rows, so the cells after it "
                    "may be another trade's; remove the \" round it, or move its column to the end"
                )

    def _check_splits(self, cells: list[str], read: Callable[[list[str]], object]) -> None:
        """Refuse a row that is also a trade if two of its cells were meant as one."""
        for position in self._possible_splits(cells):
            try:
                other = read(cells[: position + 1] + cells[position + 2 :])
            except (TypeError, ValueError):
                continue
            if self._columns[position] in self._priced or other != read(cells):
                first, second = cells[position : position + 2]
                raise ValueError(
                    f"{self._columns[position]} is {show(first)} and the next cell is "
                    f"{show(second)}, which may be one cell split at {self._table.separator!r}; "
                    "if it is, put quotes round it, and if not, give every row "
                    f"{len(self._columns)} cells as the header has"
                )

    def _possible_splits(self, cells: list[str]) -> Iterator[int]:
        """The positions of the cells whose second half may be the next cell, likeliest first."""
        # Where other rows stop short, a row can gain a cell and still be no wider than the header.
        if len(cells) > min(self._narrowest, len(self._columns)):
            for position, column in enumerate(self._columns):
                joined = self._table.separator.join(cells[position : position + 2])
                if column == "initial":
                    joined = joined.rpartition("|")[2]
                if field_of(column).is_amount and _THOUSANDS.fullmatch(
                    fields.without_currency(joined)
                ):
                    yield position
        if len(cells) > self._usual_width:
            for position, column in enumerate(self._columns):
                if self._could_be_halves(column, cells[position], cells[position + 1]):
                    yield position

    def _could_be_halves(self, column: str, first: str, second: str) -> bool:
        first = fields.without_currency(first)
        if not first or not second:
            return False
        if column == "assets":
            return fields.fold(second) in self._assets
        field = field_of("exercise" if column in EXERCISE_COLUMNS else column)
        if field.unit is Unit.TEXT:
            return column not in self._priced
        if field.shape in (Shape.SCHEDULE, Shape.ANY) and (is_date(first) or as_tenor(first)):
            return is_date(second) or bool(as_tenor(second))
        if "|" in first + second:
            # In a list with bars, as in 100|1,250.5|90, only a number can have been split.
            before = first.rpartition("|")[2]
            after = second.partition("|")[0]
            return fields.is_number(before + self._table.separator + after)
        before = first.split()[-1]
        after = second.split()[0]
        return fields.is_number(before) and fields.is_number(after)
