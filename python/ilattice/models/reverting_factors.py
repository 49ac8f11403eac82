"""Gaussian factors that revert to 0, ``dx = -mean_reversion x dt + vol dW``, and their moments."""

import math

import numpy as np
from scipy.special import exprel

from ilattice.checks import Array
from ilattice.models.curves import Curves, CurveSet

# The closed forms lose their digits as a mean reversion nears 0. Gauss's rule of this many points
# does not, and is exact to rounding over a period in which the fastest factor decays by e**-2.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_DECAY = 2.0


class RevertingFactors:
    """``mean_reversion`` has shape (k,), and ``correlation``, that of the dW, (k, k)."""

    def __init__(self, vol: Curves, mean_reversion: Array, correlation: Array) -> None:
        self._vols = CurveSet(vol, len(mean_reversion))
        self._mean_reversion = mean_reversion
        self._correlation = np.tile(correlation, (2, 2))
        self.knots = self._vols.knots()

    def lost(self, length: float) -> Array:
        """The share (k,) of each factor that decays in that time."""
        return -np.expm1(-self._mean_reversion * length)

    def durations(self, length: float | Array) -> Array:
        """The integral over that time of a factor that starts at 1 and only decays."""
        return length * exprel(-self._mean_reversion * length)

    def covariance(self, start: float, end: float) -> Array:
        """That (2k, 2k) of the factors at ``end``, and then of their integrals from ``start``."""
        length, fastest = end - start, float(self._mean_reversion.max())
        # Times to the end. Further from it little is left of a shock, so the periods can double.
        n_doublings = math.ceil(math.log2(max(fastest * length / _DECAY, 1.0)))
        edges = [0.0, *(length / 2**k for k in range(n_doublings + 1))]
        edges += [end - knot for knot in self.knots if start < knot < end]
        ordered = np.sort(edges)
        halves = np.diff(ordered)[:, None] / 2
        left = (ordered[:-1, None] + halves * (1 + _NODES)).reshape(-1, 1)
        vols = self._vols.after(end - left[:, 0])
        loadings = np.hstack(
            [vols * np.exp(-self._mean_reversion * left), vols * self.durations(left)]
        )
        return (loadings.T * (halves * _WEIGHTS).ravel()) @ loadings * self._correlation
