"""Refuses quotes that no model could give.

On the pure price, a call is convex and falling in its strike, is worth 1 at a strike of 0, and
rises with its expiry. So no quote may lie above the lower convex hull of the quotes of its own and
later expiries. Every price gets the benefit of its tolerance.
"""

from typing import NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.models.smile.pure import PRICE_TOLERANCE, PureQuotes

REMEDY = "correct the quotes, or raise the tolerance of ImpliedVols if they are that noisy"


class _Call(NamedTuple):
    strike: float
    price: float
    row: int
    column: int


_ASSET = _Call(0.0, 1.0, -1, -1)


def refuse_arbitrage(pure: PureQuotes) -> None:
    tolerance = pure.quotes.tolerance
    intrinsic = np.maximum(1 - pure.strikes, 0.0)
    bids = intrinsic + pure.time_values(-tolerance) - PRICE_TOLERANCE
    asks = intrinsic + pure.time_values(tolerance) + PRICE_TOLERANCE
    for row, column in np.argwhere(~pure.is_above_floor & (bids > intrinsic))[:1].tolist():
        raise ValueError(_under_floor(pure, row, column))

    calls = [
        [_Call(strike, ask, row, i) for i, (strike, ask) in enumerate(pairs) if strike > 0]
        for row, pairs in enumerate(np.stack([pure.strikes, asks], axis=2).tolist())
    ]
    # Each expiry alone comes first, so that a bad butterfly is not blamed on another expiry.
    for row, own in enumerate(calls):
        _check_row(pure, row, bids[row], _lower_hull([_ASSET, *own]))
    hull = [_ASSET]
    for row in reversed(range(len(calls))):
        hull = _lower_hull(sorted([*hull, *calls[row]]))
        _check_row(pure, row, bids[row], hull)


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
    limits = np.interp(pure.strikes[row], strikes, [call.price for call in hull])
    excess = np.where(pure.is_above_floor[row], bids - limits, 0.0)
    column = int(excess.argmax())
    if excess[column] <= 0:
        return
    place = int(np.searchsorted(strikes, pure.strikes[row, column]))
    is_corner = place < len(hull) and strikes[place] == pure.strikes[row, column]
    cheaper = hull[place if is_corner else place - 1 : place + 1]
    raise ValueError(_message(pure, row, column, cheaper))


def _message(pure: PureQuotes, row: int, column: int, cheaper: list[_Call]) -> str:
    quotes = pure.quotes
    others = [call for call in cheaper if call is not _ASSET]
    if any(call.row != row for call in others):
        kind = "calendar"
    else:
        kind = "butterfly" if len(cheaper) == 2 else "call spread"
    named = " and ".join(quotes.describe(call.row, call.column) for call in others)
    remedy = REMEDY
    if _ASSET in cheaper and pure.floors[row, 0] > 0:
        named += f", as the cash_dividends keep the price above {pure.floors[row, 0]:.6g}"
        remedy = "correct the quotes, or give the later dividends as fractions"
    return (
        f"the implied vols have {kind} arbitrage: {quotes.describe(row, column)} is too high "
        f"beside {named}; {remedy}"
    )


def _under_floor(pure: PureQuotes, row: int, column: int) -> str:
    return (
        f"the implied vols have arbitrage: {pure.quotes.describe(row, column)} gives a put some "
        f"value, but the cash_dividends keep the price above {pure.floors[row, 0]:.6g}; "
        "leave out that strike, or give the later dividends as fractions"
    )
