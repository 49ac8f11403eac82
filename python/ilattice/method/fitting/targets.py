"""How a value goes back one step: what is fitted on each date's grid, and what is kept of it."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.method.fitting.sizes import Difficulty, FitSizes
from ilattice.method.interpolant.fitted_date import FittedDate
from ilattice.method.interpolant.mixture import Mixture
from ilattice.method.problem.dates import Date
from ilattice.method.problem.features import FeatureValues
from ilattice.method.sampling.descendants import Descendants
from ilattice.method.sampling.grids import Grid

# A price under this share of the scale is not fitted any more finely for being smaller.
_LEAST_PRICE = 1e-4
# Errors add in squares over the dates. Counting a few more keeps a short lattice from being sloppy.
_SPARE_DATES = 4


class Targets(NamedTuple):
    """What to fit at each point of a grid, and how closely."""

    values: Array
    weights: Array
    goal: float  # the root mean square error to aim for
    noise: float = 0.0  # of the values themselves
    n_descendants: int = 0


class TargetSource(ABC):
    """The targets of one backward pass."""

    # Whether the payoff at maturity is fitted too.
    fits_maturity: ClassVar[bool]
    difficulty: ClassVar[Difficulty]

    def __init__(
        self, descendants: Descendants, sizes: FitSizes, n_dates: int, rng: np.random.Generator
    ) -> None:
        self._descendants = descendants
        self.sizes = sizes
        self._n_dates = n_dates
        self._rng = rng
        self._price_size = 0.0

    @abstractmethod
    def targets(
        self,
        grid: Grid,
        seen: FeatureValues,
        date: Date,
        later: FittedDate | None,
        last_error: float | None,
    ) -> Targets:
        """``last_error`` is the validation error of the latest fit, if there has been one."""

    @abstractmethod
    def fitted(
        self, date: Date, later: FittedDate | None, mixture: Mixture, shares: Array
    ) -> FittedDate:
        """The date, with a mixture that was fitted to these targets over their envelopes."""

    def borrowed(self, date: Date, later: FittedDate) -> FittedDate:
        """The date with the later one's fit. Any function leaves the bounds true, if wide."""
        return FittedDate(
            *date.own_fields(), later.continuation, later.limits, later.smoothed_value, later.extent
        )

    def _share_of_price(self, payoff: Array, values: Array, weights: Array) -> float:
        """The option's size, as far as the grids have shown it, shared out among the dates."""
        size = float(np.mean(weights * np.abs(np.maximum(values, payoff))))
        return max(self._price_size, size, _LEAST_PRICE) / math.sqrt(self._n_dates + _SPARE_DATES)

    def _goal(self, payoff: Array, values: Array, weights: Array) -> float:
        """The error to aim for at one date."""
        share = self._share_of_price(payoff, values, weights)
        self._price_size = share * math.sqrt(self._n_dates + _SPARE_DATES)
        return self.sizes.accuracy * share

    def _within_spec(self, low: float, high: float) -> tuple[float, float]:
        spec = self._descendants.features.spec
        return max(low, spec.floor), min(high, spec.cap)


# Points that are done twice, to measure the descendants' noise.
_N_NOISE_POINTS = 128
# Noise, in goals: the first date doubles its sets until it is under this; later dates double
# theirs above the second, and halve them under the third.
_FIRST_NOISE, _MOST_NOISE, _LEAST_NOISE = 2, 1.5, 0.25
# Deep in the exercise region the fit need only stay below the payoff. A point's weight halves at
# this many errors deep, and stops falling at so many times that.
_DEEP, _DEEPEST = 10, 5.0


class DescendantTargets(TargetSource):
    """The continuation value: the mean, over a point's descendants, of the next date's value."""

    fits_maturity = False
    difficulty = Difficulty()

    def __init__(
        self, descendants: Descendants, sizes: FitSizes, n_dates: int, rng: np.random.Generator
    ) -> None:
        super().__init__(descendants, sizes, n_dates, rng)
        self._n_descendants = sizes.n_descendants  # each date corrects it for the one before

    def targets(
        self,
        grid: Grid,
        seen: FeatureValues,
        date: Date,
        later: FittedDate | None,
        last_error: float | None,
    ) -> Targets:
        assert later is not None
        if last_error is None:
            self._find_first_size(grid, seen, date, later)
        size = min(self._n_descendants, self.sizes.most_descendants)
        values = self._descendants.means(grid.states, date.time, later, size, self._rng)
        goal = self._goal(seen.payoff, values, grid.weights)
        goal = min(goal, self.sizes.error_rate * (later.time - date.time))

        error = 2 * goal if last_error is None else last_error / 2
        depth = (seen.payoff - values).clip(0, None) / (_DEEP * max(goal, error))
        weights = grid.weights / grid.weights.mean() / (1 + np.minimum(depth, _DEEPEST) ** 2)

        few = slice(_N_NOISE_POINTS)
        again = self._descendants.means(
            grid.states[few], date.time, later, size, self._rng, values[few]
        )
        noise = _noise(values[few], again, weights[few])
        if noise > max(_MOST_NOISE * goal, error):
            self._n_descendants = min(2 * size, self.sizes.most_descendants)
        elif noise < _LEAST_NOISE * goal:
            self._n_descendants = max(size // 2, self.sizes.n_descendants)
        return Targets(values, weights, goal, noise, size)

    def _find_first_size(
        self, grid: Grid, seen: FeatureValues, date: Date, later: FittedDate
    ) -> None:
        few = slice(_N_NOISE_POINTS)
        while self._n_descendants < self.sizes.most_descendants:
            once, twice = (
                self._descendants.means(
                    grid.states[few], date.time, later, self._n_descendants, self._rng
                )
                for _ in range(2)
            )
            share = self._share_of_price(seen.payoff[few], once, grid.weights[few])
            if _noise(once, twice, grid.weights[few]) < _FIRST_NOISE * self.sizes.accuracy * share:
                return
            self._n_descendants *= 2

    def fitted(
        self, date: Date, later: FittedDate | None, mixture: Mixture, shares: Array
    ) -> FittedDate:
        assert later is not None
        limits = self._within_spec(*self._limits(shares, later))
        return FittedDate(*date.own_fields(), mixture, limits)

    def _limits(self, shares: Array, later: FittedDate) -> tuple[float, float]:
        """The range of the targets, and a margin beyond it that cannot compound over the dates.

        A target is a mean of later values, so it is no further out than they are.
        """
        low = float(shares.min())
        high = float(shares.max())
        widest_margin = (high - low) / 2
        narrowest_margin = (high - low) / self._n_dates
        return (
            max(low - widest_margin, min(later.limits[0], low - narrowest_margin)),
            min(high + widest_margin, max(later.limits[1], high + narrowest_margin)),
        )


def _noise(first: Array, second: Array, weights: Array) -> float:
    """The standard deviation of one estimate, from two."""
    return math.sqrt(np.mean(weights * (first - second) ** 2) / 2)
