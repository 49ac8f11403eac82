"""An American from plain Bermudans, whose order of convergence has to be measured."""

import math
from dataclasses import replace

import numpy as np

from ilattice.checks import Array
from ilattice.method.bounds.extrapolation import Extrapolation
from ilattice.method.bounds.interval import Interval
from ilattice.method.sampling import points


class Richardson(Extrapolation):
    """An American, from Bermudans that each have twice the dates of the one before.

    A gain is the rise in price from one to the next. The American is worth the finest one plus all
    the gains still to come, which are ``tail`` times the last.
    """

    n_bermudans = 4
    # Draws from the estimates' own normal law, to find the noise in the extrapolation.
    _N_REDRAWS = 64

    def __init__(self, is_convex: bool = True) -> None:
        self._is_convex = is_convex

    def weights(self, tail: float) -> Array:
        # The coarser price is subtracted, so its bound is taken from the other side.
        on_lowers, on_gaps = np.zeros((2, 2, self.n_bermudans))
        on_lowers[:, -1] = on_gaps[1, -1] = 1 + tail
        on_lowers[:, -2] = on_gaps[0, -2] = -tail
        return np.hstack([on_lowers, on_gaps])

    def interval(self, mean: Array, covariance: Array, quantile: float) -> Interval:
        n = self.n_bermudans
        to_gains = np.diff(np.hstack([np.eye(n), np.eye(n) / 2]), axis=0)
        gains = to_gains @ mean
        gain_covariance = to_gains @ covariance @ to_gains.T
        # A price can be anywhere in its gap, which is worth a standard deviation of about a third.
        gain_covariance += (to_gains[:, :n] * (mean[n:] / 3) ** 2) @ to_gains[:, :n].T
        shortest, longest = tail_range(gains, gain_covariance, self._is_convex)
        return replace(
            self._weighted(mean, covariance, quantile, (shortest + longest) / 2),
            allowance=float((longest - shortest) / 2 * abs(to_gains[-1] @ mean)),
            least=float(mean[n - 1] - quantile * math.sqrt(covariance[n - 1, n - 1])),
            unextrapolated=float(mean[n - 1]),
        )

    def whole_errors(self, mean: Array, covariance: Array) -> tuple[float, float]:
        """With the noise in the tail, which is not linear in the samples."""
        variances, axes = np.linalg.eigh(covariance)
        shift = points.shifts(np.random.default_rng(0), 1, len(mean))
        normals = points.sobol(len(mean), self._N_REDRAWS).normals(shift, 1)[:, 0]
        draws = mean + ((axes * np.sqrt(variances.clip(0, None))) @ normals).T
        found = [self.interval(draw, covariance, 0.0) for draw in draws]
        lower, upper = np.std([(each.lower, each.upper) for each in found], axis=0).tolist()
        return lower, upper

    def ceiling(self, foreseen: float, highest: float) -> float:
        return highest  # foresight on some dates bounds no American


# Ratios of successive gains, 2**-order, where the shortfall falls like 1 / n and like 1 / sqrt(n).
_FIRST_ORDER, _HALF_ORDER = 0.5, math.sqrt(0.5)
# The ratios that the dense grid shows: the least, and the most for convex payoffs and for others.
_USUAL_LEAST, _USUAL_MOST_CONVEX, _USUAL_MOST = 0.38, 0.62, 0.78
# Above this ratio the gains have not begun to shrink.
_UNSETTLED_RATIO = 0.82
# The tail may then be this long.
_UNSETTLED_TAIL = 20.0
# The ratio may go on changing by this many times its last change, and be off by so many errors.
_TREND_AHEAD, _RATIO_ERRORS = 2.5, 1.5
# And by this much in any case.
_RATIO_SLACK = 0.01
# A geometric series needs a ratio under 1.
_MOST_RATIO = 0.9


def tail_range(gains: Array, covariance: Array, is_convex: bool) -> tuple[float, float]:
    """The sum of all later gains, as a multiple of the last: the least and the most it may be.

    If each gain is r times the one before, that sum is r + r**2 + ... = r / (1 - r). The range is
    that of the formula over the values which r may take from here on:

    - the last ratio, give or take its noise;
    - where its trend leads;
    - first order, to which it tends for a convex payoff.

    Any other payoff may hide a half-order term that has yet to take over.
    """
    earlier, earlier_error = _ratio(gains, covariance, 0)
    ratio, error = _ratio(gains, covariance, 1)
    if ratio - error > _UNSETTLED_RATIO:
        return 0.0, _UNSETTLED_TAIL

    # Only the part of the change that noise cannot explain is a trend.
    change = ratio - earlier
    trend = math.copysign(max(abs(change) - math.hypot(error, earlier_error), 0), change)
    ahead = min(ratio + _TREND_AHEAD * trend, max(ratio, _HALF_ORDER))
    if is_convex and (ratio - _FIRST_ORDER) * (ahead - _FIRST_ORDER) < 0:
        ahead = _FIRST_ORDER + (ahead - _FIRST_ORDER) / 3  # it slows as it nears its limit

    # Noise and trend may carry the ratio across the usual band, but only a measurement out of it.
    least = min(_USUAL_LEAST, ratio + error)
    most = max(_USUAL_MOST_CONVEX if is_convex else _USUAL_MOST, ratio - error)
    guesses = [ratio - _RATIO_ERRORS * error, ratio + _RATIO_ERRORS * error, ahead]
    guesses = np.clip(guesses, least, most).tolist()
    is_falling = trend < 0 and ratio < _USUAL_MOST_CONVEX
    if is_convex or is_falling or max(guesses) < _FIRST_ORDER:
        guesses.append(_FIRST_ORDER)
    ends = [min(guesses) - _RATIO_SLACK, max(guesses) + _RATIO_SLACK]
    low, high = np.clip(ends, 0.0, _MOST_RATIO).tolist()

    longest = high / (1 - high)
    if not is_convex and high > _FIRST_ORDER:
        # With a shortfall of a / sqrt(n) + b / n, let s be the first part's share of the last gain.
        # Then 1 / r = s sqrt(2) + (1 - s) 2, and the tail is s / (sqrt(2) - 1) + (1 - s).
        share = min((2 - 1 / high) / (2 - 1 / _HALF_ORDER), 1.0)
        longest = max(longest, 1 + math.sqrt(2) * share)
    return low / (1 - low), longest


def _ratio(gains: Array, covariance: Array, i: int) -> tuple[float, float]:
    """gains[i + 1] / gains[i], and its standard error."""
    if gains[i] <= 2 * math.sqrt(max(covariance[i, i], 0)):  # a ratio of noise says nothing
        return _FIRST_ORDER, 1.0
    ratio = gains[i + 1] / gains[i]
    slope = np.array([-ratio, 1.0]) / gains[i]
    return float(ratio), math.sqrt(max(slope @ covariance[i : i + 2, i : i + 2] @ slope, 0))
