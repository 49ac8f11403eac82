"""The paper's other way back: fit the value itself, and step each Gaussian in closed form."""

import math
from dataclasses import replace

import numpy as np

from ilattice.checks import Array
from ilattice.method.fitting.sizes import Difficulty
from ilattice.method.fitting.targets import Targets, TargetSource
from ilattice.method.interpolant.fitted_date import FittedDate
from ilattice.method.interpolant.mixture import Mixture
from ilattice.method.problem.dates import Date
from ilattice.method.problem.dynamics import Dynamics
from ilattice.method.problem.features import FeatureValues
from ilattice.method.problem.lognormal import Lognormal, as_lognormal
from ilattice.method.sampling.grids import Grid


def gaussian_steps(dynamics: Dynamics) -> Lognormal:
    return as_lognormal(dynamics, "propagation='analytic'", "use propagation='descendants'")


def step_back(dynamics: Dynamics, later: FittedDate, start: float) -> Mixture:
    """The exact mean of a later date's smoothed value, as seen from ``start``."""
    assert later.smoothed_value is not None
    mean, covariance = gaussian_steps(dynamics).model.log_step(start, later.time)
    return later.smoothed_value.expectation(mean, covariance)


class AnalyticTargets(TargetSource):
    """The value: the larger of the payoff and the next date's fit, stepped back."""

    fits_maturity = True
    # The payoff's corners must be built from Gaussians of the log prices alone.
    difficulty = Difficulty(times_terms=2, times_points=4, more_steps=2, has_corners=True)

    def targets(
        self,
        grid: Grid,
        seen: FeatureValues,
        date: Date,
        later: FittedDate | None,
        last_error: float | None,
    ) -> Targets:
        values = seen.payoff
        if later is not None:
            n_threads = self._descendants.budget.n_threads
            values = np.maximum(
                values, self._unfitted(date, later).continuation_at(seen, n_threads)
            )
        goal = self._goal(seen.payoff, values, grid.weights)
        return Targets(values, grid.weights / grid.weights.mean(), goal)

    def fitted(
        self, date: Date, later: FittedDate | None, mixture: Mixture, shares: Array
    ) -> FittedDate:
        return replace(self._unfitted(date, later), smoothed_value=mixture)

    def borrowed(self, date: Date, later: FittedDate) -> FittedDate:
        continuation = step_back(self._descendants.dynamics, later, date.time)
        return replace(super().borrowed(date, later), continuation=continuation)

    def _unfitted(self, date: Date, later: FittedDate | None) -> FittedDate:
        dynamics = self._descendants.dynamics
        continuation = None if later is None else step_back(dynamics, later, date.time)
        limits = self._within_spec(-math.inf, math.inf)
        return FittedDate(*date.own_fields(), continuation, limits)
