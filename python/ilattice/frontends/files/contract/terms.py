"""The terms that need no code of their own, as their records say how to read them."""

from collections.abc import Mapping, Sized

from ilattice.checks import show
from ilattice.frontends.files import fields
from ilattice.frontends.files.contract.field import Shape
from ilattice.frontends.files.contract.keys import FIELDS
from ilattice.frontends.files.times.schedules import Schedule

# A contract's keyword arguments.
Terms = dict[str, object]

# Rounding to so many places makes 100% less three steps of 5% the very same number as 85%.
DECIMALS = 12
# Weekends, holidays and the lengths of months move a term sheet's dates by up to a week.
ROLL = 7 / 365


def read_terms(keys: Mapping[str, object]) -> Terms:
    """Those that are given. The contract has the defaults itself."""
    terms: Terms = {}
    for field in FIELDS:
        if field.read is None or field.name not in keys:
            continue
        if field.shape is Shape.ONE:
            terms[field.name] = field.read(field.name, keys[field.name])
        else:
            terms[field.name] = fields.one_or_each(field.name, keys[field.name], field.read)
    return terms


def check_one_per_date(name: str, entries: Sized, written: object, dates: Schedule) -> None:
    """Refuse a list by date that does not have all the dates, the past ones too."""
    if len(entries) != len(dates.moments):
        past = ", the past ones too" if dates.past else ""
        raise ValueError(
            f"{name} has {len(entries)} entries, {show(written)}, for {len(dates.moments)} "
            f"date(s) in times; give one per date{past}"
        )


def for_each_date(term: object, n_dates: int) -> list[object]:
    """A new list of its entries by date."""
    return list(term) if isinstance(term, list) else [term] * n_dates


def still_to_come(terms: Terms, dates: Schedule) -> Terms:
    """The terms without their entries for past dates. Only a term by date is a list."""
    return {name: x[len(dates.past) :] if isinstance(x, list) else x for name, x in terms.items()}
