"""A note's coupons: a rate a year, those that were missed, and a period that has begun."""

from bisect import bisect_right
from collections.abc import Mapping
from datetime import date
from itertools import pairwise

from ilattice.checks import show
from ilattice.contracts.barrier import aligned
from ilattice.frontends.files import fields
from ilattice.frontends.files.contract.keys import PLAIN_YEARLY_COUPON
from ilattice.frontends.files.contract.life import Life
from ilattice.frontends.files.contract.payments import Fixed
from ilattice.frontends.files.contract.terms import DECIMALS, ROLL, Terms, for_each_date
from ilattice.frontends.files.times import schedules
from ilattice.frontends.files.times.dates import Moment
from ilattice.limits import MAX_DATES

_N_MONTHS = 12


def _period(earlier: Moment, later: Moment, life: Life) -> float:
    """Its years. Between dates that are about whole months apart, each month is a twelfth."""
    years = life.between(earlier, later)
    months = round(_N_MONTHS * years) / _N_MONTHS
    is_whole = isinstance(later, date) and months and abs(years - months) <= ROLL
    return round(months if is_whole else years, DECIMALS)


def _periods(keys: Mapping[str, object], life: Life) -> list[float]:
    """The years for which each date pays, the past ones too."""
    life.refuse_gap("coupon_rate", "coupon")
    moments = life.dates.moments
    later = [_period(*pair, life) for pair in pairwise(moments)]
    start = life.start if life.dates.stub_start is None else life.dates.stub_start
    if start is None:
        return [later[0], *later]  # that date is past
    first = _period(start, moments[0], life)
    if life.dates.written and "strike_date" not in keys:
        in_months = round(_N_MONTHS * first, DECIMALS // 2)
        if not first or (first < later[0] if later else not in_months.is_integer()):
            raise ValueError(
                "coupon_rate needs the start of the period that ends at "
                f"{life.dates.typed(life.dates.times[0])}, which may be before today; list the "
                "past dates too, or if there were none, add strike_date"
            )
    return [first, *later]


def read_rate(keys: Mapping[str, object], life: Life) -> Terms:
    """``coupon`` for all the dates, the past ones too, if it is given as a rate a year."""
    if "coupon_rate" not in keys:
        return {}
    if "coupon" in keys:
        raise ValueError(
            f"coupon_rate is {show(keys['coupon_rate'])} a year, and coupon is "
            f"{show(keys['coupon'])} a date; keep one"
        )
    rate = fields.fraction("coupon_rate", keys["coupon_rate"], PLAIN_YEARLY_COUPON)
    if rate < 0:
        raise ValueError(f"coupon_rate is {show(keys['coupon_rate'])}; write a rate of 0 or more")
    shares = [round(rate * period, DECIMALS) for period in _periods(keys, life)]
    return {"coupon": shares if len(set(shares)) > 1 else shares[0]}


def read_missed(keys: Mapping[str, object], terms: Terms, life: Life) -> int:
    """``missed_coupons``, given the terms for all the dates."""
    if "missed_coupons" not in keys:
        may_miss = terms.get("coupon_barrier") is not None
        if terms.get("memory") and may_miss and life.dates.previous is not None:
            raise ValueError(
                "memory may owe the coupons of dates before the valuation_date, and today's "
                "prices cannot tell; add missed_coupons, as 0 if none is owed"
            )
        return 0
    n_missed = fields.whole("missed_coupons", keys["missed_coupons"], 0, MAX_DATES)
    coupon = terms.get("coupon")
    if isinstance(coupon, list):
        n_past = len(life.dates.past)
        owed = coupon[max(n_past - n_missed, 0) : n_past]
        if any(share != coupon[n_past] for share in owed):
            raise ValueError(
                f"missed_coupons is {n_missed}, which owes {show(owed)}, but each can only be "
                f"priced as large as the next coupon, {coupon[n_past]:g}; if that is near enough, "
                "leave the past dates out"
            )
    return n_missed


def _watch(value: object, life: Life) -> tuple[int, tuple[float, ...]]:
    """How many times the next coupon has been watched, today too, and the times after that."""
    life.refuse_count("coupon_watch", value, schedules.DAILY)
    began = life.start if life.dates.previous is None else life.dates.previous
    assert began is not None
    since = began if life.is_running and isinstance(began, date) else None
    is_dated = since is not None and isinstance(life.dates.moments[-1], date)
    if life.is_running and schedules.is_periodic(value) and not is_dated:
        raise ValueError(
            f"coupon_watch is {show(value)}, but the period began before today, on no known day; "
            "give maturity as a date, or list the dates"
        )
    watch = schedules.read_watch("coupon_watch", value, life.end, life.clock, since)
    is_new = life.dates.previous is None
    n_past = sum(is_new or life.between(began, day) > 0 for day in watch.past)
    has_today = bool(n_past or life.is_running) and watch.times[:1] == (0,)
    times = watch.times[has_today:]
    return n_past + has_today, times and aligned(times, life.dates.times)


def _n_misses(keys: Mapping[str, object], n_past: int) -> int:
    if n_past and "coupon_misses" not in keys:
        raise ValueError(
            f"coupon_watch has {n_past} date(s) in this period up to today, and today's prices "
            "cannot tell what they gave; add coupon_misses, the number on which the level was "
            "under coupon_barrier"
        )
    n_misses = fields.whole("coupon_misses", keys.get("coupon_misses", 0), 0, MAX_DATES)
    if n_misses > n_past:
        raise ValueError(
            f"coupon_misses is {n_misses}, but the next coupon's barrier has been watched on "
            f"{n_past} date(s) up to today; count this period's dates of coupon_watch alone"
        )
    return n_misses


def read_watch(keys: Mapping[str, object], terms: Terms, life: Life) -> tuple[Terms, list[Fixed]]:
    """What ``coupon_watch`` changes in the terms to come, and the part of a coupon it has fixed."""
    value = keys.get("coupon_watch")
    if fields.is_none(value):
        _n_misses(keys, 0)
        return {}, []
    if terms.get("coupon_barrier") is None:
        raise ValueError(
            f"coupon_watch is {show(value)}, but there is no barrier to watch; "
            "give coupon_barrier, or leave coupon_watch out"
        )
    dates = life.dates.times
    n_past, times = _watch(value, life)
    coupons = for_each_date(terms.get("coupon", 0.0), len(dates))
    barriers = for_each_date(terms["coupon_barrier"], len(dates))
    n_past *= barriers[0] is not None
    n_misses = _n_misses(keys, n_past)
    if n_misses and terms.get("memory"):
        raise ValueError(
            f"coupon_misses is {n_misses}, so the next coupon is lost but remembered, which a "
            "note's terms cannot say; write it as a contract of your own, with fixings"
        )
    changes: Terms = {"coupon_watch": times} if times else {"accrual": False}
    n_left = bisect_right(times, dates[0])
    coupon = coupons[0]
    assert isinstance(coupon, float)
    fixed = []
    if n_past and not n_left:
        changes["coupon_barrier"] = [None, *barriers[1:]]
    if n_past and terms.get("accrual"):
        each = coupon / (n_past + n_left)
        earned = each * (n_past - n_misses)
        changes["coupon"] = [each * n_left if n_left else earned, *coupons[1:]]
        if n_left and earned:
            due = for_each_date(terms.get("payment_times", dates[0]), 1)[0]
            assert isinstance(due, float)
            fixed = [Fixed(times[0] / 2, earned, due)]
    elif n_misses:
        changes["coupon"] = [0.0, *coupons[1:]]
    return changes, fixed
