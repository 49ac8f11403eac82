"""A contract's dates: listed, counted or daily, and perhaps partly past."""

import math
from collections.abc import Mapping
from datetime import date
from typing import NamedTuple

from ilattice import checks
from ilattice.checks import show
from ilattice.contracts import Bermudan
from ilattice.frontends.files import fields
from ilattice.frontends.files.date_spellings import is_date, read_date
from ilattice.frontends.files.dates import Clock
from ilattice.limits import MAX_DATES

ALL = "all"
DAILY = "daily"
# The usual count of trading days, for a file that has no calendar.
_DAYS_A_YEAR = 252


class Schedule(NamedTuple):
    """The days before today, then the times from today on, in years."""

    past: tuple[date, ...]
    times: tuple[float, ...]


def is_count(value: object) -> bool:
    """Whether the value is a bare number, which counts evenly spaced dates."""
    is_number = isinstance(value, int | float | str) and fields.is_number(str(value))
    return is_number and not is_date(value)


def is_word(value: object, word: str) -> bool:
    """Whether the value is that word, in any letter case."""
    return isinstance(value, str) and fields.fold(value) == word


def check_maturity(keys: Mapping[str, object], name: str, last: float, clock: Clock) -> None:
    """Refuse a maturity other than the last of the times listed under ``name``."""
    if "maturity" not in keys:
        return
    if not math.isclose(clock.years("maturity", keys["maturity"]), last, rel_tol=1e-12):
        written = keys[name]
        raise ValueError(
            f"maturity is {keys['maturity']}, but {name} ends at "
            f"{written[-1] if isinstance(written, list) else written}; "
            "make them agree, or leave maturity out"
        )


def counted(name: str, value: object, maturity: float) -> Schedule:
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
    if not (isinstance(value, list) or is_date(value)):
        raise ValueError(
            f"{name} is {show(value)}; write a list of dates, or the number of evenly spaced "
            f"ones{words}"
        )

    def moment(place: str, entry: object) -> date | float:
        return read_date(place, entry) if clock.is_past(place, entry) else clock.years(place, entry)

    entries = value if isinstance(value, list) else [value]
    moments = fields.each(name, entries, moment)
    checks.length(name, moments, "date")
    order = [(0, x.toordinal()) if isinstance(x, date) else (1, x) for x in moments]
    for i in range(1, len(order)):
        if order[i] <= order[i - 1]:
            raise ValueError(
                f"{name} must be strictly increasing, but {entries[i - 1]} is followed by "
                f"{entries[i]}; sort them and drop repeats"
            )
    return Schedule(
        tuple(x for x in moments if isinstance(x, date)),
        tuple(x for x in moments if not isinstance(x, date)),
    )


def _daily(name: str, maturity: float, clock: Clock) -> Schedule:
    weekdays = clock.weekdays_before(maturity)
    n_days = round(_DAYS_A_YEAR * maturity) if weekdays is None else len(weekdays) + 1
    if n_days > MAX_DATES:
        raise ValueError(
            f"{name} is {DAILY!r}, which over {maturity:g} years passes the limit of "
            f"{MAX_DATES:,} dates; give a count instead"
        )
    if weekdays is None:
        return counted(name, max(n_days, 1), maturity)
    return Schedule((), (*weekdays, maturity))


def read_watch(name: str, value: object, maturity: float, clock: Clock) -> Schedule:
    """The times at which a barrier is looked at."""
    if is_word(value, DAILY):
        return _daily(name, maturity, clock)
    if is_count(value):
        return counted(name, value, maturity)
    return listed(name, value, clock, f', or "{DAILY}"')
