"""Carried columns whose names or cells show that a price or a total may be wrong without them."""

import re
import warnings
from collections.abc import Sequence

from ilattice.checks import show
from ilattice.contracts import AnyContract, Contract, Option
from ilattice.frontends.files import fields
from ilattice.frontends.files.book import header_names, headers
from ilattice.frontends.files.book.headers import REMARK, Reading
from ilattice.frontends.files.book.row_words import SIDES, ZERO, is_negative

# More different cells than the words for a side can be, which also keeps memory flat.
_MOST_KEPT = len(SIDES) + 1
# "S" and "Short" have other uses, so they count only in a column of nothing but sides.
_SOLD = re.compile("sell(?!er|ing)|sold")
_DEAD = re.compile("cancell?ed|void(ed)?|deleted|rejected|terminated|unwound")
_UP_OR_DOWN = re.compile(r"\b(up|down)[\W_]*(and)?[\W_]*(in|out)")


def _names_a_barrier(cell: str) -> bool:
    is_by_kind = _UP_OR_DOWN.search(fields.fold(cell)) is not None
    return is_by_kind or headers.mentions(cell, header_names.BARRIERS)


class Carried:
    """The columns that go to the results unread. One that the user calls a remark is not judged.

    Attributes
    ----------
    positions : list of int
    names : list of str
    """

    def __init__(self, header: Sequence[str], columns: Sequence[str], reading: Reading) -> None:
        self.positions = [i for i, column in enumerate(columns) if column == REMARK]
        self.names = [header[i] for i in self.positions]
        self._header = header
        self._reading = reading
        self._has_side = "side" in columns
        judged = [i for i in self.positions if not reading.is_unread(header[i])]
        self._products = [i for i in judged if headers.names_a_product(header[i])]
        self._starts = [header[i] for i in judged if headers.names_a_start(header[i])]
        self._note_terms = [i for i in judged if headers.names_a_notes_term(header[i])]
        self._seen: dict[int, set[str]] = {i: set() for i in judged}
        self._filled: set[int] = set()
        self._with_unsigned_sales: set[int] = set()

    def cells(self, cells: Sequence[str]) -> tuple[str, ...]:
        """A row's cells in these columns."""
        return tuple(cells[i] if i < len(cells) else "" for i in self.positions)

    def observe(self, cells: Sequence[str], quantity: str) -> None:
        """Take in a row, and its cell under quantity."""
        for position, cell in zip(self.positions, self.cells(cells), strict=True):
            word = fields.fold(cell)
            if word not in fields.BLANK_WORDS:
                self._filled.add(position)
            if word and position in self._seen and len(self._seen[position]) < _MOST_KEPT:
                self._seen[position].add(word)
            if (SIDES.get(word) == -1 or _SOLD.match(word)) and not is_negative(quantity):
                self._with_unsigned_sales.add(position)

    def check_sides(self) -> None:
        """Refuse a column of buys and sells, if no other gives the quantities their signs."""
        for position, seen in self._seen.items():
            signs = {SIDES.get(cell) for cell in seen.difference(fields.BLANK_WORDS)}
            has_sales = signs in ({-1}, {-1, 1}) or any(map(_SOLD.match, seen))
            if has_sales and position in self._with_unsigned_sales and not self._has_side:
                name = self._header[position]
                raise ValueError(
                    f"the column {show(name)} seems to say which trades are sold; if so, pass "
                    f"{self._reading.renaming(name, 'side')}; {self._reading.carrying(name)}"
                )

    def warn_of_unknown(self) -> None:
        """Name each column that may matter. No list of terms, or of words for a sale, is whole."""
        filled = (self._header[position] for position in sorted(self._filled))
        reading = self._reading
        unknown = [
            x for x in filled if not (reading.chosen(x) or headers.only_describes(x, reading))
        ]
        if unknown:
            warnings.warn(
                f"the prices and quantities take no account of {', '.join(map(show, unknown))}; "
                "if such a column holds a term or a side, say which, as in "
                f"{self._reading.renaming(unknown[0], 'NAME')}, and if not, pass "
                f"{self._reading.renaming(unknown[0], REMARK)}",
                stacklevel=2,
            )

    def warn_of_totals(self) -> None:
        """Point out what totals would add up that should be kept apart or left out."""
        self._warn_of_currencies()
        self._warn_of_dead_trades()

    def _warn_of_currencies(self) -> None:
        for position, seen in self._seen.items():
            name = self._header[position]
            if len(seen) > 1 and headers.names_a_currency(name):
                warnings.warn(
                    f"the column {show(name)} has {', '.join(sorted(seen)).upper()}, but every "
                    "trade is priced at the market's one rate, and totals convert nothing; give "
                    "each currency a book and a market of its own",
                    stacklevel=2,
                )

    def _warn_of_dead_trades(self) -> None:
        for position, seen in self._seen.items():
            if dead := sorted(filter(_DEAD.fullmatch, seen)):
                warnings.warn(
                    f"the column {show(self._header[position])} has {show(dead[0])}, but every "
                    "row is priced and counts in the totals; leave out those that should not",
                    stacklevel=2,
                )

    def warn_of_starts(self) -> None:
        """Point out, in a book with tenors, that they do not run from the trades' own dates."""
        if self._starts:
            warnings.warn(
                "a tenor such as 6M runs from the market's valuation_date, not from the column "
                f"{show(self._starts[0])}; give an older trade its maturity as a date, and an "
                "older note its strike_date",
                stacklevel=2,
            )

    def check_row(self, cells: Sequence[str], contract: AnyContract, is_bare: bool) -> None:
        """Refuse a row that is called an Asian, say, or is a note with an airbag.

        ``is_bare`` is whether it has no terms, and was taken for a share.
        """
        by_position = dict(zip(self.positions, self.cells(cells), strict=True))
        for position in () if isinstance(contract, Option) else self._note_terms:
            word = fields.fold(by_position[position])
            if word not in fields.BLANK_WORDS and not ZERO.fullmatch(word):
                name = self._header[position]
                raise ValueError(
                    f"{name} is {show(by_position[position])}, a term that the price would ignore; "
                    "if a book has it under another name, pass "
                    f"{self._reading.renaming(name, 'NAME')}; {self._reading.carrying(name)}"
                )
        has_barrier = not isinstance(contract, Option) or contract.barrier is not None
        others = header_names.EXOTICS + f", {header_names.DERIVATIVES}" * is_bare
        for position in () if isinstance(contract, Contract) else self._products:
            cell = by_position[position]
            if headers.mentions(cell, others) or (_names_a_barrier(cell) and not has_barrier):
                name = self._header[position]
                raise ValueError(
                    f"{name} is {show(cell)}, which this row's terms do not describe; "
                    f"give the terms or leave the row out; {self._reading.carrying(name)}"
                )
