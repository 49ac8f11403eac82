"""Monte Carlo lower and upper bounds, from the same paths.

With V the fitted value and E its estimated mean one step on, the sum of V(k+1) - E(k) is a
martingale M whatever the fit, since E is unbiased. The lower bound is the mean of payoff - M where
the fitted rule stops; the upper bound is the mean of its largest value over the dates. Both are
E(0) plus a small correction, and the two parts are sampled apart.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.method import points
from ilattice.method.claim import Stage
from ilattice.method.descendants import Descendants, spawn
from ilattice.method.induction import step_back
from ilattice.method.tilt import Tilt

Stages = tuple[Stage, ...]


class Moments:
    """The running weighted mean of independent vectors, and the covariance of that mean."""

    def __init__(self, size: int) -> None:
        self.count, self._mass, self._origin = 0, 0.0, np.zeros(size)
        self._sum, self._squared_mass, self._skewed_sum = np.zeros(size), 0.0, np.zeros(size)
        self._squares = np.zeros((size, size))

    def add(self, draws: Array, weight: float = 1.0) -> None:
        """Take in draws (size, n), each with the same weight."""
        if self.count == 0:
            self._origin = draws.mean(axis=1)  # sums about a nearby point keep their digits
        moved, n = draws - self._origin[:, None], draws.shape[1]
        self.count += n
        self._mass += weight * n
        self._squared_mass += weight**2 * n
        self._sum += weight * moved.sum(axis=1)
        self._skewed_sum += weight**2 * moved.sum(axis=1)
        self._squares += weight**2 * (moved @ moved.T)

    @property
    def mean(self) -> Array:
        return self._origin + self._sum / (self._mass or 1.0)

    @property
    def covariance(self) -> Array:
        if self.count < 2:
            return np.zeros_like(self._squares)
        move = self._sum / self._mass
        cross = np.outer(move, self._skewed_sum)
        squares = self._squares - cross - cross.T + self._squared_mass * np.outer(move, move)
        return squares / self._mass**2 * (self.count / (self.count - 1))


class Visit(NamedTuple):
    time: float
    states: Array
    weights: Array  # likelihood ratios so far
    shocks: Array  # (n_shocks, n): those of the last step


def walk(
    descendants: Descendants,
    tilt: Tilt,
    times: Sequence[float],
    n_paths: int,
    rng: np.random.Generator,
) -> Iterator[Visit]:
    """Independent paths, date by date."""
    dynamics, run = descendants.dynamics, descendants.run
    states, now = dynamics.today(n_paths), 0.0
    brownian = np.zeros((dynamics.n_shocks, n_paths))
    drifts = None if tilt.is_plain else tilt.pick(rng.random(n_paths))
    for date in times:
        for time in dynamics.knots(now, date)[1:]:
            shocks: Any = points.independent_normals(rng, dynamics.n_shocks, n_paths, run.n_threads)
            run.spend(2e7 + n_paths * (dynamics.cost(now, time) + 8000))
            if drifts is not None:
                shocks = shocks + drifts * math.sqrt(time - now)
                brownian += shocks * math.sqrt(time - now)
            states, now = dynamics.step(states, now, time, shocks), time
        yield Visit(date, states, tilt.weights(brownian, date), shocks)


class Tracker:
    """The corrections of one lattice along a block of paths.

    The gap between the bounds is far less noisy than either, so only every ``stride``-th path
    follows the dual. The others end where they stop, and skip dates at random where the option is
    worth little; weights undo both.
    """

    def __init__(
        self,
        descendants: Descendants,
        stages: Stages,
        size: int,
        n_paths: int,
        rng: np.random.Generator,
        stride: int = 1,
    ) -> None:
        self._descendants, self._stages, self._size, self._rng = descendants, stages, size, rng
        self._index, self._stride = 0, stride
        self._is_dual = np.arange(n_paths) % stride == 0
        self._alive = np.ones(n_paths, dtype=bool)
        self._drift, self._stopped = np.zeros((2, n_paths))
        self._best, self._weights = np.full(n_paths, -np.inf), np.ones(n_paths)
        self.lower = np.zeros(n_paths)
        self.highest = np.full(n_paths, -np.inf)  # each path's highest payoff so far
        self.last = np.zeros(n_paths)  # and its latest
        self.misfit = self.noise = 0.0  # variance of the corrections, and the descendants' part

    @property
    def gap(self) -> Array:
        """Upper less lower bound, by path."""
        return self._stride * self._is_dual * self._weights * (self._best - self._stopped)

    def visit(self, visit: Visit, measure_noise: bool = False) -> None:
        stage = self._stages[self._index]
        if stage.time != visit.time:
            return
        self._index += 1
        claim, run = self._descendants.claim, self._descendants.run
        payoff, held = claim.assess(stage, visit.states, run.n_threads)
        value = np.maximum(payoff, held)
        self.highest = np.maximum(self.highest, payoff)
        self.last = payoff
        if stage.value is not None:
            features = claim.view(visit.states, stage.time, True, run.n_threads).features
            value = stage.value(features, run.n_threads).astype(float)
            run.spend(len(value) * (4000 + 3 * stage.value.cost))
        is_last = self._index == len(self._stages)
        if not is_last or stage.value is not None:
            self._weights = visit.weights

        if stage.exercisable:
            excess = payoff - value
            hedged = self._drift + excess
            # No one needs to stop for nothing, so the dual may skip those dates as well.
            worthwhile = payoff > 0 if claim.never_negative and not is_last else True
            np.maximum(self._best, hedged, out=self._best, where=worthwhile)
            # A tie waits, so that an option is never given up for nothing.
            stopping = np.flatnonzero(self._alive & (payoff > held))
            self._stopped[stopping] = hedged[stopping]
            self.lower[stopping] += visit.weights[stopping] * excess[stopping]
            self._alive[stopping] = False
        if stage.continuation is None:
            return
        if stage.value is not None:
            change = stage.continuation(features, run.n_threads).astype(float) - value
            self._record(slice(None), change, self._alive * visit.weights)
        else:
            self._sample(visit, held, value, measure_noise)

    def _sample(self, visit: Visit, held: Array, value: Array, measure_noise: bool) -> None:
        descendants, weights = self._descendants, self._alive * visit.weights
        chosen: Any = slice(None)
        sets = None
        if self._stride > 1:
            odds = np.ones(len(held))
            if descendants.claim.layout.floor == 0:
                stakes = visit.weights * np.sqrt(held)
                typical = (stakes @ self._alive) / max(self._alive.sum(), 1)
                odds = np.where(self._is_dual, 1.0, (stakes / (typical or 1.0)).clip(0.15, 1))
            chosen = np.flatnonzero(
                self._is_dual | (self._alive & (self._rng.random(len(odds)) < odds))
            )
            weights, sets = (weights / odds)[chosen], chosen // descendants.n_sharing
        parents, later = visit.states.T[:, chosen].T, self._stages[self._index]
        arguments = visit.time, later, self._size, self._rng
        expected = descendants.means(parents, *arguments, held[chosen], sets)
        self._record(chosen, expected - value[chosen], weights)
        if measure_noise:
            few = slice(len(parents) // 8)
            again = descendants.means(parents[few], *arguments, held[chosen][few])
            self.noise += float(np.mean(((again - expected[few]) * weights[few]) ** 2)) / 2

    def _record(self, paths: Any, change: Array, weights: Array) -> None:
        self._drift[paths] += change
        change = change * weights
        self.lower[paths] += change
        self.misfit += float(change @ change) / len(self.lower)


def first_step(
    descendants: Descendants,
    tilt: Tilt,
    stage: Stage,
    n_sets: int,
    size: int,
    rng: np.random.Generator,
) -> Array:
    """Independent estimates (n_sets,) of the mean value at the first date."""
    claim, dynamics, run = descendants.claim, descendants.dynamics, descendants.run
    today, time = dynamics.today(1), stage.time
    if stage.value is not None:
        exact = step_back(claim, stage.value, 0.0, time)
        return np.full(n_sets, float(exact(claim.view(today, time, True, 1).features, 1)[0]))
    if not tilt.is_rare:
        # A payoff on its own is worth the digits of double precision.
        fused = descendants.fused and stage.continuation is not None
        apart = replace(descendants, n_sharing=1, fused=fused)
        return apart.means(dynamics.today(n_sets), 0.0, stage, size, rng)
    n_dims, n_shocks = dynamics.n_dims(0.0, time), dynamics.n_shocks
    center, estimates = descendants.center(today, 0.0, stage)[0], np.empty(n_sets)
    for i in range(n_sets):
        draws, weights = descendants.rules(n_dims, size).shocks(
            points.shifts(rng, 1, n_dims), run.n_threads
        )
        shocks = draws.astype(float)
        # Runs of consecutive points are balanced, so each drift takes a run.
        uniforms = np.tile((np.arange(size // 2) + rng.random()) / (size // 2), 2)
        shocks[:n_shocks, 0] += tilt.pick(uniforms) * math.sqrt(time)
        weights = weights[0] * tilt.weights(shocks[:n_shocks, 0] * math.sqrt(time), time)
        values = claim.value(stage, spawn(dynamics, today, 0.0, time, shocks), run.n_threads)
        estimates[i] = center + weights @ (values - center) / size
        run.spend(size * (dynamics.cost(0.0, time) + 3000))
    return estimates
