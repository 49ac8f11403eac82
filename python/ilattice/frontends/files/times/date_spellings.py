"""Dates as people and programs spell them, and which of day and month a column puts first."""

import contextlib
import re
from collections.abc import Iterable, Mapping
from datetime import date, datetime, time
from functools import lru_cache

from ilattice.checks import show
from ilattice.frontends.files import fields
from ilattice.frontends.files.tables.records import Stored

DAY_FIRST = "day first"
MONTH_FIRST = "month first"
YEAR_FIRST = "year first"
# The order of a spelling that says nothing about any other, such as 2027-12-17 or 17 Dec 2027.
_PLAIN = ""

_FORMATS = {
    "%Y %m %d": _PLAIN,
    "%d %m %Y": DAY_FIRST,
    "%m %d %Y": MONTH_FIRST,
}
# The last is 17-Dec-27, as spreadsheets write it.
_NAMED_FORMATS = dict.fromkeys(("%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y"), _PLAIN)
_SHORT_FORMATS = {"%d %m %y": DAY_FIRST, "%m %d %y": MONTH_FIRST, "%y %m %d": YEAR_FIRST}
# One mark throughout, so that a list such as "1.5 10" is not the 1st of May.
_SHORT = re.compile(r"\d\d?([-/.])\d\d?\1\d\d")
_COMPACT = re.compile(r"((?:19|2[0-2])\d\d)(\d\d)(\d\d)(?:\.0)?")
_MIDNIGHT = re.compile(r"[t ](00?:00(:00(\.0+)?)?( ?(z|utc|\+00:?00))?|12:00(:00)? am)$")
_WEEKDAY = re.compile(r"^((mon|tues|wednes|thurs|fri|satur|sun)day|mon|tue|wed|thu|fri|sat|sun)\b")
_ORDINAL = re.compile(r"(?<=\d)(st|nd|rd|th)\b")
_LONG_MONTH = re.compile(
    "january|february|march|april|june|july|august|sept(ember)?|october|november|december"
)
_LONGEST_DATE = 60
_N_MONTHS = 12
_TWO_PARTS = re.compile(r"(\d\d?)[.,](\d{1,4})")
# Few contracts end more than this many years ahead, so that 1.75 is not January 2075.
_LONG_LIFE = 10


class _Settled(str):
    """A date as it was typed, with the one reading that its column leaves it."""

    day: date


@lru_cache(maxsize=1024)
def _spelled(text: str) -> Mapping[str, date]:
    """Every date that the text could mean, by the order of its parts."""
    text = _MIDNIGHT.sub("", fields.fold(text))
    formats = _SHORT_FORMATS if _SHORT.fullmatch(text) else _FORMATS
    if compact := _COMPACT.fullmatch(text):
        text = " ".join(compact.groups())
    weekday = _WEEKDAY.match(text)
    if weekday:
        text = text[weekday.end() :].lstrip(", ")
    text = _LONG_MONTH.sub(lambda month: month[0][:3], _ORDINAL.sub("", text))
    parts = " ".join(re.split(r"[-/., ]+|(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d)", text))
    if parts.count(" ") != 2:
        return {}
    if re.search("[a-z]", parts):
        formats = _NAMED_FORMATS
    found = {}
    for date_format, order in formats.items():
        with contextlib.suppress(ValueError):
            day = datetime.strptime(parts, date_format).date()
            if not weekday or f"{day:%a}".lower() == weekday[0][:3]:
                found[order] = day
    return found


def _by_order(value: object) -> Mapping[str, date]:
    if isinstance(value, _Settled):
        return {_PLAIN: value.day}
    if isinstance(value, str | int) and len(str(value)) <= _LONGEST_DATE:
        return _spelled(str(value))
    return {}


def is_date(value: object) -> bool:
    """Whether the value is a date, be it an ambiguous one."""
    return isinstance(value, date) or bool(_by_order(value))


def could_be_part_of_date(value: object, this_year: int) -> bool:
    """Whether a number may be a month and a year, as 12.27 and 9.2027 are, or a day and a month."""
    found = _TWO_PARTS.fullmatch(str(value).strip())
    if not found:
        return False
    first = int(found[1])
    # Stored as a number, 12.30 has lost its last zero.
    second = int(found[2].ljust(2 if len(found[2]) <= 2 else 4, "0"))
    if len(found[1]) == 1 and len(found[2]) <= 2 and second % 5 == 0:
        return False  # as 1.25 and 2.3, it is a round number of years
    year = second if len(found[2]) > 2 else 2000 + second
    is_month_and_year = 1 <= first <= _N_MONTHS and 0 <= year - this_year <= _LONG_LIFE
    is_day_and_month = len(found[1]) == 2 and 1 <= first <= 31 and 1 <= second <= _N_MONTHS
    return is_month_and_year or is_day_and_month


def typed(value: object) -> str:
    """A date or a time for a message, as its file has it."""
    return str(value) if isinstance(value, date) else show(value)


def _in_doubt(name: str, value: object, other_remedy: str = "") -> ValueError:
    readings = _by_order(value)
    parts = "the day, the month or the year" if YEAR_FIRST in readings else "the day or the month"
    choices = " or ".join(map(str, sorted(set(readings.values()))))
    return ValueError(
        f"{name} is {show(value)}, which may have {parts} first; write {choices}{other_remedy}"
    )


def read_date(name: str, value: object) -> date:
    """A date that can be read in one way only."""
    if isinstance(value, datetime):
        if value.time() != time():
            raise ValueError(
                f"{name} is {value}, but day counts take whole days; write {value.date()}"
            )
        return value.date()
    if isinstance(value, date):
        return value
    readings = set(_by_order(value).values())
    if len(readings) > 1:
        raise _in_doubt(name, value)
    if not readings:
        raise ValueError(f"{name} is {show(value)}, which is not a date; write it as YYYY-MM-DD")
    return readings.pop()


def _mark(text: str) -> str:
    return re.sub(r"\d", "", text)[:1]


class DateOrder:
    """What one column's dates show of their order, which settles one such as 03/09/2027.

    Only dates with the same mark between their parts speak for each other: 17.12.2027 may well
    have been typed by another hand than 03/09/2027.

    Parameters
    ----------
    cells : iterable of str
        The column, or as much of it as is known. Anything but a date is passed over.
    otherwise : {DAY_FIRST, MONTH_FIRST}, optional
        The order to take where the column does not settle it.
    """

    def __init__(self, cells: Iterable[str] = (), otherwise: str | None = None) -> None:
        self._otherwise = otherwise
        self._possible: dict[str, set[str]] = {}
        self._stored: set[bool] = set()  # whether each stored date's day could be a month
        self.observe(cells)

    def observe(self, cells: Iterable[str]) -> None:
        """Take in more of the column's cells."""
        for cell in cells:
            if isinstance(cell, Stored) and isinstance(cell.value, date):
                self._stored.add(cell.value.day <= _N_MONTHS)
            elif orders := set(_by_order(cell)) - {_PLAIN}:
                self._possible.setdefault(_mark(cell), orders).intersection_update(orders)

    def doubt(self) -> str | None:
        """What to warn of, after the column's name, if its dates may not be as the user thinks."""
        settled = [next(iter(orders)) for orders in self._possible.values() if len(orders) == 1]
        if settled and self._stored == {True}:
            return (
                "has dates stored as text beside real ones, none after the 12th, as when a "
                "spreadsheet has swapped day and month wherever it could; check the real ones"
            )
        for order in settled:
            if self._otherwise not in (None, order):
                return f"is read {order}, as some of its dates cannot be {self._otherwise}"
        return None

    def settle(self, name: str, cell: str, remedy: str = "") -> str:
        """The cell, which `read_date` now reads in one way. ``remedy`` ends a refusal."""
        readings = _by_order(cell)
        if len(set(readings.values())) < 2:
            return cell
        orders = self._possible.get(_mark(cell)) or set(readings)
        if self._otherwise in orders:
            orders = {self._otherwise}
        days = {day for order, day in readings.items() if order in orders}
        if len(days) != 1:
            raise _in_doubt(name, cell, remedy)
        settled = _Settled(cell)
        settled.day = days.pop()
        return settled
