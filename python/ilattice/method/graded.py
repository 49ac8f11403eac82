"""Bermudans for an American's Greeks, with dates that crowd towards today.

An American's gamma jumps at the exercise boundary, and a step blurs it over the distance that
prices move in that step. So the steps are halved, from octave to octave of time, until the first
is short beside the distance from today's spots to the boundary.
"""

import math
from dataclasses import replace

import numpy as np

from ilattice.method import points
from ilattice.method.bounds import Stages
from ilattice.method.claim import Stage
from ilattice.method.descendants import Descendants, spawn
from ilattice.method.dynamics import Lognormal
from ilattice.method.effort import Effort, effort_at
from ilattice.method.grids import HEAD_START, Grids
from ilattice.method.induction import Induction
from ilattice.method.run import GREEKS, Run
from ilattice.method.schedule import Date, dates_of
from ilattice.method.settings import Settings
from ilattice.method.solution import Solution
from ilattice.method.tilt import Tilt

# The coarsest Bermudan has about 16 even steps, or fewer where dividends already add many.
_LEVEL = 2
_MANY_STOPS = 8
# With one shock a fine fit is cheap. Its error is held to this share of a step's carry, which is
# all that exercise gains.
_ONE_SHOCK_EFFORT = Effort(
    accuracy=1e-4,
    aim=1.0,
    n_points=512,
    most_points=1024,
    n_descendants=64,
    most_descendants=256,
    most_terms=64,
    rank=1,
    n_steps=7,
    relaxed=False,
)
_SHARE_OF_CARRY = 0.01
_LEAST_CARRY = 0.005
# A step whose carry is a smaller share of the scale than this is lost in single precision.
_LEAST_GAIN = 2e-6
# The boundary is more than a step away if no more than this share of paths stops at the first date,
_MOST_STOPPING = 0.25
# and today's spots are inside the exercise region if at least this share does.
_LEAST_STOPPING = 0.85


class GradedLattices:
    """Nested Bermudans, coarsest first, each with twice the dates of the one before.

    Attributes
    ----------
    is_exercised : bool
        Today's spots are inside the exercise region.
    is_blurred : bool
        They are so near its boundary that even the shortest step cannot tell the side.
    """

    def __init__(self, solution: Solution, tilt: Tilt, may_stop_soon: bool, run: Run) -> None:
        claim = solution.claim
        assert isinstance(claim.dynamics, Lognormal)
        self._claim = claim
        self._tilt = tilt
        self._run = run
        self._n_fits = 0
        self._descendants = Descendants.of(claim, claim.dynamics, run)
        rate, yields, _ = claim.dynamics.model.instant(0.0)
        carry = max(abs(rate), float(np.abs(yields).max()), _LEAST_CARRY)
        self._effort = effort_at(max(solution.grade, 0), claim, Settings(), is_surface=False)
        if claim.has_one_shock:
            self._effort = replace(_ONE_SHOCK_EFFORT, error_rate=_SHARE_OF_CARRY * carry)

        dates = dates_of(claim, _LEVEL - (len(claim.stops) > _MANY_STOPS))
        self.is_exercised = self.is_blurred = False
        if not may_stop_soon:
            self.levels = [self._fit(dates)]
            return
        first = dates[0][0]
        n_octaves = max(math.floor(math.log2(first * carry / _LEAST_GAIN)), 0)
        edges = [first / 2**k for k in range(n_octaves, -1, -1)]
        head = [(time, True) for edge in edges for time in (edge, 1.5 * edge)]
        stages = self._fit(head + dates[1:])
        shares = [self._share_stopping(stage) for stage in stages[: len(head) : 2]]
        self.is_exercised = shares[0] >= _LEAST_STOPPING
        self.is_blurred = _MOST_STOPPING < shares[0] < _LEAST_STOPPING
        n_spare = 0
        while n_spare < n_octaves and shares[n_spare + 1] <= _MOST_STOPPING:
            n_spare += 1
        self.levels = [stages[2 * n_spare :]]

    def refine(self) -> None:
        """Add a Bermudan with a date in the middle of each of the finest one's open steps."""
        opens = self._claim.option.exercise.times[0]
        dates: list[Date] = []
        before = 0.0
        for stage in self.levels[-1]:
            if before >= opens:
                dates.append(((before + stage.time) / 2, True))
            dates.append((stage.time, stage.exercisable))
            before = stage.time
        self.levels.append(self._fit(dates))

    def refit(self, stages: Stages) -> Stages:
        """The same Bermudan from other random numbers."""
        return self._fit([(stage.time, stage.exercisable) for stage in stages])

    def _fit(self, dates: list[Date]) -> Stages:
        times = [time for time, _ in dates]
        self._n_fits += 1
        rng = self._run.stream(GREEKS, self._n_fits)
        head_start = min(HEAD_START * times[-1], 2 * times[0])
        grids = Grids(self._claim.dynamics, self._tilt, times, None, rng, self._run, head_start)
        return Induction(
            self._descendants, grids, dates, self._effort, rng, self._leads(times)
        ).stages()

    def _leads(self, times: list[float]) -> list[float]:
        """A quarter of the step around each date: the mean wait that dates force on an American.

        With that carry paid back, a Bermudan's boundary is about where the American's is. There is
        no such wait at a date that is itself the best moment, such as a dividend's.
        """
        claim = self._claim
        leads = np.zeros(len(times))
        if claim.layout.in_kernel:
            edges = np.array([0.0, *times])
            leads[:-1] = np.minimum((edges[2:] - edges[:-2]) / 8, np.diff(edges)[:-1])
            leads[np.isin(times, claim.stops) | (edges[1:] <= claim.option.exercise.times[0])] = 0
        return leads.tolist()

    def _share_stopping(self, stage: Stage) -> float:
        """Of paths from today that meet no earlier date."""
        dynamics = self._claim.dynamics
        shifts = points.shifts(self._run.stream(GREEKS), 1, dynamics.n_shocks)
        shocks = points.sobol(dynamics.n_shocks, 1024).normals(shifts, 1)
        states = spawn(dynamics, dynamics.today(1), 0.0, stage.time, shocks)
        payoff, held = self._claim.assess(stage, states, 1)
        return float(np.mean(payoff > held))
