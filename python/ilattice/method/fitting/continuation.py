"""The paper's way back: a point's target is the mean value of its descendants."""

import math

import numpy as np

from ilattice.checks import Array
from ilattice.method.arrays import Indices
from ilattice.method.fitting.sizes import Difficulty, FitSizes
from ilattice.method.fitting.targets import Slot, Targets, TargetSource
from ilattice.method.interpolant.fitted_date import FittedDate, Interpolant
from ilattice.method.interpolant.mixture import Mixture
from ilattice.method.problem.dates import Date
from ilattice.method.problem.features import FeatureValues
from ilattice.method.problem.modes.modes import ENDED
from ilattice.method.sampling.descendants import Descendants
from ilattice.method.sampling.grids import Grid

# Points that are done twice, to measure the descendants' noise.
_N_NOISE_POINTS = 128
# The first date doubles its sets until their noise is under this many goals.
_FIRST_NOISE = 2
# Noise above this many goals, and as many of the fit's own errors, doubles the next date's sets.
_MOST_NOISE = 1.5
# Noise under this share of the goal, or of that many errors, is lost in the fit, and halves them.
_LEAST_NOISE = 0.25
# Deep in the exercise region the fit need only stay below the payoff. A point's weight halves at
# this many errors deep, and stops falling at so many times that.
_DEEP, _DEEPEST = 10, 5.0
# The weight of a point at which no path can be in the status: just enough to keep the fit tame.
_IMPOSSIBLE = 1e-3


class DescendantTargets(TargetSource):
    """What each right adds to the continuation value of each anchor.

    A choice rests on what one right adds, so that is fitted, and not the sum over the rights.
    """

    fits_maturity = False
    can_skip = True
    difficulty = Difficulty()

    def __init__(
        self, descendants: Descendants, sizes: FitSizes, n_dates: int, rng: np.random.Generator
    ) -> None:
        super().__init__(descendants, sizes, n_dates, rng)
        self._modes = descendants.features.modes
        self._n_descendants = sizes.n_descendants  # each date corrects it for the one before

    def targets(
        self,
        grid: Grid,
        seen: FeatureValues,
        date: Date,
        later: FittedDate | None,
        last_error: float | None,
    ) -> dict[Slot, Targets]:
        assert later is not None
        anchors = np.array(self._modes.anchors(date.time))
        needed = np.flatnonzero(anchors != ENDED)
        statuses = anchors[needed, None]
        n_fitted = min(self._modes.n_rights, _n_fitted(later) + later.exercisable)
        paid = self._descendants.features.paid(seen.payoff, date, statuses)
        if last_error is None:
            self._find_first_size(grid, paid[0], statuses, date, later)

        size = min(self._n_descendants, self.sizes.most_descendants)
        few = np.s_[..., :_N_NOISE_POINTS]
        parents = np.concatenate([grid.states[:_N_NOISE_POINTS], grid.states])
        both = self._descendants.targets(parents, statuses, date.time, later, size, self._rng)
        again, means = both[few], both[..., _N_NOISE_POINTS:]
        goal = self._goal(paid[0], means[0, -1], grid.weights) / n_fitted
        goal = min(goal, self.sizes.error_rate * (later.time - date.time))
        error = 2 * goal if last_error is None else last_error / 2

        targets = {}
        for i, anchor in enumerate(needed.tolist()):
            usual = self._weights(grid, date, int(anchors[anchor]))
            for right in range(n_fitted):
                values = _added(means[i], right)
                weights = usual
                if right == n_fitted - 1:  # the others also count once a right has been used
                    depth = (paid[i] - values).clip(0, None) / (_DEEP * max(goal, error))
                    weights = usual / (1 + np.minimum(depth, _DEEPEST) ** 2)
                noise = _noise(values[few], _added(again[i], right), weights[few])
                targets[Slot(anchor, right)] = Targets(values, weights, goal, noise, size)

        noise = max(each.noise for each in targets.values())
        if noise > _MOST_NOISE * max(goal, error):
            self._n_descendants = min(2 * size, self.sizes.most_descendants)
        elif noise < _LEAST_NOISE * max(goal, _MOST_NOISE * error if last_error else 0.0):
            self._n_descendants = max(size // 2, self.sizes.least_descendants)
        return targets

    def _weights(self, grid: Grid, date: Date, status: int) -> Array:
        prices = self._descendants.dynamics.prices(grid.states)
        is_possible = self._modes.is_possible(prices, date.time, status)
        return grid.weights / grid.weights.mean() * np.where(is_possible, 1.0, _IMPOSSIBLE)

    def _find_first_size(
        self, grid: Grid, paid: Array, statuses: Indices, date: Date, later: FittedDate
    ) -> None:
        few = slice(_N_NOISE_POINTS)
        while self._n_descendants < self.sizes.most_descendants:
            once, twice = (
                self._descendants.targets(
                    grid.states[few], statuses[0], date.time, later, self._n_descendants, self._rng
                )[-1]
                for _ in range(2)
            )
            share = self._share_of_price(paid[few], once, grid.weights[few])
            if _noise(once, twice, grid.weights[few]) < _FIRST_NOISE * self.sizes.accuracy * share:
                return
            self._n_descendants *= 2

    def fitted(
        self,
        date: Date,
        later: FittedDate | None,
        mixtures: dict[Slot, Mixture],
        shares: dict[Slot, Array],
    ) -> FittedDate:
        assert later is not None
        fits = {
            slot: Interpolant(mixture, self._limits(shares[slot], later, slot))
            for slot, mixture in mixtures.items()
        }
        last, mixture = list(mixtures.items())[-1]
        unneeded = Interpolant(Mixture.zero(mixture.center))
        table = tuple(
            tuple(fits.get(Slot(anchor, right), unneeded) for right in range(last.right + 1))
            for anchor in range(len(self._modes.anchors(date.time)))
        )
        return FittedDate(*date.own_fields(), table)

    def _limits(self, shares: Array, later: FittedDate, slot: Slot) -> tuple[float, float]:
        """The range of the targets, and a margin beyond it that cannot compound over the dates.

        A target is a mean of later values, so it is no further out than they are.
        """
        later_low, later_high = -math.inf, math.inf
        if slot.right < _n_fitted(later):
            later_low, later_high = later.fits[slot.anchor][slot.right].limits
        low = float(shares.min())
        high = float(shares.max())
        widest_margin = (high - low) / 2
        narrowest_margin = (high - low) / self._n_dates
        return self._within_spec(
            max(low - widest_margin, min(later_low, low - narrowest_margin)),
            min(high + widest_margin, max(later_high, high + narrowest_margin)),
        )


def _n_fitted(date: FittedDate) -> int:
    return len(date.fits[0]) if date.fits else 0


def _added(means: Array, right: int) -> Array:
    return means[right] - means[right - 1] if right else means[0]


def _noise(first: Array, second: Array, weights: Array) -> float:
    """The standard deviation of one estimate, from two."""
    return math.sqrt(np.mean(weights * (first - second) ** 2) / 2)
