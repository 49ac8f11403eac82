"""The paper's other way back: fit the value itself, and step each Gaussian in closed form."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ilattice import checks
from ilattice.checks import Array
from ilattice.compile.dynamics.base import Dynamics
from ilattice.compile.dynamics.lognormal import Lognormal
from ilattice.compile.feature_spec import FeatureSpec, KernelSpec
from ilattice.compile.features import usual_size
from ilattice.compile.problem import Problem
from ilattice.compile.source import Source
from ilattice.method.bounds.martingales import Martingale
from ilattice.method.fitting.sizes import Difficulty
from ilattice.method.fitting.targets import Targets, TargetSource
from ilattice.method.interpolant.fitted_date import FittedDate, FittedDates, Interpolant
from ilattice.method.interpolant.mixture import Mixture
from ilattice.method.sampling import points
from ilattice.method.sampling.descendants import Arrival
from ilattice.method.sampling.grids import Grid


def check_analytic(source: Source, shown: str) -> None:
    dynamics = source.dynamics
    problem = None
    if not source.is_plain:
        problem = f"is for an option with one right and no barrier or memory, got {shown}"
    elif not isinstance(dynamics, Lognormal):
        problem = f"needs BlackScholes, got {type(dynamics.model).__name__}"
    elif not dynamics.is_lognormal_until(source.maturity):
        problem = f"needs BlackScholes without cash dividends, got {checks.show(dynamics.model)}"
    if problem:
        raise ValueError(f"propagation='analytic' {problem}; use propagation='descendants'")


def log_prices(problem: Problem) -> FeatureSpec:
    """The coordinates in which a Gaussian steps back in closed form."""
    spot, vanilla = problem.dynamics.spot, problem.source.vanilla
    scale = usual_size(problem.pilot, spot) if vanilla is None else vanilla.size
    kernel = KernelSpec(kind="rank", own=True, n_sorted=0, least=1e-36)
    return FeatureSpec(scale, kernel, 1 / spot, floor=problem.floor)


def step_back(dynamics: Dynamics, later: FittedDate, start: float) -> Mixture:
    """The exact mean of a later date's smoothed value, as seen from ``start``.

    With ``L L' = I + A C A'``, the term ``w exp(-|A u + b|^2 / 2)`` becomes
    ``w / det L exp(-|L^-1 (A (u + mean) + b)|^2 / 2)``.
    """
    assert later.smoothed_value is not None and isinstance(dynamics, Lognormal)
    mean, covariance = dynamics.model.log_step(start, later.time)
    center, rows, coefficients = later.smoothed_value
    slopes = rows[:, :, :-1]
    factor = np.linalg.cholesky(np.eye(rows.shape[1]) + slopes @ covariance @ slopes.swapaxes(1, 2))
    divisors = np.append(np.ones(len(center) + 1), np.diagonal(factor, 0, 1, 2).prod(axis=1))
    return Mixture(center - mean, np.linalg.solve(factor, rows), coefficients / divisors)


def _paid(seen: Arrival) -> Array:
    """What ending pays; minus infinity where it cannot be done."""
    return np.where(seen.modes[0] < 0, seen.cash[0], -np.inf).max(axis=0)


class AnalyticTargets(TargetSource):
    """The value: the larger of the payoff and the next date's fit, stepped back."""

    fits_maturity = True
    # The payoff's corners must be built from Gaussians of the log prices alone.
    difficulty = Difficulty(times_terms=2, times_points=4, more_rounds=1, has_corners=True)

    def targets(
        self, k: int, grid: Grid, seen: Arrival, later: FittedDate | None, last_error: float | None
    ) -> list[Targets]:
        values = _paid(seen)[None].astype(float)
        if later is not None:
            mixture, limits = self._continuation(k, later)
            values = np.maximum(values, mixture(seen.features).clip(*limits[0]))
        return [
            Targets(values, grid.weights / grid.weights.mean(), self._goal(values, grid.weights))
        ]

    def fitted(
        self, k: int, later: FittedDate | None, mixtures: list[Mixture], shares: list[Array]
    ) -> FittedDate:
        fits = () if later is None else (self._continuation(k, later),)
        return FittedDate(*self._course.dates[k].own_fields(), fits, smoothed_value=mixtures[0])

    def can_reach(self, k: int, later: FittedDate) -> bool:
        """The exact martingale needs each date's fit to come from the very next one's."""
        return False

    def reused(self, k: int, later: FittedDate) -> FittedDate:
        assert later.smoothed_value is not None
        return replace(self.fitted(k, later, [later.smoothed_value], []), extent=later.extent)

    def _continuation(self, k: int, later: FittedDate) -> Interpolant:
        mixture = step_back(self._descendants.dynamics, later, self._course.times[k + 1])
        return Interpolant(mixture, np.array([[self._descendants.problem.spec.floor, np.inf]]))


class ExactMartingale(Martingale):
    """V is the smoothed value, and E its mean in closed form."""

    is_exact = True

    def first_means(self, dates: FittedDates, n_sets: int, size: int) -> Array:
        today = step_back(self._descendants.dynamics, dates[0], 0.0)(np.zeros((len(self._spot), 1)))
        return np.full(n_sets, today.item())

    @property
    def _spot(self) -> Array:
        return self._descendants.dynamics.spot

    def along_paths(
        self, bermudans: Sequence[FittedDates], n: int, stride: int, measures_noise: bool
    ) -> tuple[Array, Array]:
        descendants = self._descendants
        dynamics, problem = descendants.dynamics, descendants.problem
        times = [0.0, *(date.time for date in bermudans[-1])]
        steer = self._importance.steering(times, dynamics.n_shocks, n, self._rng)
        hops = [
            {date.time: (date, descendants.hop(course, k)) for k, date in enumerate(dates)}
            for dates, course in zip(bermudans, map(problem.course, bermudans), strict=True)
        ]
        # Sums of E - V: on all paths; until the fit stops them; and that with the weights.
        running, followed, lower = np.zeros((3, len(hops), n))
        best, is_alive = np.full(running.shape, -np.inf), np.ones(running.shape, bool)
        states, weights = dynamics.today(n), np.ones(n)
        for k, time in enumerate(times[1:]):
            shocks = points.independent_normals(self._rng, dynamics.n_shocks, n, 1)
            weights = weights if steer is None else steer(k, shocks)
            states = dynamics.step(states, times[k], time, shocks)
            for i, (date, hop) in ((i, each[time]) for i, each in enumerate(hops) if time in each):
                assert date.smoothed_value is not None
                seen = descendants.arrive_still(hop, states, None, np.zeros((1, n), np.intp))
                value, paid = date.smoothed_value(seen.features)[0], _paid(seen)
                mean = date.fits[0].mixture(seen.features)[0] if date.fits else value
                stops = paid > np.maximum(mean, problem.spec.floor) if date.fits else True
                is_open = paid > 0 if problem.source.is_never_negative and date.fits else True
                np.maximum(best[i], running[i] + paid - value, out=best[i], where=is_open)
                change = np.where(is_alive[i], np.where(stops, paid, mean) - value, 0.0)
                followed[i] += change
                lower[i] += weights * change
                running[i] += mean - value
                is_alive[i] &= np.logical_not(stops)
                descendants.budget.spend(n * (8000 + 60 * date.smoothed_value.cost))
        return np.vstack([lower, weights * (best - followed)]), np.zeros((len(hops), 2))
