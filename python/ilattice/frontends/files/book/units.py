"""The unit that a column's heading gives its plain numbers, where that is not our own."""

from collections.abc import Mapping

import numpy as np

from ilattice.checks import show
from ilattice.contracts import Note
from ilattice.frontends.files import fields
from ilattice.frontends.files.book import header_names
from ilattice.frontends.files.book.headers import mentions
from ilattice.frontends.files.book.row_words import EXERCISE_COLUMNS, FREQUENCIES
from ilattice.frontends.files.contract.keys import TIME_KEYS, Shape, field_of
from ilattice.frontends.files.times.schedules import is_count

# Few notes pay more than this a year, but most would if a year's coupon were read as a quarter's.
_RICH_COUPONS = 0.25


def coupon_doubt(note: Note) -> str:
    """Why its coupon may be meant as a rate a year; empty if nothing suggests that."""
    times = note.times
    if len(times) < 2:
        return ""
    dates_a_year = (len(times) - 1) / (times[-1] - times[0])
    each = float(np.mean(note.coupon))
    if each * dates_a_year <= max(_RICH_COUPONS, each):
        return ""
    return (
        f"coupon is the share paid on each date, so {100 * each:.3g}% makes "
        f"{each * dates_a_year:.0%} a year; if it is a rate a year, divide it among the dates"
    )


class Units:
    """Reads 25 under "Vol (%)" as 25%, and refuses 30 under "Days" and 4 under "Frequency".

    Parameters
    ----------
    headings : mapping
        The book's own name for each column that is read.
    """

    def __init__(self, headings: Mapping[str, str]) -> None:
        self._headings = headings
        self._in_percent = {
            column
            for column, name in headings.items()
            if "%" in name or mentions(name, header_names.PERCENT)
        }
        timed = {x: headings[x] for x in (*TIME_KEYS, *EXERCISE_COLUMNS) if x in headings}
        self._periodic = [x for x in timed if mentions(timed[x], header_names.FREQUENCY)]
        self._not_in_years = [x for x in timed if mentions(timed[x], header_names.PERIODS)]
        if mentions(headings.get("coupon", "").replace(".", ""), header_names.YEARLY):
            raise ValueError(
                f"the column {show(headings['coupon'])} may hold a rate a year, but coupon is the "
                "share that each date pays; give that, in a column named coupon"
            )

    def with_times(self, row: Mapping[str, str]) -> dict[str, str]:
        """The row with each frequency as a word, unless a plain number would be misread."""
        for column in (*self._periodic, *self._not_in_years):
            if is_count(row.get(column, "")):
                if column in TIME_KEYS and field_of(column).shape is Shape.ONE:
                    meaning = "years; write a tenor such as 30D or 6M, or a date"
                else:
                    meaning = 'the number of dates in all; write a word such as "quarterly"'
                raise ValueError(
                    f"{show(self._headings[column])} is {row[column]}, but a plain {column} is "
                    f"{meaning}"
                )
        return {
            column: FREQUENCIES.get(cell.lower(), cell) if column in self._periodic else cell
            for column, cell in row.items()
        }

    def with_percent(self, column: str, entry: str) -> str:
        """One entry of a cell, with the % that its heading stands for."""
        if column not in self._in_percent or "%" in entry or not fields.is_number(entry):
            return entry
        number = fields.amount(column, entry)
        if 0 < abs(number) <= field_of(column).largest_share:
            raise ValueError(
                f"{show(self._headings[column])} is {entry}, which may be a share or a "
                f'percentage; write "{100 * number:g}%" or "{number:g}%"'
            )
        return f"{entry}%"
