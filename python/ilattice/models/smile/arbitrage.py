"""Refuses quotes that no model could give.

On the pure price, a call is convex and falling in its strike, is worth 1 at a strike of 0, and
rises with its expiry. So no quote may lie above the lower convex hull of the quotes of its own and
later expiries. Every price gets the benefit of its tolerance.
"""

from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.models.smile.pure import PRICE_TOLERANCE, PureQuotes

REMEDY = "correct the quotes, raise the tolerance, or leave it out to fit the nearest surface"


class _Call(NamedTuple):
    strike: float
    price: float
    quote: int


_ASSET = _Call(0.0, 1.0, -1)


def refuse_arbitrage(pure: PureQuotes, tolerance: float) -> None:
    intrinsic = np.maximum(1 - pure.strikes, 0.0)
    bids = intrinsic + pure.time_values(-tolerance) - PRICE_TOLERANCE
    asks = intrinsic + pure.time_values(tolerance) + PRICE_TOLERANCE
    for quote in np.flatnonzero(~pure.is_above_floor & (bids > intrinsic))[:1].tolist():
        raise ValueError(_under_floor(pure, quote))

    calls: list[list[_Call]] = [[] for _ in pure.quotes.times]
    for quote in np.flatnonzero(pure.is_above_floor).tolist():
        calls[pure.rows[quote]].append(_Call(float(pure.strikes[quote]), float(asks[quote]), quote))
    # Each expiry alone comes first, so that a bad butterfly is not blamed on another expiry.
    for row, own in enumerate(calls):
        _check_row(pure, row, bids, _lower_hull([_ASSET, *sorted(own)]))
    hull = [_ASSET]
    for row in reversed(range(len(calls))):
        hull = _lower_hull(sorted([*hull, *calls[row]]))
        _check_row(pure, row, bids, hull)


def _lower_hull(calls: list[_Call]) -> list[_Call]:
    """The corners of the highest convex, falling function under calls in order of strike."""
    hull = calls[:1]
    for call in calls[1:]:
        if call.price >= hull[-1].price:
            continue
        while len(hull) > 1 and not _is_convex(hull[-2], hull[-1], call):
            hull.pop()
        hull.append(call)
    return hull


def _is_convex(left: _Call, middle: _Call, right: _Call) -> bool:
    first = (middle.price - left.price) * (right.strike - middle.strike)
    return first < (right.price - middle.price) * (middle.strike - left.strike)


def _check_row(pure: PureQuotes, row: int, bids: Array, hull: list[_Call]) -> None:
    strikes = [call.strike for call in hull]
    own = np.flatnonzero((pure.rows == row) & pure.is_above_floor)
    excess = bids[own] - np.interp(pure.strikes[own], strikes, [call.price for call in hull])
    if excess.max(initial=0.0) <= 0:
        return
    quote = int(own[excess.argmax()])
    place = int(np.searchsorted(strikes, pure.strikes[quote]))
    is_corner = place < len(hull) and strikes[place] == pure.strikes[quote]
    cheaper = hull[place if is_corner else place - 1 : place + 1]
    raise ValueError(_message(pure, quote, cheaper))


def _message(pure: PureQuotes, quote: int, cheaper: list[_Call]) -> str:
    others = [call for call in cheaper if call is not _ASSET]
    if any(pure.rows[call.quote] != pure.rows[quote] for call in others):
        kind = "calendar"
    else:
        kind = "butterfly" if len(cheaper) == 2 else "call spread"
    named = " and ".join(pure.describe(call.quote) for call in others)
    remedy = REMEDY
    if _ASSET in cheaper and pure.floors[quote] > 0:
        named += f", as the cash_dividends keep the price above {pure.floors[quote]:.6g}"
        remedy = "correct the quotes, or give the later dividends as fractions"
    return (
        f"the implied vols have {kind} arbitrage: {pure.describe(quote)} is too high "
        f"beside {named}; {remedy}"
    )


def _under_floor(pure: PureQuotes, quote: int) -> str:
    return (
        f"the implied vols have arbitrage: {pure.describe(quote)} gives a put some "
        f"value, but the cash_dividends keep the price above {pure.floors[quote]:.6g}; "
        "leave out that strike, or give the later dividends as fractions"
    )
