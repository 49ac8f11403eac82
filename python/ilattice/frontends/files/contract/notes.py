"""The keys that describe a note. Its term sheet may be given whole, with the dates now past."""

import math
from collections.abc import Callable, Mapping
from typing import TypeVar

from ilattice.checks import show
from ilattice.contracts import Min, Note
from ilattice.contracts.barrier import aligned
from ilattice.frontends.files import fields
from ilattice.frontends.files.contract.underlyings import read_underlying
from ilattice.frontends.files.times import schedules
from ilattice.frontends.files.times.dates import Clock
from ilattice.frontends.files.times.schedules import ALL, End, Schedule
from ilattice.limits import MAX_DATES

T = TypeVar("T")

# Past these sizes, a plain number is more likely a percentage that has lost its sign.
PLAIN_LEVEL = 5.0
PLAIN_COUPON = 0.2


def _level(name: str, value: object) -> float:
    return fields.fraction(name, value, PLAIN_LEVEL)


def _level_or_none(name: str, value: object) -> float | None:
    if fields.is_none(value):
        return None
    if not fields.is_number(str(value)):
        raise ValueError(f'{name} is {show(value)}; write a level such as 0.6 or "60%", or "none"')
    return _level(name, value)


def _coupon(name: str, value: object) -> float:
    return fields.fraction(name, value, PLAIN_COUPON)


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


def _per_date(
    name: str, value: object, read: Callable[[str, object], T], dates: Schedule
) -> T | list[T]:
    """One entry for all dates, or a list with one for each, the past ones too."""
    entries = fields.one_or_each(name, value, read)
    n_dates = len(dates.past) + len(dates.times)
    if isinstance(entries, list) and len(entries) != n_dates:
        past = ", the past ones too" if dates.past else ""
        raise ValueError(
            f"{name} has {len(entries)} entries, {show(value)}, for {n_dates} date(s) in times; "
            f"give one per date{past}, or one number for all"
        )
    return entries


def _to_come(entries: T | list[T], dates: Schedule) -> T | list[T]:
    return entries[len(dates.past) :] if isinstance(entries, list) else entries


def _levels(
    name: str, keys: Mapping[str, object], dates: Schedule
) -> float | list[float | None] | None:
    return _to_come(_per_date(name, keys.get(name), _level_or_none, dates), dates)


def _refuse_count_if_running(name: str, value: object, dates: Schedule, word: str) -> None:
    if dates.may_have_begun and schedules.is_count(value):
        raise ValueError(
            f"{name} is {show(value)}, which may count from today or from the note's start, as "
            f'times began before today; list the dates, or write "{word}"'
        )


def _call_dates(value: object, dates: Schedule, end: End, clock: Clock) -> tuple[float, ...]:
    if fields.is_none(value) or value == []:
        return ()
    if schedules.is_word(value, ALL):
        return dates.times[:-1]
    _refuse_count_if_running("issuer_call", value, dates, ALL)
    if schedules.is_rule(value):
        calls = schedules.by_rule("issuer_call", value, end, clock)
    else:
        calls = schedules.listed("issuer_call", value, clock, f', or "{ALL}"')
    if schedules.is_count(value) and any(math.isclose(len(calls.times), x) for x in dates.times):
        raise ValueError(
            f"issuer_call is {show(value)}, which may be a count or one of times; "
            f'write [{value}] for that date, or else list the dates or write "{ALL}"'
        )
    # A wrong year can put a date in the past, where it would vanish.
    if strays := set(calls.past).difference(dates.past):
        raise ValueError(
            f"issuer_call has {calls.typed(min(strays))}, which is past and is not one of times; "
            "correct it, or leave it out"
        )
    if calls.times and (odd := set(aligned(calls.times, dates.times)).difference(dates.times)):
        nearest = min(dates.times, key=lambda time: abs(time - min(odd)))
        source = "" if calls.written else f"is {show(value)}, and so "
        raise ValueError(
            f"issuer_call {source}has {calls.typed(min(odd))}, which is not one of times; "
            f"the nearest is {dates.typed(nearest)}: use that, or add the date to times "
            "with a coupon of 0"
        )
    return calls.times[:-1] if schedules.is_periodic(value) else calls.times


def _watch(
    keys: Mapping[str, object], dates: Schedule, end: End, clock: Clock
) -> tuple[float, ...] | None:
    """The watch dates to come, which may be none at all; None for the last date alone."""
    value = keys.get("watch")
    if fields.is_none(value):
        return None
    if fields.is_none(keys.get("knock_in")):
        raise ValueError(
            f"watch is {show(value)}, but there is no barrier to watch; "
            "give knock_in, or leave watch out"
        )
    _refuse_count_if_running("watch", value, dates, schedules.DAILY)
    watch = schedules.read_watch("watch", value, end, clock)
    was_watched = watch.past or (dates.may_have_begun and schedules.is_periodic(value))
    if was_watched and "knocked_in" not in keys:
        raise ValueError(
            "watch began before the valuation_date, and today's prices cannot tell whether the "
            "note knocked in; add knocked_in, as true or false"
        )
    return watch.times


def _missed_coupons(
    keys: Mapping[str, object], coupon: float | list[float], has_memory: bool, dates: Schedule
) -> int:
    if "missed_coupons" not in keys:
        if has_memory and dates.may_have_begun and not fields.is_none(keys.get("coupon_barrier")):
            raise ValueError(
                "memory may owe the coupons of dates before the valuation_date, and today's "
                "prices cannot tell; add missed_coupons, as 0 if none is owed"
            )
        return 0
    n_missed = fields.whole("missed_coupons", keys["missed_coupons"], 0, MAX_DATES)
    if isinstance(coupon, list):
        n_past = len(dates.past)
        owed = coupon[max(n_past - n_missed, 0) : n_past]
        if any(share != coupon[n_past] for share in owed):
            raise ValueError(
                f"missed_coupons is {n_missed}, which owes {show(owed)}, but each can only be "
                f"priced as large as the next coupon, {coupon[n_past]:g}; if that is near enough, "
                "leave the past dates out"
            )
    return n_missed


def read_note(keys: Mapping[str, object], n_assets: int, clock: Clock) -> Note:
    """What is still to come of the note that a file's keys, or a row's cells, describe."""
    fields.require("", keys, ["times"])
    dates, end = schedules.read_own("times", keys, clock, "the note has matured, so leave it out")
    coupon = _per_date("coupon", keys.get("coupon", 0), _coupon, dates)
    memory = fields.flag("memory", keys.get("memory", False))
    knock_in = _level_or_none("knock_in", keys.get("knock_in"))
    knocked_in = fields.flag("knocked_in", keys.get("knocked_in", False))
    strike = _level("strike", keys.get("strike", 1))
    watch = _watch(keys, dates, end, clock)
    if watch == ():
        # The watch is over, so the note is knocked in for good or can lose nothing.
        knock_in = None
        strike = strike if knocked_in else 1
    note = Note(
        _initial(keys, n_assets),
        dates.times,
        on=read_underlying(keys, n_assets) or Min(),
        notional=fields.large_amount("notional", keys.get("notional", 100)),
        coupon=_to_come(coupon, dates),
        coupon_barrier=_levels("coupon_barrier", keys, dates),
        memory=memory,
        autocall=_levels("autocall", keys, dates),
        issuer_call=_call_dates(keys.get("issuer_call"), dates, end, clock),
        knock_in=knock_in,
        watch=watch or None,
        strike=strike,
        knocked_in=knocked_in,
        missed_coupons=_missed_coupons(keys, coupon, memory, dates),
    )
    note.check_assets(n_assets)
    return note
