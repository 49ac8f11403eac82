"""Unbiased means of the next date's value over randomised sets of descendants."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ilattice.checks import Array
from ilattice.method.arrays import Bits, Indices
from ilattice.method.budget import Budget
from ilattice.method.interpolant.fitted_date import FittedDate
from ilattice.method.problem.dynamics import Dynamics
from ilattice.method.problem.features import Features
from ilattice.method.problem.problem import Problem
from ilattice.method.sampling import points
from ilattice.method.sampling.clusters import Cluster, Clusters

# Numbers in a block of stored descendants, so that it stays in the cache.
_BLOCK = 2**19
# Operations that NumPy adds for each descendant that it stores.
_STORING_COST = 1000


@dataclass
class PayoffRange:
    """The lowest and the highest payoff that stored descendants have met."""

    lowest: float = math.inf
    highest: float = -math.inf

    def widen(self, payoffs: Array) -> None:
        self.lowest = min(self.lowest, float(payoffs.min(initial=math.inf)))
        self.highest = max(self.highest, float(payoffs.max(initial=-math.inf)))


@dataclass(frozen=True, eq=False)
class Descendants:
    """Steps the descendants, stores them, and values them: the way that suits every problem.

    ``n_sharing`` parents in a row use one set of shocks.
    """

    features: Features
    dynamics: Dynamics
    clusters: Clusters
    budget: Budget
    n_sharing: int = 1
    payoffs_met: PayoffRange = field(default_factory=PayoffRange)

    @classmethod
    def of(cls, problem: Problem, dynamics: Dynamics, budget: Budget) -> Self:
        """``dynamics`` is the problem's, with its steps cut to length."""
        clusters = Clusters(problem.dynamics, problem.schedule.maturity)
        return cls(problem.features, dynamics, clusters, budget)

    def sharing(self, n_sharing: int) -> Self:
        return replace(self, n_sharing=n_sharing)

    def sharing_more(self, least: int) -> Self:
        """For many paths, with at least that many on each set, if that saves any work."""
        return self

    def in_double_precision(self) -> "Descendants":
        return Descendants(
            self.features,
            self.dynamics,
            self.clusters,
            self.budget,
            self.n_sharing,
            self.payoffs_met,
        )

    def cost(self, start: float, later: FittedDate) -> float:
        """Operations per descendant."""
        return self._valuing_cost(later) + self.dynamics.cost(start, later.time) + _STORING_COST

    def _valuing_cost(self, later: FittedDate) -> float:
        return self.features.cost + (later.continuation.cost if later.continuation else 0)

    def means(
        self,
        parents: Array,
        start: float,
        later: FittedDate,
        size: int,
        source: np.random.Generator | Bits,
        center: Array | None = None,
        sets: Indices | None = None,
    ) -> Array:
        """Estimates (n,) of the mean value on a later date, from ``size`` descendants a parent.

        ``source`` randomises each set, or is their shifts: one row each, or one for all.
        ``center`` is a guess at the answer. ``sets`` numbers each parent's set, in rising order.
        """
        n = len(parents)
        n_dims = self.dynamics.n_dims(start, later.time)
        cluster = self.clusters(n_dims, size)
        if sets is None:
            edges = np.minimum(np.arange(0, n + self.n_sharing, self.n_sharing), n)
        else:
            edges = np.concatenate([[0], np.flatnonzero(sets[1:] != sets[:-1]) + 1, [n]])
        if isinstance(source, np.ndarray):
            shifts = np.broadcast_to(source, (len(edges) - 1, n_dims)).copy()
        else:
            shifts = points.shifts(source, len(edges) - 1, n_dims)

        cost = self.cost(start, later) * size
        n_at_once = self._sets_at_once(start, later, size)
        means, masses = np.empty((2, n))
        for first in range(0, len(shifts), n_at_once):
            own_edges = edges[first : first + n_at_once + 1]
            own_shifts = shifts[first : first + n_at_once]
            block = slice(own_edges[0], own_edges[-1])
            means[block], masses[block] = self._weighted_means(
                parents[block], start, later, cluster, own_shifts, own_edges - own_edges[0]
            )
            self.budget.spend(cost * int(own_edges[-1] - own_edges[0]))
        if n and cluster.is_weighted:
            # The weights have mean 1, so any number near the answer takes their noise out.
            center = self.center(parents, start, later) if center is None else center
            means -= (masses - 1) * center
        return means

    def center(self, parents: Array, start: float, later: FittedDate) -> Array:
        """The value on a later date, where the parents drift to: a guess at their means."""
        states = self.dynamics.drifted(parents, start, later.time)
        return later.choice_at(self.features, states, self.budget.n_threads).value

    def _sets_at_once(self, start: float, later: FittedDate, size: int) -> int:
        n_dims = self.dynamics.n_dims(start, later.time)
        return max(_BLOCK // (size * (n_dims + 2) * self.n_sharing), 1)

    def _weighted_means(
        self,
        parents: Array,
        start: float,
        later: FittedDate,
        cluster: Cluster,
        shifts: Bits,
        edges: Indices,
    ) -> tuple[Array, Array]:
        """Means (n,) of weight times value, and of weight. Each set serves a run of ``edges``."""
        # Between stretches of NumPy, waking the other threads costs all that they would save.
        n_threads = 1
        shocks, weights = cluster.shocks(shifts, n_threads)
        if 1 < len(shifts) < len(parents):
            shocks = shocks.repeat(np.diff(edges), axis=1)
            weights = weights.repeat(np.diff(edges), axis=0)
        states = self.dynamics.spawn(parents, start, later.time, shocks)
        choice = later.choice_at(self.features, states, n_threads)
        if later.exercisable:
            self.payoffs_met.widen(choice.payoff)
        values = choice.value.reshape(len(parents), -1)
        return (values * weights).mean(axis=1), weights.mean(axis=1)
