"""The keys that describe a note. Its term sheet may be given whole, with the dates now past."""

from collections.abc import Mapping

from ilattice.checks import show
from ilattice.contracts import Min, Note
from ilattice.contracts.barrier import CONTINUOUS
from ilattice.frontends.files import fields
from ilattice.frontends.files.contract import coupons
from ilattice.frontends.files.contract.calls import read_calls
from ilattice.frontends.files.contract.life import Life
from ilattice.frontends.files.contract.payments import read_payments, with_fixed
from ilattice.frontends.files.contract.terms import (
    Terms,
    check_one_per_date,
    for_each_date,
    read_terms,
    still_to_come,
)
from ilattice.frontends.files.contract.underlyings import read_underlying
from ilattice.frontends.files.times import schedules
from ilattice.frontends.files.times.dates import Clock
from ilattice.models import Curve


def _initial(keys: Mapping[str, object], n_assets: int) -> float | list[float]:
    remedy = "give the price at which each asset was struck, in the order of assets"
    if "initial" not in keys:
        raise ValueError(f"initial is missing; {remedy}")
    if isinstance(keys["initial"], dict):
        raise ValueError(f"initial is {show(keys['initial'])}; in a list, {remedy}")
    initial = fields.one_or_each("initial", keys["initial"], fields.amount)
    if isinstance(initial, list) and len(initial) != n_assets:
        raise ValueError(f"initial is {show(initial)}, for {n_assets} asset(s); {remedy}")
    return initial


def _knock_in(keys: Mapping[str, object], terms: Terms, life: Life) -> Terms:
    """``strike`` and ``watch``, and ``knock_in`` once there is nothing left to watch."""
    strike = fields.level("strike", keys.get("strike", 1))
    value = keys.get("watch")
    if fields.is_none(value):
        return {"strike": strike}
    if fields.is_none(keys.get("knock_in")):
        raise ValueError(
            f"watch is {show(value)}, but there is no barrier to watch; "
            "give knock_in, or leave watch out"
        )
    life.refuse_count("watch", value, schedules.DAILY)
    times: str | tuple[float, ...] = CONTINUOUS
    was_watched = life.is_running
    if not schedules.is_word(value, CONTINUOUS):
        words = f', or "{CONTINUOUS}"'
        watch = schedules.read_watch("watch", value, life.end, life.clock, words=words)
        times = watch.times
        was_watched = bool(watch.past) or (life.is_running and schedules.is_periodic(value))
    if was_watched and "knocked_in" not in keys:
        raise ValueError(
            "watch began before the valuation_date, and today's prices cannot tell whether the "
            "note knocked in; add knocked_in, as true or false"
        )
    if times:
        return {"strike": strike, "watch": times}
    # The watch is over, so the note is knocked in for good or can lose nothing.
    return {"strike": strike if terms.get("knocked_in") else 1, "knock_in": None}


def _average(value: object, life: Life) -> tuple[float, ...] | None:
    if fields.is_none(value) or fields.FLAG_WORDS.get(fields.fold(str(value))) is False:
        return None
    if schedules.is_count(value):
        raise ValueError(
            f"average is {show(value)}, which may count the last days or evenly spaced dates; "
            "list the dates"
        )
    dates = schedules.read_watch("average", value, life.end, life.clock)
    if dates.past or (life.is_running and schedules.is_periodic(value)):
        raise ValueError(
            f"average is {show(value)}, which began before the valuation_date, and a note holds no "
            "past prices; write it as a contract of your own, with fixings"
        )
    return dates.times


def _has_no_call_left(keys: Mapping[str, object], terms: Terms, life: Life) -> bool:
    had_calls = not all(fields.is_none(keys.get(key)) for key in ("autocall", "issuer_call"))
    levels = for_each_date(terms["autocall"], 1)
    has_call = terms["issuer_call"] not in ((), life.dates.times[-1:])
    return had_calls and not has_call and all(level is None for level in levels)


def read_note(
    keys: Mapping[str, object], n_assets: int, clock: Clock, funding_spread: float | Curve
) -> Note:
    """What is still to come of the note that a file's keys, or a row's cells, describe."""
    life = Life.read(keys, clock)
    whole = read_terms(keys)
    for name, entries in whole.items():
        if isinstance(entries, list):
            check_one_per_date(name, entries, keys[name], life.dates)
    whole |= coupons.read_rate(keys, life) | read_calls(keys, whole, life)
    terms = still_to_come(whole, life.dates)
    if life.is_running and _has_no_call_left(keys, terms, life):
        terms.pop("call_price", None)
    terms |= _knock_in(keys, terms, life)
    terms["missed_coupons"] = coupons.read_missed(keys, whole, life)
    payment_times, unpaid = read_payments(keys, life)
    terms |= payment_times
    watched, accrued = coupons.read_watch(keys, terms, life)
    note = Note(
        _initial(keys, n_assets),
        on=read_underlying(keys, n_assets) or Min(),
        average=_average(keys.get("average"), life),
        funding_spread=funding_spread,
        **with_fixed(terms | watched, life.dates.times, unpaid + accrued),  # type: ignore[arg-type]
    )
    note.check_assets(n_assets)
    return note
