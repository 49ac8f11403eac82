"""Unbiased means of the next date's value over randomised sets of descendants."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from ilattice.checks import Array
from ilattice.method.arrays import Bits, Indices
from ilattice.method.budget import Budget
from ilattice.method.interpolant.fitted_date import FittedDate
from ilattice.method.problem.dynamics import Dynamics
from ilattice.method.problem.features import Features
from ilattice.method.problem.modes.modes import LIVE, Statuses
from ilattice.method.problem.problem import Problem
from ilattice.method.sampling import points
from ilattice.method.sampling.clusters import Cluster, Clusters
from ilattice.method.sampling.importance import Tilt
from ilattice.method.sampling.paths import Arrival, Visit, move, walk

# Numbers in a block of stored descendants, so that it stays in the cache.
_BLOCK = 2**19
# Operations that NumPy adds for each descendant that it stores.
_STORING_COST = 1000
# The descendants of one parent seldom need the fits of more anchors than this.
_USUAL_ANCHORS = 2


class Block(NamedTuple):
    """Parents (n, k) and the statuses (n_starts, n) to try them in. Each shift serves a run."""

    parents: Array
    starts: Indices
    shifts: Bits
    edges: Indices  # of the runs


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
        # Points that are even along each axis resolve a jump in one price far better than a sphere.
        may_turn = not (problem.may_jump or problem.has_one_shock)
        clusters = Clusters(problem.dynamics, problem.schedule.maturity, may_turn)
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

    def cost_over(self, dates: Sequence[FittedDate]) -> float:
        """Operations for one descendant on each of the dates but the last."""
        return sum(self.cost(date.time, later) for date, later in pairwise(dates))

    def thrift(self, start: float, later: FittedDate) -> int:
        """How many times less memory a set takes than if its descendants were stored."""
        return 1

    def _valuing_cost(self, later: FittedDate) -> float:
        by_anchor = [sum(fit.mixture.cost for fit in fits) for fits in later.fits]
        n_rights = self.features.modes.n_rights
        return self.features.cost + sum(sorted(by_anchor)[-_USUAL_ANCHORS:]) + 4 * (n_rights - 1)

    def walk(
        self, status: int, tilt: Tilt, times: Sequence[float], n: int, rng: np.random.Generator
    ) -> Iterator[Visit]:
        """Paths from today that move as these descendants do."""
        today = Visit(0.0, self.dynamics.today(n), np.ones(n), status)
        return walk(self.features, self.dynamics, today, tilt, times, rng, self.budget)

    def cluster(self, start: float, end: float, size: int) -> Cluster:
        return self.clusters.for_move(self.dynamics, start, end, size)

    def means(
        self,
        parents: Array,
        statuses: Statuses,
        start: float,
        later: FittedDate,
        size: int,
        source: np.random.Generator | Bits,
        center: Array | None = None,
        sets: Indices | None = None,
    ) -> Array:
        """Estimates of the mean value up to a later date, from ``size`` descendants a parent.

        For statuses (..., n), their shape is (..., n_rights, n). ``source`` randomises each set, or
        is their shifts: one row each, or one for all. ``center`` is a guess at the answer. ``sets``
        numbers each parent's set, in rising order.
        """
        cluster = self.cluster(start, later.time, size)
        means, masses = self._means_and_masses(
            parents, statuses, start, later, cluster, source, sets
        )
        if len(parents) and cluster.is_weighted:
            # The weights have mean 1, so any number near the answer takes their noise out.
            center = self.center(parents, statuses, start, later) if center is None else center
            means -= (masses - 1) * center
        return means

    def targets(
        self,
        parents: Array,
        statuses: Statuses,
        start: float,
        later: FittedDate,
        size: int,
        rng: np.random.Generator,
    ) -> Array:
        """`means` with no need of a center. Their slight bias suits a fit, but never a bound."""
        cluster = self.cluster(start, later.time, size)
        means, masses = self._means_and_masses(parents, statuses, start, later, cluster, rng, None)
        return means / masses

    def _means_and_masses(
        self,
        parents: Array,
        statuses: Statuses,
        start: float,
        later: FittedDate,
        cluster: Cluster,
        source: np.random.Generator | Bits,
        sets: Indices | None,
    ) -> tuple[Array, Array]:
        """Of weight times value, and of weight, a block of sets at a time."""
        n = len(parents)
        n_dims, n_pairs = cluster.half.fractions.shape
        size = 2 * n_pairs
        if sets is None:
            edges = np.minimum(np.arange(0, n + self.n_sharing, self.n_sharing, dtype=np.intp), n)
        else:
            edges = np.concatenate([[0], np.flatnonzero(sets[1:] != sets[:-1]) + 1, [n]])
        if isinstance(source, np.ndarray):
            shifts = np.broadcast_to(source, (len(edges) - 1, n_dims)).copy()
        else:
            shifts = points.shifts(source, len(edges) - 1, n_dims)

        leading = np.shape(statuses)[:-1]
        starts = np.full((*leading, n), statuses, np.intp).reshape(math.prod(leading), n)
        cost = self.cost(start, later) * size
        n_at_once = self._sets_at_once(start, later, size, cost)
        means = np.empty((len(starts), self.features.modes.n_rights, n))
        masses = np.empty(n)
        for first in range(0, len(shifts) if n else 0, n_at_once):
            own_edges = edges[first : first + n_at_once + 1]
            own = slice(own_edges[0], own_edges[-1])
            block = Block(
                parents[own],
                starts[:, own],
                shifts[first : first + n_at_once],
                own_edges - own.start,
            )
            means[..., own], masses[own] = self._weighted_means(block, start, later, cluster)
            self.budget.spend(cost * len(block.parents))
        return means.reshape(*leading, *means.shape[1:]), masses

    def center(self, parents: Array, statuses: Statuses, start: float, later: FittedDate) -> Array:
        """The value on a later date, where the parents drift to: a guess at their means."""
        states = self.dynamics.drifted(parents, start, later.time)
        cash, statuses = self.features.observe(states, later.time, statuses)
        return self.value_of(Arrival(states, statuses, cash), later, self.budget.n_threads)

    def value_of(self, arrival: Arrival, later: FittedDate, n_threads: int) -> Array:
        """Shape (..., n_rights, n), with the cash that was paid on the way."""
        choice = later.choice_at(self.features, arrival.states, arrival.statuses, n_threads)
        return choice.value + arrival.cash[..., None, :]

    def _sets_at_once(self, start: float, later: FittedDate, size: int, cost: float) -> int:
        """``cost`` is that of one parent."""
        n_dims = self.dynamics.n_dims(start, later.time)
        n_rows = n_dims + 2 * self.features.modes.n_rights
        return max(_BLOCK // (size * n_rows * self.n_sharing), 1)

    def _weighted_means(
        self, block: Block, start: float, later: FittedDate, cluster: Cluster
    ) -> tuple[Array, Array]:
        """Means (n_starts, n_rights, n) of weight times value, and means (n,) of weight."""
        # Between stretches of NumPy, waking the other threads costs all that they would save.
        n_threads = 1
        parents, starts, shifts, edges = block
        shocks, weights = cluster.shocks(shifts, n_threads)
        if 1 < len(shifts) < len(parents):
            shocks = shocks.repeat(np.diff(edges), axis=1)
            weights = weights.repeat(np.diff(edges), axis=0)
        # With nothing observed there is one status, which need not be stored for each descendant.
        statuses: Statuses = starts if self.features.modes.observed_times else LIVE
        states, statuses, cash = move(
            self.features, self.dynamics, parents, statuses, start, later.time, shocks
        )
        choice = later.choice_at(self.features, states, statuses, n_threads)
        if later.exercisable:
            self.payoffs_met.widen(choice.payoff[..., 0, :])
        values = choice.value + cash[..., None, :]
        values = values.reshape(*values.shape[:-1], len(parents), -1)
        return (values * weights).mean(axis=-1), weights.mean(axis=1)
