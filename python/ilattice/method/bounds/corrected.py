"""An American from Bermudans that already pay for most of what their dates lose."""

import math
from dataclasses import replace

import numpy as np

from ilattice.checks import Array
from ilattice.method.bounds.corrections import Corrections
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
    # Against finer lattices, one-asset puts fell short by up to 0.2 of the leads that dividends'
    # dates do not pay, beyond the rest of their allowance.
    _PER_UNPAID, _PER_UNPAID_ERROR = 0.06, 0.16

    def interval(self, mean: Array, covariance: Array, quantile: float) -> Interval:
        n = self.n_bermudans
        to_gains = np.diff(np.hstack([np.eye(n), np.eye(n) / 2]), axis=0)
        gain_covariance = to_gains @ covariance @ to_gains.T
        shift, allowance = self._beyond_tail(to_gains @ mean, gain_covariance)
        interval = self._weighted(mean, covariance, quantile, self._TAIL)
        return replace(interval.adjusted(shift, 0.0, allowance), unextrapolated=float(mean[n - 1]))

    def _beyond_tail(self, gains: Array, covariance: Array) -> tuple[float, float]:
        """What the usual tail is expected to miss, and the allowance for that."""
        return 0.0, self._TAIL_ERROR * abs(float(gains[-1]))

    def bias(self, corrections: Corrections) -> tuple[float, float]:
        overshoot, allowance = super().bias(corrections)
        unpaid = corrections.unpaid
        return overshoot - self._PER_UNPAID * unpaid, allowance + self._PER_UNPAID_ERROR * unpaid

    def whole_errors(self, mean: Array, covariance: Array) -> tuple[float, float]:
        return self.interval(mean, covariance, 0.0).errors  # the tail is fixed, so has no noise


class Interrupted(Corrected):
    """The same where dividends or curves put in dates, which make the tail less regular."""

    _TAIL_ERROR = 0.25
    correction_error = 0.025


class Checked(Corrected):
    """The same where a third Bermudan checks the ratio."""

    n_bermudans = 3
    _RATIO: float
    # The allowance takes in this many times the last gain's miss from that ratio, beyond its noise.
    _MISS_WEIGHT: float

    def _beyond_tail(self, gains: Array, covariance: Array) -> tuple[float, float]:
        shift, allowance = super()._beyond_tail(gains, covariance)
        to_miss = np.array([-self._RATIO, 1.0])
        miss = max(_beyond_noise(side, gains, covariance) for side in (to_miss, -to_miss))
        return shift, allowance + self._MISS_WEIGHT * miss


class OnRidge(Checked):
    """Exercise as two prices cross. The gains shrink faster, but beside an error of half order.

    Inside the band a holder can pick the better side, which the lean prevents only in part. The
    numbers here were set on random contracts, with one vol up to five times another, against trees
    with nodes on the ridges. About one in fifty ends in the outer fifth of its interval.
    """

    _TAIL, _TAIL_ERROR = 0.6, 0.15
    # The overshoot and its allowance, as shares of the corrections' size; of the leaning; and of
    # the picking, which is the leaning times the square of its net share.
    _PER_SIZE, correction_error = 0.004, 0.011
    _PER_LEANING = 0.03
    # With very uneven vols the Bermudans can fall short instead, so this allowance goes both ways.
    _PER_PICKING, _PER_PICKING_ERROR = 0.28, 0.9
    # A holder may then pick opposite sides in different places, and the picking cancels. So the
    # leaning's own allowance rises between these ratios of the highest vol to the lowest.
    _VOL_RATIOS, _PER_LEANING_ERRORS = (2.0, 3.2), (0.015, 0.09)
    _RATIO = 0.3
    _MISS_WEIGHT = 1.3
    # Gains shrink more slowly than this where exercise needs three prices to meet, or today's are
    # next to the end of a ridge. So many times the excess is then still to come.
    _SLOW_RATIO = 0.35
    _PER_EXCESS, _PER_EXCESS_ERROR = 1.85, 0.75

    def __init__(self, vol_ratio: float) -> None:
        super().__init__()
        self._per_leaning_error = float(
            np.interp(vol_ratio, self._VOL_RATIOS, self._PER_LEANING_ERRORS)
        )

    def _beyond_tail(self, gains: Array, covariance: Array) -> tuple[float, float]:
        shift, allowance = super()._beyond_tail(gains, covariance)
        excess = _beyond_noise(np.array([-self._SLOW_RATIO, 1]), gains, covariance)
        return shift + self._PER_EXCESS * excess, allowance + self._PER_EXCESS_ERROR * excess

    def bias(self, corrections: Corrections) -> tuple[float, float]:
        overshoot, allowance = super().bias(corrections)
        leaning = corrections.leaning
        picking = corrections.net_leaning**2 / (leaning or 1.0)
        overshoot += self._PER_LEANING * leaning + self._PER_PICKING * picking
        allowance += self._per_leaning_error * leaning + self._PER_PICKING_ERROR * picking
        return overshoot + self._PER_SIZE * corrections.size, allowance


class OnRidgesThatMeet(OnRidge):
    """The same on three assets. Where all three prices meet, early gains can hide a slow tail."""

    _TAIL_ERROR = 0.25
    correction_error = 0.02


class OnManyRidges(OnRidgesThatMeet):
    """The same on more assets than a tree can check.

    These are noisy, and a shorter tail magnifies that less.
    """

    _TAIL = 0.4


class PartlyCorrected(Checked):
    """The same where the leads leave part of the carry, which then falls at first order."""

    _TAIL, _TAIL_ERROR = 0.75, 0.35
    correction_error = 0.012
    _RATIO = 0.43
    _MISS_WEIGHT = 2.0


def _beyond_noise(weights: Array, gains: Array, covariance: Array) -> float:
    """By how much a weighted sum of the gains is above its own standard error, if at all."""
    noise = math.sqrt(max(float(weights @ covariance @ weights), 0.0))
    return max(float(weights @ gains) - noise, 0.0)
