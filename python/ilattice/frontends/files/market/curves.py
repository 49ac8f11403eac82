"""Rates, yields and vols: a number, or a table of quotes over time."""

import re
from collections.abc import Callable
from functools import partial

from ilattice import checks
from ilattice.checks import Vector, show
from ilattice.frontends.files import fields
from ilattice.frontends.files.market.headings import is_calendar, words
from ilattice.frontends.files.market.quote_times import as_typed, in_years, read_times
from ilattice.frontends.files.times.dates import Clock
from ilattice.models import Curve

Reader = Callable[[str, object], float]


def _normal_vol(name: str, value: object) -> float:
    return checks.number(name, fields.amount(name, value), minimum=0)


# The ways to quote a curve: its key, how a number under that key is read, and what it builds.
_Quotes = dict[str, tuple[Reader, Callable[[Vector, Vector], Curve]]]
_RATE_QUOTES: _Quotes = {
    "values": (fields.rate, Curve),
    "zero_rates": (fields.rate, Curve.from_zero_rates),
    "discount_factors": (partial(fields.fraction, plain_limit=2), Curve.from_discount_factors),
}
_VOL_QUOTES: _Quotes = {
    "values": (fields.vol, Curve),
    "implied_vols": (fields.vol, Curve.from_implied_vols),
}
_NORMAL_VOL_QUOTES: _Quotes = {key: (_normal_vol, build) for key, (_, build) in _VOL_QUOTES.items()}
CURVE_KEYS = ("times", *(_RATE_QUOTES | _VOL_QUOTES))

_INSTRUMENTS = re.compile(r"\b(par|swaps?|yields?|ytm|cmt|deposits?|treasury|ois|file)\b")
_FILE_NAME = re.compile(r".+\.(csv|tsv|txt|xls[xm]?)", re.IGNORECASE)


def _number_or_curve(name: str, value: object, clock: Clock, quotes: _Quotes) -> float | Curve:
    if not isinstance(value, dict):
        return quotes["values"][0](name, value)
    entries = fields.table(name, value, ["times", *quotes])
    fields.require(name, entries, ["times"])
    given = [key for key in quotes if key in entries]
    if len(given) != 1:
        raise ValueError(
            f"{name} has {' and '.join(given) or 'only times'}; "
            f"give exactly one of {', '.join(quotes)}"
        )
    [form] = given
    read, build = quotes[form]
    times = read_times(f"{name}.times", entries["times"], clock, form == "discount_factors")
    numbers = fields.each(f"{name}.{form}", entries[form], read)
    try:
        return build(in_years(times), numbers)
    except ValueError as error:
        raise ValueError(f"{name}: {as_typed(str(error), times)}") from None


def _refuse_instruments(name: str, value: object) -> None:
    """Taken for zero rates, par yields would be wrong by their compounding and their slope."""
    written = value if isinstance(value, dict) else {}
    if keys := [key for key in written if _INSTRUMENTS.search(words(key)) or is_calendar(key)]:
        fault = f"has {show(keys[0])}, as a table of par yields or swap rates may"
    elif isinstance(value, str) and _FILE_NAME.fullmatch(fields.tidy(value)):
        fault = f"is the file {show(value)}, which may hold par yields"
    else:
        return
    raise ValueError(
        f"{name} {fault}, but ilattice builds no curves; write times with discount_factors or with "
        'continuously compounded zero_rates, which "A curve from QuantLib" in docs/models.md gets '
        "from par yields"
    )


def read_rate(name: str, value: object, clock: Clock) -> float | Curve:
    """An interest rate or a yield."""
    _refuse_instruments(name, value)
    return _number_or_curve(name, value, clock, _RATE_QUOTES)


def read_vol(name: str, value: object, clock: Clock) -> float | Curve:
    """A vol as a share of the price."""
    return _number_or_curve(name, value, clock, _VOL_QUOTES)


def read_instant_vol(
    name: str, value: object, clock: Clock, read: Reader = fields.vol
) -> float | Curve:
    """A vol under jumps or mean reversion, which implied vols would give wrongly."""
    if isinstance(value, dict) and "implied_vols" in map(fields.key_name, value):
        raise ValueError(
            f"{name}.implied_vols cannot be read, as under this model options imply another vol "
            "than its own; calibrate it, and give times and values"
        )
    return _number_or_curve(name, value, clock, {"values": (read, Curve)})


def read_normal_vol(name: str, value: object, clock: Clock) -> float | Curve:
    """A vol in the units of the price."""
    return _number_or_curve(name, value, clock, _NORMAL_VOL_QUOTES)
