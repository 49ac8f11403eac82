"""Lengths of time such as 6M and 1Y."""

import calendar
import re
from datetime import date, timedelta
from fractions import Fraction
from typing import NamedTuple

from ilattice.frontends.files import fields

_PART = re.compile(
    r"(\d{1,5}(?:\.\d{1,4})?) ?(y(?:ears?|rs?)?|m(?:onths?|ths?|os?)?|w(?:eeks?|ks?)?|d(?:ays?)?) ?"
)
_MONTHS_AND_DAYS = {"y": (12, 0), "m": (1, 0), "w": (0, 7), "d": (0, 1)}


class Tenor(NamedTuple):
    """So many calendar months, and then so many days."""

    months: int = 0
    days: int = 0

    @property
    def years(self) -> Fraction:
        """Its length where there is no calendar."""
        return Fraction(self.months, 12) + Fraction(self.days, 365)

    def after(self, start: date) -> date:
        """The day so long after ``start``. A month that is too short gives its last day."""
        year, month = divmod(12 * start.year + start.month - 1 + self.months, 12)
        day = min(start.day, calendar.monthrange(year, month + 1)[1])
        return date(year, month + 1, day) + timedelta(days=self.days)

    def less(self, count: int, step: "Tenor") -> "Tenor":
        """This one, shortened by so many steps."""
        return Tenor(self.months - count * step.months, self.days - count * step.days)


def as_tenor(value: object) -> Tenor | None:
    """The tenor that the value spells, such as 6M, 1Y6M or 2 weeks, if it spells one."""
    text = fields.fold(value) if isinstance(value, str) else ""
    parts = _PART.findall(text)
    units = "".join(unit[0] for _, unit in parts)
    # Longest unit first, and each once: "3M 6M" and "6M 1Y" are lists.
    if not parts or _PART.sub("", text) or not re.fullmatch("y?m?w?d?", units):
        return None
    months = sum(Fraction(count) * _MONTHS_AND_DAYS[unit[0]][0] for count, unit in parts)
    days = sum(Fraction(count) * _MONTHS_AND_DAYS[unit[0]][1] for count, unit in parts)
    return None if months % 1 or days % 1 else Tenor(int(months), int(days))
