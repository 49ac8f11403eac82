"""Sobol grids, mapped through the law of the state at each date."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from ilattice.checks import Array
from ilattice.method import points
from ilattice.method.dynamics import Dynamics
from ilattice.method.run import Run
from ilattice.method.tilt import Tilt

SpotRange = tuple[float, float]

# Extra variance, as a share of the whole, that keeps the first grids from shrinking to a point.
HEAD_START = 0.02


def n_held_out(n_points: int) -> int:
    """Validation points that follow ``n_points`` training points."""
    return n_points // 4


class Grids:
    """The grids of one lattice, a little wider than the paths that will cross them.

    Point i follows one Sobol point through all dates, so the fit at one date starts well from the
    next date's.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        tilt: Tilt,
        times: Sequence[float],
        spot_range: SpotRange | None,
        rng: np.random.Generator,
        run: Run,
        head_start: float | None = None,
    ) -> None:
        self._head_start = HEAD_START * times[-1] if head_start is None else head_start
        self._dynamics, self._times = dynamics, list(times)
        # A surface is wanted evenly over its box, not where the price comes from.
        self._tilt = tilt if spot_range is None or tilt.is_rare else Tilt.plain(dynamics.n_shocks)
        self._spot_range, self._rng, self._run = spot_range, rng, run
        self._n_points = 0
        self._is_direct = dynamics.is_lognormal and not dynamics.has_event_before(times[-1])

    def at(self, index: int, n_points: int) -> tuple[Array, Array]:
        """States (n, k) at a date, and their likelihood ratios; validation points come last."""
        if n_points != self._n_points:
            self._draw(n_points)
        time, dynamics = self._times[index], self._dynamics
        self._run.spend(len(self._starts) * dynamics.cost(0.0, self._times[0]))
        if not self._is_direct:
            return self._walk(index)
        noise = self._shocks * math.sqrt(1 + self._head_start / time)
        shocks = noise if self._tilt.is_plain else noise + self._drifts * math.sqrt(time)
        states = dynamics.step(self._starts, 0.0, time, shocks)
        return states, self._tilt.weights(shocks * math.sqrt(time), time)

    def _draw(self, n_points: int) -> None:
        dynamics, n = self._dynamics, n_points + n_held_out(n_points)
        n_shocks, d = dynamics.n_shocks, dynamics.n_assets
        n_dims = n_shocks + 2 + (d + 1 if self._spot_range else 0)
        sets = (points.sobol(n_dims, size) for size in (n_points, n - n_points))
        normals = np.hstack(
            [
                part.normals(points.shifts(self._rng, 1, n_dims), self._run.n_threads)[:, 0]
                for part in sets
            ]
        )
        uniforms = ndtr(normals[n_shocks:].astype(float))
        # Widths vary by point: one width for all would miss the paths in many dimensions.
        self._widths = 1 + 0.8 / n_shocks**0.3 * uniforms[0]
        self._shocks = normals[:n_shocks] * self._widths.astype(np.float32)
        self._drifts = (
            np.zeros((n_shocks, 1)) if self._tilt.is_plain else self._tilt.pick(uniforms[1])
        )
        self._starts = dynamics.today(n)
        if self._spot_range is not None:
            low, high = np.log(self._spot_range)
            # Some points move together, or many assets would never reach the box's diagonal ends.
            own, common = uniforms[3:] - 0.5, uniforms[2] - 0.5
            together = (np.arange(n) % 3 == 0) * (0.7 if d > 2 else 0.0)
            offsets = (1 - together) * own + together * common
            self._starts = self._starts * np.exp((low + high) / 2 + 1.15 * (high - low) * offsets).T
        self._n_points, self._seed = n_points, int(self._rng.integers(2**63))
        if not self._is_direct:
            noise = self._rng.standard_normal((n_shocks, n))
            self._starts = dynamics.scatter(self._starts, self._head_start, noise)
        self._marks = {0: (self._starts, np.zeros((n_shocks, n)))}
        self._segment: dict[int, tuple[Array, Array]] = {}

    def _walk(self, index: int) -> tuple[Array, Array]:
        """Follow a Brownian bridge to each Sobol point.

        Dates are asked for last first, so only every sqrt(n)-th is kept and the rest are redone.
        """
        stride = math.isqrt(len(self._times)) + 1
        if index + 1 not in self._segment:
            done = max(mark for mark in self._marks if mark <= index)
            position = self._marks[done]
            for date in range(done, index + 1):
                position = self._bridge(date, *position)
                if date % stride == 0:
                    self._segment = {}
                self._segment[date + 1] = position
                if (date + 1) % stride == 0:
                    self._marks[date + 1] = position
        states, brownian = self._segment[index + 1]
        time = self._times[index]
        return states, self._tilt.weights(brownian + self._drifts * time, time)

    def _bridge(self, date: int, states: Array, brownian: Array) -> tuple[Array, Array]:
        rng, end = np.random.default_rng([self._seed, date]), self._times[-1]
        now = self._times[date - 1] if date else 0.0
        for time in self._dynamics.knots(now, self._times[date])[1:]:
            length, left = time - now, end - now
            noise = rng.standard_normal(brownian.shape, np.float32) * self._widths
            change = (self._shocks * math.sqrt(end) - brownian) * (length / left)
            change += noise * math.sqrt(length * (1 - length / left))
            shocks = (change + self._drifts * length) / math.sqrt(length)
            states = self._dynamics.step(states, now, time, shocks)
            brownian, now = brownian + change, time
        return states, brownian
