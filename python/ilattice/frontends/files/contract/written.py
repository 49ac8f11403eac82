"""A written contract, with its arguments as people type them."""

import re
import warnings
from collections.abc import Mapping
from inspect import Parameter

from ilattice import checks
from ilattice.checks import Vector
from ilattice.contracts import Contract, Writer
from ilattice.frontends.files import fields
from ilattice.frontends.files.contract.field import Unit
from ilattice.frontends.files.contract.functions import Function
from ilattice.frontends.files.contract.keys import field_of
from ilattice.frontends.files.times.date_spellings import is_date, typed
from ilattice.frontends.files.times.dates import MAX_YEARS, Clock
from ilattice.frontends.files.times.tenors import as_tenor
from ilattice.models import Curve

# Text that was meant as a number, or is a spreadsheet's error, is never passed on as a word.
_NUMBER_LIKE = re.compile(r"\d|^#|^[+-]?(nan|inf|infinity)$")
# Millions or months, and a large amount or a day. Only an argument's name can tell which.
_AMOUNT_LIKE = re.compile(r"[\d.]+ ?[mM]|\d{8}")
_TIME_LIKE = re.compile("time|date|day|month|maturit|expir|tenor|lag|start|end|period|fixing")


def _typed(name: str, text: str) -> object:
    text = fields.without_currency(text)
    word = fields.fold(text)
    if fields.is_none(text):
        return None
    if not _NUMBER_LIKE.search(word):
        return fields.FLAG_WORDS.get(word, fields.tidy(text))
    if word.endswith(("%", "bp", "bps")):
        return fields.fraction(name, text)
    number = fields.large_amount(name, text)
    # A count must be an int, and a cell does not tell 12 from 12.0.
    return int(number) if number.is_integer() else number


def _argument(key: str, name: str, value: object, clock: Clock) -> object:
    """A date or a tenor in years from today, and other text as a number, a flag or None."""
    if isinstance(value, list):
        return [_argument(key, f"{name}[{i}]", entry, clock) for i, entry in enumerate(value)]
    if isinstance(value, dict):
        return {x: _argument(key, f"{name}.{x}", entry, clock) for x, entry in value.items()}
    # Where the name is that of an amount, 1M is no month, and 20270104 no day.
    if not field_of(key).is_amount and (is_date(value) or as_tenor(value)):
        is_time = field_of(key).unit is Unit.TIME or _TIME_LIKE.search(key.lower())
        if not is_time and _AMOUNT_LIKE.fullmatch(str(value).strip()):
            raise ValueError(
                f"{name} is {checks.show(value)}, which may be an amount or a time; write an "
                'amount as in 1000000.0, a date as in 2027-01-04, and months as in "0Y6M"'
            )
        return clock.until(clock.moment(name, value))
    result = _typed(name, value) if isinstance(value, str) else value
    if isinstance(result, int | float) and not isinstance(result, bool):
        checks.number(name, result)
        if field_of(key).unit is Unit.TIME and result > MAX_YEARS:
            clock.years(name, result)  # refuses a spreadsheet's number for a day
    return result


def _declared(key: str, parameter: Parameter, value: object, clock: Clock) -> object:
    """The argument, which is text or a flag if its annotation or its default says so."""
    kinds = parameter.annotation, type(parameter.default)
    if bool in kinds or "bool" in kinds:
        return fields.flag(key, value)
    if isinstance(value, str) and (str in kinds or "str" in kinds):
        return fields.tidy(value)
    return _argument(key, key, value, clock)


def read_written(
    function: Function,
    keys: Mapping[str, object],
    n_assets: int,
    clock: Clock,
    funding_spread: float | Curve,
    fixings: Mapping[float, tuple[object, float | Vector]],
) -> Contract:
    """The function's contract. ``fixings`` has, by time, that time as written and its prices."""
    parameters = function.parameters
    fields.require("", keys, [key for key, x in parameters.items() if x.default is x.empty])
    arguments = {
        key: _declared(key, x, keys[key], clock) for key, x in parameters.items() if key in keys
    }

    def terms(c: Writer) -> object:
        returned = function.call(c, arguments)
        if unread := [typed(x) for time, (x, _) in fixings.items() if time not in c.fixed_times]:
            warnings.warn(
                f"fixings has {', '.join(unread)}, which {function.name} never observes; check "
                "them against its dates, or leave them out",
                stacklevel=2,
            )
        return returned

    terms.__name__ = function.name
    prices = {time: each for time, (_, each) in fixings.items()}
    return Contract(terms, funding_spread, prices, n_assets=n_assets or None)
