"""A market's lists of times, which errors quote as they were typed and not in years."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from ilattice.frontends.files import fields
from ilattice.frontends.files.times.date_spellings import typed
from ilattice.frontends.files.times.dates import Clock

_TIME_IN_MESSAGE = re.compile(r"(?<=\btime )\d+(\.\d+)?(e-\d+)?")
# Some messages give a time to six digits.
_ROUNDING = 1e-5


@dataclass(frozen=True)
class Time:
    """A time in years, with its spelling."""

    years: float
    typed: str

    @classmethod
    def read(cls, name: str, value: object, clock: Clock, may_be_today: bool = False) -> "Time":
        """The time of a quote, which as a rule is after today."""
        time = cls(clock.years(name, value), typed(value))
        if time.years == 0 and not may_be_today:
            raise ValueError(
                f"{name} is {time.typed}, which is today; each time ends a period that starts "
                "today or later, so leave this one out, with its quotes"
            )
        return time


def read_times(name: str, value: object, clock: Clock, may_be_today: bool = False) -> list[Time]:
    """A list of times, each after the one before."""
    times = fields.each(name, value, lambda key, entry: Time.read(key, entry, clock, may_be_today))
    for earlier, later in itertools.pairwise(times):
        if later.years <= earlier.years:
            raise ValueError(
                f"{name} must be strictly increasing, but {earlier.typed} is followed by "
                f"{later.typed}; sort them with their quotes, and drop repeats"
            )
    clock.warn_of_dates(name, value)
    return times


def in_years(times: Sequence[Time]) -> list[float]:
    """The times as a model takes them."""
    return [time.years for time in times]


def as_typed(message: str, times: Sequence[Time]) -> str:
    """A model's message, with the file's spelling in each phrase such as "time 0.49863"."""

    def spelling(found: re.Match[str]) -> str:
        same = (x for x in times if math.isclose(x.years, float(found[0]), rel_tol=_ROUNDING))
        return next((time.typed for time in same), found[0])

    return _TIME_IN_MESSAGE.sub(spelling, message)
