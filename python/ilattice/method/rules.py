"""Which points make a set of descendants, and how much wider than normal they are drawn.

Drawing wide and weighting back makes the integrand vanish in the tails, which otherwise dominate
the error. The weights degenerate in many dimensions, so there only a leading shock is widened.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ilattice.checks import Array
from ilattice.method import points
from ilattice.method.claim import Claim


class Rule(NamedTuple):
    """Half of a set; the other half is its mirror image."""

    half: points.PointSet
    widths: Array  # of the first n_shocks shocks

    def shocks(self, shifts: points.Bits, n_threads: int) -> tuple[points.Single, Array]:
        """Shocks (n_dims, n_sets, size) and their weights (n_sets, size), a set for each shift."""
        half = self.half.normals(shifts, n_threads)
        if self.widths.max() == 1:
            return np.concatenate([half, -half], axis=2), np.ones((len(shifts), 2 * half.shape[2]))
        exponent = np.zeros(half.shape[1:])
        for i in np.flatnonzero(self.widths != 1):
            width = np.float32(self.widths[i])
            exponent += math.log(width) + (1 - float(width) ** 2) / 2 * half[i] ** 2
            half[i] *= width
        return np.concatenate([half, -half], axis=2), np.tile(np.exp(exponent), 2)


class Rules:
    """The rule for each size of set, for one claim."""

    def __init__(self, claim: Claim) -> None:
        is_lognormal = claim.dynamics.is_lognormal
        self._n_shocks = claim.dynamics.n_shocks
        self._has_lead = claim.has_lead
        self._is_even = is_lognormal and not self._has_lead
        self._jumps = [] if is_lognormal else _jump_shocks(claim)
        self._known: dict[tuple[int, int], Rule] = {}

    def __call__(self, n_dims: int, size: int) -> Rule:
        if (n_dims, size) not in self._known:
            self._known[n_dims, size] = self._choose(n_dims, size)
        return self._known[n_dims, size]

    def _choose(self, n_dims: int, size: int) -> Rule:
        n_shocks, widths = self._n_shocks, np.ones(self._n_shocks)
        # In five dimensions or more, rank-1 rules overtake Sobol points only in large sets.
        most = max(3, math.log2(size) / 2 + 0.5) if self._is_even else 3
        is_low = n_dims <= 16 and n_shocks <= most
        if is_low:
            widths += min(1.2 / n_shocks, 0.7)
        elif self._has_lead:
            widths[0] = 1.6
        if len(self._jumps):
            widths[self._jumps] = np.maximum(
                widths[self._jumps], 1 + 1.5 / math.sqrt(len(self._jumps))
            )
        return Rule((points.rank_one if is_low else points.sobol)(n_dims, size // 2), widths)


def _jump_shocks(claim: Claim) -> Any:
    """The shocks that do nothing until they are far out, as the trigger of a rare jump does."""
    dynamics, n_shocks = claim.dynamics, claim.dynamics.n_shocks
    probes = np.kron(np.eye(n_shocks), [-1.0, 1.0, -5.5, 5.5])
    end = dynamics.knots(0.0, min(claim.option.maturity / 16, claim.step_limit))[1]
    moved = dynamics.step(dynamics.today(4 * n_shocks), 0.0, end, probes).reshape(
        n_shocks, 2, 2, -1
    )
    near, far = np.abs(moved[:, :, 1] - moved[:, :, 0]).transpose(1, 0, 2)
    return np.flatnonzero(far.any(axis=1) & ~near.any(axis=1))
