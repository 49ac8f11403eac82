"""An American from Bermudans that already pay for most of what their dates lose."""

import math
from dataclasses import replace

import numpy as np

from ilattice.checks import Array
from ilattice.method.bounds.interval import Interval
from ilattice.method.bounds.richardson import Richardson


class Corrected(Richardson):
    """An American, from two graded Bermudans whose exercise is corrected for the wait.

    What is left then shrinks by a nearly fixed ratio, so one gain tells the rest. Their prices can
    overshoot, so even the finer one's lower bound is no bound.
    """

    n_bermudans = 2
    # On dense grids, random contracts have tails from 0.35 to 0.55.
    _TAIL, _TAIL_ERROR = 0.46, 0.12
    correction_error = 0.005

    def interval(self, mean: Array, covariance: Array, quantile: float) -> Interval:
        n = self.n_bermudans
        to_gains = np.diff(np.hstack([np.eye(n), np.eye(n) / 2]), axis=0)
        gain_covariance = to_gains @ covariance @ to_gains.T
        return replace(
            self._weighted(mean, covariance, quantile, self._TAIL),
            allowance=self._allowance(to_gains @ mean, gain_covariance),
            unextrapolated=float(mean[n - 1]),
        )

    def _allowance(self, gains: Array, covariance: Array) -> float:
        return self._TAIL_ERROR * abs(float(gains[-1]))

    def whole_errors(self, mean: Array, covariance: Array) -> tuple[float, float]:
        return self.interval(mean, covariance, 0.0).errors  # the tail is fixed, so has no noise


class Interrupted(Corrected):
    """The same where dividends or curves put in dates, which make the tail less regular."""

    _TAIL_ERROR = 0.25
    correction_error = 0.025


class Checked(Corrected):
    """The same along a ridge, where a third Bermudan checks the ratio.

    The gains there shrink faster, but beside a small overshoot that falls only like the square root
    of the step. That is some hundredth of what the band pays.
    """

    n_bermudans = 3
    _TAIL, _TAIL_ERROR = 0.15, 0.2
    correction_error = 0.012
    _RATIO = 0.27
    # The allowance takes in this many times the last gain's miss from that ratio, beyond its noise.
    _MISS_WEIGHT = 1.0

    def _allowance(self, gains: Array, covariance: Array) -> float:
        to_miss = np.array([-self._RATIO, 1.0])
        noise = math.sqrt(max(to_miss @ covariance @ to_miss, 0.0))
        miss = max(abs(float(to_miss @ gains)) - noise, 0.0)
        return super()._allowance(gains, covariance) + self._MISS_WEIGHT * miss


class WidelyChecked(Checked):
    """The same for normal prices, whose overshoot was measured against trees."""

    # Of random contracts on two prices, the worst needed 0.088.
    correction_error = 0.09


class PartlyCorrected(Checked):
    """The same where the leads leave part of the carry, which then falls at first order."""

    _TAIL, _TAIL_ERROR = 0.75, 0.35
    _RATIO = 0.43
    _MISS_WEIGHT = 2.0
