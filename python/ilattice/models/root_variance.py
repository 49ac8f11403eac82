"""The mean of the square root of Heston's variance, from its Laplace transform."""

import math
from typing import NamedTuple

import numpy as np

from ilattice.checks import Array

# For x of mean 1, sqrt(x) is the integral of (1 - exp(-s x)) s^-1.5 / (2 sqrt(pi)). In log s the
# trapezoid rule is exact to 1e-5 at this spacing, and the tails that it cuts are as small.
_SPACING = 0.8
_NODES = np.exp(_SPACING * np.arange(-30, 31))[:, None]
_WEIGHTS = _SPACING / np.sqrt(4 * math.pi * _NODES[:, 0])
_TINY = 1e-30


class Variances(NamedTuple):
    """The parameters of d square-root diffusions, each of shape (d,)."""

    today: Array
    mean_reversion: Array
    long_run: Array
    vol: Array

    def _back(self, s: Array, length: float) -> tuple[Array, Array]:
        """a and b, where the mean of exp(-s v) after that time is exp(-a - b v)."""
        decays = np.maximum(self.mean_reversion * length, _TINY)
        lost = -np.expm1(-decays)
        x = np.maximum(s * self.vol**2 * (length * lost / decays) / 2, _TINY)
        return s * self.long_run * lost * np.log1p(x) / x, s * (1 - lost) / (1 + x)

    def _mean(self, time: float) -> Array:
        return self.long_run + (self.today - self.long_run) * np.exp(-self.mean_reversion * time)

    def steadiness(self, start: float, end: float) -> Array:
        """For v averaged over the two times, the mean of its root over the root of its mean."""
        s = _NODES / np.maximum(self._mean(start) + self._mean(end), _TINY)
        later_a, later_b = self._back(s, end - start)
        a, b = self._back(s + later_b, start)
        return _WEIGHTS @ -np.expm1(-later_a - a - b * self.today)
