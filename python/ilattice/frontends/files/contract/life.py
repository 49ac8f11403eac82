"""A note's dates, past and to come, and when it began."""

from collections.abc import Mapping
from datetime import date, timedelta
from typing import NamedTuple

from ilattice.checks import show
from ilattice.frontends.files import fields
from ilattice.frontends.files.times import schedules
from ilattice.frontends.files.times.date_spellings import is_date, read_date, typed
from ilattice.frontends.files.times.dates import Clock, Moment
from ilattice.frontends.files.times.schedules import End, Schedule

_DAYS_A_YEAR = 365
# A first period of so many times the next is nearer to two periods than to one.
_LONG_FIRST_PERIOD = 1.5


def _strike_date(keys: Mapping[str, object], clock: Clock) -> date | None:
    if "strike_date" not in keys:
        return None
    value = keys["strike_date"]
    day = read_date("strike_date", value)
    if clock.until(clock.moment("strike_date", value)) > 0:
        raise ValueError(
            f"strike_date is {typed(value)}, after the valuation_date {clock.valuation_date}, so "
            "initial is not yet known; write a forward start as a contract of your own"
        )
    is_dated = schedules.is_periodic(keys["times"]) and is_date(keys.get("maturity"))
    if clock.is_past(day) and schedules.is_rule(keys["times"]) and not is_dated:
        raise ValueError(
            f"strike_date is {typed(value)}, but times and maturity count from today; list the "
            'dates, or give maturity as a date and times as a word such as "quarterly"'
        )
    return day


class Life(NamedTuple):
    """A note's calendar. ``start`` is None if it began before today, on a day that is not known."""

    dates: Schedule
    end: End
    start: Moment | None
    clock: Clock

    @classmethod
    def read(cls, keys: Mapping[str, object], clock: Clock) -> "Life":
        """From ``times``, ``maturity`` and ``strike_date``."""
        fields.require("", keys, ["times"])
        struck = _strike_date(keys, clock)
        remedy = "the note has matured, so leave it out"
        dates, end = schedules.read_own("times", keys, clock, remedy, struck)
        if struck is None:
            today = clock.valuation_date or 0.0
            return cls(dates, end, today if dates.previous is None else None, clock)
        if dates.past and dates.past[0] <= struck:
            raise ValueError(
                f"strike_date is {typed(keys['strike_date'])}, but times begins at "
                f"{dates.typed(dates.past[0])}; list only the dates after the note was struck"
            )
        return cls(dates, end, struck, clock)

    @property
    def is_running(self) -> bool:
        """Whether it began before today, or may have."""
        return self.start is None or self.clock.is_past(self.start)

    @property
    def yesterday(self) -> date | None:
        """The day after which a rule's dates are to come, if today is one of the note's own."""
        first = self.dates.moments[len(self.dates.past)]
        is_today = isinstance(first, date) and first == self.clock.valuation_date
        return first - timedelta(1) if isinstance(first, date) and is_today else None

    def between(self, earlier: Moment, later: Moment) -> float:
        """The years from one to the other, by the calendar where both are on it."""
        if isinstance(earlier, date) and isinstance(later, date):
            return (later - earlier).days / _DAYS_A_YEAR
        return self.clock.until(later) - self.clock.until(earlier)

    def refuse_gap(self, name: str, instead: str) -> None:
        """Refuse a term that counts from the start, if a list may have left out past dates."""
        moments = self.dates.moments
        if self.start is None or self.dates.past or not (self.dates.written and self.is_running):
            return
        may_lack = True  # one date alone does not show how long a period is
        if len(moments) > 1:
            period = self.between(moments[0], moments[1])
            is_long = self.between(self.start, moments[0]) > _LONG_FIRST_PERIOD * period
            may_lack = is_long and self.clock.until(moments[0]) < _LONG_FIRST_PERIOD * period
        if may_lack:
            raise ValueError(
                f"{name} counts from strike_date, but times may lack the dates since then; "
                f"list the past ones too, or if there were none, give {instead} by date"
            )

    def refuse_count(self, name: str, value: object, word: str) -> None:
        """Refuse a number of evenly spaced dates in a running note."""
        if self.is_running and schedules.is_count(value):
            raise ValueError(
                f"{name} is {show(value)}, which may count from today or from the note's start, as "
                f'times began before today; list the dates, or write "{word}"'
            )
