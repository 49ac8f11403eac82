"""Values at any spots and any time: one step of descendants onto the next date's fit."""

import bisect
import math

import numpy as np

from ilattice.checks import Array
from ilattice.method.arrays import Bits, Mask
from ilattice.method.bounds.certain import certain_continuation
from ilattice.method.budget import SURFACE, Budget
from ilattice.method.interpolant.fitted_date import FittedDate, FittedDates
from ilattice.method.problem.dates import Choice
from ilattice.method.problem.modes.modes import Mode, Statuses
from ilattice.method.problem.problem import Problem
from ilattice.method.sampling import points
from ilattice.method.sampling.descendants import Descendants
from ilattice.method.sampling.grids import HEAD_START, SpotRange, spot_box
from ilattice.method.solution import Solution

# Enough for the step's noise to be under the fit's error.
_N_DESCENDANTS = 8192
# A step onto the payoff itself may be long, and crosses its kinks.
_N_LAST_DESCENDANTS = 32768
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


def own_time(problem: Problem, time: float) -> float:
    """A date that a caller worked out may differ from the contract's in its last bits."""
    schedule = problem.schedule
    known = np.array([*schedule.times, *problem.dynamics.events, *problem.modes.observed_times])
    nearest = float(known[np.abs(known - time).argmin()])
    return min(nearest if math.isclose(nearest, time, rel_tol=1e-12) else time, schedule.maturity)


class Surface:
    """A solution at one time. Values are the holder's, in the currency of that time.

    ``mode`` is the one that the contract is in just before that time's observation.

    Every point uses the same descendants, so values are smooth in the spots and repeatable.
    """

    def __init__(
        self,
        problem: Problem,
        solution: Solution,
        descendants: type[Descendants],
        time: float,
        mode: Mode,
        n_threads: int,
        exercised: bool = False,
    ) -> None:
        self._problem = problem
        self._solution = solution
        self._descendants = descendants
        self._budget = Budget(n_threads)
        self._dynamics = solution.stepped(problem.dynamics)
        schedule = problem.schedule
        self._time = time
        self._mode = mode
        self._exercisable = schedule.allows(self._time)
        self._is_exercised = exercised  # then the observation has been made
        self._is_over = exercised or self._time == schedule.maturity

    def _choice(self, spots: Array) -> tuple[Array, Choice]:
        """The cash that is paid now, and the choice after it, both to the side that chooses."""
        modes = self._problem.modes
        cash = np.zeros(1)
        statuses: Statuses = self._mode.status
        if not self._is_exercised:
            cash, statuses = modes.observe(spots, self._time, statuses)
        paid = np.full(len(spots), -np.inf)
        if self._exercisable:
            paid = modes.paid(self._problem.option.amounts(spots, self._time), self._time, statuses)
        if self._is_over:
            return cash, Choice(paid, np.zeros(len(spots)))
        held = self._held(spots, modes.waiting(statuses), paid)
        choice = Choice.of(paid, np.diff(held, axis=0, prepend=0.0))
        return cash, choice.with_rights(self._mode.n_rights)

    def _held(self, spots: Array, statuses: Statuses, paid: Array) -> Array:
        """The continuation value (n_rights, n)."""
        problem = self._problem
        if not self._solution.bermudans:
            return self._in_currency(certain_continuation(problem, spots, statuses, self._time))
        held = self._continuation_of(self._solution.finest, spots, statuses)
        if self._solution.tail:
            coarser = self._continuation_of(self._solution.bermudans[-2], spots, statuses)
            gain = np.maximum(held, paid) - np.maximum(coarser, paid)
            held += self._solution.tail * np.maximum(gain, 0.0)
        after = math.nextafter(self._time, math.inf)
        return held.clip(*problem.price_limits(spots, self._time, earliest=after))

    def continuation(self, spots: Array) -> Array:
        return self._problem.modes.side * self._choice(spots)[1].continuation + 0.0  # no -0.0

    def value(self, spots: Array) -> Array:
        cash, choice = self._choice(spots)
        chosen = choice.payoff if self._is_over else choice.value
        return self._problem.modes.side * (cash + chosen) + 0.0

    def should_exercise(self, spots: Array) -> Mask:
        if not self._exercisable:
            return np.zeros(len(spots), dtype=bool)
        return self._choice(spots)[1].stops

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

    def _continuation_of(self, dates: FittedDates, spots: Array, statuses: Statuses) -> Array:
        later = self._next(dates)
        descendants = self._descendants.of(self._problem, self._dynamics, self._budget)
        size = _N_DESCENDANTS if later.fits else _N_LAST_DESCENDANTS
        shift = self._shift(later)
        means = descendants.sharing(_N_SHARING).means(
            spots, statuses, self._time, later, size, shift
        )
        return self._in_currency(means)

    def outside(self, spots: Array, spot_range: SpotRange | None, is_bumped: bool) -> Mask:
        """Whether each point's descendants leave the region that the next date's grid covered."""
        outside = np.zeros(len(spots), dtype=bool)
        if self._is_over or not self._solution.bermudans:
            return outside
        later = self._next(self._solution.finest)
        if later.extent is None or not later.fits:
            return outside
        if self._solution.is_hurried:
            return ~outside

        doubtful = np.arange(len(spots))
        if spot_range is not None:
            low, high = spot_box(self._dynamics, spot_range)
            is_beyond = np.abs(spots - spots.clip(low, high)) > 1e-9 * (high - low)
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
            ends = [date.time for date in dates if date.exercisable]
            end = min(t for t in (*ends, *self._problem.modes.observed_times) if t > self._time)
            moves = self._dynamics.typical_moves(self._time, end)
            sizes = (share * moves).clip(share / 100, share / 5)  # as for moves of 1% to 20%
        return sizes * self._dynamics.sizes(spots)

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
