"""From the bounds of one or more Bermudans to an interval for the option.

``mean`` holds each Bermudan's lower bound, coarsest first, and then each one's gap to its upper
bound. ``covariance`` is that of those estimates.
"""

import math
from dataclasses import replace

import numpy as np

from ilattice.checks import Array
from ilattice.method.bounds.interval import Interval
from ilattice.method.bounds.richardson import Richardson, tail


class Extrapolation:
    """None: the option is the one Bermudan that was fitted."""

    n_bermudans = n_wanted = 1
    tail = 0.0
    _n_covered = 1.0  # standard errors of the allowance's noise that the margins stand for

    @property
    def weights(self) -> Array:
        """The weights (2, 2 * n_bermudans) of the lower and the upper bound on ``mean``."""
        return np.array([[1.0, 0.0], [1.0, 1.0]])

    def interval(self, mean: Array, covariance: Array, quantile: float) -> Interval:
        """With margins of ``quantile`` standard errors."""
        weights = self.weights
        lower, upper = (weights @ mean).tolist()
        variances = np.maximum((weights @ covariance @ weights.T).diagonal(), 0)
        below, above = np.sqrt(variances).tolist()
        allowance = self.allowance(mean, covariance, self._n_covered)
        margins = quantile * below, quantile * above
        return Interval(lower, upper, (below, above), margins, allowance, tail=self.tail)

    def allowance(self, mean: Array, covariance: Array, n_errors: float) -> float:
        """Less what ``n_errors`` standard errors of the samples explain."""
        return 0.0


class ContinuousExercise(Extrapolation):
    """An American, from Bermudans that each have twice the dates of the one before.

    A Bermudan falls short at first order in the step, or at order 3/2 if it ``is_corrected`` for
    the wait between its dates. A payoff that is not convex may add an error of half order. That is
    easily hidden by the others, so one more Bermudan is asked to show it.
    """

    def __init__(
        self, is_corrected: bool, is_convex: bool, n_halvings: int, dropped_knots: float = 0.0
    ) -> None:
        """``n_halvings`` are the finest one's. ``dropped_knots`` is the allowance of `Knots`."""
        self._is_corrected = is_corrected
        self._richardson = Richardson(1.5 if is_corrected else 1.0, 1.0 if is_convex else 0.5)
        self._dropped_knots = dropped_knots
        self.n_wanted = 3 if is_convex else 4
        self.n_bermudans = min(self.n_wanted, n_halvings + 1)
        self.tail = tail(self._richardson.usual)
        # A slow order magnifies a movement, and so also what noise may hide of it.
        self._n_covered = 1 / tail(self._richardson.slowest)

    @property
    def weights(self) -> Array:
        # The coarser price is subtracted, so its bound is taken from the other side.
        on_lowers, on_gaps = np.zeros((2, 2, self.n_bermudans))
        on_lowers[:, -1] = on_gaps[1, -1] = 1 + self.tail
        on_lowers[:, -2] = on_gaps[0, -2] = -self.tail
        return np.hstack([on_lowers, on_gaps])

    def interval(self, mean: Array, covariance: Array, quantile: float) -> Interval:
        finest = self.n_bermudans - 1
        interval = super().interval(mean, covariance, quantile)
        interval = replace(interval, unextrapolated=float(mean[finest]))
        if self._is_corrected:  # its price can overshoot, so its lower bound is no bound
            return interval
        margin = quantile * math.sqrt(max(covariance[finest, finest], 0.0))
        return replace(interval, least=interval.unextrapolated - margin)

    def allowance(self, mean: Array, covariance: Array, n_errors: float) -> float:
        n = self.n_bermudans
        differences = np.diff(np.eye(n), axis=0)
        if n < self.n_wanted:  # then all of the first extrapolation counts as a movement
            differences = np.vstack([np.zeros(n), differences])
        to_increments = np.hstack([differences, differences / 2])
        noise = to_increments @ covariance @ to_increments.T
        # A price can be anywhere in its gap, which is worth a standard deviation of about a third.
        noise += (differences * (mean[n:] / 3) ** 2) @ differences.T
        measured = self._richardson.allowance(to_increments @ mean, noise, n_errors)
        if self._is_corrected:
            # Increments can end at once, as the steps come to tell the prices from the boundary.
            measured = max(measured, self.tail * abs(mean[n - 1] - mean[n - 2]))
        return measured + self._dropped_knots
