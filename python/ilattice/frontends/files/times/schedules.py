"""A contract's dates: listed, counted or periodic, and perhaps partly past."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from datetime import date, timedelta
from fractions import Fraction
from typing import NamedTuple

from ilattice import checks
from ilattice.checks import show
from ilattice.contracts import Bermudan
from ilattice.frontends.files import fields
from ilattice.frontends.files.times.date_spellings import is_date, read_date, typed
from ilattice.frontends.files.times.dates import DAYS_A_YEAR, Clock, Moment
from ilattice.frontends.files.times.tenors import Tenor, as_tenor
from ilattice.limits import MAX_DATES

ALL = "all"
DAILY = "daily"
_PERIODS = {
    "weekly": Tenor(days=7),
    "monthly": Tenor(months=1),
    "quarterly": Tenor(months=3),
    **dict.fromkeys(("semiannual", "semiannually", "halfyearly"), Tenor(months=6)),
    **dict.fromkeys(("annual", "annually", "yearly"), Tenor(months=12)),
}
_WEEKS_A_YEAR = 52
_SAME_TIME = 1e-12
_MOST_DAYS_A_YEAR = 366
# A maturity is often a payment date, up to this long after the last whole period from the start.
_LONGEST_SETTLEMENT = 14


class Schedule(NamedTuple):
    """The days before today, then the times from today on, in years.

    Attributes
    ----------
    written : tuple
        Both, as a list has them.
    days : tuple
        The day of each of ``times``, where it has one; empty if none has.
    stub_start : date or float, optional
        Where a periodic one's first period began, if before today. What came earlier is not known.
    """

    past: tuple[date, ...]
    times: tuple[float, ...]
    written: tuple[object, ...] = ()
    days: tuple[Moment, ...] = ()
    stub_start: Moment | None = None

    @classmethod
    def of(cls, moments: Sequence[Moment], clock: Clock) -> "Schedule":
        """From moments in order."""
        past = tuple(x for x in moments if isinstance(x, date) and clock.is_past(x))
        days = tuple(moments[len(past) :])
        return cls(past, tuple(map(clock.until, days)), days=days)

    @property
    def moments(self) -> tuple[Moment, ...]:
        """All that are known, the past ones too."""
        return *self.past, *(self.days or self.times)

    @property
    def entries(self) -> tuple[Moment, ...]:
        """The past days, then the times."""
        return *self.past, *self.times

    @property
    def previous(self) -> Moment | None:
        """The last date before today, if there was one or may have been."""
        return self.past[-1] if self.past else self.stub_start

    def typed(self, moment: Moment) -> str:
        """One of its entries, for a message."""
        place = self.entries.index(moment)
        if self.written:
            return typed(self.written[place])
        known = self.moments[place]
        return str(known) if isinstance(known, date) else f"{known:g}"


class End(NamedTuple):
    """A contract's last date, in years and as it is written."""

    years: float
    written: object

    @classmethod
    def read(cls, keys: Mapping[str, object], clock: Clock) -> "End":
        """The one under ``maturity``."""
        fields.require("", keys, ["maturity"])
        return cls(clock.years("maturity", keys["maturity"]), keys["maturity"])

    @classmethod
    def of_list(cls, name: str, dates: Schedule, keys: Mapping[str, object], clock: Clock) -> "End":
        """The last of the dates listed under ``name``, which any ``maturity`` must agree with."""
        end = cls(dates.times[-1], dates.written[-1])
        if "maturity" in keys and not is_same(cls.read(keys, clock).years, end.years):
            raise ValueError(
                f"maturity is {keys['maturity']}, but {name} ends at {end.written}; "
                "make them agree, or leave maturity out"
            )
        return end


def is_same(time: float, other: float) -> bool:
    """Whether two times differ by rounding at most."""
    return math.isclose(time, other, rel_tol=_SAME_TIME)


def is_count(value: object) -> bool:
    """Whether the value is a bare number, which counts evenly spaced dates."""
    is_number = isinstance(value, int | float | str) and fields.is_number(str(value))
    return is_number and not is_date(value)


def is_word(value: object, word: str) -> bool:
    """Whether the value is that word, in any letter case."""
    return isinstance(value, str) and fields.fold(value) == word


def _period(value: object) -> Tenor | None:
    return _PERIODS.get(re.sub("[ _-]", "", fields.fold(value))) if isinstance(value, str) else None


def is_periodic(value: object) -> bool:
    """Whether the value is a word such as "quarterly" or "daily"."""
    return _period(value) is not None or is_word(value, DAILY)


def is_rule(value: object) -> bool:
    """Whether the value gives dates only together with a maturity."""
    return is_count(value) or is_periodic(value)


def _counted(name: str, value: object, maturity: float) -> Schedule:
    """The dates T/n, 2T/n, ..., T."""
    count = fields.amount(name, value)
    if count > MAX_DATES:
        raise ValueError(
            f"{name} is {show(value)}, past the limit of {MAX_DATES:,} evenly spaced dates; "
            "if it is a spreadsheet's number for a day, write that as YYYY-MM-DD"
        )
    if not count.is_integer():
        raise ValueError(
            f"{name} is {show(value)}; write a whole number of evenly spaced dates, "
            f"or [{value}] for one date"
        )
    return Schedule((), Bermudan.evenly(maturity, fields.whole(name, value, 1, MAX_DATES)).times)


def listed(name: str, value: object, clock: Clock, words: str = "") -> Schedule:
    """A list of times or dates, or one date. ``words`` ends the remedy for anything else."""
    if as_tenor(value) is not None:
        raise ValueError(
            f"{name} is {show(value)}, which may be one date or the time between dates; "
            f'write [{value}] for one date, or a word such as "quarterly"'
        )
    if not (isinstance(value, list) or is_date(value)):
        raise ValueError(
            f"{name} is {show(value)}; write a list of dates, the number of evenly spaced ones, "
            f'or a word such as "quarterly" or "{DAILY}"{words}'
        )
    entries = value if isinstance(value, list) else [value]
    moments = fields.each(name, entries, clock.moment)
    checks.length(name, moments, "date")
    order = [
        (0, x.toordinal()) if isinstance(x, date) and clock.is_past(x) else (1, clock.until(x))
        for x in moments
    ]
    for i in range(1, len(order)):
        if order[i] <= order[i - 1]:
            raise ValueError(
                f"{name} must be strictly increasing, but {entries[i - 1]} is followed by "
                f"{entries[i]}; sort them and drop repeats"
            )
    return Schedule.of(moments, clock)._replace(written=tuple(entries))


def _check_size(name: str, value: object, n_dates: int, end: End) -> None:
    if n_dates > MAX_DATES:
        raise ValueError(
            f"{name} is {show(value)}, which up to {typed(end.written)} passes the limit of "
            f"{MAX_DATES:,} dates; give a count instead"
        )


def _daily(name: str, end: End, clock: Clock, since: date | None) -> Schedule:
    """Each business day after today, and the end. Today's close counts as past."""
    today = clock.valuation_date
    if today is None:
        n_days = round(DAYS_A_YEAR * end.years)
        _check_size(name, DAILY, n_days, end)
        return _counted(name, max(n_days, 1), end.years)
    ahead = clock.business_days(today, math.ceil(_MOST_DAYS_A_YEAR * end.years) + 1)
    by_time = {clock.until(day): day for day in ahead}  # a 30/360 count gives two days one time
    days = [day for time, day in by_time.items() if 0 < time < end.years]
    _check_size(name, DAILY, len(days) + 1, end)
    past = clock.business_days(since, (today - since).days) if since else []
    dates = Schedule.of([*days, clock.moment("maturity", end.written)], clock)
    return dates._replace(past=tuple(past))


def _steps_back(period: Tenor, end: End, clock: Clock) -> Callable[[int], Moment]:
    """The moment so many periods before the end."""
    tenor = as_tenor(end.written)
    if clock.valuation_date is not None and is_date(end.written):
        last = read_date("maturity", end.written)
        return lambda count: Tenor().less(count, period).after(last)
    if clock.valuation_date is not None and tenor is not None:
        today = clock.valuation_date
        return lambda count: tenor.less(count, period).after(today)
    # Exact fractions make four quarters the very same times as a count of 4.
    years = Fraction(repr(end.years)) if tenor is None else tenor.years
    step = Fraction(1, _WEEKS_A_YEAR) if period.days and tenor is None else period.years
    return lambda count: float(years - count * step)


def _periodic(
    name: str, value: object, period: Tenor, end: End, clock: Clock, since: date | None
) -> Schedule:
    """The end, and every whole number of periods before it that is after ``since``, or today."""

    def is_late_enough(moment: Moment) -> bool:
        if since is not None and isinstance(moment, date):
            return moment > since
        return clock.until(moment) > _SAME_TIME

    before = _steps_back(period, end, clock)
    moments = [before(0)]
    while is_late_enough(moment := before(len(moments))):
        moments.append(moment)
    _check_size(name, value, len(moments), end)
    has_stub = since is None and clock.until(moment) < -_SAME_TIME
    return Schedule.of(moments[::-1], clock)._replace(stub_start=moment if has_stub else None)


def by_rule(
    name: str, value: object, end: End, clock: Clock, since: date | None = None
) -> Schedule:
    """The dates that a count, or a word such as "quarterly", gives up to the end.

    A word also gives the past days after ``since``, if the end is on the calendar.
    """
    if is_word(value, DAILY):
        return _daily(name, end, clock, since)
    if (period := _period(value)) is not None:
        return _periodic(name, value, period, end, clock, since)
    return _counted(name, value, end.years)


def read_own(
    name: str, keys: Mapping[str, object], clock: Clock, remedy: str, start: date | None = None
) -> tuple[Schedule, End]:
    """The dates that set a contract's life. ``remedy`` is for one whose dates are all past."""
    if is_rule(keys[name]):
        end = End.read(keys, clock)
        if start is not None and (period := _period(keys[name])):
            start += timedelta(min(_LONGEST_SETTLEMENT, (period.after(start) - start).days // 2))
        return by_rule(name, keys[name], end, clock, start), end
    dates = listed(name, keys[name], clock)
    if not dates.times:
        raise ValueError(
            f"{name} ends at {dates.typed(dates.past[-1])}, before the valuation_date "
            f"{clock.valuation_date}; {remedy}"
        )
    return dates, End.of_list(name, dates, keys, clock)


def read_watch(
    name: str, value: object, end: End, clock: Clock, since: date | None = None, words: str = ""
) -> Schedule:
    """The times at which a level is looked at. The last two are as in `by_rule` and `listed`."""
    if is_rule(value):
        return by_rule(name, value, end, clock, since)
    dates = listed(name, value, clock, words)
    for time in dates.times:
        if time > end.years and not is_same(time, end.years):
            raise ValueError(
                f"{name} has {dates.typed(time)}, after maturity, {typed(end.written)}; "
                "leave it out"
            )
    return dates
