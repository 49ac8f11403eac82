"""The terms that need no code of their own, as their records say how to read them."""

from collections.abc import Mapping

from ilattice.checks import show
from ilattice.frontends.files import fields
from ilattice.frontends.files.contract.keys import FIELDS, Shape
from ilattice.frontends.files.times.schedules import Schedule


def read_terms(keys: Mapping[str, object]) -> dict[str, object]:
    """Those that are given, as the contract's keyword arguments. It has the defaults itself."""
    terms: dict[str, object] = {}
    for field in FIELDS:
        if field.read is None or field.name not in keys:
            continue
        if field.shape is Shape.ONE:
            terms[field.name] = field.read(field.name, keys[field.name])
        else:
            terms[field.name] = fields.one_or_each(field.name, keys[field.name], field.read)
    return terms


def still_to_come(
    terms: Mapping[str, object], keys: Mapping[str, object], dates: Schedule
) -> dict[str, object]:
    """The terms without their entries for past dates. A list by date must have those too."""
    result = dict(terms)
    n_dates = len(dates.past) + len(dates.times)
    for name in (field.name for field in FIELDS if field.shape is Shape.PER_DATE):
        entries = terms.get(name)
        if not isinstance(entries, list):
            continue
        if len(entries) != n_dates:
            past = ", the past ones too" if dates.past else ""
            raise ValueError(
                f"{name} has {len(entries)} entries, {show(keys[name])}, for {n_dates} date(s) in "
                f"times; give one per date{past}, or one number for all"
            )
        result[name] = entries[len(dates.past) :]
    return result
