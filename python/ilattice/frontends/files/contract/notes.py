"""The keys that describe a note. Its term sheet may be given whole, with the dates now past."""

import math
from collections.abc import Mapping

from ilattice.checks import show
from ilattice.contracts import Min, Note
from ilattice.contracts.barrier import aligned
from ilattice.frontends.files import fields
from ilattice.frontends.files.contract.terms import read_terms, still_to_come
from ilattice.frontends.files.contract.underlyings import read_underlying
from ilattice.frontends.files.times import schedules
from ilattice.frontends.files.times.dates import Clock
from ilattice.frontends.files.times.schedules import ALL, End, Schedule
from ilattice.limits import MAX_DATES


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
    keys: Mapping[str, object], terms: Mapping[str, object], dates: Schedule
) -> int:
    if "missed_coupons" not in keys:
        may_miss = terms.get("coupon_barrier") is not None
        if terms.get("memory") and may_miss and dates.may_have_begun:
            raise ValueError(
                "memory may owe the coupons of dates before the valuation_date, and today's "
                "prices cannot tell; add missed_coupons, as 0 if none is owed"
            )
        return 0
    n_missed = fields.whole("missed_coupons", keys["missed_coupons"], 0, MAX_DATES)
    coupon = terms.get("coupon")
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
    whole = read_terms(keys)
    terms = still_to_come(whole, keys, dates)
    strike = fields.level("strike", keys.get("strike", 1))
    watch = _watch(keys, dates, end, clock)
    if watch == ():
        # The watch is over, so the note is knocked in for good or can lose nothing.
        terms["knock_in"] = None
        strike = strike if terms.get("knocked_in") else 1
    note = Note(
        _initial(keys, n_assets),
        dates.times,
        on=read_underlying(keys, n_assets) or Min(),
        issuer_call=_call_dates(keys.get("issuer_call"), dates, end, clock),
        watch=watch or None,
        strike=strike,
        missed_coupons=_missed_coupons(keys, whole, dates),
        **terms,  # type: ignore[arg-type]  # Note checks each one
    )
    note.check_assets(n_assets)
    return note
