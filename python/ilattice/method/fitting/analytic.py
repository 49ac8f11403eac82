"""The paper's other way back: fit the value itself, and step each Gaussian in closed form."""

import math
from dataclasses import replace

import numpy as np

from ilattice.checks import Array
from ilattice.method.fitting.sizes import Difficulty
from ilattice.method.fitting.targets import Slot, Targets, TargetSource
from ilattice.method.interpolant.fitted_date import FittedDate, Interpolant
from ilattice.method.interpolant.mixture import Mixture
from ilattice.method.problem.dates import Date
from ilattice.method.problem.dynamics import Dynamics
from ilattice.method.problem.features import FeatureValues
from ilattice.method.problem.lognormal import Lognormal
from ilattice.method.sampling.grids import Grid


def gaussian_steps(dynamics: Dynamics) -> Lognormal:
    """A ValueError under any other model."""
    if not isinstance(dynamics, Lognormal):
        raise ValueError(
            f"propagation='analytic' needs BlackScholes, got {type(dynamics.model).__name__}; "
            "use propagation='descendants'"
        )
    return dynamics


def step_back(dynamics: Dynamics, later: FittedDate, start: float) -> Mixture:
    """The exact mean of a later date's smoothed value, as seen from ``start``."""
    assert later.smoothed_value is not None
    mean, covariance = gaussian_steps(dynamics).model.log_step(start, later.time)
    return later.smoothed_value.expectation(mean, covariance)


class AnalyticTargets(TargetSource):
    """The value: the larger of the payoff and the next date's fit, stepped back."""

    fits_maturity = True
    can_skip = False  # the martingale needs the exact mean of the very next date
    # The payoff's corners must be built from Gaussians of the log prices alone.
    difficulty = Difficulty(times_terms=2, times_points=4, more_rounds=1, has_corners=True)

    def targets(
        self,
        grid: Grid,
        seen: FeatureValues,
        date: Date,
        later: FittedDate | None,
        last_error: float | None,
    ) -> dict[Slot, Targets]:
        values = seen.payoff
        if later is not None:
            n_threads = self._descendants.budget.n_threads
            values = np.maximum(values, self._continuation(date, later).at(seen, n_threads))
        goal = self._goal(seen.payoff, values, grid.weights)
        return {Slot(): Targets(values, grid.weights / grid.weights.mean(), goal)}

    def fitted(
        self,
        date: Date,
        later: FittedDate | None,
        mixtures: dict[Slot, Mixture],
        shares: dict[Slot, Array],
    ) -> FittedDate:
        fits = () if later is None else ((self._continuation(date, later),),)
        return FittedDate(*date.own_fields(), fits, smoothed_value=mixtures[Slot()])

    def borrowed(self, date: Date, later: FittedDate) -> FittedDate:
        return replace(super().borrowed(date, later), fits=((self._continuation(date, later),),))

    def _continuation(self, date: Date, later: FittedDate) -> Interpolant:
        mixture = step_back(self._descendants.dynamics, later, date.time)
        return Interpolant(mixture, self._within_spec(-math.inf, math.inf))
