"""The unit that a column's heading gives its plain numbers, where that is not our own."""

from collections.abc import Mapping

from ilattice.checks import show
from ilattice.frontends.files import fields
from ilattice.frontends.files.book import header_names, headings, lists
from ilattice.frontends.files.book.headers import mentions
from ilattice.frontends.files.book.headings import heading_of
from ilattice.frontends.files.book.row_words import FREQUENCIES
from ilattice.frontends.files.contract.field import Shape, Unit
from ilattice.frontends.files.contract.keys import ARGUMENT, field_of
from ilattice.frontends.files.times.schedules import is_count


class Units:
    """Reads 25 under "Vol (%)" as 25% and 30 under "DTE" as 30D, and refuses 4 under "Frequency".

    Parameters
    ----------
    written : mapping
        The book's own name for each column that is read.
    """

    def __init__(self, written: Mapping[str, str]) -> None:
        self._written = written
        # An argument that is named "days" is given the number.
        self._units = {
            column: heading_of(name).unit
            for column, name in written.items()
            if column != ARGUMENT + fields.key_name(name)
        }
        self._periodic = [
            column
            for column, name in written.items()
            if field_of(column).shape is Shape.SCHEDULE and mentions(name, header_names.FREQUENCY)
        ]
        if mentions(written.get("coupon", "").replace(".", ""), header_names.YEARLY):
            raise ValueError(
                f"the column {show(written['coupon'])} may hold a rate a year, but coupon is the "
                "share that each date pays; read it as coupon_rate, or name it coupon"
            )

    def date_order(self, column: str) -> str | None:
        """The one that the column's heading states, if it does."""
        unit = self._units.get(column)
        return unit if unit in headings.DATE_ORDERS else None

    def with_times(self, row: Mapping[str, str]) -> dict[str, str]:
        """The row with its numbers of days or months as tenors, and each frequency as a word."""
        result = dict(row)
        for column, unit in self._units.items():
            if unit in headings.PERIODS and row.get(column):
                result[column] = self._with_period(column, row[column], unit)
        for column in (column for column in self._periodic if row.get(column)):
            if is_count(result[column]):
                raise ValueError(
                    f"{show(self._written[column])} is {row[column]}, but a plain {column} is the "
                    'number of dates in all; write a word such as "quarterly"'
                )
            result[column] = FREQUENCIES.get(result[column].lower(), result[column])
        return result

    def _with_period(self, column: str, cell: str, unit: str) -> str:
        own = field_of(column).unit
        entries = lists.entries(cell)
        is_own_unit = unit == headings.YEARS and own is not Unit.AGE
        if own is Unit.TEXT or is_own_unit or not any(map(is_count, entries)):
            return cell
        if unit == headings.BUSINESS_DAYS and own is not Unit.BUSINESS_DAYS:
            raise ValueError(
                f"{show(self._written[column])} is {cell}, but a tenor counts every day; "
                "write a date"
            )
        tenors = "|".join(x + unit if is_count(x) else x for x in entries)
        return f"[{tenors}]" if lists.is_bracketed(cell) else tenors

    def with_share(self, column: str, entry: str) -> str:
        """One entry of a cell, with the % or the bp that its heading stands for."""
        unit = self._units.get(column)
        if unit not in headings.SHARES or "%" in entry or not fields.is_number(entry):
            return entry
        number = fields.amount(column, entry)
        if unit == headings.PERCENT and 0 < abs(number) <= field_of(column).largest_share:
            raise ValueError(
                f"{show(self._written[column])} is {entry}, which may be a share or a "
                f'percentage; write "{100 * number:g}%" or "{number:g}%"'
            )
        return f"{entry}{unit}"
