"""Carried columns whose cells show that a price or a total would be wrong without them."""

import warnings
from collections.abc import Sequence

from ilattice.checks import show
from ilattice.frontends.files import fields
from ilattice.frontends.files.book import header_names, headers
from ilattice.frontends.files.book.headers import REMARK, Reading
from ilattice.frontends.files.book.row_words import SIDES

# More different cells than the words for a side can be, which also keeps memory flat.
_MOST_KEPT = len(SIDES) + 1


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
        self._seen: dict[int, set[str]] = {i: set() for i in judged}

    def cells(self, cells: Sequence[str]) -> tuple[str, ...]:
        """A row's cells in these columns."""
        return tuple(cells[i] if i < len(cells) else "" for i in self.positions)

    def observe(self, cells: Sequence[str]) -> None:
        """Take in a row."""
        for position, cell in zip(self.positions, self.cells(cells), strict=True):
            if cell and position in self._seen and len(self._seen[position]) < _MOST_KEPT:
                self._seen[position].add(fields.fold(cell))

    def check_sides(self) -> None:
        """Refuse a column of buys and sells, if no other gives the quantities their signs."""
        for position, seen in self._seen.items():
            if not self._has_side and seen <= set(SIDES) and -1 in map(SIDES.get, seen):
                name = self._header[position]
                raise ValueError(
                    f"the column {show(name)} seems to say which trades are sold; if so, pass "
                    f"{self._reading.renaming(name, 'side')}; {self._reading.carrying(name)}"
                )

    def warn_of_currencies(self) -> None:
        """Point out that totals would add amounts in several currencies."""
        for position, seen in self._seen.items():
            name = self._header[position]
            if len(seen) > 1 and headers.mentions(name, header_names.CURRENCY):
                warnings.warn(
                    f"the column {show(name)} has {', '.join(sorted(seen)).upper()}, but every "
                    "trade is priced at the market's one rate, and totals convert nothing; give "
                    "each currency a book and a market of its own",
                    stacklevel=2,
                )

    def check_product(self, cells: Sequence[str], has_barrier: bool) -> None:
        """Refuse a row that is called an Asian, say, as it would be priced as a plain option."""
        unread = header_names.EXOTICS + ("" if has_barrier else f", {header_names.BARRIERS}")
        for position in self._products:
            if position < len(cells) and headers.mentions(cells[position], unread):
                name = self._header[position]
                raise ValueError(
                    f"{name} is {show(cells[position])}, which this row's terms do not describe; "
                    f"give the terms or leave the row out; {self._reading.carrying(name)}"
                )
