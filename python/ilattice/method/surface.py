"""Values at any spots and any time: one step of descendants onto the next date's fit."""

import bisect
import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ilattice.checks import Array
from ilattice.method import points
from ilattice.method.arbitrage import price_limits
from ilattice.method.bounds import Stages
from ilattice.method.certain import certain_continuation
from ilattice.method.claim import Stage
from ilattice.method.descendants import Descendants, spawn
from ilattice.method.dynamics import Lognormal
from ilattice.method.grids import HEAD_START
from ilattice.method.run import SURFACE, Run
from ilattice.method.solution import Solution

_N_DESCENDANTS = 8192
_N_SCOUTS = 64


class Surface:
    """A solution at one time. Values are in the currency of that time.

    Every point uses the same descendants, so values are smooth in the spots and repeatable.
    """

    def __init__(
        self, solution: Solution, time: float, n_threads: int, exercised: bool = False
    ) -> None:
        self._solution, self._claim, self._run = solution, solution.claim, Run(n_threads)
        exercise = self._claim.option.exercise
        # A date that the caller worked out may differ from ours in its last bits.
        known = np.array([*exercise.times, *self._claim.dynamics.events])
        nearest = float(known[np.abs(known - time).argmin()])
        self.time = min(
            nearest if math.isclose(nearest, time, rel_tol=1e-12) else time, exercise.maturity
        )
        self.exercisable = (
            self.time >= exercise.times[0] if exercise.continuous else self.time in exercise.times
        )
        self.is_over = exercised or self.time == exercise.maturity
        self._to_currency = self._claim.scale / self._claim.dynamics.discount(self.time)
        self._dynamics = solution.dynamics() if solution.levels else self._claim.dynamics

    def payoff(self, spots: Array) -> Array:
        """Minus infinity if there is no right to exercise now."""
        if not self.exercisable:
            return np.full(len(spots), -np.inf)
        return self._claim.option.amounts(spots, self.time)

    def continuation(self, spots: Array) -> Array:
        if self.is_over:
            return np.zeros(len(spots))
        if self._claim.is_deterministic:
            return certain_continuation(self._claim, spots, self.time) * self._to_currency
        levels = self._solution.levels
        held = self._held(levels[-1], spots)
        if len(levels) > 1:
            payoff = self.payoff(spots)
            gain = np.maximum(held, payoff) - np.maximum(self._held(levels[-2], spots), payoff)
            held += self._solution.reach * np.maximum(gain, 0.0)
        claim = self._claim
        after = math.nextafter(self.time, math.inf) if self.exercisable else self.time
        least, most = price_limits(
            claim.option, claim.dynamics.model, spots, self.time, after, claim.pilot.is_positive
        )
        return held.clip(least, most)

    def value(self, spots: Array) -> Array:
        payoff = self.payoff(spots)
        return payoff if self.is_over else np.maximum(payoff, self.continuation(spots))

    def should_exercise(self, spots: Array) -> Any:
        if not self.exercisable:
            return np.zeros(len(spots), dtype=bool)
        return self.payoff(spots) > self.continuation(spots)

    def _next(self, stages: Stages) -> Stage:
        return stages[bisect.bisect_right(stages, self.time, key=lambda stage: stage.time)]

    def _shift(self, stage: Stage) -> points.Bits:
        return points.shifts(
            self._run.stream(SURFACE), 1, self._dynamics.n_dims(self.time, stage.time)
        )

    def _held(self, stages: Stages, spots: Array) -> Array:
        stage = self._next(stages)
        descendants = Descendants.of(self._claim, self._dynamics, self._run)
        descendants = replace(descendants, n_sharing=8)
        # A step onto the payoff itself may be long, and crosses its kinks.
        size = _N_DESCENDANTS * (1 if stage.continuation else 4)
        return (
            descendants.means(spots, self.time, stage, size, self._shift(stage)) * self._to_currency
        )

    def outside(self, spots: Array, is_bumped: bool) -> NDArray[np.bool_]:
        """Whether each point's descendants leave the region that the next date's grid covered."""
        solution, outside = self._solution, np.zeros(len(spots), dtype=bool)
        if self.is_over or not solution.levels:
            return outside
        stage = self._next(solution.levels[-1])
        if stage.extent is None or stage.continuation is None:
            return outside
        if solution.is_hurried:
            return ~outside
        doubtful = np.arange(len(spots))
        if solution.spot_range is not None:
            growth, (low, high) = spots / self._dynamics.start, solution.spot_range
            doubtful = np.flatnonzero(
                ((growth < low * (1 - 1e-9)) | (growth > high * (1 + 1e-9))).any(axis=1)
            )
        shift = self._shift(stage)
        shocks = points.sobol(shift.shape[1], _N_SCOUTS).normals(shift, 1)
        low, high = stage.extent[:, :, None] + np.array([-1e-5, 1e-5])[:, None, None]
        for block in np.array_split(doubtful, len(doubtful) * spots.shape[1] // 8192 + 1):
            if len(block):
                scouts = spawn(self._dynamics, spots[block], self.time, stage.time, shocks)
                features = self._claim.view(scouts, stage.time, stage.exercisable, 1).features
                strays = ((features < low) | (features > high)).any(axis=0)
                outside[block] = strays.reshape(len(block), -1).mean(axis=1) > 0.2
        if solution.spot_range is None and not self._claim.depends_on_one_shock:
            outside |= self._off_the_grid(spots, stage.time, is_bumped)
        return outside

    def _off_the_grid(self, spots: Array, end: float, is_bumped: bool) -> Any:
        """A vol near 0, or a correlation near 1, leaves a grid thin in a way that ranges miss."""
        if not isinstance(self._dynamics, Lognormal):
            return False
        model = self._dynamics.model
        end = max(end, HEAD_START * self._claim.option.maturity)
        variances, axes = np.linalg.eigh(model.log_step(0.0, end)[1])
        sizes = np.sqrt(variances.clip(0, None))
        is_thin = sizes < max(0.05 * sizes[-1], 1e-3)
        moves = np.log(spots / model.spot) - model.log_step(0.0, self.time)[0]
        distances = np.abs(moves @ axes[:, is_thin]) + 1e-3 * is_bumped
        return (distances > 4 * sizes[is_thin] + 1e-9).any(axis=1)

    def _bumps(self, spots: Array, share: float) -> Array:
        """Steps (n, d) for differences: a share of the move that the next date smooths over."""
        sizes = np.full(spots.shape[1], 1e-5 if self.is_over else 1e-3)
        if not self.is_over and self._solution.levels:
            stages = self._solution.levels[-1]
            end = next(x.time for x in stages if x.exercisable and x.time > self.time)
            moves = np.full_like(sizes, 0.2 * math.sqrt(end - self.time))
            if isinstance(self._dynamics, Lognormal):
                moves = np.sqrt(self._dynamics.model.log_step(self.time, end)[1].diagonal())
            sizes = (share * moves).clip(share / 100, share / 5)
        return sizes * np.where(spots == 0, 1.0, np.abs(spots))

    def delta(self, spots: Array) -> Array:
        """Central differences, shape (n, d)."""
        bumps, result = self._bumps(spots, 0.05), np.empty(spots.shape)
        for i, axis in enumerate(np.eye(spots.shape[1])):
            up, down = np.split(
                self.value(np.vstack([spots + bumps * axis, spots - bumps * axis])), 2
            )
            result[:, i] = (up - down) / (2 * bumps[:, i])
        return result

    def gamma(self, spots: Array) -> Array:
        """Central differences, shape (n, d, d)."""
        (n, d), bumps = spots.shape, self._bumps(spots, 0.2)
        axes, middle, result = np.eye(d), self.value(spots), np.empty((n, d, d))

        def bend(directions: Array) -> Array:
            moves = (bumps[:, None, :] * directions).reshape(-1, d)
            centers = spots.repeat(len(directions), axis=0)
            both = self.value(centers + moves) + self.value(centers - moves)
            return both.reshape(n, len(directions)) - 2 * middle[:, None]

        result[:, range(d), range(d)] = bend(axes)
        for i in range(1, d):
            cross = (bend(axes[:i] + axes[i]) - bend(axes[:i] - axes[i])) / 4
            result[:, i, :i] = result[:, :i, i] = cross
        return result / (bumps[:, :, None] * bumps[:, None, :])
