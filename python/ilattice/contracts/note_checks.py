"""A note's terms, each by itself and against the others."""

from bisect import bisect_left
from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from ilattice import checks
from ilattice.contracts.barrier import aligned, watch_times

if TYPE_CHECKING:
    from ilattice.contracts.note import Note

Times = tuple[float, ...]
Levels = float | tuple[float | None, ...] | None
# A share of the notional beyond these was surely typed as a percentage, or as a premium alone.
_CALL_PRICES, _MOST_UPSIDE = (0.5, 5.0), 10.0


def on_date(levels: Levels, index: int) -> float | None:
    return levels[index] if isinstance(levels, tuple) else levels


def _check_one_per_date(name: str, values: Collection[object], n_dates: int, other: str) -> None:
    if len(values) != n_dates:
        raise ValueError(
            f"{name} has {len(values)} entries, {checks.show(values)}, for {n_dates} date(s) in "
            f"times; give one per date, or {other}"
        )


def _shares(name: str, value: object, n_dates: int) -> float | Times:
    shares = checks.number_or_vector(name, value, "date", minimum=0)
    if isinstance(shares, float):
        return shares
    _check_one_per_date(name, shares, n_dates, "one number for all")
    return tuple(shares.tolist())


def coupons(value: object, n_dates: int) -> float | Times:
    shares = _shares("coupon", value, n_dates)
    if np.max(shares) >= 1:
        raise ValueError(
            f"coupon={checks.show(shares)} pays the whole notional or more on one date; "
            "give a share of the notional, such as 0.02 for 2%"
        )
    return shares


def call_prices(value: object, n_dates: int) -> float | Times:
    shares = _shares("call_price", value, n_dates)
    if not _CALL_PRICES[0] <= np.min(shares) <= np.max(shares) <= _CALL_PRICES[1]:
        raise ValueError(
            f"call_price={checks.show(shares)} is far from the notional; give the whole amount as "
            "a share of it, such as 1.02 for a premium of 2%"
        )
    return shares


def upside(name: str, value: object, **bounds: float) -> float:
    share = checks.number(name, value, **bounds)
    if share >= _MOST_UPSIDE:
        raise ValueError(f"{name}={share:g} is {share:.0%}; give a fraction, such as 1.5 for 150%")
    return share


def buffer(value: object) -> float:
    share = checks.number("buffer", value, minimum=0)
    if share >= 1:
        raise ValueError(f"buffer={share:g} takes every loss; give a fraction, such as 0.2 for 20%")
    return share


def levels(name: str, value: object, n_dates: int) -> Levels:
    if not checks.is_sequence(value):
        return None if value is None else checks.number(name, value)
    _check_one_per_date(name, value, n_dates, "one number for all")
    return tuple(
        None if level is None else checks.number(f"{name}[{i}]", level)
        for i, level in enumerate(value)
    )


def observed(name: str, value: object, dates: Times) -> Times | None:
    """Times at which the prices are looked at."""
    if value is None:
        return None
    if checks.is_sequence(value) and (checks.array(name, value) < 0).any():
        raise ValueError(
            f"{name}={checks.show(value)} has times before today, and a Note holds no past "
            "prices; list the times to come, or write a Contract with fixings"
        )
    return watch_times(tuple(checks.increasing_times(name, value, minimum=0).tolist()), dates, name)


def call_dates(value: object, dates: Times) -> Times:
    if checks.is_sequence(value) and len(value) == 0:
        return ()
    listed = checks.increasing_times("issuer_call", value, minimum=0).tolist()
    times = aligned(tuple(listed), dates)
    if strays := set(times).difference(dates):
        time = min(strays)
        nearest = min(dates, key=lambda date: abs(date - time))
        raise ValueError(
            f"issuer_call has {time!r}, which is not one of times; the nearest is {nearest!r}: "
            "use that, or add the date to times with a coupon of 0"
        )
    return times


def payment_times(value: object, dates: Times) -> Times | None:
    if value is None:
        return None
    dues = np.atleast_1d(checks.number_or_vector("payment_times", value, "date")).tolist()
    _check_one_per_date("payment_times", dues, len(dates), "leave it out")
    for k, (due, date) in enumerate(zip(dues, dates, strict=True)):
        if aligned((due,), dates)[0] < date:
            raise ValueError(
                f"payment_times[{k}]={due:g} is before its date, {date:g}; "
                "give the time of each payment in years from today, and not its lag"
            )
    return tuple(map(max, dues, dates))


def check_each_term_counts(note: "Note") -> None:
    _check_loss(note)
    _check_coupons(note)
    if note.cap is not None and not note.participation:
        raise ValueError(f"cap={note.cap:g} has no upside to cap; give participation, or no cap")
    has_autocall = any(on_date(note.autocall, k) is not None for k in range(len(note.times)))
    if np.any(np.not_equal(note.call_price, 1)) and not (has_autocall or note.issuer_call):
        raise ValueError(
            f"call_price={checks.show(note.call_price)} is never paid, as nothing calls the note; "
            "give autocall or issuer_call, or leave call_price out"
        )


def _check_loss(note: "Note") -> None:
    can_knock_in = note.knock_in is not None or note.knocked_in
    if note.buffer is not None and can_knock_in:
        other = "knocked_in=True" if note.knock_in is None else f"knock_in={note.knock_in:g}"
        raise ValueError(
            f"buffer={note.buffer:g} and {other} each say what is lost at maturity; give one"
        )
    if note.knock_in is None and note.watch is not None:
        raise ValueError(
            f"watch={checks.show(note.watch)} has no barrier to watch; "
            "give knock_in, or leave watch out"
        )
    if not can_knock_in and note.strike != 1:
        raise ValueError(
            f"strike={note.strike:g} counts only once the note has knocked in, and it cannot; "
            "give knock_in, or knocked_in=True for a loss with no barrier"
        )


def _check_coupons(note: "Note") -> None:
    if note.missed_coupons and not note.memory:
        raise ValueError(
            f"missed_coupons={note.missed_coupons} are never paid without memory; "
            "pass memory=True, or leave missed_coupons out"
        )
    if note.accrual and note.coupon_watch is None:
        raise ValueError("accrual=True has no times to accrue over; list them in coupon_watch")
    if note.accrual and note.memory:
        raise ValueError(
            "accrual=True pays part of a coupon, and memory=True brings back whole ones; give one"
        )
    if note.coupon_watch is None:
        return
    if note.coupon_barrier is None:
        raise ValueError(
            f"coupon_watch={checks.show(note.coupon_watch)} has no barrier to watch; "
            "give coupon_barrier, or leave coupon_watch out"
        )
    watched = {bisect_left(note.times, time) for time in note.coupon_watch}
    for k, date in enumerate(note.times):
        has_barrier = on_date(note.coupon_barrier, k) is not None
        if has_barrier and k not in watched and (on_date(note.coupon, k) or note.memory):
            raise ValueError(
                f"coupon_watch has no time for the coupon at {date:g}, since the date before; "
                "add that date to coupon_watch, or give it a coupon_barrier of None"
            )
