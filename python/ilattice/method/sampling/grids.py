"""Sobol grids, mapped through the law of the state at each date."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ilattice.checks import Array
from ilattice.compile.arrays import Single
from ilattice.compile.dates import Date
from ilattice.compile.dynamics.base import Dynamics
from ilattice.method.sampling import points
from ilattice.method.sampling.descendants import Descendants
from ilattice.method.sampling.importance import Importance

SpotRange = tuple[float, float]

# Extra variance, as a share of the whole, that keeps the first grids from shrinking to a point.
HEAD_START = 0.02
# A point is widened by up to this share with one shock, and by less, at this power, with more.
_EXTRA_WIDTH, _WIDTH_DECAY = 0.8, 0.3
# Points are weighted back by this power of the widening's likelihood ratio: enough to spend terms
# where paths go, while the tails still count.
_NARROWING = 0.4
# A box of spots is covered this much wider, since a fit is worst at its edges.
_BOX_MARGIN = 1.15
# On more than two assets, every third point in a box moves this much with the others, or the
# box's diagonal ends would never be reached.
_TOGETHER = 0.7
# Numbers in the grids of all dates, up to which every one is kept.
_MOST_KEPT = 2**23


class Grid(NamedTuple):
    """The training points, and then a quarter as many that are held out for validation."""

    points: Array  # the model's state, and then the program's coordinates
    weights: Array  # about the likelihood ratios of the paths' law to the grid's
    # Where there are coordinates: what the move to these points saw, and those that it began with.
    rows: Single | None = None
    inputs: Array | None = None

    @property
    def is_walked(self) -> bool:
        return self.rows is not None


class _Position(NamedTuple):
    points: Array
    brownian: Array
    ratios: Array | float = 1.0  # that undo the extra jumps


class Grids:
    """The grids of one lattice, a little wider than the paths that will cross them.

    Point i follows one Sobol point through all dates, so the fit at one date starts well from the
    next date's.
    """

    def __init__(
        self,
        descendants: Descendants,
        importance: Importance,
        dates: Sequence[Date],
        spot_range: SpotRange | None,
        rng: np.random.Generator,
        head_start: float | None = None,
        starts: Array | None = None,
    ) -> None:
        """With ``starts``, the points begin at those states, and not at today's."""
        self._given_starts = starts
        self._descendants = descendants
        dynamics = self._dynamics = descendants.dynamics
        self._course = descendants.problem.course(dates)
        self._has_coordinates = any(layout.coordinates for layout in self._course.layouts)
        self._triggers = importance.triggers(self._course.times)
        # A surface is wanted evenly over its box, not where the price comes from.
        self._importance = (
            importance
            if spot_range is None or importance.is_rare
            else Importance.plain(dynamics.n_shocks)
        )
        times = self._times = self._course.times[1:]
        self._spot_range = spot_range
        self._rng = rng
        self._budget = descendants.budget
        self._head_start = HEAD_START * times[-1] if head_start is None else head_start
        self._n_training = 0

    def at(self, index: int, n_training: int) -> Grid:
        """The grid of one date. Dates are best asked for last first."""
        if n_training > self._n_training:
            self._draw(n_training)
        grid = self._whole(index)
        if n_training == self._n_training:
            return grid
        # The first points of a Sobol set are one too, and need no new walk.
        kept = np.r_[:n_training, self._n_training : self._n_training + n_training // 4]
        if grid.rows is not None and grid.inputs is not None:
            grid = grid._replace(
                rows=np.ascontiguousarray(grid.rows[:, :, kept]), inputs=grid.inputs[kept]
            )
        return grid._replace(points=grid.points.T[:, kept].T, weights=grid.weights[kept])

    def _whole(self, index: int) -> Grid:
        time = self._times[index]
        self._budget.spend(len(self._starts) * self._dynamics.cost(0.0, self._times[0]))
        shocks = self._shocks * math.sqrt(1 + self._head_start / time)
        importance = self._importance.over(0.0, time)
        if not importance.is_plain:
            shocks = shocks + self._drifts(0.0, time) * math.sqrt(time)
        states = None if self._has_coordinates else self._dynamics.leap(self._starts, time, shocks)
        if states is not None:
            return Grid(states, self._emphasis * importance.weights(shocks * math.sqrt(time), time))
        reached, brownian, ratios = self._walk(index + 1)
        brownian = brownian + self._drifts(0.0, time) * time
        weights = self._emphasis * ratios * importance.weights(brownian, time)
        if not self._has_coordinates:
            return Grid(reached, weights)
        before = self._walk(index)
        inputs = before.points[:, self._starts.shape[1] :]
        return Grid(reached, weights, self._bridge(index, before)[1], inputs)

    def _drifts(self, start: float, end: float) -> Array | float:
        """Those (n_shocks, n) of the points, in the mean over a period."""
        return (
            0.0
            if self._importance.is_plain
            else self._importance.over(start, end).pick(self._picks)
        )

    def _draw(self, n_training: int) -> None:
        """Give each point its shocks to maturity, its width, its drift and its start."""
        dynamics = self._dynamics
        n_shocks = dynamics.n_shocks
        n_dims = n_shocks + 2 + (dynamics.n_assets + 1 if self._spot_range else 0)
        parts = []
        for size in (n_training, n_training // 4):
            shift = points.shifts(self._rng, 1, n_dims)
            parts.append(points.sobol(n_dims, size).normals(shift, self._budget.n_threads)[:, 0])
        normals = np.hstack(parts)
        uniforms = ndtr(normals[n_shocks:].astype(float))
        n = normals.shape[1]

        # Widths vary by point: one width for all would miss the paths in many dimensions.
        self._widths = 1 + _EXTRA_WIDTH / n_shocks**_WIDTH_DECAY * uniforms[0]
        self._shocks = normals[:n_shocks] * self._widths.astype(np.float32)
        squares = np.einsum("an,an->n", normals[:n_shocks], normals[:n_shocks])
        log_ratios = n_shocks * np.log(self._widths) - squares * (self._widths**2 - 1) / 2
        self._emphasis = np.exp(_NARROWING * log_ratios * (self._spot_range is None))
        self._emphasis /= self._emphasis.mean()
        self._picks = uniforms[1]
        self._starts = dynamics.today(n)
        if self._given_starts is not None:  # by chance, as a Sobol set has patterns in its order
            self._starts = self._given_starts[self._rng.integers(len(self._given_starts), size=n)]
        if self._spot_range is not None:
            self._starts = dynamics.multiples(_box(self._spot_range, uniforms[2], uniforms[3:]).T)
        self._n_training = n_training
        self._bridge_seed = int(self._rng.integers(2**63))
        self._checkpoints: dict[int, _Position] = {}
        self._recent: dict[int, _Position] = {}

    def _walk(self, n_wanted: int) -> _Position:
        """Follow a Brownian bridge to each Sobol point, for so many dates.

        Where memory is short, only every sqrt(n)-th date is kept, and those between are redone. A
        key counts the dates passed.
        """
        if not self._checkpoints:
            noise = self._rng.standard_normal(self._shocks.shape)
            scattered = self._dynamics.scatter(self._starts, self._head_start, noise)
            if self._has_coordinates:
                today = self._descendants.problem.today_at(
                    self._dynamics.prices(scattered), is_grid=True
                )
                scattered = np.hstack([scattered, today.coordinates])
            self._checkpoints[0] = _Position(scattered, np.zeros(noise.shape))
        if n_wanted in self._checkpoints:
            return self._checkpoints[n_wanted]
        stride = len(self._times)
        n_columns = self._starts.shape[1] + self._course.n_coordinates
        if stride * (self._shocks.size + len(self._starts) * n_columns) > _MOST_KEPT:
            stride = math.isqrt(stride) + 1
        if n_wanted not in self._recent:
            n_passed = max(count for count in self._checkpoints if count < n_wanted)
            position = self._checkpoints[n_passed]
            for date in range(n_passed, n_wanted):
                position = self._bridge(date, position)[0]
                if date % stride == 0:
                    self._recent = {}
                self._recent[date + 1] = position
                if (date + 1) % stride == 0:
                    self._checkpoints[date + 1] = position
        return self._recent[n_wanted]

    def _bridge(self, date: int, position: _Position) -> tuple[_Position, Single]:
        """One date further, and the rows of that move."""
        before, brownian, ratios = position
        descendants, n_shocks = self._descendants, len(brownian)
        hop = descendants.hop(self._course, date)
        rng = np.random.default_rng([self._bridge_seed, date])
        maturity, length = self._times[-1], hop.end - hop.start
        share = length / (maturity - hop.start)
        shocks = points.independent_normals(rng, hop.leg.n_dims, len(before), 1) * self._widths
        change = (self._shocks * math.sqrt(maturity) - brownian) * share
        change += shocks[:n_shocks] * math.sqrt(length * (1 - share))
        shocks[:n_shocks] = (change + self._drifts(hop.start, hop.end) * length) / math.sqrt(length)
        if self._triggers is not None:  # widened at every step, they would jump again and again
            own, plain = self._triggers.at(date), rng.standard_normal((n_shocks, len(before)))
            ratios = ratios * self._triggers.oversample(date, plain)
            shocks[own] = plain[own]
        states, inputs = np.hsplit(before, [self._starts.shape[1]])
        rows, reached = hop.leg.walk(states, shocks.astype(np.float32), self._budget.n_threads)
        if hop.draft.outputs:
            seen = descendants.arrive(hop, rows, inputs, None, np.zeros((0, len(states)), np.intp))
            reached = np.hstack([reached, np.nan_to_num(seen.coordinates, posinf=0, neginf=0)])
        return _Position(reached, brownian + change, ratios), rows


def spot_box(dynamics: Dynamics, spot_range: SpotRange) -> Array:
    """Rows (2, d) of the lowest and the highest spots in the range."""
    return np.sort(dynamics.multiples(np.array(spot_range)[:, None]), axis=0)[
        :, : dynamics.n_assets
    ]


def _box(spot_range: SpotRange, common: Array, own: Array) -> Array:
    """Multiples (d, n) of today's spots, from uniform numbers (n,) and (d, n)."""
    low, high = np.log(spot_range)
    together = (np.arange(len(common)) % 3 == 0) * (_TOGETHER if len(own) > 2 else 0.0)
    offsets = (1 - together) * (own - 0.5) + together * (common - 0.5)
    return np.exp((low + high) / 2 + _BOX_MARGIN * (high - low) * offsets)
