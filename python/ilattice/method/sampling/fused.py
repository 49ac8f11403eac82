"""Descendants that are never stored: one kernel does the step, the features and the value."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ilattice.checks import Array
from ilattice.method.arrays import Bits, Indices
from ilattice.method.budget import Budget
from ilattice.method.interpolant.fitted_date import FittedDate
from ilattice.method.interpolant.mixture import Mixture
from ilattice.method.problem.dynamics import Dynamics
from ilattice.method.problem.listed_features import ListedFeatures
from ilattice.method.problem.problem import Problem
from ilattice.method.sampling.clusters import Cluster
from ilattice.method.sampling.descendants import Descendants
from ilcore import descendants as kernels

# Operations between looks at the clock and at Ctrl-C.
_SLAB = 2e9
# Operations to draw one shock, besides mixing it with the others; and to flatten a ridge.
_SHOCK_COST, _RIDGE_COST = 40, 60


@dataclass(frozen=True, eq=False)
class FusedDescendants(Descendants):
    """For a listed payoff under a model that has a kernel. A move without one is stored instead."""

    features: ListedFeatures

    @classmethod
    def of(cls, problem: Problem, dynamics: Dynamics, budget: Budget) -> Self:
        # Drawing a set costs as much as using it a few times. Mixing its shocks is quadratic in the
        # assets, so with more of them more parents share it.
        d = dynamics.n_assets
        n_sharing = 4 if d <= 8 else 8
        if not dynamics.is_diagonal:
            n_sharing = max(n_sharing, 2 ** (d // 16).bit_length())
        return super().of(problem, dynamics, budget).sharing(n_sharing)

    def sharing_more(self, least: int) -> Self:
        return self.sharing(max(2 * self.n_sharing, least))

    def _is_fused(self, start: float, later: FittedDate) -> bool:
        return self.dynamics.kernel_move(start, later.time) is not None

    def cost(self, start: float, later: FittedDate) -> float:
        if not self._is_fused(start, later):
            return super().cost(start, later)
        dynamics = self.dynamics
        n_dims = dynamics.n_dims(start, later.time)
        drawing = (_SHOCK_COST + dynamics.n_assets / 2) * n_dims / self.n_sharing
        stepping = dynamics.kernel_cost * dynamics.n_assets * n_dims / dynamics.n_shocks
        return self._valuing_cost(later) + drawing + stepping + _RIDGE_COST * bool(later.ridge)

    def _sets_at_once(self, start: float, later: FittedDate, size: int) -> int:
        if not self._is_fused(start, later):
            return super()._sets_at_once(start, later, size)
        return max(int(_SLAB / (self.cost(start, later) * size * self.n_sharing)), 4)

    def _weighted_means(
        self,
        parents: Array,
        start: float,
        later: FittedDate,
        cluster: Cluster,
        shifts: Bits,
        edges: Indices,
    ) -> tuple[Array, Array]:
        move = self.dynamics.kernel_move(start, later.time)
        if move is None:
            return super()._weighted_means(parents, start, later, cluster, shifts, edges)
        mixture = later.continuation or Mixture.constant(0.0, self.features.n_features)
        widths = np.ones(move.n_dims, np.float32)
        widths[: len(cluster.widths)] = cluster.widths
        return kernels.means(
            self.features.kernel_value(later, mixture.terms, later.limits),
            move,
            self.dynamics.after_dividends(parents, start),
            self.features.lead_factors(later.time, later.lead),
            widths,
            cluster.half.fractions,
            shifts,
            cluster.half.additive,
            edges,
            self.budget.n_threads,
        )
