"""What a program watches at every moment: prices' extremes, or the touch of a barrier.

Between two steps each part of a watch is a Brownian bridge. That is exact for one part whose vol is
known, and otherwise its error falls with the step. `ilcore.watches` does this for the models that
the kernels know, and `Watch.columns` for any other.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from ilattice.checks import Array
from ilattice.compile.arrays import Shocks
from ilattice.compile.graph import Threshold, extreme_of
from ilattice.compile.program import Program
from ilcore import watches

# For the kernels, a barrier of 0 is just above their least price, and a negative one under it.
_AT_ZERO, _UNDER_ZERO = 1e-29, 1e-37
_LEAST_VARIANCE = 1e-200
# As in the kernels, the log of a variance changes by at most this on the way to a barrier.
_MOST_SKEW = 1.5
# A step's variance is found from its slopes, over a change of this size in each shock.
_SHOCK_NUDGE = 0.05


class Bridge(NamedTuple):
    """The parts (n, n_parts) over one step."""

    start: Array
    end: Array
    variance: Array
    bend: Array  # over the variance, how fast the log of the vol rises with the part
    shocks: Array  # (n_columns, n)

    def variance_towards(self, place: Array) -> Array:
        variance = self.variance + _LEAST_VARIANCE
        change = self.bend / variance * (place - (self.start + self.end) / 2)
        return variance * np.exp(change.clip(-_MOST_SKEW, _MOST_SKEW))


class Watch(ABC):
    """It adds ``n_columns`` to what a plan sees, and as many shocks to each step.

    ``kind`` is "rank" if its parts are prices, "sum" or "product" if it has one part of that form,
    and None if only Python can work that out.
    """

    n_columns: int
    n_parts: int
    kind: str | None = "rank"
    is_of_touch = False

    @abstractmethod
    def parts(self, prices: Array) -> Array:
        """Shape (n, n_parts)."""

    @abstractmethod
    def still(self, prices: Array) -> Array:
        """The columns (n, n_columns), had these been the prices all the way."""

    @abstractmethod
    def columns(self, bridges: Sequence[Bridge], interest: Array) -> Array:
        """Those after these steps. ``interest`` is as for `ilcore.watches.Touch`, by path."""

    @abstractmethod
    def frame(self) -> Array:
        """The origins and the units (2, n_columns) of the columns."""

    @abstractmethod
    def kernel(self, correlation: Array, interest: Array) -> watches.Watch:
        """For a leg whose prices are the graph's."""

    def bridge(
        self, first: Array, last: Array, step: Callable[[Array], Array], shocks: Shocks
    ) -> Bridge:
        """Between two sets of prices. ``step`` gives the last for other shocks of the model.

        Its variance and skew come from the step's slopes and bends in its shocks, halfway.
        """
        n_shocks = len(shocks) - self.n_columns
        halfway = np.array(shocks[:n_shocks], float) / 2
        middle = self.parts(step(halfway))
        nudges = _SHOCK_NUDGE * np.eye(n_shocks)[:, :, None]
        ups = np.array([self.parts(step(halfway + nudge)) for nudge in nudges]) - middle
        downs = np.array([self.parts(step(halfway - nudge)) for nudge in nudges]) - middle
        variance = (((ups - downs) / (2 * _SHOCK_NUDGE)) ** 2).sum(axis=0)
        bend = (ups + downs).sum(axis=0) / _SHOCK_NUDGE**2
        own = np.array(shocks[n_shocks:], float)
        return Bridge(self.parts(first), self.parts(last), variance, bend, own)


class Extremes(Watch):
    def __init__(self, program: Program) -> None:
        self._graph = program.graph
        self._assets, self._signs = map(list, zip(*map(extreme_of, program.extremes), strict=True))
        self.n_columns = self.n_parts = len(self._assets)

    def parts(self, prices: Array) -> Array:
        return prices[:, self._assets]

    def still(self, prices: Array) -> Array:
        return self.parts(prices)

    def columns(self, bridges: Sequence[Bridge], interest: Array) -> Array:
        by_step = []
        for bridge in bridges:
            extreme = middle = (bridge.start + bridge.end) / 2
            for _ in range(2):  # the second time with the variance on the way to the first
                draw = -log_ndtr(-bridge.shocks.T) / 2 * bridge.variance_towards(extreme)
                extreme = middle + self._signs * np.sqrt((bridge.end - middle) ** 2 + draw)
            by_step.append(self._signs * extreme)
        return self._signs * np.max(by_step, axis=0)

    def frame(self) -> Array:
        return np.array([self._graph.origins, 1 / self._graph.sizes])[:, self._assets]

    def kernel(self, correlation: Array, interest: Array) -> watches.Watch:
        return watches.Extremes(len(correlation), self._assets, self._signs)


class Touch(Watch):
    """A rank touches a barrier once enough of its prices do, so each of those is a part."""

    is_of_touch = True

    def __init__(self, program: Program, threshold: Threshold) -> None:
        graph = self._graph = program.graph
        self._sign, self._place = threshold.sign, threshold.place
        self._level = program.function_of(threshold.node)
        self._assets: list[int] = []
        self._barriers, self._n_needed = np.array([threshold.place]), 1
        self.kind = None
        if (level := graph.level_of(threshold.node)) is not None:
            self.kind, self._weights, rank = level.form
            used = np.flatnonzero(self._weights).tolist()
            if self.kind == "rank" or (self.kind == "sum" and len(used) == 1):
                self.kind, self._assets = "rank", used
                self._barriers = (threshold.place + level.origin) / self._weights[used]
                self._n_needed = max(rank, 1) if self._sign > 0 else len(used) + 1 - max(rank, 1)
        self.n_parts = len(self._barriers)
        self.n_columns = 1 + bool(graph.growths)

    def parts(self, prices: Array) -> Array:
        return prices[:, self._assets] if self._assets else self._level(prices)[:, None]

    def still(self, prices: Array) -> Array:
        touches = self._sign * (self._level(prices) - self._place) >= 0
        return np.column_stack([touches, np.ones(len(prices))])[:, : self.n_columns]

    def columns(self, bridges: Sequence[Bridge], interest: Array) -> Array:
        """The touch is drawn. Its interest is taken from the middle of its step."""
        chance = growth = np.zeros(len(bridges[0].start))
        for k, bridge in enumerate(bridges):
            start, end, variance = bridge.start, bridge.end, bridge.variance_towards(self._barriers)
            before, after = (
                (self._sign * (self._barriers - x)).clip(0, None) for x in (start, end)
            )
            at_least = np.eye(1, self._n_needed + 1).T.repeat(len(start), axis=1)
            for own in np.exp(-2 * before * after / variance).T:
                at_least[1:] += own * (at_least[:-1] - at_least[1:])
            first = (1 - chance) * at_least[-1]
            chance = chance + first
            growth = growth + first * np.exp(interest[k : k + 2].mean(axis=0))
        touches = np.exp(log_ndtr(-bridges[-1].shocks[0])) <= chance
        growth = np.divide(growth, chance, out=np.ones(len(chance)), where=chance > 0)
        return np.column_stack([touches, growth])[:, : self.n_columns]

    def frame(self) -> Array:
        return np.array([[0.0], [1.0]]).repeat(self.n_columns, axis=1)

    def kernel(self, correlation: Array, interest: Array) -> watches.Watch:
        assert self.kind is not None
        graph, barriers, weights = self._graph, self._barriers, self._weights
        logs = not graph.is_additive
        if self.kind == "rank":
            barriers = (barriers - graph.origins[self._assets]) / graph.sizes[self._assets]
        elif self.kind == "sum":
            weights = weights * graph.sizes
            logs &= bool(weights.min() >= 0 < self._place)
        if logs:
            barriers = np.log(np.where(barriers < 0, _UNDER_ZERO, barriers.clip(_AT_ZERO, None)))
        return watches.Touch(
            *(len(correlation), self.kind, barriers, self._sign, logs, self._assets or [0]),
            *(self._n_needed, weights, correlation, interest if self.n_columns > 1 else None),
        )


def watch_of(program: Program) -> Watch | None:
    if program.graph.threshold is not None:
        return Touch(program, program.graph.threshold)
    return Extremes(program) if program.extremes else None
