"""Each of a note's arguments, checked and in the form that is stored."""

from collections.abc import Collection

import numpy as np

from ilattice import checks
from ilattice.contracts.barrier import aligned, watch_times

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
