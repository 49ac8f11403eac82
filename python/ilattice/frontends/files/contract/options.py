"""The keys that describe an option: its payoff, its exercise, its barrier and its rights."""

import re
from collections.abc import Mapping

from ilattice.checks import show
from ilattice.contracts import American, Barrier, Bermudan, Call, European, Option, Put
from ilattice.contracts.barrier import CONTINUOUS, BarrierKind, Continuous
from ilattice.frontends.files import fields
from ilattice.frontends.files.contract.keys import BARRIER_KINDS
from ilattice.frontends.files.contract.terms import read_terms
from ilattice.frontends.files.contract.underlyings import UNDERLYINGS, read_underlying
from ilattice.frontends.files.times import schedules
from ilattice.frontends.files.times.date_spellings import is_date
from ilattice.frontends.files.times.dates import Clock
from ilattice.frontends.files.times.schedules import End
from ilattice.frontends.files.times.tenors import as_tenor

REQUIRED_KEYS = ("type", "strike", "exercise")
STYLES = ("european", "american")

_PAYOFFS: dict[str, type[Call | Put]] = {"call": Call, "put": Put}
_FLAT_BARRIER = ("barrier_kind", "barrier_level", "watch", "rebate")
_BARRIER_TABLE = ("kind", "level", "watch", "rebate")


def _bermudan(keys: Mapping[str, object], clock: Clock) -> tuple[Bermudan, End]:
    value = keys["exercise"]
    is_listed = isinstance(value, list) or is_date(value) or as_tenor(value) is not None
    if not (is_listed or schedules.is_rule(value)):
        raise ValueError(
            f'exercise is {show(value)}; write "european", "american", or for a Bermudan the '
            'number of evenly spaced dates, a list of them, or a word such as "quarterly"'
        )
    remedy = "leave out what is past"
    dates, end = schedules.read_own("exercise", keys, clock, remedy)
    if dates.past:
        raise ValueError(
            f"exercise has {dates.typed(dates.past[0])}, before the valuation_date "
            f"{clock.valuation_date}; {remedy}"
        )
    return Bermudan(dates.times), end


def _exercise(
    keys: Mapping[str, object], clock: Clock
) -> tuple[European | Bermudan | American, End]:
    value = keys["exercise"]
    style = fields.fold(value) if isinstance(value, str) else None
    if "exercise_start" in keys and style != "american":
        raise ValueError(
            f"exercise_start is {keys['exercise_start']}, but only an American has a window; "
            'drop it, or write exercise = "american"'
        )
    if style not in STYLES:
        return _bermudan(keys, clock)
    end = End.read(keys, clock)
    if style == "european":
        return European(end.years), end
    start = clock.years("exercise_start", keys.get("exercise_start", 0))
    if start > end.years:
        raise ValueError(
            f"exercise_start is {keys['exercise_start']}, after the maturity {keys['maturity']}; "
            "open the window at or before maturity"
        )
    return American(end.years, start), end


def _barrier_keys(keys: Mapping[str, object]) -> tuple[tuple[str, ...], Mapping[str, object]]:
    """The names of a barrier's four terms as the file has them, and their values."""
    if "barrier" not in keys:
        return _FLAT_BARRIER, {key: keys[key] for key in _FLAT_BARRIER if key in keys}
    for key in _FLAT_BARRIER:
        if key in keys:
            raise ValueError(
                f"{key} is given beside barrier; write either the table barrier, with "
                f"{', '.join(_BARRIER_TABLE)}, or the keys {', '.join(_FLAT_BARRIER)}"
            )
    table = fields.table("barrier", keys["barrier"], _BARRIER_TABLE)
    fields.require("barrier", table, ["kind", "level"])
    names = tuple(f"barrier.{key}" for key in _BARRIER_TABLE)
    return names, {f"barrier.{key}": value for key, value in table.items()}


def _barrier_kind(name: str, value: object) -> BarrierKind:
    """The kind that is spelled as in "up-and-out", "Up & Out", "UpOut" or "UO"."""
    letters = re.sub(r"and|[\W_]", "", fields.fold(str(value)))
    for kind in BARRIER_KINDS.values():
        way, _, effect = kind.split("-")
        if letters in (way + effect, way[0] + effect[0]):
            return kind
    return BARRIER_KINDS[fields.word(name, value, BARRIER_KINDS)]


def _barrier(keys: Mapping[str, object], end: End, clock: Clock) -> Barrier | None:
    (kind, level, watch, rebate), given = _barrier_keys(keys)
    if not given:
        return None
    fields.require("", given, [kind, level])
    times: tuple[float, ...] | Continuous | None = None
    if schedules.is_word(given.get(watch), CONTINUOUS):
        times = CONTINUOUS
    elif not fields.is_none(given.get(watch)):
        dates = schedules.read_watch(watch, given[watch], end, clock, words=f', or "{CONTINUOUS}"')
        if dates.past:
            raise ValueError(
                f"{watch} has {dates.typed(dates.past[0])}, before the valuation_date, and the "
                "barrier may have been hit then; if it was not, leave out what is past; if it "
                "was, drop a knock-in's barrier, or a knock-out's whole trade"
            )
        times = dates.times
    return Barrier(
        _barrier_kind(kind, given[kind]),
        fields.amount(level, given[level]),
        times,
        fields.amount(rebate, given.get(rebate, 0)),
    )


def read_option(keys: Mapping[str, object], n_assets: int, clock: Clock) -> Option:
    """The option that the keys of a file, or the cells of a row, describe."""
    fields.require("", keys, REQUIRED_KEYS)
    payoff = _PAYOFFS[fields.word("type", keys["type"], _PAYOFFS)]
    strike = fields.one_or_each("strike", keys["strike"], fields.amount)
    on = read_underlying(keys, n_assets)
    if on is None and n_assets > 1:
        raise ValueError(
            f"on is missing, which suits only one asset; add one of {', '.join(UNDERLYINGS)}"
        )
    exercise, end = _exercise(keys, clock)
    return Option(
        payoff(strike, on=on),
        exercise,
        _barrier(keys, end, clock),
        **read_terms(keys),  # type: ignore[arg-type]  # Option checks each one
    )
