"""A column's heading as a name and a unit, as in "Tenor (M)" or "Expiry (dd/mm/yyyy)"."""

import re
from functools import lru_cache
from typing import NamedTuple

from ilattice.frontends.files import fields
from ilattice.frontends.files.contract.field import Field, Unit
from ilattice.frontends.files.times.date_spellings import DAY_FIRST, MONTH_FIRST, YEAR_FIRST

PERCENT = "%"
BASIS_POINTS = "bp"
BUSINESS_DAYS = "BD"
DAYS = "D"
YEARS = "Y"
SHARES = (PERCENT, BASIS_POINTS)
PERIODS = (BUSINESS_DAYS, DAYS, "W", "M", YEARS)
DATE_ORDERS = (DAY_FIRST, MONTH_FIRST, YEAR_FIRST)

# The first that fits is taken. A lone letter is a unit only in brackets.
_UNITS = {
    DAY_FIRST: r"\bdd?[-/. ]?m{1,3}[-/. ]?(yy){1,2}\b",
    MONTH_FIRST: r"\bm{1,3}[-/. ]?dd?[-/. ]?(yy){1,2}\b",
    YEAR_FIRST: r"\b(yy){1,2}[-/. ]?m{1,3}[-/. ]?dd?\b",
    PERCENT: r"%|\b(pct|percent)\b",
    BASIS_POINTS: r"\b(bps?|basis points)\b",
    BUSINESS_DAYS: r"\b((business|bus|trading|working) days|bd)\b",
    DAYS: r"\bdays\b|[(\[]d[)\]]",
    "W": r"\b(weeks|wks)\b|[(\[]w[)\]]",
    "M": r"\b(months|mths)\b|[(\[](m|mo)[)\]]",
    YEARS: r"\b(years|yrs)\b|[(\[]y[)\]]",
}
# Units that change nothing.
PLAIN_UNIT = re.compile(r"\s*[(\[]([$€£¥]|USD|EUR|GBP|JPY|CHF|CAD|AUD|HKD|years|yrs)[)\]]$", re.I)


def squeezed(name: str) -> str:
    """The spelling in which headings are compared: their letters, digits and %."""
    return re.sub(r"[^\w%]|_", "", PLAIN_UNIT.sub("", fields.fold(name)))


def spaced(text: str) -> str:
    """The folded text, with a space where a capital or an underscore parts two words."""
    return fields.fold(re.sub("(?<=[a-z])(?=[A-Z])|_", " ", text))


class Heading(NamedTuple):
    """A squeezed name, and the unit that went with it; empty if none did."""

    name: str
    unit: str

    def suits(self, field: Field) -> bool:
        """Whether that field can be in this unit. Over a notional, (M) is no month."""
        if field.unit is Unit.ANY:
            return True
        if self.unit in SHARES:
            return field.unit is Unit.SHARE or field.may_be_share
        if field.unit is Unit.BUSINESS_DAYS:
            return self.unit in (BUSINESS_DAYS, DAYS)
        return field.unit in (Unit.TIME, Unit.AGE)


@lru_cache(maxsize=1024)
def heading_of(written: str) -> Heading:
    """The parts of a heading."""
    text = re.sub(r"\bdte\b", "days to expiry", spaced(written))
    for unit, pattern in _UNITS.items():
        rest, n_found = re.subn(rf"(\bin )?(?:{pattern})( to\b)?", "", text)
        if n_found:
            return Heading(squeezed(rest), unit)
    return Heading(squeezed(written), "")
