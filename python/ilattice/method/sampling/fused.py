"""Descendants that are never stored: one kernel does the step, the features and the value."""

from dataclasses import dataclass, field
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np

from ilattice.checks import Array
from ilattice.method.budget import Budget
from ilattice.method.interpolant.fitted_date import FittedDate
from ilattice.method.problem.dynamics import Dynamics
from ilattice.method.problem.listed_features import ListedFeatures
from ilattice.method.problem.problem import Problem
from ilattice.method.sampling.clusters import Cluster
from ilattice.method.sampling.descendants import Block, Descendants
from ilcore import descendants as kernels

# Operations between looks at the clock and at Ctrl-C.
_SLAB = 2e9
# Operations to draw one shock, besides mixing it with the others; and to flatten a ridge.
_SHOCK_COST, _RIDGE_COST = 40, 60
# Only half of a set's points are kept, in 32 bits, where NumPy has three arrays of doubles.
_THRIFT = 8
# Operations to observe a level.
_OBSERVATION_COST = 20
# With so many observations between dates, drawing is most of the work, so more parents share it.
_MANY_STEPS, _WATCHED_SHARING = 3, 16


@dataclass(frozen=True, eq=False)
class FusedDescendants(Descendants):
    """For a listed payoff under a model that has a kernel."""

    features: ListedFeatures
    # Making one costs as much as a thousand descendants, and each date is come back to.
    _values: WeakKeyDictionary[FittedDate, kernels.Value] = field(default_factory=WeakKeyDictionary)

    @classmethod
    def of(cls, problem: Problem, dynamics: Dynamics, budget: Budget) -> Self:
        # Drawing a set costs as much as using it a few times. Mixing its shocks is quadratic in the
        # assets, so with more of them more parents share it.
        d = dynamics.n_assets
        n_sharing = 4 if d <= 8 else 8
        if not dynamics.is_diagonal:
            n_sharing = max(n_sharing, 2 ** (d // 16).bit_length())
        if problem.observations_per_date > _MANY_STEPS:
            n_sharing = max(n_sharing, _WATCHED_SHARING)
        return super().of(problem, dynamics, budget).sharing(n_sharing)

    def sharing_more(self, least: int) -> Self:
        return self.sharing(max(2 * self.n_sharing, least))

    def thrift(self, start: float, later: FittedDate) -> int:
        return _THRIFT

    def cost(self, start: float, later: FittedDate) -> float:
        dynamics = self.dynamics
        n_dims = dynamics.n_dims(start, later.time)
        drawing = (_SHOCK_COST + dynamics.n_assets / 2) * n_dims / self.n_sharing
        n_steps = n_dims / dynamics.n_shocks
        stepping = dynamics.kernel_cost * dynamics.n_assets * n_steps
        if self.features.modes.observed_times:
            stepping += _OBSERVATION_COST * n_steps
        return self._valuing_cost(later) + drawing + stepping + _RIDGE_COST * bool(later.ridge)

    def _sets_at_once(self, start: float, later: FittedDate, size: int, cost: float) -> int:
        return max(int(_SLAB / (cost * self.n_sharing)), 4)

    def _weighted_means(
        self, block: Block, start: float, later: FittedDate, cluster: Cluster
    ) -> tuple[Array, Array]:
        dynamics = self.dynamics
        move = dynamics.kernel_move(start, later.time)
        ends = dynamics.step_ends(start, later.time)[-move.n_steps :]
        if later not in self._values:
            if len(self._values) >= self.features.n_kept:
                self._values.clear()
            fits = [[(fit.mixture.terms, *fit.limits) for fit in run] for run in later.fits]
            self._values[later] = self.features.kernel_value(later, fits)
        widths = np.ones(move.n_dims, np.float32)
        widths[: len(cluster.widths)] = cluster.widths
        means, masses = kernels.means(
            self._values[later],
            move,
            self.features.kernel_rules(tuple(ends)),
            self.features.from_origins(dynamics.after_dividends(block.parents, start)),
            np.ascontiguousarray(block.starts.T),
            self.features.lead_factors(later.time, later.lead),
            widths,
            cluster.half.fractions,
            block.shifts,
            cluster.half.additive,
            block.edges,
            self.budget.n_threads,
            cluster.sphere,
        )
        return means.transpose(1, 2, 0), masses
