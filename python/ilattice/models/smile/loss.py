"""What it costs a surface to miss the quotes. Misses are in the log of the total variance."""

from enum import Enum, auto
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ilattice.checks import Array
from ilattice.models.smile.pure import PureQuotes

Mask: TypeAlias = NDArray[np.bool_]

# A quote with next to no price still says this much about the log of its variance.
_MOST_ERROR = 0.2
# A miss is nearly free up to this share of the way to the bid or the ask. Beyond, its error is
# this share of half the spread, so that a quote has its full pull before it is missed.
_FREE_SHARE, _EDGE_SHARE = 0.6, 0.2
# The weight of a miss of half the spread inside that, which keeps the surface near the mids.
_MID_WEIGHT = 0.3
# Past about so many errors, the tail of a loss takes over from the square.
_CORE = 2.0


class Tail(Enum):
    """How the pull of a quote goes on, as it is missed by more."""

    GROWING = auto()  # least squares
    LEVEL = auto()  # Huber's loss, which is convex, and so has one least point
    FADING = auto()  # Cauchy's, which lets go of a quote that is far from the rest


class Spreads:
    """The logs of the total variances at the quotes' mids, bids and asks.

    Quotes that are kept, and overlap at one expiry and strike, all have the best bid and ask.
    """

    def __init__(self, pure: PureQuotes, is_kept: Mask) -> None:
        self.mids = self.bids = self.asks = 2 * np.log(pure.deviations)
        if pure.quotes.bids is not None:
            bids, asks = (2 * np.log(pure.deviations_at(side)) for side in (pure.bids, pure.asks))
            best_bids = pure.among_twins(np.maximum, np.where(is_kept, bids, -np.inf))
            best_asks = pure.among_twins(np.minimum, np.where(is_kept, asks, np.inf))
            overlaps = is_kept & (best_bids <= best_asks)
            self.bids, self.asks = np.where(overlaps, [best_bids, best_asks], [bids, asks])
            is_narrowed = (self.bids != bids) | (self.asks != asks)
            self.mids = np.where(is_narrowed, (self.bids + self.asks) / 2, self.mids)
        self.halves = (self.asks - self.bids) / 2

    def outside(self, values: Array) -> Array:
        """How far each value is above its ask or under its bid."""
        return np.abs(values - values.clip(self.bids, self.asks))


class Loss:
    """The sum, over the quotes that are kept, of a function of each one's squared miss."""

    def __init__(self, spreads: Spreads, errors: Array, is_kept: Mask, tail: Tail) -> None:
        self._tail = tail
        self._mids = mids = spreads.mids
        self._lows = mids + _FREE_SHARE * (spreads.bids - mids)
        self._highs = mids + _FREE_SHARE * (spreads.asks - mids)
        squares = np.minimum(errors, _MOST_ERROR) ** 2
        self._weights = is_kept / (squares + (_EDGE_SHARE * spreads.halves) ** 2)
        has_spread = is_kept & (spreads.halves > 0)
        self._mid_weights = _MID_WEIGHT * has_spread / (squares + spreads.halves**2)

    def _parts(self, values: Array) -> tuple[Array, Array, Array]:
        """The misses of the mids, those beyond what is free, and the weighted squares."""
        misses = values - self._mids
        beyond = values - values.clip(self._lows, self._highs)
        return misses, beyond, self._mid_weights * misses**2 + self._weights * beyond**2

    def __call__(self, values: Array) -> float:
        *_, squares = self._parts(values)
        if self._tail is Tail.LEVEL:
            squares = 2 * _CORE**2 * (np.sqrt(1 + squares / _CORE**2) - 1)
        elif self._tail is Tail.FADING:
            squares = _CORE**2 * np.log1p(squares / _CORE**2)
        return float(squares.sum())

    def derivatives(self, values: Array) -> tuple[Array, Array]:
        """Half the slope in each value, and half the bend as reweighted least squares has it."""
        misses, beyond, squares = self._parts(values)
        power = {Tail.GROWING: 0.0, Tail.LEVEL: -0.5, Tail.FADING: -1.0}[self._tail]
        shares = (1 + squares / _CORE**2) ** power
        is_free = (self._lows < values) & (values < self._highs)
        slopes = self._mid_weights * misses + self._weights * beyond
        return shares * slopes, shares * (self._mid_weights + self._weights * ~is_free)
