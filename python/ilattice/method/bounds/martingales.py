"""The martingale that both bounds subtract: the sum of V(k + 1) - E(k).

V is a fitted value, and E(k) an unbiased estimate of the mean of V(k + 1), so the sum is a
martingale whatever the fit. It comes from descendants, or in closed form.
"""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.method.arrays import Indices, Mask
from ilattice.method.bounds.set_sizes import SetSizes
from ilattice.method.fitting.analytic import step_back
from ilattice.method.interpolant.fitted_date import FittedDate
from ilattice.method.problem.dates import Choice, Date, by_rights
from ilattice.method.sampling import points
from ilattice.method.sampling.descendants import Descendants
from ilattice.method.sampling.importance import Tilt
from ilattice.method.sampling.paths import Visit, move

# A path where the option is worth little still has at least these odds of getting descendants.
_LEAST_ODDS = 0.15
# One path in this many is done twice, to measure the descendants' noise.
_NOISE_STRIDE = 8


class Needs(NamedTuple):
    """Which paths (n,) need E(k): those that have not stopped, and those that follow the dual."""

    is_alive: Mask
    is_dual: Mask
    n_left: Indices  # rights, under the fitted rule


class Drift(NamedTuple):
    """E(k) less the fitted continuation on some paths, and weights that make it count for all."""

    paths: slice | Indices
    changes: Array  # (n_rights, paths)
    weights: Array
    noise: float = 0.0  # the variance that the descendants add, if it was measured


class Martingale(ABC):
    """``sizes`` are those of each path's sets of descendants."""

    # Whether E is exact. Then V is no payoff even at maturity, and only many paths meet its errors.
    is_exact: ClassVar[bool]

    def __init__(self, descendants: Descendants, sizes: SetSizes, rng: np.random.Generator):
        self.features = descendants.features
        self.budget = descendants.budget
        self._descendants = descendants
        self._sizes = sizes
        self._rng = rng

    @abstractmethod
    def value(self, date: FittedDate, visit: Visit, choice: Choice) -> Array:
        """V(k) on every path, for each number of rights."""

    @abstractmethod
    def drift(
        self,
        date: FittedDate,
        later: FittedDate,
        visit: Visit,
        choice: Choice,
        needs: Needs,
        measure_noise: bool,
    ) -> Drift:
        """Where it is needed. The visit's statuses are those in which the date is left."""

    @abstractmethod
    def first_means(
        self, first: FittedDate, status: int, tilt: Tilt, n_sets: int, size: int
    ) -> Array:
        """Independent estimates (n_sets,) of E(0), each from ``size`` descendants of today."""


class SampledMartingale(Martingale):
    """V is the larger of the payoff and the fit, and E its mean over fresh descendants."""

    is_exact = False

    def value(self, date: FittedDate, visit: Visit, choice: Choice) -> Array:
        return choice.value

    def drift(
        self,
        date: FittedDate,
        later: FittedDate,
        visit: Visit,
        choice: Choice,
        needs: Needs,
        measure_noise: bool,
    ) -> Drift:
        paths: slice | Indices = slice(None)
        weights = needs.is_alive * visit.weights
        sets = None
        if not needs.is_dual.all():
            paths, odds = self._thin(visit, choice, needs)
            weights = (weights / odds)[paths]
            sets = paths // self._descendants.n_sharing
        parents = visit.states.T[:, paths].T
        statuses = np.broadcast_to(visit.statuses, visit.weights.shape)[paths]
        guesses = choice.continuation[:, paths]
        descendants = self._descendants
        step = date.time, later, self._sizes.at(date, later), self._rng
        means = descendants.means(parents, statuses, *step, guesses, sets)
        noise = 0.0
        if measure_noise and (n := len(parents) // _NOISE_STRIDE):
            again = descendants.means(parents[:n], statuses[:n], *step, guesses[:, :n])
            misses = by_rights(again - means[:, :n], needs.n_left[paths][:n]) * weights[:n]
            noise = float(np.mean(misses**2)) / 2 * len(parents) / len(visit.weights)
        return Drift(paths, means - guesses, weights, noise)

    def _thin(self, visit: Visit, choice: Choice, needs: Needs) -> tuple[Indices, Array]:
        """Skip living paths at random where the option is worth little. Also returns their odds."""
        odds = np.ones(len(visit.weights))
        if self.features.spec.floor == 0:
            stakes = visit.weights * np.sqrt(by_rights(choice.continuation, needs.n_left))
            typical = (stakes @ needs.is_alive) / max(needs.is_alive.sum(), 1)
            odds = np.where(needs.is_dual, 1.0, (stakes / (typical or 1.0)).clip(_LEAST_ODDS, 1))
        is_picked = needs.is_alive & (self._rng.random(len(odds)) < odds)
        return np.flatnonzero(needs.is_dual | is_picked), odds

    def first_means(
        self, first: FittedDate, status: int, tilt: Tilt, n_sets: int, size: int
    ) -> Array:
        if tilt.is_rare:
            return np.array([self._tilted_mean(first, status, tilt, size) for _ in range(n_sets)])
        descendants = self._descendants.sharing(1)
        if not first.fits and self.features.modes.is_plain:  # a bare payoff is worth the digits
            descendants = descendants.in_double_precision()
        today = descendants.dynamics.today(n_sets)
        return descendants.means(today, status, 0.0, first, size, self._rng)[-1]

    def _tilted_mean(self, first: FittedDate, status: int, tilt: Tilt, size: int) -> float:
        descendants = self._descendants
        dynamics = descendants.dynamics
        n_threads = self.budget.n_threads
        tilt = tilt.over(0.0, first.time)
        n_dims = dynamics.n_dims(0.0, first.time)
        cluster = descendants.cluster(0.0, first.time, size)
        draws, weights = cluster.shocks(points.shifts(self._rng, 1, n_dims), n_threads)
        shocks = draws.astype(float)
        sums = shocks[: dynamics.n_shocks, 0]  # over the steps of the move
        # Runs of consecutive points are balanced, so each drift takes a run.
        uniforms = np.tile((np.arange(size // 2) + self._rng.random()) / (size // 2), 2)
        sums += tilt.pick(uniforms) * math.sqrt(first.time)
        weights = weights[0] * tilt.weights(sums * math.sqrt(first.time), first.time)

        today = dynamics.today(1)
        arrival = move(self.features, dynamics, today, status, 0.0, first.time, shocks)
        values = descendants.value_of(arrival, first, n_threads)[-1]
        center = descendants.center(today, status, 0.0, first)[-1, 0]
        self.budget.spend(size * (dynamics.cost(0.0, first.time) + 3000))
        return float(center + weights @ (values - center) / size)


class ExactMartingale(Martingale):
    """V is the smoothed value of analytic propagation, and E its mean in closed form."""

    is_exact = True

    def value(self, date: FittedDate, visit: Visit, choice: Choice) -> Array:
        assert date.smoothed_value is not None
        n_threads = self.budget.n_threads
        seen = self.features.at(visit.states, date, n_threads)
        self.budget.spend(len(visit.states) * (4000 + 3 * date.smoothed_value.cost))
        return date.smoothed_value(seen.features, n_threads).astype(float)[None]

    def drift(
        self,
        date: FittedDate,
        later: FittedDate,
        visit: Visit,
        choice: Choice,
        needs: Needs,
        measure_noise: bool,
    ) -> Drift:
        ((fit,),) = date.fits
        n_threads = self.budget.n_threads
        seen = self.features.at(visit.states, date, n_threads)
        means = fit.mixture(seen.features, n_threads).astype(float)  # not clipped, so exact
        return Drift(slice(None), means - choice.continuation, needs.is_alive * visit.weights)

    def first_means(
        self, first: FittedDate, status: int, tilt: Tilt, n_sets: int, size: int
    ) -> Array:
        dynamics = self._descendants.dynamics
        seen = self.features.at(dynamics.today(1), Date(first.time, exercisable=True), 1)
        return np.full(n_sets, float(step_back(dynamics, first, 0.0)(seen.features, 1)[0]))
