"""Bermudans for an American's Greeks, with dates that crowd towards today.

An American's gamma jumps at the exercise boundary, and a step blurs it over the distance that
prices move in that step. So the steps are halved, from octave to octave of time, until the first
is short beside the distance from today's spots to the boundary.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ilattice.checks import Array
from ilattice.compile.dates import Date
from ilattice.compile.problem import Problem
from ilattice.compile.schedules import MANY_REQUIRED
from ilattice.method.budget import GREEKS
from ilattice.method.fitting.induction import Induction
from ilattice.method.fitting.sizes import FitSizes, sizes_at
from ilattice.method.fitting.targets import TargetSource
from ilattice.method.interpolant.fitted_date import FittedDates
from ilattice.method.risk.sensitivities import choice_at
from ilattice.method.sampling import points
from ilattice.method.sampling.descendants import Descendants
from ilattice.method.sampling.grids import HEAD_START, Grids
from ilattice.method.sampling.importance import Importance
from ilattice.method.settings import Settings

# With one shock a fine fit is cheap. Its error is held to this share of a step's carry, which is
# all that exercise gains.
_ONE_SHOCK_SIZES = FitSizes(
    accuracy=1e-4,
    aim=1.0,
    n_points=512,
    most_points=1024,
    n_descendants=64,
    most_descendants=256,
    most_terms=64,
    term_rank=1,
    n_rounds=3,
    grows_readily=True,
)
# With more shocks, fits go to this share of a price's goal, and are refined with this patience.
# Next to the boundary, a misplaced one moves a Greek at first order, and a price only at second.
_AIM, _PATIENCE = 0.25, 4.0
_SHARE_OF_CARRY = 0.005
_LEAST_CARRY = 0.005
# A step whose carry is a smaller share of the scale than this is lost in single precision.
_LEAST_GAIN = 2e-6
# The boundary is more than a step away if no more than this share of paths stops at the first date,
_MOST_STOPPING = 0.25
# and today's spots are inside the exercise region if at least this share does.
_LEAST_STOPPING = 0.85
_N_SCOUTS = 1024


def times_for_greeks(problem: Problem) -> Array:
    """The required times, with each dividend's own: Greeks are summed over steps that pass none."""
    events = problem.dynamics.events
    events = events[(events > 0) & (events < problem.schedule.maturity)]
    return np.union1d(events, problem.calendar.abrupt_times(events))


class GradedBermudans:
    """Fits the ``coarsest`` Bermudan at once, and finer ones on request.

    It has about 4 steps, halved ``n_halvings`` times, or once less where dividends add many.

    Attributes
    ----------
    is_exercised : bool
        Today's spots are inside the exercise region.
    is_blurred : bool
        They are so near its boundary that even the shortest step cannot tell the side.
    """

    def __init__(
        self,
        problem: Problem,
        descendants: Descendants,
        importance: Importance,
        refinement: int,
        n_halvings: int,
        may_stop_soon: bool,
    ) -> None:
        self._problem = problem
        self._descendants = descendants
        self._importance = importance
        self._budget = descendants.budget
        self._n_fits = 0
        assert problem.dynamics.market is not None
        carry = max(problem.dynamics.market.largest_carry(), _LEAST_CARRY)
        if problem.has_one_shock:
            self._sizes = replace(_ONE_SHOCK_SIZES, error_rate=_SHARE_OF_CARRY * carry)
        else:
            last = [Date(problem.schedule.maturity, exercisable=True)]
            sizes = sizes_at(
                refinement, problem, last, Settings(), TargetSource.difficulty, aim=_AIM
            )
            self._sizes = replace(sizes, patience=_PATIENCE)

        required = times_for_greeks(problem)
        n_halvings = max(n_halvings - (len(required) > MANY_REQUIRED), 0)
        dates = problem.schedule.dates(n_halvings, required, math.inf)
        self.is_exercised = False
        self.is_blurred = False
        self.coarsest = self._grade(dates, carry) if may_stop_soon else self.refitted(dates)

    def _grade(self, dates: list[Date], carry: float) -> FittedDates:
        """Fit down to the shortest step, and then leave out the first dates that are not needed."""
        first = dates[0].time
        n_octaves = max(math.floor(math.log2(first * carry / _LEAST_GAIN)), 0)
        edges = [first / 2**k for k in range(n_octaves, -1, -1)]
        head = [Date(time, exercisable=True) for edge in edges for time in (edge, 1.5 * edge)]
        fitted = self.refitted([date for date in head if date.time < dates[1].time] + dates[1:])
        shares = [self._share_stopping(fitted, k) for k in range(0, min(len(head), len(fitted)), 2)]
        self.is_exercised = shares[0] >= _LEAST_STOPPING
        self.is_blurred = _MOST_STOPPING < shares[0] < _LEAST_STOPPING
        if self.is_exercised and shares[-1] < _LEAST_STOPPING:
            # So few dates can misplace the boundary by more than the shortest step.
            finer = self.halved(self.halved(fitted))
            first_again = next(k for k, date in enumerate(finer) if date.time == fitted[0].time)
            self.is_exercised = self._share_stopping(finer, first_again) >= _LEAST_STOPPING
            self.is_blurred = not self.is_exercised
        n_spare = 0
        while n_spare < n_octaves and shares[n_spare + 1] <= _MOST_STOPPING:
            n_spare += 1
        return fitted[2 * n_spare :]

    def halved(self, coarser: FittedDates) -> FittedDates:
        """A Bermudan with one more date in the middle of each step in which exercise is open."""
        dates: list[Date] = []
        before = 0.0
        for date in coarser:
            if before >= self._problem.schedule.opens:
                dates.append(Date((before + date.time) / 2, exercisable=True))
            dates.append(date)
            before = date.time
        return self.refitted(dates)

    def refitted(self, dates: Sequence[Date]) -> FittedDates:
        """A Bermudan on these dates, from random numbers of its own."""
        self._n_fits += 1
        rng = self._budget.stream(GREEKS, self._n_fits)
        times = [date.time for date in dates]
        head_start = min(HEAD_START * times[-1], 2 * times[0])
        # A band's width would move with the vols.
        dates = self._problem.calendar.corrected(dates, with_bands=False)
        grids = Grids(self._descendants, self._importance, dates, None, rng, head_start)
        return Induction(dates, grids, self._descendants, self._sizes, rng).run()

    def _share_stopping(self, dates: FittedDates, k: int) -> float:
        """On date k, of paths from today that meet no earlier date."""
        dynamics = self._problem.dynamics
        shifts = points.shifts(self._budget.stream(GREEKS), 1, dynamics.n_shocks)
        shocks = points.sobol(dynamics.n_shocks, _N_SCOUTS).normals(shifts, 1)[:, 0]
        states = dynamics.step(dynamics.today(_N_SCOUTS), 0.0, dates[k].time, shocks)
        payoff, held = choice_at(self._descendants, self._problem.course(dates), dates, k, states)
        return float(np.mean(payoff > held))
