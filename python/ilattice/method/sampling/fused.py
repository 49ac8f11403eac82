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
from ilattice.method.problem.features import ListedFeatures
from ilattice.method.problem.lognormal import Lognormal
from ilattice.method.problem.problem import Problem
from ilattice.method.sampling.clusters import Cluster
from ilattice.method.sampling.descendants import Descendants
from ilcore.descendants import lognormal_means

# Operations between looks at the clock and at Ctrl-C.
_SLAB = 2e9


@dataclass(frozen=True, eq=False)
class FusedDescendants(Descendants):
    """For a listed payoff under lognormal steps."""

    features: ListedFeatures
    dynamics: Lognormal

    @classmethod
    def of(cls, problem: Problem, dynamics: Dynamics, budget: Budget) -> Self:
        alone = super().of(problem, dynamics, budget)
        # Drawing a set costs as much as using it a few times. Mixing its shocks is quadratic in the
        # assets, so with more of them more parents share it.
        d = dynamics.n_assets
        n_sharing = 4 if d <= 8 else 8
        if not alone.dynamics.is_diagonal:
            n_sharing = max(n_sharing, 2 ** (d // 16).bit_length())
        return alone.sharing(n_sharing)

    def sharing_more(self, least: int) -> Self:
        return self.sharing(max(2 * self.n_sharing, least))

    def cost(self, start: float, later: FittedDate) -> float:
        d = self.dynamics.n_assets
        return self._valuing_cost(later) + (40 + d / 2) * d / self.n_sharing

    def _sets_at_once(self, size: int, n_dims: int, cost: float) -> int:
        return max(int(_SLAB / (cost * self.n_sharing)), 4)

    def _weighted_means(
        self,
        parents: Array,
        start: float,
        later: FittedDate,
        cluster: Cluster,
        shifts: Bits,
        edges: Indices,
    ) -> tuple[Array, Array]:
        features = self.features
        mixture = later.continuation or Mixture.constant(0.0, features.kernel_map.n_features)
        return lognormal_means(
            features.kernel_map,
            mixture.terms,
            features.hinge(later.time),
            features.payoff_line(later.time, later.lead) if later.exercisable else (0.0, 0.0),
            later.limits,
            features.with_lead(self.dynamics.after_dividends(parents, start), later),
            *self.dynamics.law(start, later.time).single(),
            cluster.widths.astype(np.float32),
            cluster.half.fractions,
            shifts,
            cluster.half.additive,
            edges,
            self.budget.n_threads,
        )
