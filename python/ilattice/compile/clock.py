"""Where an American's dates go: by variance and carry, and not by the calendar."""

import math
from itertools import pairwise

import numpy as np

from ilattice.checks import Array
from ilattice.compile.dynamics.base import Dynamics

# The market is read in at least this many periods, as a model's variance may change with no knot.
_N_PERIODS = 4
# Beside variance and carry the calendar has this weight, so that no period goes without dates.
_CALENDAR = 0.2
# Dates are even in u from 0 to 1, and then u**2 (2 - u) of the way through the window. They crowd
# towards today, where the spots may be next to the boundary.
_EVEN = np.linspace(0, 1, 1025)
_GRADED = _EVEN**2 * (2 - _EVEN)


class Clock:
    """A rising map from the times in a window to places from 0 to 1, in which dates are even."""

    def __init__(self, dynamics: Dynamics, opens: float, closes: float) -> None:
        knots = [time for time in dynamics.curve_knots() or () if opens < time < closes]
        self._times = np.union1d(np.linspace(opens, closes, _N_PERIODS + 1), knots)
        periods = [variance_and_carry(dynamics, *each) for each in pairwise(self._times.tolist())]
        variance, drift, carry = np.cumsum([(0.0, 0.0, 0.0), *periods], axis=0).T
        shares = _CALENDAR * (self._times - opens) / (closes - opens)
        shares += variance / (variance[-1] or 1.0) + carry / (carry[-1] or 1.0)
        self._shares = shares / shares[-1]

        # Once the drift has outrun the vol, or the carry has eaten the payoff, little is left to
        # decide. So if the window is many such spans long, the later steps grow geometrically.
        outrun = (drift[-1] + variance[-1] / 2) ** 2 / variance[-1] if variance[-1] else 0.0
        n_spans = max(outrun + carry[-1], 1e-6)
        self._graded = np.expm1(_GRADED * math.log1p(n_spans)) / n_spans

    def places(self, times: Array) -> Array:
        return np.interp(np.interp(times, self._times, self._shares), self._graded, _EVEN)

    def times(self, places: Array) -> Array:
        return np.interp(np.interp(places, _EVEN, self._graded), self._shares, self._times)

    def inner_times(self, n_steps: int, n_even: int, n_halvings: int) -> Array:
        """Those between the ends, of so many steps that are then halved.

        A price that reverts needs ``n_even`` more, which are even in time. It may also be exercised
        just before a peak of its forwards, so one more step's dates crowd towards the end.
        """
        n = (n_steps + n_even + (n_even > 0)) * 2**n_halvings
        if not n_even:
            return self.times(np.arange(1, n) / n)
        opens, closes = self._times[0], self._times[-1]
        times = np.union1d(self.times(_EVEN), np.linspace(opens, closes, len(_EVEN)))
        left = ((closes - times) / (closes - opens)).clip(0, 1)
        places = n_steps * self.places(times) + n_even * (1 - left) + 1 - np.sqrt(left)
        return np.interp(np.arange(1, n) / n, places / places[-1], times)


def variance_and_carry(dynamics: Dynamics, start: float, end: float) -> tuple[float, float, float]:
    """The variance of a log price in the period, the size of its drift, and the largest carry."""
    variance = float(np.mean(dynamics.typical_moves(start, end) ** 2))
    interest = math.log(dynamics.discount(start) / dynamics.discount(end))
    yields = dynamics.yields(start, end)
    carry = max(abs(interest), float(np.abs(yields).max()))
    return variance, float(np.abs(interest - yields).mean()), carry
