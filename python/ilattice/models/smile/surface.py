"""The implied variance of the pure price at any strike and time, and its local vol."""

import math
from bisect import bisect_left
from functools import lru_cache

import numpy as np

from ilattice.checks import Array
from ilattice.models.smile import black
from ilattice.models.smile.fit import Slices
from ilattice.models.smile.slices import FINE, basis, nodes

# At the ends of a period, the variance at the money grows within this factor of its mean pace.
# That keeps it rising.
_MOST_PACE = 2.0
# It also stays within so many trends of that pace, or an event would ring through every period.
_MOST_TRENDS = 3.0
# The fit keeps the convexity above 0 at each expiry. This holds between them too.
_LEAST_CONVEXITY = 1e-4
# A log strike beyond this would overflow.
_FURTHEST = 300.0
# Of all surfaces, at 20 kB each. Every bumped market asks for the same times again.
_N_PROFILES_KEPT = 512


class Surface:
    """Between two slices, u at each place and the log of the width are linear in a *share*.

    The share is such that the variance at the money follows a cubic in time.
    """

    def __init__(self, times: Array, slices: Slices) -> None:
        self._times = [0.0, *times.tolist()]
        self._widths, self._coefficients, self._reach = slices
        self._nodes = nodes(FINE, self._reach)
        self._values = self._nodes.values(self._coefficients)
        at_money = self._coefficients @ basis(np.zeros(()), self._reach)
        self._variances = np.append(0.0, np.exp(at_money))
        self._paces = _paces(np.array(self._times), self._variances)

    @property
    def edge_value(self) -> float:
        """The most that an option is worth at the end of a slice.

        The local vol is flat beyond, and so gives back the surface only to about this.
        """
        logs = np.outer(self._widths, np.sinh(self._nodes.places[[0, -1]]))
        deviations = np.exp(self._values[0][:, [0, -1]] / 2)
        return float(black.time_values(logs.clip(-_FURTHEST, _FURTHEST), deviations).max())

    def _clock(self, time: float) -> tuple[int, float, float]:
        """The slice that ends the period, the share, and its growth a year."""
        row = max(bisect_left(self._times, time) - 1, 0)
        start, end = self._times[row : row + 2]
        before, after = self._variances[row : row + 2].tolist()
        first, last = (self._paces[row] - 1).tolist()
        x = (time - start) / (end - start)
        gone = x + x * (1 - x) * (first * (1 - x) - last * x)
        pace = (1 + first * (1 - x) * (1 - 3 * x) + last * x * (3 * x - 2)) / (end - start)
        if row == 0:
            return row, gone, pace
        variance = before + gone * (after - before)
        span = math.log(after / before)
        return row, math.log(variance / before) / span, pace * (after - before) / variance / span

    def _width(self, row: int, share: float) -> float:
        before = self._widths[max(row - 1, 0)]
        return float(before * (self._widths[row] / before) ** share)

    def deviations(self, logs: Array, time: float) -> Array:
        """The implied vols times the root of a time above 0 and up to the last expiry."""
        row, share, _ = self._clock(time)
        after = self._coefficients[row]
        if row == 0:
            coefficients = after + math.log(share)
        else:
            coefficients = after - (1 - share) * (after - self._coefficients[row - 1])
        places = np.arcsinh(logs / self._width(row, share))
        return np.exp(basis(places, self._reach) @ coefficients / 2)

    def _slice(self, row: int, share: float) -> tuple[float, Array, Array]:
        """The width; u, u' and u'' at the nodes; and the convexity there."""
        width, after = self._width(row, share), self._values[:, row]
        if row == 0:
            values = after + np.array([[math.log(max(share, 1e-300))], [0], [0]])
        else:
            values = after - (1 - share) * (after - self._values[:, row - 1])
        return width, values, np.maximum(self._nodes.convexity(values, width), _LEAST_CONVEXITY)

    def profile(self, time: float) -> "Profile":
        return _kept_profile(self, time)

    def _profile(self, time: float) -> "Profile":
        """Dupire's formula: the local variance is the growth of w a year, over the convexity."""
        row, share, pace = self._clock(min(time, self._times[-1]))
        width, values, convexity = self._slice(row, share)
        if row == 0:
            growth = np.exp(self._values[0, 0])
        else:
            rise = self._values[0, row] - self._values[0, row - 1]
            widening = math.log(self._widths[row] / self._widths[row - 1])
            # The growth is linear in the share, and so above 0 but for rounding.
            growth = np.exp(values[0]) * np.abs(self._nodes.growth(rise, widening, values[1]))
        return Profile(width, self._reach, np.sqrt(pace * growth / convexity))


_kept_profile = lru_cache(maxsize=_N_PROFILES_KEPT)(Surface._profile)


class Profile:
    """The local vol of the pure price at one time, from its values at evenly spaced places."""

    def __init__(self, width: float, reach: int, vols: Array) -> None:
        self._width = width
        self._reach = reach
        self._vols = vols
        self._rises = np.diff(vols, append=vols[-1])

    def __call__(self, logs: Array) -> Array:
        last = len(self._vols) - 1
        positions = (np.arcsinh(logs / self._width) + self._reach) * (last / (2 * self._reach))
        positions = np.minimum(np.maximum(positions, 0), last)
        below = positions.astype(np.intp)
        return self._vols[below] + (positions - below) * self._rises[below]


def _paces(times: Array, variances: Array) -> Array:
    """Each period's growth of variance at its two ends, over its mean growth; shape (m, 2)."""
    from scipy.interpolate import CubicSpline  # slow to import, and only a smile needs it

    means = np.diff(variances) / np.diff(times)
    if len(means) < 3:
        return np.ones((len(means), 2))
    # A period's trend is the lesser of the two nearest changes of the mean, if those agree.
    changes = np.diff(means)
    lower, higher = np.sort([changes[:-1], changes[1:]], axis=0)
    trends = np.pad(np.clip(0, lower, higher), 1, "edge")
    limits = _MOST_TRENDS * np.outer(trends, [-1, 1])
    slopes = CubicSpline(times, variances)(times, 1)
    gaps = np.column_stack([slopes[:-1], slopes[1:]]) - means[:, None]
    gaps = np.clip(gaps, np.minimum(limits, 0), np.maximum(limits, 0))
    return np.clip(1 + gaps / means[:, None], 1 / _MOST_PACE, _MOST_PACE)
