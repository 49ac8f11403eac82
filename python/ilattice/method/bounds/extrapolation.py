"""From the bounds of one or more Bermudans to an interval for the option.

``mean`` holds each Bermudan's lower bound, coarsest first, and then each one's gap to its upper
bound. ``covariance`` is that of those estimates.
"""

import numpy as np

from ilattice.checks import Array
from ilattice.method.bounds.corrections import Corrections
from ilattice.method.bounds.interval import Interval


class Extrapolation:
    """None: the option is the one Bermudan that was fitted."""

    n_bermudans = 1
    # The share of the finest Bermudan's corrections to exercise that goes into the allowance.
    correction_error = 0.0

    def weights(self, tail: float) -> Array:
        """The weights (2, 2 * n_bermudans) of the lower and the upper bound on ``mean``."""
        return np.array([[1.0, 0.0], [1.0, 1.0]])

    def interval(self, mean: Array, covariance: Array, quantile: float) -> Interval:
        """With margins of ``quantile`` standard errors."""
        return self._weighted(mean, covariance, quantile, tail=0.0)

    def _weighted(self, mean: Array, covariance: Array, quantile: float, tail: float) -> Interval:
        weights = self.weights(tail)
        lower, upper = (weights @ mean).tolist()
        variances = np.maximum((weights @ covariance @ weights.T).diagonal(), 0)
        below, above = np.sqrt(variances).tolist()
        return Interval(
            lower, upper, (below, above), (quantile * below, quantile * above), tail=tail
        )

    def bias(self, corrections: Corrections) -> tuple[float, float]:
        """By how much the corrections overshoot, and the allowance for that."""
        return 0.0, self.correction_error * corrections.size

    def whole_errors(self, mean: Array, covariance: Array) -> tuple[float, float]:
        """The standard errors of the two bounds, as they are reported."""
        return self.interval(mean, covariance, 0.0).errors

    def noiseless_allowance(self, mean: Array) -> float:
        """The allowance if the Bermudan prices were exactly their estimates."""
        lowers, gaps = np.split(mean, 2)
        exact = np.concatenate([lowers + gaps / 2, np.zeros(len(gaps))])
        return self.interval(exact, np.zeros((len(mean), len(mean))), 0.0).allowance

    def ceiling(self, foreseen: float, highest: float) -> float:
        """A limit on the price, from foresight on these dates and the highest payoff met."""
        return foreseen
