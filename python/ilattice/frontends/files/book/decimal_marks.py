"""What a book's own numbers show of its decimal mark, which settles a number such as 1.250."""

from collections.abc import Mapping

from ilattice.frontends.files import fields
from ilattice.frontends.files.book import lists
from ilattice.frontends.files.contract.field import Unit
from ilattice.frontends.files.contract.keys import field_of
from ilattice.frontends.files.tables.records import Stored


class DecimalMarks:
    """The marks seen in a book. Any number can put a mark in doubt, but not all can prove one.

    A spreadsheet writes a lone number in its locale's way. A list is text to it, and people who
    use decimal commas elsewhere type lists with points.
    """

    def __init__(self, separator: str) -> None:
        self._separator = separator
        self._seen = {"."} if separator == "," else set()
        self._proved = set(self._seen)
        self._columns_listed_with_points: set[str] = set()
        self._written: set[str] = set()  # the marks that numbers have, whatever the separator
        self._grouping: set[str | None] = set()

    def observe(self, row: Mapping[str, str], intact: bool, has_currency: bool) -> None:
        """Take in a row's numbers. Unless it is ``intact``, they may be pieces of others.

        ``has_currency`` is whether some had a sign, as in $1.50, which keeps its point anywhere.
        """
        for column, cell in row.items():
            field = field_of(column)
            if field.unit is Unit.TEXT or not cell or isinstance(cell, Stored):
                continue
            entries = lists.entries(cell)
            marks = {mark for entry in entries if (mark := fields.evident_mark(entry))}
            self._seen |= marks
            self._written |= marks
            if not intact or lists.has_doubtful_comma(column, row):
                continue
            if field.is_amount:
                self._grouping.add(fields.evident_grouping(cell))
            if "." in marks and entries != [cell]:
                self._columns_listed_with_points.add(column)
                marks.remove(".")
            self._proved |= marks - {"."} if has_currency else marks

    @property
    def uses_commas(self) -> bool:
        """Whether decimal commas are to be expected in this book."""
        return "," in self._proved or (self._separator == ";" and "." not in self._proved)

    def ungrouped(self, column: str, number: str) -> str:
        """An amount such as 1,250 without its mark, if the book shows that to be for thousands."""
        mark = fields.doubtful_mark(number)
        field = field_of(column)
        if mark is None or not field.is_amount or mark in self._seen:
            return number
        # A price may well have three decimals in a stray spelling, but hardly a size.
        is_size = field.unit is Unit.SIZE and bool(self._written & self._proved)
        return number.replace(mark, "") if is_size or mark in self._grouping else number

    def mark(self, column: str, in_list: bool) -> str | None:
        """The mark of a number in this column, or None if the book leaves it open."""
        unit = field_of(column).unit
        # No time or level runs to thousands, so there the slightest sign is enough.
        is_small = unit in (Unit.TIME, Unit.SHARE)
        if is_small and self._separator == ",":
            return "."
        if self._separator == ";" and "." not in self._seen and unit is not Unit.SIZE:
            return ","
        if len(self._seen) != 1:
            return None
        [mark] = self._seen
        like_its_column = in_list and column in self._columns_listed_with_points
        return mark if mark in self._proved or is_small or like_its_column else None
