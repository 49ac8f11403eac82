"""The day counts, and the clock that turns dates and tenors into years and knows the holidays."""

import calendar
import re
import warnings
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from ilattice import checks
from ilattice.checks import show
from ilattice.frontends.files import fields
from ilattice.frontends.files.times.date_spellings import (
    could_be_part_of_date,
    is_date,
    read_date,
    typed,
)
from ilattice.frontends.files.times.tenors import as_tenor

# A day of the calendar, or where there is none to be had, years from today.
Moment = date | float

# The usual count of business days, for times that are on no calendar.
DAYS_A_YEAR = 252
# Larger numbers are years, such as 2027, or a spreadsheet's serial numbers of days.
MAX_YEARS = 200
# Times closer than this, in years, differ by rounding alone.
SAME_TIME = 1e-10
_TIME_OF_DAY = re.compile(r"[t ]\d\d?:\d\d.*")


def _actual_actual(start: date, end: date) -> float:
    def elapsed(day: date) -> float:
        return (day - date(day.year, 1, 1)).days / (365 + calendar.isleap(day.year))

    return end.year - start.year + (elapsed(end) - elapsed(start))


def _thirty(start: date, end: date, european: bool) -> float:
    first = min(start.day, 30)
    last = min(end.day, 30) if european or first == 30 else end.day
    return (360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first) / 360


DAY_COUNTS: dict[str, Callable[[date, date], float]] = {
    "ACT/365F": lambda start, end: (end - start).days / 365,
    "ACT/360": lambda start, end: (end - start).days / 360,
    "ACT/ACT ISDA": _actual_actual,
    "30/360": lambda start, end: _thirty(start, end, european=False),
    "30E/360": lambda start, end: _thirty(start, end, european=True),
}


def _day_count(value: object) -> str:
    def letters(text: str) -> str:
        return re.sub(r"\W", "", fields.fold(text).replace("actual", "act").replace("fixed", "f"))

    for name in DAY_COUNTS:
        if letters(name) == letters(str(value)):
            return name
    raise ValueError(f"day_count is {show(value)}; use one of {', '.join(DAY_COUNTS)}")


@dataclass(frozen=True)
class Clock:
    """Today's date, the day count and the holidays, where a file states them."""

    valuation_date: date | None = None
    day_count: str | None = None
    holidays: tuple[date, ...] = ()

    @classmethod
    def read(cls, keys: Mapping[str, object]) -> "Clock":
        """The clock of a trade or a market."""
        if "valuation_date" not in keys and "day_count" not in keys:
            if "holidays" in keys:
                raise ValueError("holidays needs valuation_date and day_count; add both")
            return cls()
        if "day_count" not in keys:
            raise ValueError(
                f"valuation_date needs a day_count; add one of {', '.join(DAY_COUNTS)}"
            )
        if "valuation_date" not in keys:
            raise ValueError("day_count needs a valuation_date to count from; add it")
        today = read_date("valuation_date", keys["valuation_date"])
        listed = keys.get("holidays", [])
        holidays = [] if listed == [] else fields.each("holidays", listed, read_date)
        return cls(today, _day_count(keys["day_count"]), tuple(holidays))

    def years(self, name: str, value: object) -> float:
        """A time in years from today, given as such, as a tenor or as a date."""
        if is_date(value):
            return self._checked(name, value, read_date(name, value))
        tenor = as_tenor(value)
        if tenor is not None:
            years = float(tenor.years)
        elif isinstance(value, str) and not fields.is_number(value):
            if is_date(day := _TIME_OF_DAY.sub("", fields.fold(value))):
                raise ValueError(
                    f"{name} is {show(value)}, but day counts take whole days; write {day}"
                )
            raise ValueError(
                f"{name} is {show(value)}, which is neither a number nor a date; "
                "write years from today, a tenor such as 6M, or a date as YYYY-MM-DD"
            )
        else:
            # Nobody writes years as 09.27.
            if str(value).startswith("0") and (doubt := self.doubt(name, [value])):
                raise ValueError(doubt)
            years = checks.number(name, fields.amount(name, value), minimum=0)
        if years > MAX_YEARS:
            raise ValueError(
                f"{name} is {show(value)}, which is over {MAX_YEARS} years; "
                "write years from today, or a date as YYYY-MM-DD and not as a spreadsheet's number"
            )
        if tenor is not None and self.valuation_date is not None:
            return self._checked(name, value, tenor.after(self.valuation_date))
        return years

    def doubt(self, name: str, entries: Sequence[object]) -> str:
        """Why some numbers of years may be meant as dates; empty unless all of them may."""
        this_year = (self.valuation_date or date.today()).year
        if not entries or not all(could_be_part_of_date(x, this_year) for x in entries):
            return ""
        return (
            f"{name} has {show(entries[0])}, which would be years from today, but looks like part "
            "of a date; write a date in full, as YYYY-MM-DD"
        )

    def warn_of_dates(self, name: str, value: object) -> None:
        """Point out a time, or a list of them, that may be meant as a month and a year."""
        if doubt := self.doubt(name, value if isinstance(value, list) else [value]):
            warnings.warn(doubt, stacklevel=2)

    def moment(self, name: str, value: object) -> Moment:
        """The day of a date, be it past, or of a tenor; without a calendar, the years."""
        if self.valuation_date is not None and is_date(value):
            day = read_date(name, value)
            if day < self.valuation_date:
                return day
        years = self.years(name, value)
        if is_date(value):
            return read_date(name, value)
        tenor = as_tenor(value)
        return tenor.after(self.valuation_date) if tenor and self.valuation_date else years

    def is_past(self, moment: Moment) -> bool:
        """Whether it is before today. A 30/360 count may give yesterday the time 0."""
        if isinstance(moment, date):
            return self.valuation_date is not None and moment < self.valuation_date
        return moment < 0

    def until(self, moment: Moment) -> float:
        """The years from today, which are negative for the past."""
        if not isinstance(moment, date):
            return moment
        assert self.valuation_date is not None and self.day_count is not None
        return DAY_COUNTS[self.day_count](self.valuation_date, moment)

    def _day(self, time: float) -> date | None:
        """The first that is so many years from today, if any is."""
        if (today := self.valuation_date) is None:
            return None
        near = range(max(int(360 * time) - 3, 0), int(366 * time) + 4)
        k = bisect_left(near, time - SAME_TIME, key=lambda n: self.until(today + timedelta(n)))
        day = today + timedelta(near.start + k)
        return day if abs(self.until(day) - time) < SAME_TIME else None

    def label(self, time: float) -> str:
        """A time as its date, or else in years."""
        return str(self._day(time) or f"{time:.6g}")

    def on(self, other: "Clock", time: float) -> float:
        """A time as another clock counts it; for a date, to the last bit, as its dividend's is."""
        assert self.valuation_date is not None
        day = self._day(time)
        return other.until(day) if day else time + other.until(self.valuation_date)

    def business_days(self, after: date, n_days: int) -> list[date]:
        """Those among so many days after the given one."""
        days = np.datetime64(after) + np.arange(1, n_days + 1)
        return days[np.is_busday(days, holidays=self.holidays)].tolist()

    def later(self, moment: Moment, n_business_days: int) -> Moment:
        """So many business days after the moment, which need not be one itself."""
        if not isinstance(moment, date):
            return moment + n_business_days / DAYS_A_YEAR
        day = np.busday_offset(moment, n_business_days, "backward", holidays=self.holidays)
        return date.fromisoformat(str(day))

    def _checked(self, name: str, value: object, day: date) -> float:
        if self.valuation_date is None or self.day_count is None:
            raise ValueError(
                f"{name} is the date {typed(value)}, which needs valuation_date and day_count; "
                "add both beside spot and rate"
            )
        if day < self.valuation_date:
            reading = "" if str(day) in str(value) else f" ({day})"
            raise ValueError(
                f"{name} is {typed(value)}{reading}, before the valuation_date "
                f"{self.valuation_date}; leave out what is past"
            )
        return self.until(day)
