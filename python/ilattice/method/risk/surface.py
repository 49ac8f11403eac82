"""Values at any spots and any time: one step of descendants onto the next date's fit."""

import bisect
import math

import numpy as np

from ilattice.checks import Array
from ilattice.method.arrays import Bits, Mask
from ilattice.method.bounds.certain import certain_continuation
from ilattice.method.budget import SURFACE, Budget
from ilattice.method.interpolant.fitted_date import FittedDate, FittedDates
from ilattice.method.problem.problem import Problem
from ilattice.method.sampling import points
from ilattice.method.sampling.descendants import Descendants
from ilattice.method.sampling.grids import HEAD_START, SpotRange
from ilattice.method.solution import Solution

# A step onto the payoff itself may be long, and crosses its kinks, so it takes the second number.
_N_DESCENDANTS, _N_LAST_DESCENDANTS = 8192, 32768
# Every point uses the same set, so this only decides how many are valued together.
_N_SHARING = 8
# A point is outside the fit if this share of so many of its descendants leave the grid's extent.
_MOST_STRAYS, _N_SCOUTS = 0.2, 64
# Numbers in the spots that are scouted at once.
_SCOUT_BLOCK = 8192
# Differences step by these shares of the move that the next date smooths over.
_DELTA_SHARE, _GAMMA_SHARE = 0.05, 0.2
# Where nothing smooths the value, they step by these shares of the spot: for a payoff, or
# otherwise.
_PAYOFF_BUMP, _LEAST_BUMP = 1e-5, 1e-3


class Surface:
    """A solution at one time. Values are in the currency of that time.

    Every point uses the same descendants, so values are smooth in the spots and repeatable.
    """

    def __init__(
        self,
        problem: Problem,
        solution: Solution,
        descendants: type[Descendants],
        time: float,
        n_threads: int,
        exercised: bool = False,
    ) -> None:
        self._problem = problem
        self._solution = solution
        self._descendants = descendants
        self._budget = Budget(n_threads)
        self._dynamics = solution.stepped(problem.dynamics)
        schedule = problem.schedule
        # A date that the caller worked out may differ from ours in its last bits.
        known = np.array([*schedule.times, *problem.dynamics.events])
        nearest = float(known[np.abs(known - time).argmin()])
        if math.isclose(nearest, time, rel_tol=1e-12):
            time = nearest
        self._time = min(time, schedule.maturity)
        self._exercisable = schedule.allows(self._time)
        self._is_over = exercised or self._time == schedule.maturity

    def payoff(self, spots: Array) -> Array:
        """Minus infinity if there is no right to exercise now."""
        if not self._exercisable:
            return np.full(len(spots), -np.inf)
        return self._problem.option.amounts(spots, self._time)

    def continuation(self, spots: Array) -> Array:
        problem = self._problem
        if self._is_over:
            return np.zeros(len(spots))
        if problem.is_certain:
            return self._in_currency(certain_continuation(problem, spots, self._time))
        held = self._continuation_of(self._solution.finest, spots)
        if self._solution.tail:
            payoff = self.payoff(spots)
            coarser = self._continuation_of(self._solution.bermudans[-2], spots)
            gain = np.maximum(held, payoff) - np.maximum(coarser, payoff)
            held += self._solution.tail * np.maximum(gain, 0.0)
        after = math.nextafter(self._time, math.inf)
        return held.clip(*problem.price_limits(spots, self._time, earliest=after))

    def value(self, spots: Array) -> Array:
        payoff = self.payoff(spots)
        return payoff if self._is_over else np.maximum(payoff, self.continuation(spots))

    def should_exercise(self, spots: Array) -> Mask:
        if not self._exercisable:
            return np.zeros(len(spots), dtype=bool)
        return self.payoff(spots) > self.continuation(spots)

    def _in_currency(self, values: Array) -> Array:
        return values * (self._problem.scale / self._dynamics.discount(self._time))

    def _next(self, dates: FittedDates) -> FittedDate:
        """The next date, or the one after if that would pay for a longer wait than there is."""
        index = bisect.bisect_right(dates, self._time, key=lambda date: date.time)
        return (
            dates[index + 1] if dates[index].lead > dates[index].time - self._time else dates[index]
        )

    def _shift(self, later: FittedDate) -> Bits:
        n_dims = self._dynamics.n_dims(self._time, later.time)
        return points.shifts(self._budget.stream(SURFACE), 1, n_dims)

    def _continuation_of(self, dates: FittedDates, spots: Array) -> Array:
        later = self._next(dates)
        descendants = self._descendants.of(self._problem, self._dynamics, self._budget)
        size = _N_DESCENDANTS if later.continuation else _N_LAST_DESCENDANTS
        shift = self._shift(later)
        means = descendants.sharing(_N_SHARING).means(spots, self._time, later, size, shift)
        return self._in_currency(means)

    def outside(self, spots: Array, spot_range: SpotRange | None, is_bumped: bool) -> Mask:
        """Whether each point's descendants leave the region that the next date's grid covered."""
        outside = np.zeros(len(spots), dtype=bool)
        if self._is_over or not self._solution.bermudans:
            return outside
        later = self._next(self._solution.finest)
        if later.extent is None or later.continuation is None:
            return outside
        if self._solution.is_hurried:
            return ~outside

        doubtful = np.arange(len(spots))
        if spot_range is not None:
            growth = spots / self._dynamics.start
            is_beyond = (growth < spot_range[0] * (1 - 1e-9)) | (
                growth > spot_range[1] * (1 + 1e-9)
            )
            doubtful = np.flatnonzero(is_beyond.any(axis=1))
        for block in np.array_split(doubtful, len(doubtful) * spots.shape[1] // _SCOUT_BLOCK + 1):
            if len(block):
                outside[block] = self._share_straying(spots[block], later) > _MOST_STRAYS
        if spot_range is None and not self._problem.feels_first_shock_only:
            # A vol near 0, or a correlation near 1, leaves a grid thin in a way that ranges miss.
            spread_for = max(later.time, HEAD_START * self._problem.schedule.maturity)
            bump = _LEAST_BUMP if is_bumped else 0.0
            outside |= self._dynamics.is_out_of_reach(spots, self._time, spread_for, bump)
        return outside

    def _share_straying(self, spots: Array, later: FittedDate) -> Array:
        assert later.extent is not None
        shift = self._shift(later)
        shocks = points.sobol(shift.shape[1], _N_SCOUTS).normals(shift, 1)
        scouts = self._dynamics.spawn(spots, self._time, later.time, shocks)
        features = self._problem.features.at(scouts, later, 1).features
        low, high = later.extent[:, :, None]
        strays = (features < low - 1e-5) | (features > high + 1e-5)  # beyond rounding
        return strays.any(axis=0).reshape(len(spots), -1).mean(axis=1)

    def _bumps(self, spots: Array, share: float) -> Array:
        """Steps (n, d) for differences."""
        sizes = np.full(spots.shape[1], _PAYOFF_BUMP if self._is_over else _LEAST_BUMP)
        if not self._is_over and self._solution.bermudans:
            dates = self._solution.finest
            end = next(date.time for date in dates if date.exercisable and date.time > self._time)
            moves = self._dynamics.typical_moves(self._time, end)
            sizes = (share * moves).clip(share / 100, share / 5)  # as for moves of 1% to 20%
        return sizes * np.where(spots == 0, 1.0, np.abs(spots))

    def delta(self, spots: Array) -> Array:
        """Central differences, shape (n, d)."""
        bumps = self._bumps(spots, _DELTA_SHARE)
        result = np.empty(spots.shape)
        for i, axis in enumerate(np.eye(spots.shape[1])):
            moved = np.vstack([spots + bumps * axis, spots - bumps * axis])
            up, down = np.split(self.value(moved), 2)
            result[:, i] = (up - down) / (2 * bumps[:, i])
        return result

    def gamma(self, spots: Array) -> Array:
        """Central differences, shape (n, d, d)."""
        n, d = spots.shape
        bumps = self._bumps(spots, _GAMMA_SHARE)
        middle = self.value(spots)

        def bend(directions: Array) -> Array:
            moves = (bumps[:, None, :] * directions).reshape(-1, d)
            centers = spots.repeat(len(directions), axis=0)
            both = self.value(centers + moves) + self.value(centers - moves)
            return both.reshape(n, len(directions)) - 2 * middle[:, None]

        axes = np.eye(d)
        result = np.empty((n, d, d))
        result[:, range(d), range(d)] = bend(axes)
        for i in range(1, d):
            cross = (bend(axes[:i] + axes[i]) - bend(axes[:i] - axes[i])) / 4
            result[:, i, :i] = result[:, :i, i] = cross
        return result / (bumps[:, :, None] * bumps[:, None, :])
