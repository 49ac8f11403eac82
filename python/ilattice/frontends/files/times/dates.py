"""The day counts, and the clock that turns dates and tenors into years."""

import calendar
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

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

# Larger numbers are years, such as 2027, or a spreadsheet's serial numbers of days.
MAX_YEARS = 200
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
    """Today's date and the day count, where a file states them."""

    valuation_date: date | None = None
    day_count: str | None = None

    @classmethod
    def read(cls, keys: Mapping[str, object]) -> "Clock":
        """The clock of a trade or a market."""
        if "valuation_date" not in keys and "day_count" not in keys:
            return cls()
        if "day_count" not in keys:
            raise ValueError(
                f"valuation_date needs a day_count; add one of {', '.join(DAY_COUNTS)}"
            )
        if "valuation_date" not in keys:
            raise ValueError("day_count needs a valuation_date to count from; add it")
        today = read_date("valuation_date", keys["valuation_date"])
        return cls(today, _day_count(keys["day_count"]))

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

    def is_past(self, name: str, value: object) -> bool:
        """Whether the value is a date before today."""
        if self.valuation_date is None or not is_date(value):
            return False
        return read_date(name, value) < self.valuation_date

    def weekdays_before(self, end: float) -> list[float] | None:
        """The times of the weekdays after today and before ``end``; None without a calendar."""
        if self.valuation_date is None or self.day_count is None:
            return None
        times = set()  # a 30/360 count gives two days one time
        day = self.valuation_date + timedelta(days=1)
        while (years := self.until(day)) < end:
            if day.weekday() < calendar.SATURDAY and years > 0:
                times.add(years)
            day += timedelta(days=1)
        return sorted(times)

    def until(self, day: date) -> float:
        """The years from today to the day, by a clock that has a calendar."""
        assert self.valuation_date is not None and self.day_count is not None
        return DAY_COUNTS[self.day_count](self.valuation_date, day)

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
